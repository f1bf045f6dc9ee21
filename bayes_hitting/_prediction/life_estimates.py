"""The quantiles, reliabilities and coefficients that a verdict takes from one fit."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtr, stdtrit

from .._inference.mcmc.draws import Draws
from .._inference.optimize.constraints import maximize_under
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import Profiled, intervals_of, profile_intervals
from .._intervals import INTERVAL_COLUMNS, normal_critical_value
from .._laws.numerics import Array, as_positive
from .._specification.specification import Specification
from .effects import band
from .extrapolation import name_of_quantile
from .life import Summariser, UnderSchedule
from .predictions import checked_quantiles
from .stresses import Schedule, Stresses, schedule_of

DEFAULT_QUANTILES = (0.01, 0.1, 0.5)
RELIABILITY = "reliability"
_LEAST_HAZARD = 1e-300
_LEAST_RESOLVED_HAZARD = 1e-13  # a smaller one is lost in rounding
_FARTHEST = 40.0  # from the estimate, on the log scale; a limit this far away is left open
_LEAST_CURVATURE = 0.25  # so that a flat direction counts as having a standard error of 2
_MOST_BIAS = 1.0  # in standard errors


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


def life_estimates(fit: Draws | PointFit, use: UseConditions | None, level: float) -> pd.DataFrame:
    """Return the quantiles and the reliabilities that are asked for, and the coefficients."""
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
        rows.extend(
            summary.table(lambda theta: unit.quantiles(theta, use.probabilities), None).to_numpy()
        )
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
        rows.extend(_profiled_estimates(fit, use, level))
    if names := list(layout.coefficients):
        for name, interval in zip(names, profile_intervals(fit, names, level), strict=True):
            rows.append([layout.value(name, fit.theta), *layout.to_user(name, interval)])
    return rows


def _level_for_few_failures(spec: Specification, level: float) -> float:
    """Return the level at which a profile interval matches Student's t interval.

    The match is for a normal regression with as many observations as there are failures.
    """
    failures = spec.rows.counts @ spec.rows.event_observed
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))


def _profiled_estimates(fit: PointFit, use: UseConditions, level: float) -> Array:
    """Return a row for each quantile and then for each reliability, with its interval.

    Both are a point on the curve of the log cumulative hazard against the log time. A quantile
    fixes the hazard and is profiled in the time, and a reliability the other way round.
    """
    unit = UnderSchedule(fit.spec, use.schedule)
    is_quantile = np.arange(len(use.names)) < len(use.probabilities)
    fixed = np.log(np.append(-np.log1p(-use.probabilities), use.times))

    def constraint(theta: Array, values: Array, which: Array) -> Array:
        log_times = np.where(is_quantile[which], values, fixed[which])
        log_hazards = np.where(is_quantile[which], fixed[which], values)
        hazards = unit.hazards(theta, np.exp(log_times)[:, None])[:, 0]
        return np.log(np.maximum(hazards, _LEAST_HAZARD)) - log_hazards

    def estimated(theta: Array) -> Array:
        hazards = np.maximum(unit.hazards(theta, use.times), _LEAST_HAZARD)
        return np.log(np.hstack([unit.quantiles(theta, use.probabilities), hazards]))

    estimates, gradients = fit.with_gradients(estimated)
    table = np.column_stack([estimates, np.full((len(estimates), 2), np.nan)])
    is_lost = ~is_quantile & (estimates < np.log(_LEAST_RESOLVED_HAZARD))
    (usable,) = np.nonzero(np.isfinite(estimates) & ~is_lost)
    if fit.converged and usable.size:
        errors, biases = _errors_and_biases(fit, gradients[usable])
        bounds = estimates[usable, None] + [-_FARTHEST, _FARTHEST]
        bounds[~is_quantile[usable], 0] = np.log(_LEAST_RESOLVED_HAZARD)
        quantities = Profiled(
            estimates[usable],
            errors,
            bounds,
            lambda values, which, near: maximize_under(
                fit.likelihood, constraint, values, usable[which], near
            ),
        )
        widening = np.clip(np.outer(biases, [-1, 1]), 0, _MOST_BIAS)
        table[usable, 1:] = intervals_of(fit, quantities, normal_critical_value(level) + widening)
    table[is_lost, 1] = -np.inf
    with np.errstate(over="ignore"):
        table = np.exp(table)
    return np.where(is_quantile[:, None], table, np.exp(-table[:, [0, 2, 1]]))


def _errors_and_biases(fit: PointFit, gradients: Array) -> tuple[Array, Array]:
    """Return rough standard errors, and how many of them a small sample's bias amounts to.

    The fitted spread is too small, which inflates the low quantiles. As in restricted maximum
    likelihood, each term of the location restores one log of the spread. The limit on the side to
    which that would move a quantity goes further out, by the same number of standard errors.
    """
    layout = fit.spec.layout
    log_spreads = np.log(layout.family.lifetime_cv(layout.base_logs(np.eye(layout.size))))
    correction = (1 + len(layout.coefficients)) * log_spreads
    curvature, axes = np.linalg.eigh(fit.optimum.information)
    root = axes / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))  # of the covariance
    errors = np.linalg.norm(gradients @ root, axis=1)
    with np.errstate(invalid="ignore"):
        return errors, np.nan_to_num(gradients @ root @ (correction @ root) / errors)
