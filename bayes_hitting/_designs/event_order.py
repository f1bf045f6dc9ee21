"""The order of interventions and events in age, where their times may lie on a grid."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._laws.grid import Grid
from .._laws.numerics import Array

_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
_MOST_SPREAD_UNITS = 1_000_000  # beyond that, the units of a row stay together


class Ages(NamedTuple):
    """Of each row, as ranks among them all, so that tied ones are equal.

    An intervention counts from just after its time, and so after any event at that time.
    """

    intervention: Array
    end: Array


def ages_of(rows: Rows, grid_of_ends: Grid | None = None) -> Ages:
    """If the ends were rounded to a grid, an intervention counts only from its next point on.

    A unit that was treated in mid-step had lasted so long, which would favour the treatment.
    """
    s = rows.s
    if grid_of_ends is not None:
        s = np.where(rows.reached & (s > 0), grid_of_ends.rounded_up(s), s)
    ranks = np.unique(rows.precision.tied(np.array([s, rows.total])), return_inverse=True)[1]
    return Ages(*ranks)


def grid_of_ends_alone(rows: Rows) -> Grid | None:
    """That of the ages at the events, if the interventions are not on it."""
    later = rows.reached & (rows.s > 0)
    if not later.any():
        return None
    grid = rows.grid_of(rows.total, rows.seen)
    if grid is None or grid.holds(rows.s[later], rows.counts[later]):
        return None
    return grid


def grid_of_r_alone(rows: Rows) -> Grid | None:
    """That of r, if neither the interventions nor the ages at the events are on it."""
    grid = rows.grid_of(rows.r, rows.seen & rows.reached)
    if grid is None or grid.holds(rows.s[rows.reached], rows.counts[rows.reached]):
        return None
    if not (grid.is_coarser_than(rows.grid_of(rows.total, rows.seen))):
        return None
    return grid


def spread_over_steps(rows: Rows, grid: Grid, strata: Array | None) -> tuple[Rows, Array | None]:
    """With the events that were rounded to each point of the grid spread evenly over its step.

    Otherwise the untreated would have their events in heaps, and the treated one by one.
    """
    if rows.weight is not None and rows.units <= _MOST_SPREAD_UNITS:
        members = np.repeat(np.arange(rows.n), rows.weight)
        rows = replace(rows[members], weight=None)
        strata = None if strata is None else strata[members]
    last = np.where(rows.reached, rows.r, rows.s)
    moves = rows.seen & rows.reached
    ended_before = rows.seen & ~rows.reached
    if ended_before.any() and grid.holds(last[ended_before]):
        moves = rows.seen
    keys = [rows.precision.tied(rows.s), grid.nearest(last), rows.outcome]
    order = np.lexsort(keys if strata is None else [strata, *keys])
    offsets = np.argsort(order) * _GOLDEN % 1 - 0.5
    spread = rows.with_last_time(np.abs(last + moves * offsets * grid.step))
    return replace(spread, weight=rows.weight), strata
