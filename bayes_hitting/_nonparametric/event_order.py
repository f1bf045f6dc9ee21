"""The order of interventions and events in age, where their times may lie on a grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows, outcome_of
from .._laws.grid import Grid
from .._laws.numerics import EVEN_STRIDES, Array
from .results import NoTest

_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
_MOST_SPREAD_UNITS = 1_000_000  # beyond that, the units of a row stay together


class TimeRanks(NamedTuple):
    """Of each row, as ranks among them all, so that tied ones are equal.

    An intervention counts from just after its time, and so after any event at that time.
    """

    intervention: Array
    end: Array


def require_order_of_events(rows: Rows) -> None:
    if rows.is_interval.any():
        raise NoTest(
            "it needs the order of the events, and some are known only to lie in an interval."
        )


def time_ranks_of(rows: Rows, grid_of_ends: Grid | None = None) -> TimeRanks:
    """If the ends were rounded to a grid, an intervention counts only from its next point on.

    A unit that was treated in mid-step had lasted so long, which would favour the treatment.
    """
    s = rows.s
    if grid_of_ends is not None:
        s = np.where(rows.treated & (s > 0), grid_of_ends.rounded_up(s), s)
    ranks = np.unique(rows.precision.tied(np.array([s, rows.total])), return_inverse=True)[1]
    return TimeRanks(*ranks)


def without_instant_ends(rows: Rows) -> Rows:
    """A unit that ended at the very time of its intervention counts as untreated, as in `TimeRanks`."""
    if grid_of_r_alone(rows) is not None:  # then r = 0 is only a short time
        return rows
    is_treated = rows.treated & ~rows.precision.is_same(rows.total, rows.s)
    return replace(rows, outcome=outcome_of(is_treated, rows.event_observed))


def grid_of_ends_alone(rows: Rows) -> Grid | None:
    """That of the ages at the events, if the interventions are not on it."""
    later = rows.treated & (rows.s > 0)
    if not later.any():
        return None
    grid = rows.grid_of(rows.total, rows.event_observed)
    if grid is None or grid.holds(rows.s[later], rows.counts[later]):
        return None
    return grid


def grid_of_r_alone(rows: Rows) -> Grid | None:
    """That of r, if neither the interventions nor the ages at the events are on it."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or grid.holds(rows.s[rows.treated], rows.counts[rows.treated]):
        return None
    if not (grid.is_coarser_than(rows.grid_of(rows.total, rows.event_observed))):
        return None
    return grid


def spread_over_steps(rows: Rows, grid: Grid, kinds: Array) -> tuple[Rows, Array]:
    """With the events that were rounded to each point of the grid spread evenly over its step.

    Otherwise the untreated would have their events in heaps, and the treated one by one.
    """
    rows, kinds = _unit_by_unit(rows, kinds)
    last = np.where(rows.treated, rows.r, rows.s)
    moves = rows.event_observed & rows.treated
    event_before = rows.event_observed & ~rows.treated
    if event_before.any() and grid.holds(last[event_before]):
        moves = rows.event_observed
    offsets = _ranks(rows, grid, kinds) * _GOLDEN % 1 - 0.5
    spread = rows.with_last_time(np.abs(last + moves * offsets * grid.step))
    return replace(spread, weight=rows.weight), kinds


def grid_of_bin_centres(rows: Rows) -> Grid | None:
    """That of s and r, if each is the middle of its own bin."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or abs(grid.origin - grid.step / 2) > grid.tolerance:
        return None
    return grid if grid.holds(rows.s[rows.treated], rows.counts[rows.treated]) else None


def spread_over_bins(rows: Rows, grid: Grid, kinds: Array) -> tuple[Rows, Array]:
    """With s and r each spread evenly over its bin.

    Otherwise the treated would have their events half a step from those of the untreated.
    """
    rows, kinds = _unit_by_unit(rows, kinds)
    by_s, by_r = (0.5 + np.outer(EVEN_STRIDES, _ranks(rows, grid, kinds))) % 1 - 0.5
    s = np.abs(rows.s + by_s * grid.step)
    r = np.where(rows.treated, np.abs(rows.r + by_r * grid.step), 0.0)
    return replace(rows, s=s, r=r, resolution=0.0), kinds


def _unit_by_unit(rows: Rows, kinds: Array) -> tuple[Rows, Array]:
    if rows.weight is None or rows.units > _MOST_SPREAD_UNITS:
        return rows, kinds
    members = np.repeat(np.arange(rows.n), rows.weight)
    return replace(rows[members], weight=None), kinds[members]


def _ranks(rows: Rows, grid: Grid, kinds: Array) -> Array:
    """In an order that does not depend on how the rows were listed."""
    last = np.where(rows.treated, rows.r, rows.s)
    keys = [kinds, rows.precision.tied(rows.s), grid.nearest(last), rows.outcome]
    return np.argsort(np.lexsort(keys))
