"""From failure times and a table of steps to segments."""

from typing import Any

import numpy as np
import pandas as pd

from .._data import columns, event_column, tables
from .._data import observed as summary_rows
from .._data import times as written_times
from .._errors import InputError, shown
from .._laws.clock import Windows
from .._laws.numerics import Array
from .._laws.precision import DOUBLE, Precision
from .._warnings import warn
from .segments import filled_times, with_other_columns

MOST_SEGMENTS = 5_000_000
_NAMES_OF_ENDS = ("stop", "end", "until", "to", "finish", "stop_time", "end_time")
_NAMES_OF_LENGTHS = ("duration", "length", "dwell")


def segments_from_schedule(
    units: pd.DataFrame,
    steps: pd.DataFrame,
    time: str = "time",
    event: str | None = None,
    start: str = "start",
    by: str | None = None,
    *,
    event_value: Any = None,
) -> pd.DataFrame:
    """Turn failure times and a table of steps into the table that `Model.from_segments` takes.

    Parameters
    ----------
    units : DataFrame
        One row for each unit, or for each group of identical units with its count.
    steps : DataFrame
        One row for each step, with its start and its stresses. A step lasts until the next one
        starts, and a failure at that very time belongs to the earlier step.
    time : str
        The units' column of the time from 0 to the failure, or to the end of the test.
    event, event_value
        As in `Model`.
    start : str
        The steps' column of start times. The first must be 0.
    by : str, optional
        A column of both tables that names the schedule, if the test had several. The default is
        "schedule", if the steps have such a column.

    Returns
    -------
    DataFrame
        `unit`, `start`, `stop` and `event`, with the other columns of both tables. `unit` is the
        units' own column of that name if it tells them apart, and else their position.

    Raises
    ------
    InputError
        If there would be more than 5 million segments.

    Examples
    --------
    >>> units = pd.DataFrame({"time": [70, 130], "event": [1, 1]})
    >>> steps = pd.DataFrame({"start": [0, 100], "volts": [5, 9]})
    >>> bh.segments_from_schedule(units, steps)[["unit", "start", "stop", "volts", "event"]]
       unit  start   stop  volts  event
    0     0    0.0   70.0      5      1
    1     1    0.0  100.0      5      0
    2     1  100.0  130.0      9      1
    """
    units = tables.as_table(units)
    steps = tables.as_table(steps)
    if by is None and columns.has_column(steps, "schedule"):
        by = "schedule"
    time_column = columns.time_column(units, time)
    start_column = columns.time_column(steps, start)
    bare, marked = written_times.without_censoring_marks(time_column)
    ends = filled_times(bare.to_frame(), str(bare.name))
    event_observed, event_name, warnings = event_column.observed_events(
        units, event, event_value, marked, [time, by]
    )
    written_times.common_unit([time_column, start_column])
    summary_rows.refuse_summary_rows(units)
    if event_name is None and not marked.any():
        event_column.refuse_unmarked_censoring(ends)

    followed, offered = (_schedule_names(table, by) for table in (units, steps))
    if (bad := ~np.isin(followed, offered)).any():
        if by is None:
            raise InputError("The table of steps has no rows.")
        remedy = f"The steps have {', '.join(map(shown, np.unique(offered)[:20]))}."
        raise columns.refusal(
            columns.column(units, by), bad, "matches no schedule in the steps", remedy
        )
    precision = Precision.of_storage([bare.dtype, start_column.dtype]).learnt_from(ends)
    parts = []
    count = 0
    for name in np.unique(followed):
        members = np.flatnonzero(followed == name)
        own = np.flatnonzero(offered == name)
        order, windows = steps_in_order(steps.iloc[own], start, precision)
        last = windows.index_of(ends[members])
        _refuse_pauses(steps.iloc[own[order]], windows, ends[members].max())
        count += int(np.sum(last + 1))
        if count > MOST_SEGMENTS:
            raise InputError(
                f"These units and steps make over {MOST_SEGMENTS:,} segments, which is the limit. "
                "Merge neighbouring steps of similar stress, or give identical units one row and "
                "a count."
            )
        member = np.repeat(np.arange(len(members)), last + 1)
        step = np.arange(len(member)) - np.searchsorted(member, member)
        is_last = step == last[member]
        unit = members[member]
        stop = np.where(is_last, ends[unit], windows.ends[step])
        made = {"unit": unit, "start": windows.starts[step], "stop": stop}
        made |= {"event": 1 * (is_last & event_observed[unit]), "step": own[order][step]}
        parts.append(pd.DataFrame(made))
    if not parts:
        raise InputError("The table of units has no rows.")
    table = pd.concat(parts).sort_values(["unit", "start"], ignore_index=True)

    of_units = units.loc[:, ~units.columns.isin([time_column.name, event_name])]
    used = [columns.column(steps, name).name for name in (start, by) if name is not None]
    of_steps = steps.drop(columns=used)
    for name in of_steps:
        if columns.has_column(of_units, name):
            raise InputError(
                f"Both tables have a column {shown(name)}. If it names the schedule, pass it as "
                "by=; if not, rename one."
            )
    position = table["unit"].to_numpy()
    if columns.has_column(of_units, "unit") and (labels := columns.column(units, "unit")).is_unique:
        table["unit"] = labels.to_numpy()[position]
        of_units = of_units.drop(columns=labels.name)
    of_steps = of_steps.iloc[table.pop("step").to_numpy()]
    table = with_other_columns(table, of_steps)
    table = with_other_columns(table, of_units.iloc[position])
    warn(*warnings)
    inherited = tables.warnings_of(units) + tables.warnings_of(steps)
    return tables.with_warnings(table, inherited + warnings)


def _refuse_pauses(steps: pd.DataFrame, windows: Windows, longest: float) -> None:
    """Refuse a column of ends or durations by which a step does not end as the next starts.

    `steps` are those of one schedule, in order.
    """
    for name, values in steps.items():
        if values.dtype.kind not in "iuf":
            continue
        stated = values.to_numpy(dtype=float, na_value=np.nan)
        if columns.folded(name) in _NAMES_OF_LENGTHS:
            stated = stated + windows.starts
        elif columns.folded(name) not in _NAMES_OF_ENDS:
            continue
        is_early = windows.precision.is_after(np.minimum(windows.ends, longest), stated)
        is_late = windows.precision.is_after(stated, windows.ends)
        if (is_odd := is_early | is_late).any():
            first = int(is_odd.argmax())
            raise InputError(
                f"By column {shown(name)} the step from {windows.starts[first]:g} ends at "
                f"{stated[first]:g}, but a step must last until the next one starts, and the last "
                "until the test ends. Add a step for a pause, or take it out of the times. If "
                f"there was none, {columns.drop(name)}."
            )


def _schedule_names(table: pd.DataFrame, by: str | None) -> Array:
    if by is None:
        return np.full(len(table), "")
    return np.asarray(columns.categories(columns.column(table, by)), dtype=str)


def steps_in_order(
    steps: pd.DataFrame, start: str, precision: Precision = DOUBLE
) -> tuple[Array, Windows]:
    """Return the order in time of one schedule's rows, and its steps as windows."""
    starts = filled_times(steps, start)
    values = columns.column(steps, start)
    is_late = (starts == starts.min()) & (starts > 0)
    columns.refuse_where(values, is_late, "starts the first step", "Add a step that starts at 0.")
    remedy = "Remove one; or, for several schedules, name their column with by=."
    columns.refuse_where(values, pd.Series(starts).duplicated(), "starts two steps", remedy)
    return np.argsort(starts), Windows(tuple(np.sort(starts)[1:]), precision)
