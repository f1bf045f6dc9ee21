"""From a start-stop table to checked rows, one for each unit, and their covariate histories.

Units with the same history share it. It extends as far as any of them survived, so that a simulated
unit can outlive the observed one.
"""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Self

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


class SegmentTable:
    """A user's segments, sorted by unit and time, with the checks that every such table needs."""

    def __init__(self, data: object, names: SegmentArguments, covariates_in: CovariatesIn) -> None:
        table = tables.as_table(data)
        if table.empty:
            raise InputError("The table has no rows.")
        refuse_summary_rows(table)
        if names.start == 0 and not columns.has_column(table, names.start):
            table = table.assign(**{_FROM_ZERO: 0})
            names = replace(names, start=_FROM_ZERO)
        columns.column(table, names.start, if_absent=f"Name it with start=. {_IF_FROM_ZERO}")
        if names.action is None and names.unit == "unit" and not columns.has_column(table, "unit"):
            table = _each_row_a_unit(table, names)
        self.names = names
        self.covariates = covariates_in(table)
        outcomes = [names.stop, names.event or "event", names.earliest, names.action]
        refuse_outcomes(self.covariates, outcomes)
        units = columns.column(table, names.unit, if_absent="Name it with unit=.")
        columns.require_filled(units, "Say which unit the segment belongs to.")
        _check_counts(table, names.unit, names.weights)

        table, places = counts.without_empty_rows(table, names.weights)
        numbers = pd.factorize(columns.column(table, names.unit))[0]
        starts = filled_times(table, names.start)
        stops = filled_times(table, names.stop)
        order = np.lexsort((stops, starts, numbers))
        self.table = table = table.iloc[order]
        self.places = places[order]
        self.unit = numbers[order]
        self.is_first = np.diff(self.unit, prepend=-1) != 0
        self.is_last = np.diff(self.unit, append=-1) != 0
        self.weight = counts.counts_in(table, names.weights)

        named = filter(None, (names.start, names.stop, names.earliest))
        timed = [columns.time_column(table, name) for name in named]
        self.stop = stops[order]
        stored = Precision.of_storage(x.dtype for x in timed)
        self.precision = stored.learnt_from(self.stop, self.weight)
        self.start = self.precision.moved_onto(starts[order], 0.0)
        self.time_unit = times.common_unit(timed)

        optional = filter(None, (names.weights, names.earliest, names.action))
        self.used = [names.unit, names.start, names.stop, *self.covariates, *optional]
        self.event_observed, self.event_name, self.warnings = event_column.observed_events(
            table, names.event, names.event_value, np.zeros_like(self.is_last), self.used
        )
        counts.refuse_unused_counts(table, names.weights, [*self.used, self.event_name])

    def refuse(self, name: Hashable, bad: Array, problem: str, remedy: str) -> None:
        refuse_in_unit(self.table, self.names.unit, name, bad, problem, remedy)

    def refuse_broken_histories(self, is_empty: Array) -> None:
        """Refuse the segments that are wrongly empty, and any gap or overlap."""
        remedy = "Correct or remove the row."
        self.refuse(self.names.stop, is_empty, "is not after its start, in a segment", remedy)
        is_after = self.precision.as_typed().is_after
        previous_stops = np.where(self.is_first, self.start, np.roll(self.stop, 1))
        refuse = partial(self.refuse, self.names.start)
        remedy = "Add a segment for that time."
        refuse(is_after(self.start, previous_stops), "leaves a gap in the history", remedy)
        remedy = "Correct one of them, or give each unit a name of its own."
        refuse(is_after(previous_stops, self.start), "overlaps the segment before it", remedy)


def observed_segments(found: SegmentTable) -> tuple[Observed, Segments]:
    rows = _rows_of_units(found)
    table = found.table
    stresses = pd.DataFrame({name: columns.column(table, name).array for name in found.covariates})
    for _, values in stresses.items():
        columns.require_filled(values.set_axis(table.index))
    # A unit that entered late had its first segment's covariates from 0.
    starts = found.precision.tied(np.where(found.is_first, 0.0, found.start))
    segments, history = Segments.of(found.unit, starts, found.stop, stresses, rows.precision)
    rows = replace(rows, history=history)
    return Observed(table, found.places, rows, found.warnings, found.time_unit), segments


