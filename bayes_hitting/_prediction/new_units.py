"""Read the units that a prediction is for: one s, a list of them, or a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._errors import InputError, check_positive, shown
from .._laws.numerics import as_positive
from .._specification.groups import columns_behind
from .._specification.specification import Specification
from .target import Target


class NewUnit(NamedTuple):
    s: float
    target: Target


class NewUnits(NamedTuple):
    units: list[NewUnit]
    labels: pd.Index | None  # None if a single s was given
    notes: list[str]  # on whom the prediction is for


def new_units(spec: Specification, given: Any, column_of_s: str, shared: Target) -> NewUnits:
    """Return the units. `shared` holds the covariates and the group that all have in common."""
    if isinstance(given, Mapping) or hasattr(type(given), "columns"):
        return _in_table(spec, tables.as_table(given), column_of_s, shared)
    notes = shared.describe(spec)
    if np.ndim(given) == 0:
        return NewUnits([NewUnit(check_positive("s", given, or_zero=True), shared)], None, notes)
    times = as_positive("s", given, or_zero=True)
    if times.ndim != 1 or not times.size:
        raise InputError(f"s must be a time, a list of times or a table, not {shown(given)}.")
    labels = given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(times))
    return NewUnits([NewUnit(float(s), shared) for s in times], _checked(labels), notes)


def _in_table(
    spec: Specification, table: pd.DataFrame, column_of_s: str, shared: Target
) -> NewUnits:
    if table.empty:
        raise InputError("The table of new units has no rows.")
    if not columns.has_column(table, column_of_s):
        column_of_s = "s"
    times = columns.time_column(table, column_of_s)
    columns.require_filled(times)
    common = dict(shared.checked_values(spec))
    own = _covariates(spec, table, common)
    groups = _groups(spec, table, shared)

    units = []
    for i, s in enumerate(columns.durations(times)):
        at = common | {name: values.iloc[i] for name, values in own.items()}
        group = shared.group if groups is None else groups[i]
        units.append(NewUnit(float(s), replace(shared, at=at, group=group)))
        try:
            units[-1].target.logs(spec, np.zeros((1, spec.layout.size)))
        except InputError as refusal:
            raise InputError(f"In {columns.row_name(table.index, i)}: {refusal}") from None
    notes = []
    if spec.groups is not None and groups is None:
        notes = replace(shared, at=None).describe(replace(spec, covariates={}))
    return NewUnits(units, _checked(table.index), notes)


def _covariates(
    spec: Specification, table: pd.DataFrame, common: dict[str, Any]
) -> dict[Any, pd.Series]:
    """Return the columns that the formulas need, but for those that `at=` gives."""
    found = {}
    for name in (name for terms in spec.covariates.values() for name in terms.data):
        if not columns.has_column(common, name):
            remedy = "The model's formulas need it. Add it, or give one value for all in at=."
            found[name] = columns.column(table, name, if_absent=remedy)
            columns.require_filled(found[name])
        elif columns.has_column(table, name):
            raise InputError(f"{shown(name)} is both in the table and in at=. Leave one out.")
    return found


def _groups(spec: Specification, table: pd.DataFrame, shared: Target) -> list[Any] | None:
    """Return each row's group, if the table names it and no argument does."""
    if spec.groups is None or shared.new_group or shared.group is not None:
        return None
    names = columns_behind(spec.groups, table)
    if not names:
        return None
    parts = [columns.column(table, name) for name in names]
    for part in parts:
        columns.require_filled(part)
    if len(parts) == 1:
        return list(parts[0])
    return list(zip(*parts, strict=True))


def _checked(labels: pd.Index) -> pd.Index:
    """Return the rows' own labels if they tell the rows apart, and else their positions."""
    if labels.is_unique and labels.nlevels == 1:
        return labels.rename("row")
    return pd.RangeIndex(len(labels), name="row")
