"""Coarsen simulated times as the observed ones were: by rounding or interval censoring."""

from dataclasses import replace

import numpy as np

from .._laws.numerics import Array
from .rows import Outcome, Rows

_MOST_SHARED_INSPECTIONS = 50  # with more distinct times, each unit is taken to have had its own


def rounded_like(exact: Rows, observed: Rows, s_is_random: bool) -> Rows:
    if not (step := observed.resolution):
        return exact
    is_rounded = s_is_random | (exact.event_observed & ~exact.treated)
    s = np.where(is_rounded, np.round(exact.s / step) * step, exact.s)
    r = np.where(
        exact.event_observed & ~exact.is_interval, np.round(exact.r / step) * step, exact.r
    )
    return replace(exact, s=s, r=r, resolution=step)


def inspected_like(exact: Rows, observed: Rows, rng: np.random.Generator) -> Rows:
    """Censor simulated times to intervals like those of the observed data.

    The data show only a unit's last two inspections, so the others are inferred.
    """
    if not observed.is_interval.any():
        return exact
    ended = observed.event_observed & observed.treated
    proportion = np.mean(observed.is_interval[ended])
    inspected = np.where(ended, observed.is_interval, rng.random(exact.s.shape) < proportion)
    inspected &= exact.event_observed & exact.treated
    lower, upper = _inspections_around(exact.r, observed, rng)
    if observed.entry_time is not None:  # a unit's entry is its first inspection
        lower = np.maximum(lower, observed.entry_time)
    is_right_censored = inspected & np.isinf(upper)
    return replace(
        exact,
        r=np.where(inspected, lower, exact.r),
        outcome=np.where(is_right_censored, Outcome.CENSORED_AFTER, exact.outcome).astype(np.int8),
        width=np.where(inspected & ~is_right_censored, upper - lower, 0.0),
    )


def _inspections_around(r: Array, observed: Rows, rng: np.random.Generator) -> tuple[Array, Array]:
    lower, upper = (bound[observed.is_interval] for bound in observed.bounds)
    ends = observed.r[observed.treated & ~observed.event_observed]
    if len(np.union1d(lower, upper)) <= min(_MOST_SHARED_INSPECTIONS, len(lower)):
        grid = np.unique([0, *lower, *upper, ends.max(initial=0), np.inf])
        after = np.clip(np.searchsorted(grid, r), 1, len(grid) - 1)
        return grid[after - 1], grid[after]
    width = rng.choice(upper - lower, r.shape)
    start = r - width * rng.random(r.shape)
    return np.maximum(start, 0), start + width
