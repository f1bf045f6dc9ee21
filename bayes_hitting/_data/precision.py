"""Counts and rounding: how many units a row stands for, and how finely its times were recorded."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_positive, counted, shown
from .._laws.numerics import Array
from . import columns
from .rows import Rows

_MOST_COUNT = 1e8  # a sum over more units could not resolve the last steps of a fit
_MEANS_COUNT = re.compile(r"counts?|freq(uency)?|weights|qty|quantity|(n|number)( of|_)? ?units")


def _counts(table: pd.DataFrame, name: Any) -> Array:
    if not isinstance(name, str | int):
        raise InputError(f"weights must name a column of counts, not {shown(name)}.")
    values = columns.column(table, name)
    counts = columns.numeric(values)
    if (bad := ~((counts >= 0) & (counts <= _MOST_COUNT) & (counts % 1 == 0))).any():
        remedy = "A weight is the number of units that the row stands for, not a sampling weight."
        columns.refuse(values, bad, f"is not a whole number from 0 to {_MOST_COUNT:,.0f}", remedy)
    return counts.astype(np.int64)


def counts_in(table: pd.DataFrame, name: Any) -> Array | None:
    return None if name is None else _counts(table, name)


def without_empty_rows(table: pd.DataFrame, weights: Any) -> tuple[pd.DataFrame, list[str]]:
    if weights is None or not (empty := _counts(table, weights) == 0).any():
        return table, []
    first = columns.row_name(table.index, int(empty.argmax()))
    text = f"Column {shown(weights)} is 0 in {counted(int(empty.sum()), 'row')}, from {first}."
    return table[~empty], [f"{text} Such a row stands for no unit, and is left out."]


def doubts_of_counts(table: pd.DataFrame, used: Collection[Hashable], weights: Any) -> list[str]:
    """A column that looks like counts, and has no job."""
    taken = set(map(columns.folded, used))
    for name, values in table.items() if weights is None else ():
        is_named_so = _MEANS_COUNT.fullmatch(columns.folded(name))
        is_free = is_named_so and columns.folded(name) not in taken and values.dtype.kind in "iuf"
        if is_free and values.mod(1).eq(0).all() and values.gt(1).any():
            return [
                f"Every row is taken as one unit, but column {shown(name)} looks like counts. If "
                "so, name it with weights= (--weights). If not, rename or remove it."
            ]
    return []


def doubts_of_intervals(table: pd.DataFrame, argument: str, given: str | None) -> list[str]:
    """A column that has the name of the argument for intervals, which was not given."""
    if given is not None or not columns.has_column(table, argument):
        return []
    return [
        f"Every event time is taken as exact, and column {shown(argument)} is not used. If it "
        f"holds the limits of intervals, pass {argument}={shown(argument)} "
        f"(--{argument.replace('_', '-')} {argument}). If not, remove it."
    ]


def checked_resolution(resolution: Any) -> float:
    return 0.0 if resolution is None else check_positive("resolution", resolution)


def doubts_of_resolution(rows: Rows) -> list[str]:
    """A step in the wrong unit would blur the times with no other sign."""
    times = np.where(rows.reached, rows.r, rows.s)[rows.seen & ~rows.is_interval]
    if not (rows.resolution and times.size):
        return []
    # r may be a rounded time less an exact one, and so lie on a grid that misses zero.
    gaps = np.diff(np.unique(np.round(times / rows.resolution, 2)))
    if not gaps.size or np.mean(gaps < 0.9) < 0.5:
        return []
    return [
        f"resolution={rows.resolution:g} is coarser than the times, most of which lie closer "
        "together than that. Give the step that they were rounded to, in their own unit."
    ]
