"""From a start-stop table to checked rows, one for each unit, and their covariate histories.

Units with the same history share it. It extends as far as any of them survived, so that a simulated
unit can outlive the observed one.
"""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._data import columns, counts, event_column, rounding, tables, times
from .._data import observed as identifiers
from .._data.observed import CovariatesIn, Observed, refuse_outcomes, refuse_summary_rows
from .._data.rows import Rows, check_enough
from .._errors import InputError, shown
from .._laws.clock import CovariateHistories
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warnings import WarningRecord

_FROM_ZERO = "start=0"  # the name of the column of zeros that `start=0` adds
_IF_FROM_ZERO = "If every unit was followed from 0, give start=0."
_MOST_JOINED = 0.9  # of the rows that start after 0, if each row is to be taken as a unit
_ON_A_CALENDAR = 0.9  # if no unit starts before this proportion of the longest time


@dataclass(frozen=True, eq=False)
class Segments:
    histories: CovariateHistories
    segment: Array  # the table's row that gives each window's stresses
    unit: Array  # the unit of each of the table's rows

    @property
    def last_segments(self) -> Array:
        """The position in the table of each unit's last segment, in the units' order."""
        return np.flatnonzero(np.diff(self.unit, append=-1))

    def failures_by_segment(self, rows: Rows) -> Array:
        """Return how many units failed in each of the table's rows."""
        failures = np.zeros(len(self.unit))
        failures[self.last_segments] = rows.counts * rows.event_observed
        return failures

    @classmethod
    def of(
        cls, unit: Array, start: Array, stop: Array, stresses: pd.DataFrame, precision: Precision
    ) -> tuple[Self, Array]:
        """Return the shared covariate histories, and the index of each unit's history.

        The segments must be sorted by unit and time.
        """
        codes = np.column_stack([start, *(pd.factorize(x)[0] for _, x in stresses.items())])
        first = np.flatnonzero(np.diff(unit, prepend=-1))
        last = np.append(first[1:], len(unit)) - 1
        depth = np.arange(len(unit)) - first[unit]
        # Segments get one number if their units' histories agree up to and including them.
        node = np.zeros(len(unit), dtype=np.int64)
        for level, own in pd.Series(depth).groupby(depth).indices.items():
            if level:
                parents = node[own - 1]
            else:
                parents = np.zeros_like(own)
            keys = np.column_stack([parents, codes[own]])
            node[own] = node.max() + 1 + np.unique(keys, axis=0, return_inverse=True)[1]
        order = np.lexsort((stop[last][unit], stop, node))
        longest = order[np.searchsorted(node[order], node[last], side="right") - 1]
        kept, history_of_unit = np.unique(unit[longest], return_inverse=True)
        segment = np.flatnonzero(np.isin(unit, kept))
        histories = CovariateHistories(
            start[segment], np.searchsorted(kept, unit[segment]), precision
        )
        return cls(histories, segment, unit), history_of_unit


class CheckedTable(NamedTuple):
    table: pd.DataFrame  # sorted by unit and time
    places: pd.Index
    unit: Array  # each segment's unit, as a position in `rows`
    start: Array
    stop: Array
    rows: Rows
    time_unit: str | None
    warnings: list[WarningRecord]


@dataclass(frozen=True)
class SegmentArguments:
    """The arguments of `Model.from_segments` that say how to read its table."""

    unit: str
    start: Any  # a column, or 0
    stop: str
    event: str | None
    event_value: object
    weights: str | None
    earliest: str | None
    resolution: float | None
    action: str | None = None
    delayed_entry: bool = False


class OrderedSegments(NamedTuple):
    """A table's segments, sorted by unit and time."""

    table: pd.DataFrame
    places: pd.Index
    unit: Array
    start: Array
    stop: Array
    weight: Array | None
    precision: Precision
    time_unit: str | None

    @property
    def is_first(self) -> Array:
        return np.diff(self.unit, prepend=-1) != 0

    @property
    def is_last(self) -> Array:
        return np.diff(self.unit, append=-1) != 0


def observed_segments(
    data: object, names: SegmentArguments, covariates_in: CovariatesIn
) -> tuple[Observed, Segments]:
    given = tables.as_table(data)
    table, names = with_starts(given, names)
    table = _with_units(table, names)
    covariates = covariates_in(table)
    refuse_outcomes(covariates, [names.stop, names.event or "event", names.earliest])
    found = _validated(table, names, covariates)
    stresses = pd.DataFrame({name: columns.column(found.table, name).array for name in covariates})
    for _, values in stresses.items():
        columns.require_filled(values.set_axis(found.table.index))
    precision = found.rows.precision
    segments, history_of_unit = Segments.of(
        found.unit, found.start, found.stop, stresses, precision
    )
    rows = replace(found.rows, history=history_of_unit)
    return Observed(found.table, found.places, rows, found.warnings, found.time_unit), segments


