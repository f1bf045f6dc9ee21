"""Dates as people spell them. Whether the day or the month comes first is never guessed."""

import datetime
import re
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

import pandas as pd

from .._errors import InputError, shown
from . import columns

_CLOCK = r"(?:[T ,]+\d{1,2}:\d\d.*)?"
_YEAR_LAST = re.compile(rf"(\d{{1,2}})[./-] ?(\d{{1,2}})[./-] ?(\d{{4}}|\d\d)({_CLOCK})")
_YEAR_FIRST = re.compile(rf"\d{{4}}[./-]\d{{1,2}}[./-]\d{{1,2}}{_CLOCK}")
_MONTH = "(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DAY = r"\d{1,2}(?:st|nd|rd|th)?"
_SPELT = re.compile(
    rf"(?:[a-z]+,? )?(?:{_DAY}[ ./-]*{_MONTH}|{_MONTH}[ ./-]*{_DAY})"
    rf"[ ,./-]*(?:\d{{4}}|\d\d){_CLOCK}",
    re.IGNORECASE,
)
_ZONE = re.compile(
    r"(?P<time>.*\d:\d\d(?:[.,]\d+)?(?: ?[ap]m)?) ?(?P<name>[a-z][a-z_/]*)"
    r"(?: ?(?P<sign>[+−-])(?P<hours>\d\d?):?(?P<minutes>\d\d)?)?(?: \(.*\))?",
    re.IGNORECASE,
)
# Hours east of Greenwich. CST, IST, BST and their like have several common meanings.
_ZONE_HOURS = {"Z": 0, "UT": 0, "UTC": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "CEST": 2}
_ZONE_HOURS |= {"MEZ": 1, "MESZ": 2, "EET": 2, "EEST": 3, "JST": 9, "AEST": 10, "AEDT": 11}
_ZONE_HOURS |= {"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}


class _UnclearDateError(Exception):
    """An ambiguous date. The arguments are the problem and its remedy."""


def looks_like_date(cell: Any) -> bool:
    if not isinstance(cell, str):
        return isinstance(cell, datetime.date)
    return any(pattern.fullmatch(cell.strip()) for pattern in (_YEAR_FIRST, _YEAR_LAST, _SPELT))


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
        if values.dtype.kind != "O":
            continue
        for cell in values.dropna().unique():
            parts = None
            if isinstance(cell, str):
                parts = _YEAR_LAST.fullmatch(cell.strip())
            if parts and len(parts[3]) == 4 and max(int(parts[1]), int(parts[2])) > 12:
                proofs.add(int(parts[1]) > 12)
    return proofs.pop() if len(proofs) == 1 else None


def parsed(values: pd.Series, dayfirst: bool | None) -> pd.Series:
    """Return the column as timestamps, with NaT for blanks."""
    if values.dtype.kind == "M":
        return values
    stamps = {}
    for cell in values[~columns.blank(values)].unique():
        try:
            stamps[cell] = _timestamp(cell, dayfirst)
        except _UnclearDateError as fault:
            raise columns.refusal(values, values == cell, *fault.args) from None
        except (ValueError, OverflowError):
            remedy = "Write it as 2024-01-31, and use only dates in this column."
            raise columns.refusal(values, values == cell, "is not a date", remedy) from None
    zoned = [cell for cell, stamp in stamps.items() if stamp.tzinfo]
    if 0 < len(zoned) < len(stamps):
        problem = "has a time zone, and other dates have none"
        raise columns.refusal(
            values, values.isin(zoned), problem, "Give a time zone for every date, or for none."
        )
    return pd.to_datetime(values.astype(object).map(stamps), utc=bool(zoned))


def _timestamp(cell: Any, dayfirst: bool | None) -> pd.Timestamp:
    if not looks_like_date(cell):
        raise ValueError
    if not isinstance(cell, str):
        return pd.Timestamp(cell)
    cell = _with_numeric_zone(cell.strip())
    if not (parts := _YEAR_LAST.fullmatch(cell)):
        return pd.Timestamp(cell)
    first, second, year, clock = parts.groups()
    if dayfirst is None and (int(first) != int(second) or len(year) == 2):
        remedy = "Choose with dayfirst=True or dayfirst=False."
        raise _UnclearDateError("is ambiguous: the day or the month may come first", remedy)
    if dayfirst:
        day = first
        month = second
    else:
        day = second
        month = first
    date = datetime.datetime.strptime(f"{year} {month} {day}", f"%{'yY'[len(year) == 4]} %m %d")
    return pd.Timestamp(f"{date:%Y-%m-%d}{clock}")


def _with_numeric_zone(text: str) -> str:
    """Replace a named time zone with its offset from UTC.

    The parser in pandas knows few names, and takes GMT+1 to lie west of Greenwich.
    """
    if not (parts := _ZONE.fullmatch(text)) or parts["name"].upper() in ("AM", "PM"):
        return text
    hours = _ZONE_HOURS.get(parts["name"].upper())
    if hours is None or (hours and parts["sign"]):
        problem = f"has the time zone {shown(parts['name'])}, which is ambiguous or not known"
        remedy = "Write its offset from UTC instead, as in 2024-01-31 12:00 -06:00."
        raise _UnclearDateError(problem, remedy)
    if not parts["sign"]:
        return f"{parts['time']} {hours:+03d}:00"
    sign = "+" if parts["sign"] == "+" else "-"
    return f"{parts['time']} {sign}{int(parts['hours']):02d}:{parts['minutes'] or '00'}"


def with_dates(table: pd.DataFrame) -> pd.DataFrame:
    """Convert the columns that are clearly dates. Ambiguous ones stay text until they are used."""
    dated = {i: values for i, (_, values) in enumerate(table.items()) if holds_dates(values)}
    dayfirst = day_comes_first(dated.values())
    for i, values in dated.items():
        with suppress(InputError):
            table.isetitem(i, parsed(values, dayfirst).dt.as_unit("us"))
    return table
