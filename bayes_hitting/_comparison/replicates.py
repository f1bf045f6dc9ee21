"""Simulate data sets like the observed one: the same design, covariates and censoring."""

from collections.abc import Iterator

import numpy as np

from .._data.rows import Rows
from .._laws.joint import JointLaw
from .._laws.numerics import Array
from .._specification.specification import Specification

_ROWS_AT_ONCE = 500_000


def batch_sizes(count: int, n: int) -> Iterator[int]:
    size = max(_ROWS_AT_ONCE // n, 1)
    return (min(size, count - done) for done in range(0, count, size))


def kaplan_meier(times: Array, seen: Array) -> tuple[Array, Array]:
    """The distinct times, and the estimated survival just after each."""
    from scipy import stats

    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~seen)).sf
    return survival.quantiles, survival.probabilities


def _fill_in(times: Array, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Keep each known time; draw the others, known only to be later, from Kaplan-Meier."""
    if known.all() or not known.any():
        return np.tile(np.where(known, times, np.inf), (count, 1))
    grid, survival = kaplan_meier(times, known)
    still_to_come = np.append(1.0, survival)[np.searchsorted(grid, times)]
    level = still_to_come * rng.random((count, len(times)))
    return np.where(known, times, np.append(grid, np.inf)[np.searchsorted(-survival, -level)])


def draw_pairs(law: JointLaw, design: str, s: Array, rng: np.random.Generator) -> Array:
    """One pair for each time of intervention; the stationary design draws its own times."""
    if design == "stationary":
        return law.rvs(s.shape, rng)
    return (law.rvs_scheduled if design == "scheduled" else law.rvs_conditional)(s, rng)


def censored(pairs: Array, end: Array | float, design: str) -> Rows:
    """Stop following at `end`: from the start if scheduled, and else from the intervention."""
    s, r = pairs[..., 0], pairs[..., 1]
    if design != "scheduled":
        return Rows.of(s, np.minimum(r, end), r <= end)
    seen = s + np.nan_to_num(r) <= end
    return Rows.of(np.minimum(s, end), np.where(s < end, np.minimum(r, end - s), np.nan), seen)


def simulate_like(spec: Specification, theta: Array, count: int, rng: np.random.Generator) -> Rows:
    """Draw `count` data sets, from one theta or from one each."""
    rows, logs = spec.rows, spec.layout.row_logs(theta)
    ages, followed = np.tile(rows.s, (count, 1)), rows.r
    if spec.design == "scheduled":
        followed, never = rows.s + rows.r, 1e9 * spec.time_scale
        ages = np.minimum(_fill_in(rows.s, rows.reached, count, rng), never)
    pairs = spec.across(logs, lambda law, s: draw_pairs(law, spec.design, s, rng), ages)
    return censored(pairs, _fill_in(followed, ~rows.seen, count, rng), spec.design)
