"""Whom an effect or a prediction is for: covariate values and a group, or a table of new units."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._display import number
from .._errors import InputError, check_positive, shown, suggest
from .._laws.numerics import Array, as_positive
from .._specification.covariates import as_row
from .._specification.groups import columns_behind, label_of_group, position_of_group
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord

_FAR = 0.25  # of a covariate's range in the data, beyond either end
MOST_UNITS = 20_000


@dataclass(frozen=True)
class Target:
    at: Mapping[str, Any] | None = None
    group: Any = None
    new_group: bool = False
    rng: np.random.Generator = field(default_factory=np.random.default_rng)  # for simulations

    @property
    def names_a_kind(self) -> bool:
        return self.at is not None or self.group is not None or self.new_group

    def weights(self, spec: Specification) -> Array:
        """Return the unit's multiplier of each coordinate of theta."""
        layout = spec.layout
        weights = np.zeros(layout.size)
        weights[: len(layout.base)] = 1
        at = self.checked_values(spec)
        for covariates in spec.covariates.values():
            weights[[layout.names.index(name) for name in covariates.names]] = covariates.row(at)
        position = self.group_position(spec)
        if position is not None:
            for block in layout.pooled:
                weights[layout.group_slice(block).start + position] = 1
        return weights

    def logs(self, spec: Specification, theta: Array) -> Array:
        """Return the unit's log-parameters under each draw, on the inner scale."""
        logs = (theta * self.weights(spec)) @ spec.layout.loading
        if self.new_group:
            logs += effects_of_new_group(spec, theta, self.rng)
        return logs

    def warnings(self, spec: Specification) -> list[WarningRecord]:
        return warnings_about_covariates(spec, as_row(self.checked_values(spec)))

    def rows_like(self, spec: Specification) -> Array:
        """Return whether each row matches this unit. A numeric covariate not given matches all."""
        given = {columns.folded(name): x for name, x in self.checked_values(spec).items()}
        is_like = np.ones(spec.rows.n, dtype=bool)
        if not self.names_a_kind:
            return is_like
        for covariates in spec.covariates.values():
            for name, values in covariates.data.items():
                value = given.get(columns.folded(name))
                if values.dtype.kind != "f":
                    levels = list(values.cat.categories)
                    if value is None:
                        level = levels[0]
                    else:
                        level = columns.level_of(value, levels)
                    is_like &= (values == level).to_numpy()
                elif value is not None:
                    is_like &= np.isclose(values, columns.to_number(value))
        if (position := self.group_position(spec)) is not None:
            is_like &= spec.strata == position
        return is_like

    def describe(self, spec: Specification) -> list[str]:
        parts = []
        if spec.covariates:
            given = [f"{name} = {number(value)}" for name, value in dict(self.at or {}).items()]
            rest = "covariates at their means or first levels"
            parts.append(f"{', '.join(given)}, any other {rest}" if given else rest)
        if spec.groups is not None:
            if self.group is None:
                chosen = "a typical group"
            else:
                chosen = f"group {self.group}"
            parts.append("a new group" if self.new_group else chosen)
        if not parts:
            return []
        return [f"For {'; '.join(parts)}."]

    def checked_values(self, spec: Specification) -> Mapping[str, Any]:
        at = {} if self.at is None else self.at
        if not isinstance(at, Mapping) or not all(map(pd.api.types.is_scalar, at.values())):
            raise InputError(
                f"at= must be a dict with one value for each covariate, not {shown(at)}."
            )
        known = dict.fromkeys(name for terms in spec.covariates.values() for name in terms.data)
        for name in at:
            if not columns.has_column(known, name):
                if known:
                    advice = suggest(name, known)
                else:
                    advice = "It has no formula."
                raise InputError(f"The model has no covariate {shown(name)}. {advice}")
        return at

    def group_position(self, spec: Specification) -> int | None:
        if self.group is None and not self.new_group:
            return None
        if spec.groups is None:
            raise InputError("The model has no groups. Fit it with groups= first.")
        if self.new_group:
            if self.group is not None:
                raise InputError("Give group= or new_group=True, not both.")
            return None
        return position_of_group(spec.groups, self.group)


def effects_of_new_group(spec: Specification, theta: Array, rng: np.random.Generator) -> Array:
    """Draw what a new group adds to the log-parameters, under each draw."""
    shifts = np.zeros((len(theta), len(spec.family.parameters)))
    for block in spec.layout.pooled:
        effect = spec.layout.value(f"sd_{block}", theta) * rng.standard_normal(len(theta))
        shifts += np.outer(effect, spec.family.block_loading(block))
    return shifts


def warnings_about_covariates(spec: Specification, given: pd.DataFrame) -> list[WarningRecord]:
    """Name, for each numeric covariate, the first value that lies far outside the data."""
    known = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
    warnings = []
    for name, values in known.items():
        if values.dtype.kind != "f" or not columns.has_column(given, name):
            continue
        asked = columns.numeric(columns.column(given, name))
        low, high = values.min(), values.max()
        margin = _FAR * (high - low)
        for position in np.flatnonzero((asked < low - margin) | (asked > high + margin))[:1]:
            fact = (
                f"This extrapolates: {shown(name)} runs from {low:g} to {high:g} in the data, but "
                f"is {asked[position]:g} here ({columns.row_name(given.index, position)})."
            )
            warnings.append(WarningRecord(Kind.EXTRAPOLATION, fact))
    return warnings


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
