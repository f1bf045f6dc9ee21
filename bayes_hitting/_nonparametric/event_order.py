"""The order of interventions and events in time since entry, allowing for rounded times."""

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
    """The ranks of each row's intervention and end among all the times. Ties get equal ranks.

    An intervention counts from just after its time, and so after any event at that time.
    """

    intervention: Array
    end: Array


def require_order_of_events(rows: Rows) -> None:
    if rows.is_interval.any():
        raise NoTest(
            "it needs the order of the events, and some are known only to lie in an interval."
        )


def time_ranks_of(rows: Rows) -> TimeRanks:
    """Rank the times of the interventions and of the ends of follow-up."""
    ranks = np.unique(rows.precision.tied(np.array([rows.s, rows.total])), return_inverse=True)[1]
    return TimeRanks(*ranks)


def with_time_for_first_events(rows: Rows) -> Rows:
    """Move the events that were rounded to 0 into their step, so that each keeps its own arm."""
    is_first = rows.event_observed & (rows.total == 0)
    soon = is_first * rows.total[rows.total > 0].min(initial=rows.resolution or np.inf) / 4
    return replace(rows, s=rows.s + soon * ~rows.treated, r=rows.r + soon * rows.treated)


def treated_from_next_point(rows: Rows, grid_of_ends: Grid) -> Rows:
    """Count each intervention only from the next point of the grid that the ends were rounded to.

    A unit that was treated in mid-step had already survived that long, which would favour the
    treatment. This holds whichever way the ends were rounded.
    """
    due = np.where(rows.treated & (rows.s > 0), grid_of_ends.rounded_up(rows.s), rows.s)
    is_treated = rows.treated & (rows.total > due + grid_of_ends.tolerance)
    s = np.where(is_treated, due, rows.total)
    return replace(rows, s=s, r=rows.total - s, outcome=outcome_of(is_treated, rows.event_observed))


def without_instant_ends(rows: Rows) -> Rows:
    """Count a unit as untreated if its follow-up ended at its intervention, as `TimeRanks` does."""
    if grid_of_r_alone(rows) is not None:  # then r = 0 is only a short time
        return rows
    is_treated = rows.treated & ~rows.precision.is_same(rows.total, rows.s)
    return replace(rows, outcome=outcome_of(is_treated, rows.event_observed))


def grid_of_ends_alone(rows: Rows) -> Grid | None:
    """Return the grid of the event times s + r, unless the interventions are on it too."""
    later = rows.treated & (rows.s > 0)
    if not later.any():
        return None
    grid = rows.grid_of(rows.total, rows.event_observed)
    if grid is None or grid.holds(rows.s[later], rows.counts[later]):
        return None
    return grid


def grid_of_r_alone(rows: Rows) -> Grid | None:
    """Return the grid of r, unless the interventions or the event times s + r are on it too."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or grid.holds(rows.s[rows.treated], rows.counts[rows.treated]):
        return None
    if not (grid.is_coarser_than(rows.grid_of(rows.total, rows.event_observed))):
        return None
    return grid


def spread_over_steps(rows: Rows, grid: Grid, kinds: Array) -> tuple[Rows, Array]:
    """Spread the events that were rounded to each point of the grid evenly over its step.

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
    """Return the grid of s and r, if each was recorded as the midpoint of a bin."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or abs(grid.origin - grid.step / 2) > grid.tolerance:
        return None
    return grid if grid.holds(rows.s[rows.treated], rows.counts[rows.treated]) else None


def spread_over_bins(rows: Rows, grid: Grid, kinds: Array) -> tuple[Rows, Array]:
    """Spread each s and r evenly over its bin.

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
    """Rank the rows in an order that does not depend on how they were listed."""
    last = np.where(rows.treated, rows.r, rows.s)
    keys = [kinds, rows.precision.tied(rows.s), grid.nearest(last), rows.outcome]
    return np.argsort(np.lexsort(keys))
