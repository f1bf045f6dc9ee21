"""From follow-up tables to pairs."""

import datetime
from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, refuse_units, shown
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warning_kinds import Kind
from .._warnings import WarningRecord, warn
from . import columns, dates, rounding, summary_rows, tables
from . import times as written_times
from .event_column import observed_events

_SECONDS = {"ms": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_SECONDS |= {"weeks": 7 * 86400, "months": 30.4375 * 86400, "years": 365.25 * 86400}
_FEW_AT_START = 3  # fewer events at time 0 than this need no warning
_SMALL_PROPORTION_AT_START = 0.02
_MOST_LISTED = 10


def pairs_from_follow_up(
    table: pd.DataFrame,
    start: Any = None,
    intervention: Any = "intervention",
    end: Any = "end",
    event: str | None = None,
    *,
    unit: str | None = None,
    event_value: Any = None,
    dayfirst: bool | None = None,
    arm: str | None = None,
    treated: Any = None,
) -> pd.DataFrame:
    """Turn one row for each followed unit into pairs.

    Parameters
    ----------
    table : DataFrame
        One row for each unit.
    start, intervention, end : str, number or date
        A column, or one value for all: all numbers or all dates. With no `start`, times run
        from 0. A unit whose intervention is empty or after its end keeps its whole time in s and
        has r empty, as `design="scheduled"` expects.
    event, event_value
        As in `Model`.
    unit : {"ms", "seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit of s and r made from dates; days by default. Numbers keep their own unit.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if no date in the columns shows it.
    arm, treated : optional
        For two randomized arms, in place of `intervention`: their column, and its value in the arm
        that was treated from the start.

    Returns
    -------
    DataFrame
        `s`, `r`, `event` and the table's other columns, with its index. `attrs["unused"]` gives
        each row that could not be used, with the reason.

    Warns
    -----
    ResultWarning
        If a row could not be used.

    Examples
    --------
    >>> records = pd.DataFrame({"intervention": [30, None], "end": [200, 45], "event": [0, 1]})
    >>> bh.pairs_from_follow_up(records)
          s      r  event
    0  30.0  170.0      0
    1  45.0    NaN      1
    """
    table = tables.as_table(table)
    sources = {"start": start, "intervention": intervention, "end": end}
    in_arm = _in_treated_arm(table, arm, treated, intervention)
    if in_arm is not None:
        del sources["intervention"]
    moments = {
        role: _moments(table, role, source)
        for role, source in sources.items()
        if role != "start" or source is not None
    }
    used: list[Hashable] = [moments[k].name for k, v in sources.items() if isinstance(v, str)]
    warnings = written_times.warnings_about_units(list(moments.values()))
    moments["end"], marked = written_times.without_censoring_marks(moments["end"])
    began, given, ended, per_unit = _on_one_clock(moments, unit, dayfirst, warnings)
    if in_arm is not None:
        given = np.where(in_arm, began, np.nan)
    event_observed, event_name, event_warnings = observed_events(
        table, event, event_value, marked, used
    )
    warnings += event_warnings + summary_rows.warnings_about_summaries(table)
    stated_unit = written_times.stated_unit(used)
    if event_name is not None:
        used.append(event_name)
    numbers = [values.dtype for values in moments.values() if values.notna().any()]
    precision = Precision.of_storage(numbers, began)
    warnings += rounding.warnings_about_storage(precision, _typical_duration(ended - began))
    due, total = _from_start(precision, given - began, ended - began)
    remedy = "Correct one of the two."
    columns.refuse_where(moments["end"], total < 0, "is before the start", remedy)

    faults = {
        "it has no start": np.isnan(began),
        "it has no end": np.isnan(ended),
        "its intervention is before its start": due < 0,
        "it lasted no time": event_observed & (total == 0),
    }
    reasons = np.select(list(faults.values()), list(faults), "")
    warnings += _warnings_about_events_at_start(
        int(np.sum(event_observed & (total == 0))), int(event_observed.sum())
    )
    s = np.fmin(due, total) / per_unit
    r = precision.as_decimals(np.where(due <= total, total - due, np.nan)) / per_unit
    pairs = pd.DataFrame({"s": s, "r": r, "event": event_observed.astype(int)}, table.index)
    unused = {columns.row_name(table.index, i): str(x) for i, x in enumerate(reasons) if x}
    covariates = table.loc[reasons == "", ~table.columns.isin(used)]
    if per_unit != 1:  # the times were dates or durations
        unit = unit or "days"
    finished = finished_pairs(pairs[reasons == ""], covariates, unused, warnings)
    return written_times.with_unit(finished, unit or stated_unit)


def _in_treated_arm(
    table: pd.DataFrame, arm: str | None, treated: Any, intervention: Any
) -> Array | None:
    if arm is None and treated is None:
        return None
    if arm is None:
        raise InputError("treated= needs the column that holds the arms. Name that with arm=.")
    if not (isinstance(intervention, str) and intervention == "intervention"):
        raise InputError("Give arm= or intervention=, not both: an arm is treated from its start.")
    values = columns.column(table, arm)
    columns.require_filled(values, "Say which arm the unit is in, or remove the row.")
    arms = columns.categories(values)
    levels = list(arms.categories)
    listed = ", ".join(map(shown, levels[:_MOST_LISTED]))
    if len(levels) != 2:
        raise InputError(
            f"Column {shown(arm)} must hold two arms, but it holds {len(levels)}: {listed}. Select "
            "the rows of two arms first."
        )
    level = columns.level_of(treated, levels)
    if treated is None or level not in levels:
        raise InputError(
            f"Say which arm of column {shown(arm)} was treated, with treated=: one of "
            f"{listed}, not {shown(treated)}."
        )
    return np.asarray(arms == level)


def _warnings_about_events_at_start(count: int, events: int) -> list[WarningRecord]:
    if count < max(_FEW_AT_START, _SMALL_PROPORTION_AT_START * events):
        return []
    return [
        WarningRecord(
            Kind.ROWS_LEFT_OUT,
            f"{count} of the {events} events came at time 0 and are left out, which biases every "
            "result.",
            "If the times were rounded, keep them: replace each 0 by a quarter of the rounding "
            "step.",
        )
    ]


def _typical_duration(durations: Array) -> float:
    positive = durations[durations > 0]
    if positive.size:
        return float(np.median(positive))
    return 0.0


def _from_start(precision: Precision, due: Array, total: Array) -> tuple[Array, Array]:
    """Return both durations without floating-point noise, which pairs alone would not reveal."""
    both = np.concatenate([due, total])
    precision = precision.learnt_from(both)
    both = precision.as_decimals(precision.tied(precision.moved_onto(both, 0.0)))
    return both[: len(due)], both[len(due) :]


def _moments(table: pd.DataFrame, role: str, source: Any) -> pd.Series:
    """Return the column that `source` names, or a column that repeats it if it is a value."""
    if isinstance(source, str):
        is_value = dates.looks_like_date(source) or written_times.looks_like_clock(source)
        if not is_value or columns.has_column(table, source):
            return columns.time_column(table, source)
    if not isinstance(source, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        refuse_units(role, source)
    return columns.as_times(pd.Series([source] * len(table), table.index, name=role))


def _on_one_clock(
    moments: dict[str, pd.Series],
    unit: str | None,
    dayfirst: bool | None,
    warnings: list[WarningRecord],
) -> tuple[Array, Array, Array, float]:
    """Return start, intervention and end as numbers, and the divisor that gives the time unit."""
    if unit is not None:
        check_choice("unit", unit, _SECONDS)
    filled = {role: values for role, values in moments.items() if not columns.blank(values).all()}
    clock = {role: np.full(len(moments["end"]), np.nan) for role in moments}
    clock.setdefault("start", np.zeros(len(moments["end"])))
    clock.setdefault("intervention", np.full(len(moments["end"]), np.nan))
    per_unit = _SECONDS[unit or "days"]
    if any(map(dates.holds_dates, filled.values())):
        if "start" not in moments:
            raise InputError("Dates need a start: give start=, as a column or as one date.")
        if dayfirst is None:
            dayfirst = dates.day_comes_first(filled.values())
        stamps = {role: dates.parsed(values, dayfirst) for role, values in filled.items()}
        if len({values.dt.tz is None for values in stamps.values()}) > 1:
            raise InputError(
                "Some date columns have a time zone and others do not. Give one for every column, "
                "or for none."
            )
        origin = next(iter(stamps.values())).min()
        clock |= {role: (x - origin).dt.total_seconds().to_numpy() for role, x in stamps.items()}
    elif filled and all(map(written_times.holds_durations, filled.values())):
        clock |= {role: written_times.in_seconds(x).to_numpy() for role, x in filled.items()}
        if unit is None and any(map(written_times.is_clock_column, filled.values())):
            warnings.append(
                WarningRecord(
                    Kind.TIME_UNIT,
                    "The h:mm:ss values were converted to days.",
                    "Choose another unit with unit=.",
                )
            )
    else:
        if unit is not None:
            warnings.append(
                WarningRecord(
                    Kind.TIME_UNIT,
                    f"The times are numbers, not dates, so they are taken to be in {unit}.",
                )
            )
        clock |= {role: columns.numeric(values) for role, values in filled.items()}
        per_unit = 1
        if filled and all(map(dates.looks_packed, filled.values())):
            raise InputError(
                "The times look like dates written as 20240131, which cannot be subtracted as "
                "numbers. Write them as 2024-01-31; if they are numbers, subtract an origin."
            )

    return clock["start"], clock["intervention"], clock["end"], per_unit


def finished_pairs(
    pairs: pd.DataFrame,
    covariates: pd.DataFrame,
    unused: dict[str, str],
    warnings: list[WarningRecord],
) -> pd.DataFrame:
    """Join the pairs to their covariates, and warn of the rows that could not be used."""
    clashes = {name: f"{name}_original" for name in covariates if columns.folded(name) in pairs}
    result = pd.concat([pairs, covariates.rename(columns=clashes)], axis="columns")
    examples = {reason: name for name, reason in reversed(unused.items())}
    parts = []
    for reason, count in Counter(unused.values()).items():
        which = examples[reason]
        if count > 1:
            which += f" and {count - 1} more"
        parts.append(f"{which}: {reason}")
    report = "; ".join(parts)
    if result.empty:
        raise InputError(f"No pair could be made. {report or 'The table has no rows'}.")
    if unused:
        total = len(unused) + len(result)
        warning = WarningRecord(
            Kind.ROWS_LEFT_OUT,
            f"{len(unused)} of {total} could not be used ({report}).",
            "attrs['unused'] lists all.",
        )
        warnings = [*warnings, warning]
    warn(*warnings)
    result.attrs = covariates.attrs | {"unused": unused}
    return tables.with_warnings(result, warnings)
