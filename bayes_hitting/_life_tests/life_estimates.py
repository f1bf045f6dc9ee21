"""The quantiles, reliabilities and coefficients that a verdict takes from one fit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._families.lifetime_distributions import SHAPE_PARAMETERS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._intervals import INTERVAL_COLUMNS
from .._laws.numerics import Array, as_positive
from .._prediction.effects import band
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .extrapolation import name_of_quantile
from .life import Profiler, Summariser
from .stresses import Schedule, Stresses, schedule_of

DEFAULT_QUANTILES = (0.01, 0.1, 0.5)
RELIABILITY = "reliability"


@dataclass(frozen=True)
class UseConditions:
    """The stresses in use, and the quantiles and reliabilities that are asked for there."""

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
        return cls(schedule_of(spec, at), pd.unique(probabilities), pd.unique(times.ravel()))

    @property
    def quantile_names(self) -> list[str]:
        return [name_of_quantile(probability) for probability in self.probabilities]

    @property
    def names(self) -> list[str]:
        return self.quantile_names + [f"{RELIABILITY}[{time:.10g}]" for time in self.times]


def life_estimates(fit: Draws | PointFit, use: UseConditions | None, level: float) -> pd.DataFrame:
    """Return the lives that are asked for, the coefficients, and the distribution's shape."""
    spec = fit.spec
    names = [*spec.layout.coefficients, SHAPE_PARAMETERS[spec.family.arguments.distribution]]
    if isinstance(fit, Draws):
        summary = Summariser(fit, level)
        rows = np.array([band(spec.layout.value(name, fit.flat), level) for name in names])
    elif fit.converged:
        summary = Profiler(fit, level)
        rows = summary.parameters(names)
    else:
        return pd.DataFrame(np.nan, (use.names if use else []) + names, INTERVAL_COLUMNS)
    if use is None:
        return pd.DataFrame(rows, names, INTERVAL_COLUMNS)
    lives = summary.lives(replace(use.schedule, spec=spec), use.probabilities, use.times)
    return pd.DataFrame(np.vstack([lives, rows]), use.names + names, INTERVAL_COLUMNS)
