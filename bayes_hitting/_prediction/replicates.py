"""Simulate data sets like the observed one: the same design, covariates and censoring."""

from collections.abc import Iterator

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._specification.specification import Specification

_ROWS_AT_ONCE = 500_000


def batch_sizes(count: int, n: int) -> Iterator[int]:
    size = max(_ROWS_AT_ONCE // max(n, 1), 1)
    return (min(size, count - done) for done in range(0, count, size))


def simulate_like(spec: Specification, theta: Array, count: int, rng: np.random.Generator) -> Rows:
    """Draw `count` data sets, from one theta or from one each."""
    design = spec.design

    def draw_from(theta: Array, planned: Array) -> Array:
        logs = spec.layout.row_logs(theta)
        return spec.family.across(logs, lambda law, s: design.draw(law, s, rng), planned)

    def draw(planned: Array) -> Array:
        if theta.ndim == 1 or spec.family.windows is None:
            return draw_from(theta, planned)
        # Every row of every draw may have its own ratio in each window, so go a few at a time.
        cuts = np.cumsum(list(batch_sizes(count, spec.rows.n * len(spec.family.windows) // 8)))[:-1]
        return np.concatenate(list(map(draw_from, np.split(theta, cuts), np.split(planned, cuts))))

    return design.simulate_like(spec.rows, draw, count, rng)