def with_starts(
    table: pd.DataFrame, names: SegmentArguments
) -> tuple[pd.DataFrame, SegmentArguments]:
    """Add the column that `start=0` implies."""
    if not _starts_at_zero(table, names):
        return table, names
    return table.assign(**{_FROM_ZERO: 0}), replace(names, start=_FROM_ZERO)


def _starts_at_zero(table: pd.DataFrame, names: SegmentArguments) -> bool:
    return bool(names.start == 0) and not columns.has_column(table, names.start)


def _with_units(table: pd.DataFrame, names: SegmentArguments) -> pd.DataFrame:
    """Take each row as a unit, if no column names the units and the rows do not join up."""
    if names.unit != "unit" or columns.has_column(table, "unit") or table.empty:
        return table
    columns.column(table, names.start, if_absent=f"Name it with start=. {_IF_FROM_ZERO}")
    starts = pd.Series(filled_times(table, names.start))
    later = starts[starts > 0].value_counts()
    stops = pd.Series(filled_times(table, names.stop)).value_counts()
    joined = np.minimum(later, stops.reindex(later.index, fill_value=0)).sum()
    if (starts == 0).any() and joined > _MOST_JOINED * later.sum():
        raise InputError(
            "There is no column 'unit', and the rows that start after 0 start where others stop, "
            "as one unit's segments do. Name the units' column with unit=. If each row is a unit "
            "that entered late, add a column that numbers the rows."
        )
    return table.assign(unit=np.arange(len(table)))


def in_order(table: pd.DataFrame, names: SegmentArguments) -> OrderedSegments:
    """Check the columns of the units, the times and the counts, and sort the rows."""
    if table.empty:
        raise InputError("The table has no rows.")
    refuse_summary_rows(table)
    units = columns.column(table, names.unit, if_absent="Name it with unit=.")
    columns.column(table, names.start, if_absent=f"Name it with start=. {_IF_FROM_ZERO}")
    columns.require_filled(units, "Say which unit the segment belongs to.")
    _check_counts(table, names.unit, names.weights)
    table, places = counts.without_empty_rows(table, names.weights)
    numbers = pd.factorize(columns.column(table, names.unit))[0]
    starts = filled_times(table, names.start)
    stops = filled_times(table, names.stop)
    order = np.lexsort((stops, starts, numbers))
    table = table.iloc[order]
    named = filter(None, (names.start, names.stop, names.earliest))
    timed = [columns.time_column(table, name) for name in named]
    weight = counts.counts_in(table, names.weights)
    precision = Precision.of_storage(x.dtype for x in timed).learnt_from(stops[order], weight)
    starts = precision.moved_onto(starts[order], 0.0)
    time_unit = times.common_unit(timed)
    return OrderedSegments(
        table, places[order], numbers[order], starts, stops[order], weight, precision, time_unit
    )


def refuse_gaps_and_overlaps(found: OrderedSegments, names: SegmentArguments) -> None:
    is_after = found.precision.as_typed().is_after
    previous_stops = np.where(found.is_first, found.start, np.roll(found.stop, 1))
    refuse = partial(refuse_in_unit, found.table, names.unit, names.start)
    remedy = "Add a segment for that time."
    refuse(is_after(found.start, previous_stops), "leaves a gap in the history", remedy)
    remedy = "Correct one of them, or give each unit a name of its own."
    refuse(is_after(previous_stops, found.start), "overlaps the segment before it", remedy)


