"""From a start-stop table to checked rows, one for each unit."""

from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from . import columns, events, precision, times
from .rows import Rows, check_enough

_TOLERANCE = 1e-9  # relative: a stop and the next start may differ by rounding


class Segments(NamedTuple):
    table: pd.DataFrame  # sorted by unit and time
    unit: Array  # each segment's, as a position in `rows`
    start: Array
    stop: Array
    rows: Rows
    doubts: list[str]


def validated_segments(
    table: pd.DataFrame,
    covariates: Collection[Hashable],
    *,
    unit: str,
    start: str,
    stop: str,
    event: str | None,
    event_value: Any,
    weights: str | None,
    earliest: str | None,
    resolution: float | None,
) -> Segments:
    if table.empty:
        raise InputError("The table has no rows.")
    for name, role, value in ((unit, "unit", "range(len(table))"), (start, "start", "0")):
        # A table of plain lifetimes lacks these two.
        remedy = f"If each row is one unit's whole life, add it with table.assign({role}={value})."
        columns.column(table, name, if_absent=f"Name it with {role}=. {remedy}")
    columns.require_filled(columns.column(table, unit), "Say which unit the segment belongs to.")
    _check_counts(table, unit, weights)
    table, doubts = precision.without_empty_rows(table, weights)
    numbers = pd.factorize(columns.column(table, unit))[0]
    order = np.lexsort((filled_times(table, stop), filled_times(table, start), numbers))
    table, numbers = table.iloc[order], numbers[order]
    starts, stops = filled_times(table, start), filled_times(table, stop)
    is_first, is_last = np.diff(numbers, prepend=-1) != 0, np.diff(numbers, append=-1) != 0

    used = [unit, start, stop, *covariates, *filter(None, (weights, earliest))]
    unmarked = np.zeros_like(is_last)
    seen, event_name, found = events.seen_events(table, event, event_value, unmarked, used)
    seen = seen if event_name is not None else is_last
    step = precision.checked_resolution(resolution)
    gap = np.where(is_first, 0, starts - np.roll(stops, 1))
    is_instant = is_first & is_last & seen & (stops == 0)

    refuse = partial(_refuse_in_unit, table, unit)
    remedy = "Count time from the unit's own start, 0."
    refuse(start, is_first & (starts != 0), "is the first start", remedy)
    remedy = "If the times were rounded, give resolution=."
    refuse(stop, is_instant & (step == 0), "is the time of the event", remedy)
    remedy = "Correct or remove the row."
    refuse(stop, (stops <= starts) & ~is_instant, "is not after its start, in a segment", remedy)
    remedy = "Add a segment for that time."
    refuse(start, gap > _TOLERANCE * starts, "leaves a gap in the history", remedy)
    remedy = "Correct one of them, or give each unit a name of its own."
    refuse(start, gap < -_TOLERANCE * starts, "overlaps the segment before it", remedy)
    remedy = "A unit has one event. Give a repaired unit a new name, and start it at 0."
    refuse(event_name, seen & ~is_last, "marks an event before the last segment", remedy)

    lower = stops[is_last]
    if earliest is not None:
        lower = _earliest(table, unit, earliest, stops, seen, is_last)
    counts = precision.counts_in(table, weights)
    rows = replace(
        Rows.of(0 * lower, lower, seen[is_last]),
        weight=None if counts is None else counts[is_last],
        width=None if earliest is None else stops[is_last] - lower,
        resolution=step,
    )
    check_enough(rows)
    timed = [columns.column(table, name) for name in filter(None, (start, stop, earliest))]
    doubts += found + times.doubts_of_units(timed)
    doubts += precision.doubts(table, rows, used, "earliest", earliest)
    return Segments(table, numbers, starts, stops, rows, doubts)


def filled_times(table: pd.DataFrame, name: str) -> Array:
    values = columns.column(table, name)
    columns.require_filled(values)
    return columns.durations(columns.widened(values))


def _refuse_in_unit(
    table: pd.DataFrame, unit: str, name: Hashable, bad: Array, problem: str, remedy: str
) -> None:
    if bad.any():
        whose = f"unit {shown(columns.column(table, unit).iloc[int(np.argmax(bad))])}"
        raise columns.refusal(columns.column(table, name), bad, f"{problem} of {whose}", remedy)


def _check_counts(table: pd.DataFrame, unit: str, weights: str | None) -> None:
    if (counts := precision.counts_in(table, weights)) is not None:
        numbers = pd.factorize(columns.column(table, unit))[0]
        first = counts[np.unique(numbers, return_index=True)[1]][numbers]
        problem, remedy = "differs from another count", "Give all of a unit's segments one count."
        _refuse_in_unit(table, unit, weights, counts != first, problem, remedy)


def _earliest(
    table: pd.DataFrame, unit: str, name: str, stops: Array, seen: Array, is_last: Array
) -> Array:
    """The last time at which each unit was known to work."""
    given = columns.durations(columns.widened(columns.column(table, name)))
    of_unit = given[is_last][np.cumsum(is_last) - is_last]
    refuse = partial(_refuse_in_unit, table, unit, name)
    remedy = "The event came after earliest, and by stop."
    refuse(is_last & (given > stops), "is after the stop", remedy)
    remedy = "Mark the event, or leave it empty."
    refuse(is_last & ~seen & (given < stops), "is filled, but there is no event", remedy)
    remedy = "Give it in the row with the event."
    refuse(~is_last & ~np.isnan(given) & (given != of_unit), "is not in the last segment", remedy)
    return np.fmin(given, stops)[is_last]
