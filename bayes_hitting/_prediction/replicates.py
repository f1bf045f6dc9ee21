"""Simulate data sets like the observed one: the same design, covariates and censoring."""

from collections.abc import Iterator
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._data.rows import Rows
from .._designs.simulators import Imputation, inspected_like, rounded_like
from .._errors import check_count
from .._laws.law import Law
from .._laws.numerics import Array
from .._progress import progress
from .._specification.specification import Specification

_ROWS_AT_ONCE = 500_000
_WINDOWS_PER_ROW = 8  # so many windows take about as much memory as one row
_MOST_SETS_AT_ONCE = 100  # so that the progress bar moves


@dataclass(frozen=True)
class Replicates:
    """How many data sets to simulate, and how."""

    count: int
    rng: np.random.Generator
    progressbar: bool = False
    executor: Executor | None = None  # for a simulation study, whose batches have their own seeds

    def checked(self, least: int = 1) -> Self:
        return replace(self, count=check_count("replicates", self.count, least))


def batch_sizes(count: int, n: int, progressbar: bool = False) -> Iterator[int]:
    """Yield how many data sets of n rows to take at a time, and show the progress."""
    size = min(max(_ROWS_AT_ONCE // max(n, 1), 1), _MOST_SETS_AT_ONCE)
    with progress(count, "data set", progressbar) as bar:
        for done in range(0, count, size):
            yield min(size, count - done)
            bar.update(min(size, count - done))


def simulate_like(spec: Specification, theta: Array, count: int, rng: np.random.Generator) -> Rows:
    """Draw `count` data sets, from one theta or from one each. `spec` must have no weights."""
    return simulate_with_uncensored(spec, theta, count, rng)[0]


def simulate_with_uncensored(
    spec: Specification, theta: Array, count: int, rng: np.random.Generator
) -> tuple[Rows, Array]:
    """Return what `simulate_like` does, and the pairs before any censoring or rounding."""
    design = spec.design
    rows = spec.rows
    studies = Imputation(spec.traits, count, rng)

    def draw_from(theta: Array, planned: Array) -> Array:
        clock = spec.clock_at(theta)

        def draw_rows(law: Law, s: Array) -> Array:
            return design.simulator.draw(spec.law_of_rows(law, clock), s, rng)

        return spec.family.across(spec.layout.row_logs(theta), draw_rows, planned)

    planned = design.simulator.planned_times(rows, studies)
    if theta.ndim == 1 or spec.histories is None:
        pairs = draw_from(theta, planned)
    else:  # every row of every draw may have its own speed in each window, so go a few at a time
        equivalent_rows = rows.n * spec.histories.longest_history // _WINDOWS_PER_ROW
        cuts = np.cumsum(list(batch_sizes(count, equivalent_rows)))[:-1]
        pairs = np.vstack(list(map(draw_from, np.split(theta, cuts), np.split(planned, cuts))))
    ends = design.simulator.ends_of_follow_up(rows, studies)
    if spec.family.can_cure:  # a study that waits for every event would never end
        ends = np.minimum(ends, design.simulator.follow_up(rows.typical).max())
    new = design.simulator.censored(pairs, ends)
    like = rows.repeated(count)  # keeps the entry times and the covariate histories
    exact = replace(like, s=new.s, r=new.r, outcome=new.outcome, width=None, resolution=0.0)
    return rounded_like(inspected_like(exact, rows, rng), rows, design.at_random_moment), pairs
