"""Times as people write them: with a unit in the header, as h:mm:ss, or marked as censored."""

import datetime
import re
from collections.abc import Collection, Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from . import columns

_CLOCK = r"\d+:[0-5]\d:[0-5]\d(?:[.,]\d+)?"
# Keys of `DataFrame.attrs`: the unit of a table that we made, and those of a file's columns.
_TIME_UNIT = "time_unit"
_STATED_UNITS = "stated_units"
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


def unit_in_name(label: Hashable) -> str | None:
    """Return the unit in a column name such as 'R (ms)', 'r_ms' or 'days_before', or None."""
    name = re.sub("(?<=[a-z])(?=[A-Z][a-z])", " ", str(label))
    words = re.findall(r"[^\W\d_]+", name.casefold())
    plurals = [word for word in words if word in _UNIT_WORDS]
    named = filter(None, map(unit_named, [*words[1:][-1:], *plurals]))
    return next(named, None)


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


def with_stated_units(table: pd.DataFrame, units: Mapping[Any, str | None]) -> pd.DataFrame:
    if stated := {name: unit for name, unit in units.items() if unit}:
        table.attrs[_STATED_UNITS] = table.attrs.get(_STATED_UNITS, {}) | stated
    return table


def common_unit(used: Iterable[pd.Series]) -> str | None:
    """Return the unit that some columns of times state, if any do, and refuse two units."""
    named = {}
    for values in used:
        stated = {columns.folded(k): x for k, x in values.attrs.get(_STATED_UNITS, {}).items()}
        if is_clock_column(values):
            named["seconds"] = values.name
        elif unit := stated.get(columns.folded(values.name)) or unit_in_name(values.name):
            named[unit] = values.name
    if len(named) > 1:
        listed = " and ".join(f"{shown(name)} is in {unit}" for unit, name in named.items())
        raise InputError(
            f"The header says that {listed}, but a model's times must share one unit. Convert one "
            "column, and give it a new name."
        )
    return next(iter(named), None)


def is_clock(text: str) -> bool:
    return bool(re.fullmatch(_CLOCK, split_censoring_mark(text)[0]))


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
            if marked and (is_clock(text) or not np.isnan(columns.to_number(text))):
                bare[cell] = text
    marks = np.array([isinstance(cell, str) and cell in bare for cell in values], dtype=bool)
    return (values.astype(object).replace(bare) if bare else values), marks


def is_clock_column(values: pd.Series) -> bool:
    """Return whether the column is written as h:mm:ss.

    A timedelta column does not count, since the user must choose its unit.
    """
    if values.dtype.kind != "O":
        return False
    first = values.dropna().head(20)
    return any(isinstance(x, str | datetime.time) and is_clock(str(x)) for x in first)


def holds_durations(values: pd.Series) -> bool:
    return values.dtype.kind == "m" or is_clock_column(values)


def in_seconds(values: pd.Series) -> pd.Series:
    if values.dtype.kind != "m":
        text = values.astype(str).str.strip()
        is_bad = ~text.str.fullmatch(_CLOCK, na=False) & ~columns.blank(values)
        columns.refuse_where(values, is_bad, "is not h:mm:ss", "Use one format for the column.")
        values = pd.to_timedelta(text.str.replace(",", "."), errors="coerce")
    return values.dt.total_seconds()


def with_seconds(table: pd.DataFrame, names: Collection[str]) -> pd.DataFrame:
    """Turn a file's durations into numbers, in those columns that will hold s and r."""
    converted = []
    for i, (name, values) in enumerate(table.items()):
        is_duration = columns.has_column(names, name) and holds_durations(values)
        # A column with censoring marks is left for the model to read.
        if is_duration and not without_censoring_marks(values)[1].any():
            table.isetitem(i, in_seconds(values))
            converted.append(name)
    return with_stated_units(table, dict.fromkeys(converted, "seconds"))
