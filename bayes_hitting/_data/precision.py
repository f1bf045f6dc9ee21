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


def counts_in(table: pd.DataFrame, name: Any) -> Array | None:
    if name is None:
        return None
    if not isinstance(name, str | int):
        raise InputError(f"weights must name a column of counts, not {shown(name)}.")
    values = columns.column(table, name)
    counts = columns.numeric(values)
    is_whole = (counts >= 0) & (counts <= _MOST_COUNT) & (counts % 1 == 0)
    problem = f"is not a whole number from 0 to {_MOST_COUNT:,.0f}"
    remedy = "A weight is the number of units that the row stands for, not a sampling weight."
    columns.refuse_where(values, ~is_whole, problem, remedy)
    return counts.astype(np.int64)


def without_empty_rows(table: pd.DataFrame, weights: Any) -> tuple[pd.DataFrame, list[str]]:
    if (counts := counts_in(table, weights)) is None or not (empty := counts == 0).any():
        return table, []
    first = columns.row_name(table.index, int(empty.argmax()))
    text = f"Column {shown(weights)} is 0 in {counted(int(empty.sum()), 'row')}, from {first}."
    return table[~empty], [f"{text} Such a row stands for no unit, and is left out."]


def checked_resolution(resolution: Any) -> float:
    return 0.0 if resolution is None else check_positive("resolution", resolution)


def doubts(
    table: pd.DataFrame, rows: Rows, used: Collection[Hashable], limit: str, limits: str | None
) -> list[str]:
    """`limit` is the name of the argument for intervals, and `limits` the column that it gave."""
    found = []
    if _is_too_coarse(rows):
        found.append(
            f"resolution={rows.resolution:g} is coarser than the times, most of which lie closer "
            "together than that. Give the step that they were rounded to, in their own unit."
        )
    unused = (x for name, x in table.items() if not columns.has_column(used, name))
    if rows.weight is None and (likely := [x.name for x in unused if _looks_like_counts(x)]):
        found.append(
            f"Every row is taken as one unit, but column {shown(likely[0])} looks like counts. If "
            "so, name it with weights= (--weights). If not, rename or remove it."
        )
    if limits is None and columns.has_column(table, limit):
        found.append(
            f"Every event time is taken as exact, and column {shown(limit)} is not used. If it "
            f"holds the limits of intervals, pass {limit}={shown(limit)} "
            f"(--{limit.replace('_', '-')} {limit}). If not, remove it."
        )
    return found


def _looks_like_counts(values: pd.Series) -> bool:
    is_likely = _MEANS_COUNT.fullmatch(columns.folded(values.name)) and values.dtype.kind in "iuf"
    return bool(is_likely and values.mod(1).eq(0).all() and values.gt(1).any())


def _is_too_coarse(rows: Rows) -> bool:
    """A step in the wrong unit would blur the times with no other sign."""
    if not rows.resolution:
        return False
    times = np.where(rows.reached, rows.r, rows.s)[rows.seen & ~rows.is_interval]
    # r may be a rounded time less an exact one, and so lie on a grid that misses zero.
    gaps = np.diff(np.unique(np.round(times / rows.resolution, 2)))
    return bool(gaps.size and np.mean(gaps < 0.9) >= 0.5)