def _validated(
    table: pd.DataFrame, names: SegmentArguments, covariates: Collection[Hashable]
) -> CheckedTable:
    unit = names.unit
    start = names.start
    stop = names.stop
    weights = names.weights
    earliest = names.earliest
    ordered = in_order(table, names)
    table, places, numbers, starts, stops, weight, precision, time_unit = ordered
    is_first = ordered.is_first
    is_last = ordered.is_last

    used = [unit, start, stop, *covariates, *filter(None, (weights, earliest))]
    unmarked = np.zeros_like(is_last)
    event_observed, event_name, warnings = event_column.observed_events(
        table, names.event, names.event_value, unmarked, used
    )
    remedy = "If the rows are one unit's segments, give unit={}."
    identifiers.refuse_repeated_units(table[is_first], used, remedy)
    counts.refuse_unused_counts(table, weights, used)
    rounding.refuse_unused_bounds(table, "earliest", earliest)
    if start == _FROM_ZERO:
        identifiers.refuse_unused_entries(table, used, stops)
    if event_name is None:
        event_observed = is_last
    is_instant = is_first & is_last & event_observed & (stops == 0)

    refuse = partial(refuse_in_unit, table, unit)
    remedy = "Correct or remove the row."
    refuse(stop, (stops <= starts) & ~is_instant, "is not after its start, in a segment", remedy)
    refuse_gaps_and_overlaps(ordered, names)
    remedy = "If units were repaired and failed again, name the column of repairs with action=."
    refuse(event_name, event_observed & ~is_last, "marks an event before the last segment", remedy)

    lower = stops[is_last]
    if earliest is not None:
        lower = _earliest(table, unit, earliest, stops, event_observed, is_last, precision)
        lower = np.maximum(lower, starts[is_first])
    entries = starts[is_first]
    if entries.min() > _ON_A_CALENDAR * stops.max() and not names.delayed_entry:
        remedy = (
            "No unit starts much before the last one stops, as with dates or a meter's readings. "
            "Count time from each unit's own start. If they were that old, give delayed_entry=True."
        )
        refuse(start, is_first, "is the first start", remedy)
    rows = replace(
        Rows.of(np.zeros_like(lower), lower, event_observed[is_last]),
        entry_time=entries if entries.any() else None,
        weight=None if weight is None else weight[is_last],
        width=None if earliest is None else stops[is_last] - lower,
        precision=precision,
    )
    check_enough(rows)
    if event_name is None and earliest is None:
        event_column.refuse_unmarked_censoring(rows.r, rows.weight)
    rows, _ = rounding.with_rounding(rows, names.resolution, has_steps=not is_last.all())
    remedy = "If the times were rounded, give resolution=."
    refuse(stop, is_instant & (rows.resolution == 0), "is the time of the event", remedy)
    # A unit that entered late had its first segment's covariates from 0.
    starts = np.where(is_first, 0.0, starts)
    return CheckedTable(
        table, places, numbers, precision.tied(starts), stops, rows, time_unit, warnings
    )


def filled_times(table: pd.DataFrame, name: str) -> Array:
    values = columns.time_column(table, name)
    columns.require_filled(values)
    return columns.durations(values)


def refuse_in_unit(
    table: pd.DataFrame, unit: str, name: Hashable, bad: Array, problem: str, remedy: str
) -> None:
    if bad.any():
        whose = f"unit {shown(columns.column(table, unit).iloc[int(np.argmax(bad))])}"
        raise columns.refusal(columns.column(table, name), bad, f"{problem} of {whose}", remedy)


def _check_counts(table: pd.DataFrame, unit: str, weights: str | None) -> None:
    if (weight := counts.counts_in(table, weights)) is not None:
        numbers = pd.factorize(columns.column(table, unit))[0]
        first = weight[np.unique(numbers, return_index=True)[1]][numbers]
        problem = "differs from another count"
        remedy = "Give all of a unit's segments one count."
        refuse_in_unit(table, unit, weights, weight != first, problem, remedy)


def _earliest(
    table: pd.DataFrame,
    unit: str,
    name: str,
    stops: Array,
    event_observed: Array,
    is_last: Array,
    precision: Precision,
) -> Array:
    """Return the last time at which each unit was known to be free of the event."""
    given = columns.durations(columns.time_column(table, name))
    of_unit = given[is_last][np.cumsum(is_last) - is_last]
    refuse = partial(refuse_in_unit, table, unit, name)
    remedy = "The event came after earliest, and by stop."
    refuse(is_last & precision.is_after(given, stops), "is after the stop", remedy)
    remedy = "Mark the event, or leave it empty."
    is_filled = precision.is_after(stops, given)
    refuse(is_last & ~event_observed & is_filled, "is filled, but there is no event", remedy)
    remedy = (
        "Write 0 if the event came at any time before the stop (left censoring), and repeat the "
        "stop if its time is exact. If the unit never failed, mark that in a column 'event'."
    )
    refuse(event_observed & np.isnan(given), "is missing, in the event", remedy)
    remedy = "Give it in the row with the event."
    refuse(~is_last & ~np.isnan(given) & (given != of_unit), "is not in the last segment", remedy)
    return np.where(event_observed, np.fmin(given, stops), stops)[is_last]
