"""A user's data once they are checked, and the checks that each row is a unit of its own."""

import re
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from .._warnings import WarningRecord
from . import columns
from .rows import Rows

# Gives the columns of a table that the formulas and the groups name.
CovariatesIn: TypeAlias = Callable[[pd.DataFrame], list[Hashable]]
_UNITS = "u?subj(ect)?|pat(ient)?|participant|person|animal"
_MEANS_IDENTIFIER = re.compile(
    rf"{_UNITS}|mrn|serial|id|({_UNITS}|pt?|case|record|seq|serial|unit)[ _.]?(id|no|nr|num|number)"
)
_MEANS_ENTRY = re.compile(r"(^|[\W_])t?(start|entry|enter|entered|begin|t0)($|[\W_])")
_LABEL = (
    r"(?i)\s*(?:(?:grand |sub-?|group |overall )?(?:totals?|sum|mean|average|median)"
    r"|summe|gesamt|mittelwert|moyenne|somme|std\.? ?(?:dev)?)[\s:.=]*"
)
_LAST_ROWS = 10
_FEWEST_SUMMED = 5
_ROUNDING = 0.005  # the relative error of a sum with three significant digits


class Observed(NamedTuple):
    table: pd.DataFrame  # with the covariates
    places: pd.Index  # of its rows in the user's table; see `columns.places`
    rows: Rows
    warnings: list[WarningRecord]
    time_unit: str | None = None


def refuse_outcomes(used: Iterable[Hashable], outcomes: Sequence[str | None]) -> None:
    """Refuse a covariate that is also an outcome, since covariates must be known beforehand."""
    for name in used:
        if columns.has_column(filter(None, outcomes), name):
            raise InputError(
                f"Column {shown(name)} is an outcome of the model, so it cannot be a covariate. "
                "Take it out of the formulas and groups."
            )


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


def refuse_summary_rows(table: pd.DataFrame) -> None:
    """Refuse a row near the end that is labelled as a summary, or that sums the rows above it."""
    remedy = "Remove the row; if it is a unit, give it another label."
    texts = [values for _, values in table.items() if values.dtype.kind in "OU"]
    if table.index.dtype.kind == "O":
        texts.append(table.index.to_series(name="index"))
    for values in texts:
        last = values.tail(_LAST_ROWS)
        for label in last[last.astype(str).str.fullmatch(_LABEL, na=False)]:
            is_labelled = values.astype(str).eq(label).to_numpy()
            # A level of a factor, such as a "total" hip replacement, is in several rows.
            if is_labelled.sum() == 1 or "sub" in label.casefold():
                raise columns.refusal(values, is_labelled, "labels a summary of other rows", remedy)

    sums = 0
    for column in (x for _, x in table.items() if x.dtype.kind in "iuf"):
        values = column.to_numpy(dtype=float, na_value=np.nan)
        is_largest = len(values) and not (values > values[-1]).any()
        if is_largest and np.count_nonzero(values[:-1] > 0) >= _FEWEST_SUMMED:
            sums += np.isclose(values[-1], np.nansum(values[:-1]), _ROUNDING, 0)
    # One column may match by chance, but then the rest of the row is filled.
    if sums > 1 or (sums and table.iloc[-1].isna().any()):
        last_row = columns.row_name(table.index, len(table) - 1)
        raise InputError(f"The last row ({last_row}) holds the totals of the others. Remove it.")
