"""Simulate data sets like the observed one: the same design, covariates and censoring."""

from collections.abc import Iterator

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._specification.specification import Specification

_ROWS_AT_ONCE = 500_000


def batch_sizes(count: int, n: int) -> Iterator[int]:
    size = max(_ROWS_AT_ONCE // n, 1)
    return (min(size, count - done) for done in range(0, count, size))


def simulate_like(spec: Specification, theta: Array, count: int, rng: np.random.Generator) -> Rows:
    """Draw `count` data sets, from one theta or from one each."""
    logs, design = spec.layout.row_logs(theta), spec.design

    def draw(planned: Array) -> Array:
        return spec.family.across(logs, lambda law, s: design.draw(law, s, rng), planned)

    return design.simulate_like(spec.rows, draw, count, rng)