def _each_row_a_unit(table: pd.DataFrame, names: SegmentArguments) -> pd.DataFrame:
    """Number the rows as units, unless they join up as one unit's segments would."""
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


def _rows_of_units(found: SegmentTable) -> Rows:
    names = found.names
    starts, stops = found.start, found.stop
    is_first, is_last = found.is_first, found.is_last
    remedy = "If the rows are one unit's segments, give unit={}."
    identifiers.refuse_repeated_units(found.table[is_first], found.used, remedy)
    rounding.refuse_unused_bounds(found.table, "earliest", names.earliest)
    if names.start == _FROM_ZERO:
        identifiers.refuse_unused_entries(found.table, found.used, stops)
    event_observed = is_last if found.event_name is None else found.event_observed
    is_instant = is_first & is_last & event_observed & (stops == 0)
    found.refuse_broken_histories((stops <= starts) & ~is_instant)
    problem = "marks an event before the last segment"
    remedy = "If units were repaired and failed again, name the column of repairs with action=."
    found.refuse(found.event_name, event_observed & ~is_last, problem, remedy)

    lower = stops[is_last]
    if names.earliest is not None:
        lower = np.maximum(_earliest(found, event_observed), starts[is_first])
    entries = starts[is_first]
    if entries.min() > _ON_A_CALENDAR * stops.max() and not names.delayed_entry:
        remedy = (
            "No unit starts much before the last one stops, as with dates or a meter's readings. "
            "Count time from each unit's own start. If they were that old, give delayed_entry=True."
        )
        found.refuse(names.start, is_first, "is the first start", remedy)
    rows = replace(
        Rows.of(np.zeros_like(lower), lower, event_observed[is_last]),
        entry_time=entries if entries.any() else None,
        weight=None if found.weight is None else found.weight[is_last],
        width=None if names.earliest is None else stops[is_last] - lower,
        precision=found.precision,
    )
    check_enough(rows)
    if found.event_name is None and names.earliest is None:
        event_column.refuse_unmarked_censoring(rows.r, rows.weight)
    rows, _ = rounding.with_rounding(rows, names.resolution, has_steps=not is_last.all())
    remedy = "If the times were rounded, give resolution=."
    is_at_zero = is_instant & (rows.resolution == 0)
    found.refuse(names.stop, is_at_zero, "is the time of the event", remedy)
    return rows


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


def with_other_columns(made: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Return the segments that were made, with a user's columns beside them, row for row."""
    clashes = {name: f"{name}_original" for name in others if columns.has_column(made, name)}
    table = pd.concat([made, others.rename(columns=clashes).reset_index(drop=True)], axis="columns")
    table.attrs = {}
    return table


def _check_counts(table: pd.DataFrame, unit: str, weights: str | None) -> None:
    if (weight := counts.counts_in(table, weights)) is not None:
        numbers = pd.factorize(columns.column(table, unit))[0]
        first = weight[np.unique(numbers, return_index=True)[1]][numbers]
        problem = "differs from another count"
        remedy = "Give all of a unit's segments one count."
        refuse_in_unit(table, unit, weights, weight != first, problem, remedy)


def _earliest(found: SegmentTable, event_observed: Array) -> Array:
    """Return the last time at which each unit was known to be free of the event."""
    name, stops, is_last = found.names.earliest, found.stop, found.is_last
    given = columns.durations(columns.time_column(found.table, name))
    of_unit = given[is_last][np.cumsum(is_last) - is_last]
    refuse = partial(found.refuse, name)
    remedy = "The event came after earliest, and by stop."
    refuse(is_last & found.precision.is_after(given, stops), "is after the stop", remedy)
    remedy = "Mark the event, or leave it empty."
    is_filled = found.precision.is_after(stops, given)
    refuse(is_last & ~event_observed & is_filled, "is filled, but there is no event", remedy)
    remedy = (
        "Write 0 if the event came at any time before the stop (left censoring), and repeat the "
        "stop if its time is exact. If the unit never failed, mark that in a column 'event'."
    )
    refuse(event_observed & np.isnan(given), "is missing, in the event", remedy)
    remedy = "Give it in the row with the event."
    refuse(~is_last & ~np.isnan(given) & (given != of_unit), "is not in the last segment", remedy)
    return np.where(event_observed, np.fmin(given, stops), stops)[is_last]
