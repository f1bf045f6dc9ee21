"""Read the units that a prediction is for: one s, a list of them, or a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._errors import InputError, check_positive, shown
from .._laws.numerics import as_positive
from .._specification.groups import columns_behind, label_of_group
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
    targets = _by_group(spec, table, shared)

    units = []
    for i, s in enumerate(columns.durations(times)):
        at = common | {name: values.iloc[i] for name, values in own.items()}
        target = shared if targets is None else targets[i]
        units.append(NewUnit(float(s), replace(target, at=at)))
        try:
            units[-1].target.logs(spec, np.zeros((1, spec.layout.size)))
        except InputError as refusal:
            raise InputError(f"In {columns.row_name(table.index, i)}: {refusal}") from None
    notes = []
    if spec.groups is not None and targets is None:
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


def _by_group(spec: Specification, table: pd.DataFrame, shared: Target) -> list[Target] | None:
    """Return a target for each row's group, if the table names the groups."""
    if spec.groups is None or not (names := columns_behind(spec.groups, table)):
        return None
    parts = [columns.column(table, name) for name in names]
    if not shared.new_group:
        for part in parts:
            columns.require_filled(part, "Fill it in, or give new_group=True.")
    groups = list(parts[0] if len(parts) == 1 else zip(*parts, strict=True))
    labels = [label_of_group(spec.groups, group) for group in groups]
    if shared.group is not None:
        differs = np.array(labels) != label_of_group(spec.groups, shared.group)
        problem = f"is not in group={shown(shared.group)}"
        columns.refuse_where(parts[0], differs, problem, "Leave out group=, or the column.")
        return None

    seeds = {label: shared.rng.integers(2**63) for label in dict.fromkeys(labels)}
    targets = []
    for group, label in zip(groups, labels, strict=True):
        if shared.new_group and label not in spec.groups.cat.categories:
            # The rows of one new group share its effects in each draw.
            targets.append(replace(shared, rng=np.random.default_rng(seeds[label])))
        else:
            targets.append(replace(shared, group=group, new_group=False))
    return targets


def _checked(labels: pd.Index) -> pd.Index:
    """Return the rows' own labels if they tell the rows apart, and else their positions."""
    if labels.is_unique and labels.nlevels == 1:
        return labels.rename("row")
    return pd.RangeIndex(len(labels), name="row")
