"""Dates as people spell them, and moments on one clock. No order of day and month is guessed."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, refuse_units
from .._laws.numerics import Array
from . import columns
from . import times as written_times

_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d.*)?$"
_YEAR_LAST = rf"^(\d\d?)[./-] ?(\d\d?)[./-] ?(\d{{4}}|\d\d)({_CLOCK})"
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"\d\d?(?:st|nd|rd|th)?"
_DAY_AND_MONTH = rf"(?:[a-z]+,? )?(?:{_DAY}[ ./-]*{_MONTH}[ ,./-]*|{_MONTH}[ ./-]*{_DAY}[ ,./-]+)"
_SPELT = rf"^({_DAY_AND_MONTH})(\d{{4}}|\d\d)({_CLOCK})"
_DATE = re.compile(rf"\d{{4}}[./-]\d\d?[./-]\d\d?{_CLOCK}|{_YEAR_LAST}|{_SPELT}", re.IGNORECASE)
_ZONE = r"(?i):\d\d(?:\.\d+)?(?: ?[ap]m)? ?(?:z|utc|gmt|[-+]\d[\d:]*)$"
_NAMED_ZONE = r"(?i):\d\d(?:\.\d+)?(?: ?[ap]m)? ?(?![ap]m|z$|utc$|gmt$)[a-z]"
_YEARS = (1700, 2200)  # a date beyond these is a typo, or a code such as 9999-12-31
_SECONDS = {"ms": 1e-3, "seconds": 1, "minutes": 60, "hours": 3600, "days": 86400}
_SECONDS |= {"weeks": 7 * 86400, "months": 30.4375 * 86400, "years": 365.25 * 86400}


def looks_like_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    return bool(_DATE.match(cell.strip()))


def looks_packed(values: pd.Series) -> bool:
    """Return whether every value looks like a date without separators, such as 20240131."""
    packed = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])")
    return all(packed.fullmatch(columns.label(cell)) for cell in values.dropna().unique())


def holds_dates(values: pd.Series) -> bool:
    if values.dtype.kind != "O":
        return values.dtype.kind == "M"
    return any(map(looks_like_date, values.dropna().head(100)))


def day_comes_first(dated: Iterable[pd.Series]) -> bool | None:
    """Return whether the day comes before the month, or None if the dates do not prove it.

    A date with a two-digit year proves nothing, since any of its three numbers could be the year.
    """
    proofs = set()
    for values in dated:
        for cell in values.dropna().unique() if values.dtype.kind == "O" else ():
            parts = re.match(_YEAR_LAST, str(cell).strip())
            if parts and len(parts[3]) == 4 and max(int(parts[1]), int(parts[2])) > 12:
                proofs.add(int(parts[1]) > 12)
    return proofs.pop() if len(proofs) == 1 else None


def parsed(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Return the column as timestamps, with NaT for blanks."""
    codes, cells = pd.factorize(values)
    stamps = pd.Series(cells)
    is_filled = ~columns.blank(stamps)

    def refuse(is_bad: pd.Series, problem: str, remedy: str) -> None:
        if (is_bad := is_bad & is_filled).any():
            raise columns.refusal(values, values.isin(cells[is_bad]), problem, remedy)

    if values.dtype.kind != "M":
        text = pd.Series([_spelt_out(cell, dayfirst) for cell in stamps], dtype=object)
        remedy = "Choose with dayfirst=True or dayfirst=False."
        problem = "is ambiguous: the column does not show the order of day, month and year"
        refuse(text.str.match(_YEAR_LAST), problem, remedy)
        remedy = "Write its offset from UTC instead, as in 2024-01-31 12:00 -06:00."
        refuse(text.str.contains(_NAMED_ZONE), "names its time zone", remedy)
        if (is_zoned := text.str.contains(_ZONE)).any():
            refuse(~is_zoned, "has no time zone", "Give one for every date, or for none.")
        stamps = pd.to_datetime(text, format="mixed", errors="coerce", utc=bool(is_zoned.any()))
    remedy = "Write it as 2024-01-31. Leave the cell empty where there is no date."
    refuse(~stamps.dt.year.between(*_YEARS), "is not a date from {} to {}".format(*_YEARS), remedy)
    return pd.Series(stamps.array.take(codes, allow_fill=True), values.index, name=values.name)


def _spelt_out(cell: Any, dayfirst: bool | None) -> str:
    """Rewrite what pandas would guess at: the order, the century, and the sign in GMT+1."""
    if not looks_like_date(cell):
        return ""
    text = re.sub(r"(?:GMT|UTC) ?(?=[-+]\d)| \(\w+\)$", "", str(cell).strip())
    if parts := re.match(_SPELT, text, re.IGNORECASE):
        return f"{parts[1]}{_whole_year(parts[2])}{parts[3]}"
    if not (parts := re.match(_YEAR_LAST, text)):
        return text
    month, day, year, clock = parts.groups()
    if dayfirst is None and (int(day) != int(month) or len(year) == 2):
        return text
    if dayfirst:
        month, day = day, month
    if int(month) > 12:
        return ""
    return f"{_whole_year(year)}-{month:0>2}-{day:0>2}{clock}"


def _whole_year(year: str) -> str:
    return year if len(year) == 4 else str(datetime.datetime.strptime(year, "%y").year)


def with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the columns that are clearly dates. The others stay text until they are used."""
    dated = {i: values for i, (_, values) in enumerate(table.items()) if holds_dates(values)}
    dayfirst = day_comes_first(dated.values())
    for i, values in dated.items():
        with suppress(InputError):
            table.isetitem(i, parsed(values, dayfirst).dt.as_unit("us"))
    return table


def moments_of(table: pd.DataFrame, role: str, source: Any) -> pd.Series:
    """Return the column that `source` names, or a column that repeats it if it is a value."""
    if isinstance(source, str):
        is_value = looks_like_date(source) or written_times.is_clock(source)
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
    nonzero = {role: x for role, x in filled.items() if role != "start" or x.ne(0).any()}
    if any(map(holds_dates, filled.values())):
        if "start" not in moments:
            raise InputError("Dates need a start: give start=, as a column or as one date.")
        if dayfirst is None:
            dayfirst = day_comes_first(filled.values())
        stamps = {role: parsed(values, dayfirst) for role, values in filled.items()}
        if len({values.dt.tz is None for values in stamps.values()}) > 1:
            raise InputError(
                "Some date columns have a time zone and others do not. Give one for every column, "
                "or for none."
            )
        origin = next(iter(stamps.values())).min()
        clock |= {role: (x - origin).dt.total_seconds().to_numpy() for role, x in stamps.items()}
    elif nonzero and all(map(written_times.holds_durations, nonzero.values())):
        clock |= dict.fromkeys(filled, np.zeros(rows))  # a start of 0 needs no unit
        clock |= {role: written_times.in_seconds(x).to_numpy() for role, x in nonzero.items()}
    else:
        clock |= {role: columns.numeric(values) for role, values in filled.items()}
        if filled and all(map(looks_packed, filled.values())):
            raise InputError(
                "The times look like dates written as 20240131, which cannot be subtracted as "
                "numbers. Write them as 2024-01-31; if they are numbers, subtract an origin."
            )
        stated = written_times.common_unit(moments.values())
        return clock, 1, unit or stated
    return clock, per_unit, unit or "days"
