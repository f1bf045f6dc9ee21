"""Times as people write them: with a unit in the header, as h:mm:ss, or marked as censored."""

import datetime
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import shown
from .._laws.numerics import Array
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import columns, tables

_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_TIME_UNIT = "time_unit"  # a key of `DataFrame.attrs`
_UNIT_WORDS = {
    "microseconds": "us µs μs usec microsecond microseconds",
    "milliseconds": "ms msec millisecond milliseconds",
    "seconds": "s sec secs second seconds",
    "minutes": "min mins minute minutes",
    "hours": "h hr hrs hour hours",
    "days": "d day days",
    "weeks": "wk wks week weeks",
    "months": "mo mos month months",
    "years": "y yr yrs year years",
    "kilometres": "km kilometres kilometers",
    "miles": "mi miles",
    "cycles": "cycles",
}
_UNIT_OF_WORD = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}


def unit_named(text: str) -> str | None:
    """Return the unit that a word such as 'ms' stands for, or None."""
    return _UNIT_OF_WORD.get(columns.folded(text).strip("()[]. "))


def _unit_in_name(label: Hashable) -> str | None:
    """Return the unit in a column name such as 'R (ms)', 'r_ms' or 'days_before', or None."""
    name = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", str(label))
    words = re.findall(r"[^\W\d_]+", name.casefold())
    plurals = [word for word in words if word in _UNIT_WORDS]
    named = filter(None, map(unit_named, [*words[1:][-1:], *plurals]))
    return next(named, None)


def stated_unit(names: Iterable[Hashable]) -> str | None:
    """Return the unit that these column names state, or None unless they state exactly one."""
    named = {_unit_in_name(name) for name in names} - {None}
    if len(named) == 1:
        return named.pop()
    return None


def noted_unit(pairs: pd.DataFrame, longest: float) -> str | None:
    """Return the unit that `with_unit` recorded, if the times are still in that unit.

    The record survives a rescaling of the times, so it is trusted only if the longest is unchanged.
    """
    noted = pairs.attrs.get(_TIME_UNIT)
    if isinstance(noted, dict) and np.isclose(columns.to_number(noted.get("longest")), longest):
        return unit_named(str(noted.get("name")))
    return None


def with_unit(
    pairs: pd.DataFrame, unit: str | None, parts: Sequence[str] = ("s", "r")
) -> pd.DataFrame:
    """Record the unit of time in `attrs`, with the longest time so that a rescaling shows."""
    if unit is not None:
        pairs.attrs[_TIME_UNIT] = {
            "name": unit,
            "longest": float(pairs[list(parts)].sum(axis=1).max()),
        }
    return pairs


def warnings_about_units(used: Sequence[pd.Series]) -> list[WarningRecord]:
    return _warnings_about_mixing({values.name: _unit_in_name(values.name) for values in used})


def warnings_about_stated_units(stated: Mapping[str, str]) -> list[WarningRecord]:
    """Warn if a file's row of units gives more than one unit of time.

    Only s and r are compared if the file has both, and otherwise all of its columns.
    """
    own = {name: unit for name, unit in stated.items() if columns.folded(name) in ("s", "r")}
    compared = own if len(own) == 2 else stated
    return _warnings_about_mixing({name: unit_named(unit) for name, unit in compared.items()})


def _warnings_about_mixing(units: Mapping[Any, str | None]) -> list[WarningRecord]:
    named = {unit: name for name, unit in units.items() if unit}
    if len(named) < 2:
        return []
    listed = " and ".join(f"{shown(name)} is in {unit}" for unit, name in named.items())
    return [
        WarningRecord(
            Kind.MIXED_UNITS,
            f"The header says that {listed}, but the times were not converted.",
            "A model's times must share one unit, or every result is wrong. Convert one, and "
            "correct its header.",
        )
    ]


def looks_like_clock(text: str) -> bool:
    return bool(_CLOCK.fullmatch(split_censoring_mark(text)[0]))


def split_censoring_mark(text: str) -> tuple[str, bool]:
    """Return the time without a censoring mark (8.4+ or >8.4), and whether it had one."""
    if text.endswith("+"):
        return text[:-1].strip(), True
    if text.startswith((">", "≥")):
        return text[1:].removeprefix("=").strip(), True
    return text, False


def without_censoring_marks(values: pd.Series) -> tuple[pd.Series, Array]:
    """Return the column without its censoring marks, and which times had one."""
    if values.dtype.kind != "O":
        return values, np.zeros(len(values), dtype=bool)
    bare = {}
    for cell in values:
        if isinstance(cell, str):
            text, marked = split_censoring_mark(cell.strip())
            if marked and (looks_like_clock(text) or not np.isnan(columns.to_number(text))):
                bare[cell] = text
    marks = np.array([isinstance(cell, str) and cell in bare for cell in values], dtype=bool)
    return (values.astype(object).replace(bare) if bare else values), marks


def _seconds(cell: Any) -> float:
    if isinstance(cell, datetime.timedelta):
        return cell.total_seconds()
    if not (parts := _CLOCK.fullmatch(str(cell).strip())):
        return np.nan
    return 3600 * int(parts[1]) + 60 * int(parts[2]) + float(parts[3].replace(",", "."))


def is_clock_column(values: pd.Series) -> bool:
    """Return whether the column is written as h:mm:ss.

    A timedelta column does not count, since the user must choose its unit.
    """
    if values.dtype.kind == "O":
        first = values.dropna().head(20)
    else:
        first = []
    return any(isinstance(x, str | datetime.time) and looks_like_clock(str(x)) for x in first)


def holds_durations(values: pd.Series) -> bool:
    return values.dtype.kind == "m" or is_clock_column(values)


def in_seconds(values: pd.Series) -> pd.Series:
    if values.dtype.kind == "m":
        return values.dt.total_seconds()
    seconds = pd.Series([_seconds(cell) for cell in values], values.index, name=values.name)
    bad = seconds.isna() & ~columns.blank(values)
    columns.refuse_where(values, bad, "is not h:mm:ss", "Use one format for the whole column.")
    return seconds


def notice_of_seconds(names: Sequence[Any]) -> list[WarningRecord]:
    listed = " and ".join(map(shown, names))
    if not names:
        return []
    return [
        WarningRecord(
            Kind.TIME_UNIT, f"The h:mm:ss values in {listed} were read as durations, in seconds."
        )
    ]


def with_seconds(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Turn a file's durations into numbers, in those columns that will hold s and r."""
    converted = []
    for i, (name, values) in enumerate(table.items()):
        is_duration = columns.has_column(names, name) and holds_durations(values)
        # A column with censoring marks is left for the model to read.
        if is_duration and not without_censoring_marks(values)[1].any():
            table.isetitem(i, in_seconds(values))
            converted.append(name)
    return tables.with_warnings(table, notice_of_seconds(converted))
