"""Columns that show that the rows are not separate units, or not followed from their start."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from . import columns

_UNITS = "u?subj(ect)?|pat(ient)?|participant|person|animal"
_MEANS_IDENTIFIER = re.compile(
    rf"{_UNITS}|mrn|id|({_UNITS}|pt?|case|record|seq|serial|unit)[ _.]?(id|no|nr|num|number)"
)
_MEANS_ENTRY = re.compile(r"(^|[\W_])t?(start|entry|enter|entered|begin)($|[\W_])")


def refuse_repeated_units(table: pd.DataFrame, used: Collection[Hashable], remedy: str) -> None:
    """Refuse an unused identifier that repeats. `remedy` has a place for the column's name."""
    for name, values in columns.unused(table, used):
        if not _MEANS_IDENTIFIER.fullmatch(columns.folded(name)):
            continue
        is_repeated = values.astype(str).duplicated().to_numpy() & ~columns.blank(values)
        problem = "is in an earlier row too, so one unit would count twice"
        advice = (
            f"If the rows are different endpoints, keep one. {remedy.format(shown(name))} If it "
            f"does not identify the units, {columns.drop(name)}."
        )
        columns.refuse_where(values, is_repeated, problem, advice)


def refuse_unused_entries(table: pd.DataFrame, used: Collection[Hashable], ends: Array) -> None:
    """Refuse a column of starts, where every unit is about to be counted from 0."""
    for name, values in columns.unused(table, used):
        if not _MEANS_ENTRY.search(columns.folded(name)) or values.dtype.kind not in "fiu":
            continue
        starts = values.to_numpy(dtype=float, na_value=0.0)
        if (starts > 0).any() and (starts <= ends).all():
            raise InputError(
                f"Column {shown(name)} looks like times of entry, but every unit would be counted "
                f"from 0. Name it with start=. If the times already count from it, "
                f"{columns.drop(name)}."
            )
