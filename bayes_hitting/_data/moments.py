"""Moments in a user's table, which may be numbers, dates or durations, on one clock."""

import datetime
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, refuse_units
from .._laws.numerics import Array
from . import columns, dates
from . import times as written_times

_SECONDS = {"ms": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_SECONDS |= {"weeks": 7 * 86400, "months": 30.4375 * 86400, "years": 365.25 * 86400}


def moments_of(table: pd.DataFrame, role: str, source: Any) -> pd.Series:
    """Return the column that `source` names, or a column that repeats it if it is a value."""
    if isinstance(source, str):
        is_value = dates.looks_like_date(source) or written_times.is_clock(source)
        if not is_value or columns.has_column(table, source):
            return columns.time_column(table, source)
    if not isinstance(source, datetime.date | datetime.timedelta | np.datetime64 | np.timedelta64):
        refuse_units(role, source)
    return columns.as_times(pd.Series([source] * len(table), table.index, name=role))


def on_one_clock(
    moments: dict[str, pd.Series],
    unit: str | None,
    unit_argument: str,
    dayfirst: bool | None,
) -> tuple[dict[str, Array], float, str | None]:
    """Return each role's moments as numbers, the divisor that gives the unit of time, and its name.

    The role "start" is 0 if it is not given. `unit_argument` is the name that the user knows.
    """
    if unit is not None:
        check_choice(unit_argument, unit, _SECONDS)
    filled = {role: values for role, values in moments.items() if not columns.blank(values).all()}
    rows = len(next(iter(moments.values())))
    clock = {"start": np.zeros(rows)} | {role: np.full(rows, np.nan) for role in moments}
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
    else:
        clock |= {role: columns.numeric(values) for role, values in filled.items()}
        if filled and all(map(dates.looks_packed, filled.values())):
            raise InputError(
                "The times look like dates written as 20240131, which cannot be subtracted as "
                "numbers. Write them as 2024-01-31; if they are numbers, subtract an origin."
            )
        stated = written_times.common_unit(moments.values())
        return clock, 1, unit or stated
    return clock, per_unit, unit or "days"
