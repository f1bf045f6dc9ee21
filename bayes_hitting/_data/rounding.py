"""How finely a table's times were recorded, and whether that must be allowed for."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from .._errors import InputError, check_positive, shown
from .._laws.numerics import Array
from .._laws.precision import Grid, Precision
from .._warnings import Kind, WarningRecord
from . import columns
from .rows import Rows

# Floating-point error, relative to a typical time, at which to warn and at which to refuse.
_NOTABLE_ERROR = 0.01
_RUINOUS_ERROR = 0.5
# Steps, in standard errors of a typical time, at which rounding matters and its direction does.
_COARSE = 0.2
_TOO_COARSE_TO_GUESS = 0.5
_TOO_COARSE_FOR_SUMS = 1.0  # the same, but from the times' interquartile range
_FEWEST_POINTS = 3  # any two times lie on some grid
_FEWEST_ZEROS = 3
_MOST_ZEROS = 0.02  # of the units, in r
_FEWEST_ONES = 10  # beside which nearest rounding leaves no 0 in under 2% of tables
_TOO_MANY_ZEROS = 0.005  # a p-value
_IF_EXACT = "If the times are exact, give resolution=0."
_STORE_IN_DOUBLE = (
    "Export the times again in double precision (float64), or count them from a nearer origin "
    "before they are stored."
)


def warnings_about_storage(precision: Precision, typical: float) -> list[WarningRecord]:
    """Warn if floating-point error blurs a `typical` duration, and refuse if it swamps it."""
    error = precision.error(typical)
    if not typical or error < _NOTABLE_ERROR * typical:
        return []
    fault = (
        f"The recorded times are too large for the type that holds them, so a duration of "
        f"{typical:.3g} is known only to about {error:.2g}."
    )
    if error >= _RUINOUS_ERROR * typical:
        raise InputError(f"{fault} {_STORE_IN_DOUBLE}")
    return [
        WarningRecord(
            Kind.COARSE_CLOCK,
            f"{fault} Times that are closer than that count as one.",
            _STORE_IN_DOUBLE,
        )
    ]


def with_rounding(
    rows: Rows,
    resolution: Any,
    *,
    s_is_random: bool = False,
    has_steps: bool = False,
    r_is_difference: bool = True,
) -> tuple[Rows, list[WarningRecord]]:
    """Return the rows with the user's step or else their own, if that is coarse enough to matter.

    `has_steps` says that the stress changes during a life, and `r_is_difference` that r is known
    to be the end less the intervention. docs/background/numerics.md gives the limits' reasons.
    """
    if resolution is not None:
        if resolution != 0:
            rows = replace(rows, resolution=check_positive("resolution", resolution))
            _refuse_coarser_than_times(rows)
        return rows, []
    if rows.is_interval.any():
        return rows, []
    events = rows.events
    instant = rows.counts @ (rows.event_observed & rows.treated & (rows.r == 0))
    has_heap_at_zero = instant >= max(_FEWEST_ZEROS, _MOST_ZEROS * rows.units)
    needs_step = has_heap_at_zero or (rows.event_observed & (rows.total == 0)).any()
    grid = _grid_of_events(rows, needs_step)
    if grid is None:
        if has_heap_at_zero:
            raise InputError(
                f"r is exactly 0 at {instant} events, which can make a false effect. If the times "
                f"were rounded, give the step as resolution=. {_IF_EXACT}"
            )
        return rows, []
    typical = np.median(rows.typical.total)
    coarseness = grid.step * np.sqrt(events) / max(typical, grid.step)
    if coarseness < _COARSE and not needs_step:
        return rows, []
    later = rows.treated & (rows.s > 0)
    is_shared = not later.any() or grid.holds(rows.s[later], rows.counts[later])
    is_planned = 0 < len(np.unique(rows.precision.tied(rows.s[later]))) < _FEWEST_POINTS
    if later.any() and is_shared and grid.distance(0.0) <= grid.tolerance:
        if s_is_random:
            return _at_middles(replace(rows, resolution=grid.step))
        if not (r_is_difference or is_planned):
            _refuse_coarse_sums(rows, grid.step)
    # An event near a change may have come on either side of it.
    straddles = has_steps or not is_shared or (has_heap_at_zero and is_planned)
    if straddles and coarseness > _TOO_COARSE_TO_GUESS:
        raise InputError(
            f"The events lie on a grid of {grid.step:g}, so the side of an intervention that they "
            "fell on depends on how they were rounded. If to the nearest point, give "
            f"resolution={grid.step:g}. If down or up, as at inspections, first move each event "
            f"to the middle of its step. {_IF_EXACT}"
        )
    return replace(rows, resolution=grid.step), []


def _refuse_coarse_sums(rows: Rows, step: float) -> None:
    """Refuse planned pairs whose s and r may each have been rounded down, or each up.

    A treated unit's life then errs twice as much as an untreated unit's, which looks like an
    effect, and the times cannot show it.
    """
    ends = rows.total[rows.event_observed]
    counts = rows.counts[rows.event_observed]
    low, high = np.quantile(ends, [0.25, 0.75], weights=counts, method="inverted_cdf")
    if step * np.sqrt(counts.sum()) > _TOO_COARSE_FOR_SUMS * (high - low):
        raise InputError(
            f"s and r lie on a grid of {step:g}, so coarse that the way of rounding can make an "
            "effect. If they were rounded to the nearest point, or r is the difference of two "
            f"recorded times, give resolution={step:g}. If each was rounded down or up, first move "
            f"each to the middle of its step. {_IF_EXACT}"
        )


def _grid_of_events(rows: Rows, needs_step: bool) -> Grid | None:
    """Return the coarser of the grids of r and of s + r."""
    ends = rows.total[rows.event_observed]
    if len(np.unique(rows.precision.tied(ends))) < _FEWEST_POINTS:
        return None
    grid = rows.grid_of(rows.total, rows.event_observed)
    of_r = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if of_r is not None and (grid is None or not grid.is_coarser_than(of_r)):
        grid = of_r
    if grid is None and needs_step:
        # Too few times are tied to show a grid, but the closest two may.
        gaps = np.diff(np.unique(rows.precision.tied(np.append(0, ends))))
        for step in (gaps.min(initial=np.inf), 1.0):
            guess = Grid(float(step), 0.0, rows.precision.error(ends.max()) * len(ends))
            if step < np.inf and guess.holds(ends):
                return guess
    return grid


def _at_middles(rows: Rows) -> tuple[Rows, list[WarningRecord]]:
    """Move stationary pairs to the middles of their steps, if their zeros show the direction.

    The density of s is flat at 0. So rounding to the nearest point gives half as many zeros as
    ones, rounding down gives as many, and rounding up gives none.
    """
    step = rows.resolution

    def count(times: Array, steps: int) -> int:
        return int(rows.counts @ (np.round(times / step) == steps))

    def lacks_zeros(times: Array) -> bool:
        return count(times, 0) == 0 and count(times, 1) >= _FEWEST_ONES

    zeros, ones, twos = (count(rows.s, steps) for steps in range(3))
    if lacks_zeros(rows.s):
        moves = (-0.5, 0.5 if count(rows.r, 0) else -0.5)
    elif lacks_zeros(rows.r) and zeros:
        moves = (0.5, -0.5)
    else:
        odds = max(ones / max(twos, 1), 1) / 2  # of a zero, where the density may be falling
        if zeros and bdtrc(zeros - 1, zeros + ones, odds / (1 + odds)) < _TOO_MANY_ZEROS:
            raise InputError(
                f"The times lie on a grid of {step:g}, and s is 0 in {zeros} rows, too many for "
                "rounding to the nearest point. If s and r were rounded down, add half a step to "
                f"each. If not, give resolution={step:g}."
            )
        return rows, []
    s, r = rows.s + moves[0] * step, rows.r + moves[1] * step * rows.event_observed
    ways = ["down" if move > 0 else "up" for move in moves]
    note = WarningRecord(
        Kind.ROUNDED_TIMES,
        f"Their zeros show that s was rounded {ways[0]} and r {ways[1]}, so each was moved to the "
        "middle of its step.",
        is_note=True,
    )
    return replace(rows, s=s, r=r), [note]


def _refuse_coarser_than_times(rows: Rows) -> None:
    """Refuse a resolution in the wrong unit, which would blur the times with no other sign."""
    is_rounded = rows.event_observed & ~rows.is_interval
    for times in (rows.r[is_rounded & rows.treated], rows.total[is_rounded]):
        gaps = np.diff(np.unique(rows.precision.tied(times))) / rows.resolution
        if not gaps.size or np.mean(gaps < 0.9) < 0.5:
            return
    raise InputError(
        f"resolution={rows.resolution:g} is coarser than the times, most of which lie closer "
        "together than that. Give the step that they were rounded to, in their own unit."
    )


def refuse_unused_bounds(table: pd.DataFrame, argument: str, given: str | None) -> None:
    """Refuse a column that is named like `argument`, an interval's bound, but was not passed."""
    if given is None and columns.has_column(table, argument):
        raise InputError(
            f"Column {shown(argument)} is not used. If it holds the bounds of censoring intervals, "
            f"give {argument}={shown(argument)}. If the times are exact, {columns.drop(argument)}."
        )
