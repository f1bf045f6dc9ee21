"""Read the units that a prediction is for: one s, a list of them, or a table."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._errors import InputError, check_positive, shown
from .._laws.numerics import Array, as_positive
from .._specification.groups import columns_behind, label_of_group
from .._specification.specification import Specification
from .._warnings import WarningRecord
from .target import Target, effects_of_new_group, warnings_about_covariates

MOST_UNITS = 20_000


class NewUnits(NamedTuple):
    s: Array
    weights: Array  # (units, size): each one's multiplier of each coordinate of theta
    seeds: Array  # for the effects of each unit's new group, or -1 if it is in none
    labels: pd.Index | None  # None if a single s was given
    notes: list[str]  # on whom the prediction is for
    warnings: list[WarningRecord]

    def logs(self, spec: Specification, theta: Array, chosen: slice) -> Array:
        """Return some units' log-parameters, of shape (points, units, parameters)."""
        logs = np.moveaxis(theta @ (self.weights[chosen, :, None] * spec.layout.loading), 0, 1)
        for unit in np.flatnonzero(self.seeds[chosen] >= 0):
            rng = np.random.default_rng(self.seeds[chosen][unit])
            logs[:, unit] += effects_of_new_group(spec, theta, rng)
        return logs


def new_units(spec: Specification, given: Any, column_of_s: str, shared: Target) -> NewUnits:
    """Return the units. `shared` holds the covariates and the group that all have in common."""
    if isinstance(given, Mapping) or hasattr(type(given), "columns"):
        return _in_table(spec, tables.as_table(given), column_of_s, shared)
    if np.ndim(given) == 0:
        return _alike(spec, np.array([check_positive("s", given, or_zero=True)]), None, shared)
    times = as_positive("s", given, or_zero=True)
    if times.ndim != 1 or not times.size:
        raise InputError(f"s must be a time, a list of times or a table, not {shown(given)}.")
    labels = given.index if isinstance(given, pd.Series) else pd.RangeIndex(len(times))
    return _alike(spec, times, labels, shared)


def _alike(spec: Specification, s: Array, labels: pd.Index | None, shared: Target) -> NewUnits:
    if len(s) > MOST_UNITS:
        raise InputError(
            f"There are {len(s):,} new units, and the limit is {MOST_UNITS:,}. Predict for a part "
            "of them at a time."
        )
    return NewUnits(
        s=s,
        weights=np.tile(shared.weights(spec), (len(s), 1)),
        seeds=np.full(len(s), shared.rng.integers(2**62) if shared.new_group else -1),
        labels=None if labels is None else _checked(labels),
        notes=shared.describe(spec),
        warnings=shared.warnings(spec),
    )


def _in_table(
    spec: Specification, table: pd.DataFrame, column_of_s: str, shared: Target
) -> NewUnits:
    if table.empty:
        raise InputError("The table of new units has no rows.")
    if not columns.has_column(table, column_of_s):
        column_of_s = "s"
    times = columns.time_column(table, column_of_s)
    columns.require_filled(times)
    units = _alike(spec, columns.durations(times), table.index, shared)

    given = _covariates(spec, table, shared.checked_values(spec))
    for terms in spec.covariates.values():
        units.weights[:, list(map(spec.layout.names.index, terms.names))] = terms.rows(given)
    notes = []
    if spec.groups is not None:
        if names := columns_behind(spec.groups, table):
            _assign_groups(spec, units, [columns.column(table, name) for name in names], shared)
        else:
            notes = replace(shared, at=None).describe(replace(spec, covariates={}))
    return units._replace(notes=notes, warnings=warnings_about_covariates(spec, given))


def _covariates(
    spec: Specification, table: pd.DataFrame, common: Mapping[str, Any]
) -> pd.DataFrame:
    """Return the columns that the formulas need, from the table or from `at=`."""
    found = pd.DataFrame(dict(common), table.index)
    for name in (name for terms in spec.covariates.values() for name in terms.data):
        if not columns.has_column(common, name):
            remedy = "The model's formulas need it. Add it, or give one value for all in at=."
            found[name] = columns.column(table, name, if_absent=remedy).array
        elif columns.has_column(table, name):
            raise InputError(f"{shown(name)} is both in the table and in at=. Leave one out.")
    return found


def _assign_groups(
    spec: Specification, units: NewUnits, parts: list[pd.Series], shared: Target
) -> None:
    """Put each unit in the group that these columns name."""
    assert spec.groups is not None
    if not shared.new_group:
        for part in parts:
            columns.require_filled(part, "Fill it in, or give new_group=True.")
    groups = parts[0] if len(parts) == 1 else zip(*parts, strict=True)
    labels = pd.Index([label_of_group(spec.groups, group) for group in groups])
    if shared.group is not None:
        differs = labels != label_of_group(spec.groups, shared.group)
        problem = f"is not in group={shown(shared.group)}"
        columns.refuse_where(parts[0], differs, problem, "Leave out group=, or the column.")
    positions = spec.groups.cat.categories.get_indexer(labels)
    is_known = positions >= 0
    if not shared.new_group:
        problem = "is a group that the fit has not seen"
        columns.refuse_where(parts[0], ~is_known, problem, "For such a group give new_group=True.")
    for block in spec.layout.pooled:
        units.weights[is_known, spec.layout.group_slice(block).start + positions[is_known]] = 1
    # The rows of one new group share its effects in each draw.
    units.seeds[:] = np.where(is_known, -1, units.seeds + labels.factorize()[0])


def _checked(labels: pd.Index) -> pd.Index:
    """Return the rows' own labels if they tell the rows apart, and else their positions."""
    if labels.is_unique and labels.nlevels == 1:
        return labels.rename("row")
    return pd.RangeIndex(len(labels), name="row")
