"""The stresses that were tested, those of a prediction, and a unit's lifetime under them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._display import number
from .._errors import InputError, shown
from .._laws.clock import Clock, Windows
from .._laws.numerics import Array, bisect_in_logs
from .._prediction.survival import FittedProbabilities
from .._prediction.target import Target
from .._specification.specification import Specification
from .schedules import steps_in_order

# A value for each stress, or a table of steps.
Stresses: TypeAlias = Mapping[Any, Any] | pd.Series | pd.DataFrame | None
_MOST_TESTED = 12  # with more distinct stresses, only the extremes are listed
_FORMS_OF_AT = (
    "at= must give one value for each stress, as in at={'celsius': 60}, or be a table of steps "
    "with a column 'start'. For several stresses, call life() for each."
)


@dataclass(frozen=True, eq=False)
class Schedule:
    """Stresses that may change in steps, and a unit's life under them at an array of thetas."""

    spec: Specification
    windows: Windows
    stresses: pd.DataFrame  # a row for each window
    terms: Array  # (windows, coefficients): the stresses as the formula codes them

    def describe(self) -> str:
        if self.windows.edges:
            return f"under a schedule of {len(self.windows)} steps"
        if self.stresses.size:
            return f"at {label_of(self.stresses.iloc[0])}"
        return "of these units"

    def _clock(self, theta: Array) -> Clock:
        speeds = self.spec.layout.speeds(theta, self.terms)
        return self.windows.clock(speeds[:, None])

    def hazards(self, theta: Array, times: Array) -> Array:
        """Return the cumulative hazard at each time, of shape (points, times)."""
        if not times.size:
            return np.empty((len(theta), 0))
        return self._reference_hazards(theta, self._clock(theta).reading(times))

    def survival(self, theta: Array, times: Array) -> Array:
        return np.exp(-self.hazards(theta, times))

    def quantiles(self, theta: Array, probabilities: Array) -> Array:
        guess = np.full((len(theta), len(probabilities)), self.spec.family.time_scale)
        targets = -np.log1p(-probabilities)
        readings = bisect_in_logs(lambda x: self._reference_hazards(theta, x) < targets, guess)
        return self._clock(theta).time_until(readings)

    def mean(self, theta: Array) -> Array:
        # The density of the age at a random moment is the survival function divided by the mean.
        age = self.spec.family.law(self.spec.layout.base_logs(theta)[:, None]).before
        clock = self._clock(theta)
        probabilities = -np.diff(age.sf(clock.reading(self.windows.bounds)))
        return np.sum(probabilities / clock.speeds[:, 0], axis=1, keepdims=True) / age.pdf(0)

    def acceleration(self, theta: Array, tested: Array) -> Array:
        age = self.spec.family.law(self.spec.layout.base_logs(theta)[:, None]).before
        return self.mean(theta) * age.pdf(0) * self.spec.layout.speeds(theta, tested)

    def _reference_hazards(self, theta: Array, times: Array) -> Array:
        """Return the cumulative hazards at the covariates' reference point.

        Each theta has its own row of `times`.
        """
        logs = self.spec.layout.base_logs(theta)
        return -FittedProbabilities(self.spec, logs, of_logs=True).log_survival(times)


def label_of(stresses: pd.Series) -> str:
    return ", ".join(f"{name} = {number(value, 6)}" for name, value in stresses.items())


def tested_stresses(spec: Specification) -> pd.DataFrame:
    """Return the tested stresses, with a row for each segment."""
    if spec.covariates:
        return spec.covariates["drift"].data
    return pd.DataFrame()


def numeric_stresses(spec: Specification) -> list[str]:
    if not spec.covariates:
        return []
    levels = spec.covariates["drift"].meant_as_levels
    return [str(name) for name in tested_stresses(spec).select_dtypes(float) if name not in levels]


def at_reference(spec: Specification) -> Schedule:
    """Return the constant stress at which all the formula's terms are 0."""
    return Schedule(spec, Windows(()), pd.DataFrame(), np.zeros((1, len(spec.layout.coefficients))))


def as_tested(spec: Specification, segments: list[int], steps: tuple[float, ...] = ()) -> Schedule:
    """Return the stresses of these rows of the table, each giving way to the next at a step."""
    if not spec.covariates:
        return at_reference(spec)
    drift = spec.covariates["drift"]
    return Schedule(spec, Windows(steps), drift.data.iloc[segments], drift.matrix[segments])


def schedule_of(spec: Specification, at: Stresses) -> Schedule:
    tested = tested_stresses(spec)
    if at is None:
        at = {}
    elif isinstance(at, pd.Series):
        at = at.to_dict()
    elif pd.api.types.is_scalar(at) or isinstance(at, list | tuple):
        raise InputError(_FORMS_OF_AT)
    if isinstance(at, Mapping) and all(map(pd.api.types.is_scalar, at.values())):
        table = pd.DataFrame([dict(Target(at).checked_values(spec))])
        windows = Windows(())
    else:
        table = tables.as_table(at)
        if table.empty or not columns.has_column(table, "start"):
            raise InputError(_FORMS_OF_AT)
        order, windows = steps_in_order(table, "start")
        table = table.iloc[order]
    if missing := [name for name in tested if not columns.has_column(table, name)]:
        raise InputError(
            f"The result depends on the formula, so give {' and '.join(map(shown, missing))} in "
            f"at=, as in at={{{shown(missing[0])}: {shown(tested[missing[0]].iloc[0])}}}."
        )
    stresses = pd.DataFrame({name: columns.column(table, name) for name in tested}, table.index)
    terms = np.empty((len(windows), 0))
    if spec.covariates:
        terms = np.array([spec.covariates["drift"].row(x) for x in stresses.to_dict("records")])
    return Schedule(spec, windows, stresses, terms)


def tested_terms(spec: Specification, theta: Array) -> tuple[list[str], Array]:
    """Return the labels and the terms of the distinct tested stresses, the mildest first."""
    if not spec.covariates:
        return [], np.empty((0, 0))
    terms, first = np.unique(spec.covariates["drift"].matrix, axis=0, return_index=True)
    order = np.argsort(terms @ theta[len(spec.layout.base) :])
    if len(order) > _MOST_TESTED:
        order = order[[0, -1]]
    return [label_of(tested_stresses(spec).iloc[i]) for i in first[order]], terms[order]
