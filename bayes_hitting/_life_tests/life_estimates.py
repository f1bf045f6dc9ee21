"""The quantiles, reliabilities and coefficients that a verdict takes from one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._families.lifetime_distributions import SHAPE_PARAMETERS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import profile_intervals
from .._intervals import INTERVAL_COLUMNS
from .._laws.numerics import Array, as_positive
from .._prediction.effects import band
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .extrapolation import name_of_quantile
from .life import Summariser, errors_and_widening, level_for_few_failures, profiled_lives
from .stresses import Schedule, Stresses, UnderSchedule, schedule_of

DEFAULT_QUANTILES = (0.01, 0.1, 0.5)
RELIABILITY = "reliability"


@dataclass(frozen=True)
class UseConditions:
    """The stresses in use, and the quantiles and reliabilities that are asked for there."""

    at: Stresses
    schedule: Schedule
    probabilities: Array
    times: Array

    @classmethod
    def checked(
        cls,
        spec: Specification,
        at: Stresses,
        quantiles: Sequence[float] | None,
        times: ArrayLike | None,
    ) -> Self | None:
        """Check the request. Return None if the model has a formula and nothing was asked for."""
        is_asked = not (at is None and quantiles is None and times is None)
        if spec.covariates and not is_asked:
            return None
        probabilities = checked_quantiles(DEFAULT_QUANTILES if quantiles is None else quantiles)
        times = as_positive("times", [] if times is None else times)
        return cls(at, schedule_of(spec, at), pd.unique(probabilities), pd.unique(times.ravel()))

    @property
    def quantile_names(self) -> list[str]:
        return [name_of_quantile(probability) for probability in self.probabilities]

    @property
    def names(self) -> list[str]:
        return self.quantile_names + [f"{RELIABILITY}[{time:.10g}]" for time in self.times]


def parameters_to_report(spec: Specification) -> list[str]:
    """Return the coefficients, and then the distribution's shape or spread."""
    return [*spec.layout.coefficients, SHAPE_PARAMETERS[spec.family.arguments.distribution]]


def life_estimates(fit: Draws | PointFit, use: UseConditions | None, level: float) -> pd.DataFrame:
    """Return the quantiles and the reliabilities that are asked for, and the parameters."""
    names = parameters_to_report(fit.spec)
    if use is not None:
        names = use.names + names
    if isinstance(fit, Draws):
        rows = _from_draws(fit, use, level)
    elif fit.converged:
        rows = _from_profiles(fit, use, level)
    else:
        rows = [np.full(3, np.nan)] * len(names)
    return pd.DataFrame(rows, names, INTERVAL_COLUMNS, dtype=float)


def _from_draws(draws: Draws, use: UseConditions | None, level: float) -> list[ArrayLike]:
    layout = draws.spec.layout
    summary = Summariser(draws, level)
    rows: list[ArrayLike] = []
    if use is not None:
        unit = UnderSchedule(draws.spec, use.schedule)
        rows.extend(
            summary.table(lambda theta: unit.quantiles(theta, use.probabilities), None).to_numpy()
        )
        if use.times.size:
            rows.extend(summary.survival(unit, use.times).to_numpy())
    for name in parameters_to_report(draws.spec):
        rows.append(band(layout.value(name, draws.flat), level))
    return rows


def _from_profiles(fit: PointFit, use: UseConditions | None, level: float) -> list[ArrayLike]:
    layout = fit.spec.layout
    level = level_for_few_failures(fit.spec, level)
    rows: list[ArrayLike] = []
    if use is not None:
        unit = UnderSchedule(fit.spec, use.schedule)
        rows.extend(profiled_lives(fit, unit, use.probabilities, use.times, level))
    names = parameters_to_report(fit.spec)
    _, widening = errors_and_widening(fit, np.array([layout.direction(name) for name in names]))
    for name, limits in zip(names, profile_intervals(fit, names, level, widening), strict=True):
        rows.append([layout.value(name, fit.theta), *layout.to_user(name, limits)])
    return rows
