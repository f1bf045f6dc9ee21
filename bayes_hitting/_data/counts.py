"""Frequency weights: how many units each row stands for."""

import re
from collections.abc import Collection, Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from . import columns

_MOST_COUNT = 1e8  # with more units, rounding error would hide the last steps of a fit
_MEANS_COUNT = re.compile(
    r"n|num|units|cnt|counts?|freq(uency)?|case.?weights?|weights|qty|quantity"
    r"|(n|no|num|number)( of|_|\.)? ?(units|items|failures|failed|events|spikes)"
)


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


def without_empty_rows(table: pd.DataFrame, weights: Any) -> tuple[pd.DataFrame, pd.Index]:
    """Return the rows that stand for a unit or more, and their places in the table."""
    places = columns.places(table.index)
    if (counts := counts_in(table, weights)) is None:
        return table, places
    return table[counts > 0], places[counts > 0]


def refuse_unused_counts(
    table: pd.DataFrame, weights: str | None, used: Collection[Hashable]
) -> None:
    if weights is not None:
        return
    for name, values in columns.unused(table, used):
        if looks_like_counts(values):
            raise InputError(
                f"Column {shown(name)} looks like counts of units, but it is not used. Name it "
                f"with weights=. If each row is one unit, {columns.drop(name)}."
            )


def looks_like_counts(values: pd.Series) -> bool:
    if not _MEANS_COUNT.fullmatch(columns.folded(values.name)) or values.dtype.kind not in "iuf":
        return False
    if values.is_monotonic_increasing and values.diff().dropna().eq(1).all():  # it numbers the rows
        return False
    return bool(values.mod(1).eq(0).all() and values.ge(0).all() and values.gt(1).any())
