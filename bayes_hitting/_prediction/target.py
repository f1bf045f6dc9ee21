"""Whom an effect or a prediction is for: covariate values, and a group."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns
from .._display import number
from .._errors import InputError, shown, suggest
from .._laws.numerics import Array
from .._specification.covariates import as_row
from .._specification.groups import position_of_group
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord

_FAR = 0.25  # of a covariate's range in the data, beyond either end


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
