"""The figures that a verdict takes from one distribution's fit: lives, and coefficients."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtr, stdtrit

from .._errors import InputError
from .._inference.mcmc.draws import Draws
from .._inference.optimize.implicit_profile import implicit_limits
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import profile_intervals
from .._laws.numerics import Array, as_positive
from .._nonparametric.results import INTERVAL_COLUMNS
from .._specification.specification import Specification
from .effects import band
from .extrapolation import name_of_quantile
from .life import Summariser, UnderSchedule
from .predictions import checked_quantiles
from .stresses import Schedule, Stresses, schedule_of

DEFAULT_QUANTILES = (0.01, 0.1, 0.5)
RELIABILITY = "reliability"
_LEAST_HAZARD = 1e-300
_HAZARD_OF_NOTE = 1e-13  # a smaller one is lost in rounding


@dataclass(frozen=True)
class UseConditions:
    """Where lives are asked for, and which."""

    at: Stresses
    schedule: Schedule
    shares: Array
    times: Array

    @classmethod
    def checked(
        cls,
        spec: Specification,
        at: Stresses,
        quantiles: Sequence[float] | None,
        times: ArrayLike | None,
    ) -> Self | None:
        """None if no life is asked for. With no formula it needs no asking."""
        is_asked = not (at is None and quantiles is None and times is None)
        if not spec.design.offers("life()"):
            if is_asked:
                raise InputError(
                    "at=, quantiles= and times= (--at, --quantiles, --times) are for a life test "
                    "in segments. Use Model.from_segments (--segments)."
                )
            return None
        if spec.covariates and not is_asked:
            return None
        shares = checked_quantiles(DEFAULT_QUANTILES if quantiles is None else quantiles)
        times = as_positive("times", [] if times is None else times)
        return cls(at, schedule_of(spec, at), pd.unique(shares), pd.unique(times.ravel()))

    @property
    def quantile_names(self) -> list[str]:
        return [name_of_quantile(share) for share in self.shares]

    @property
    def names(self) -> list[str]:
        return self.quantile_names + [f"{RELIABILITY}[{time:.10g}]" for time in self.times]


def life_estimates(fit: Draws | PointFit, use: UseConditions | None, level: float) -> pd.DataFrame:
    """Return the lives and the reliabilities that are asked for, and the coefficients."""
    names = list(fit.spec.layout.coefficients)
    if use is not None:
        names = use.names + names
    if isinstance(fit, Draws):
        rows = _from_draws(fit, use, level)
    else:
        rows = _from_profiles(fit, use, level)
    return pd.DataFrame(rows, names, INTERVAL_COLUMNS, dtype=float)


def _from_draws(draws: Draws, use: UseConditions | None, level: float) -> list[ArrayLike]:
    layout = draws.spec.layout
    summary = Summariser(draws, level)
    rows: list[ArrayLike] = []
    if use is not None:
        unit = UnderSchedule(draws.spec, use.schedule)
        rows.extend(summary.table(lambda theta: unit.quantiles(theta, use.shares), None).to_numpy())
        if use.times.size:
            rows.extend(summary.survival(unit, use.times).to_numpy())
    for name in layout.coefficients:
        rows.append(band(layout.value(name, draws.flat), level))
    return rows


def _from_profiles(fit: PointFit, use: UseConditions | None, level: float) -> list[ArrayLike]:
    layout = fit.spec.layout
    level = _level_for_few_failures(fit.spec, level)
    rows: list[ArrayLike] = []
    if use is not None:
        unit = UnderSchedule(fit.spec, use.schedule)
        rows += [_profiled_quantile(fit, unit, share, level) for share in use.shares]
        rows += [_profiled_reliability(fit, unit, time, level) for time in use.times]
    if names := list(layout.coefficients):
        for name, limits in zip(names, profile_intervals(fit, names, level), strict=True):
            rows.append([layout.value(name, fit.theta), *layout.to_user(name, limits)])
    return rows


def _level_for_few_failures(spec: Specification, level: float) -> float:
    """That at which a profile interval is Student's, in a regression with so many observations."""
    failures = spec.rows.counts @ spec.rows.event_observed
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))


def _tilt(fit: PointFit) -> Array:
    """The fitted spread is too small, which flatters the early lives.

    As in restricted maximum likelihood, each term of the location restores one log of the spread.
    """
    layout = fit.spec.layout
    log_spreads = np.log(layout.family.lifetime_cv(layout.base_logs(np.eye(layout.size))))
    return (1 + len(layout.coefficients)) * log_spreads


def _log_hazards(unit: UnderSchedule, theta: Array, log_times: Array) -> Array:
    """Cumulative, for each point at its own time."""
    hazards = unit.hazards(theta, np.exp(log_times)[:, None])[:, 0]
    return np.log(np.maximum(hazards, _LEAST_HAZARD))


def _profiled_quantile(fit: PointFit, unit: UnderSchedule, share: float, level: float) -> Array:
    def gap(theta: Array, log_times: Array) -> Array:
        return _log_hazards(unit, theta, log_times) - np.log(-np.log1p(-share))

    estimate = np.log(unit.quantiles(fit.theta[None], np.array([share]))).item()
    return np.exp([estimate, *implicit_limits(fit, gap, estimate, level, _tilt(fit))])


def _profiled_reliability(fit: PointFit, unit: UnderSchedule, time: float, level: float) -> Array:
    def gap(theta: Array, log_hazards: Array) -> Array:
        return _log_hazards(unit, theta, np.full(len(theta), np.log(time))) - log_hazards

    estimate = gap(fit.theta[None], np.zeros(1)).item()
    least, most = implicit_limits(fit, gap, estimate, level, _tilt(fit))
    if estimate < np.log(_HAZARD_OF_NOTE):  # the search has no slope to follow
        least, most = -np.inf, np.nan
    return np.exp(-np.exp([estimate, most, least]))
