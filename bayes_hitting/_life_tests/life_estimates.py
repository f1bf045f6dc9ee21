"""A life test's quantiles, reliabilities and coefficients, with their intervals from one fit."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import chdtr, ndtr, stdtrit

from .._errors import check_probability
from .._families.lifetime_distributions import SHAPE_PARAMETERS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.newton import Optimum
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import (
    Constraint,
    Profiled,
    intervals_of,
    maximize_under,
    profile_intervals,
)
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, normal_critical_value, wald_intervals
from .._laws.numerics import Array, as_positive
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .extrapolation import name_of_quantile
from .stresses import Schedule, Stresses, schedule_of

DEFAULT_QUANTILES = (0.01, 0.1, 0.5)
RELIABILITY = "reliability"
MOST_DRAWS = 10_000
_NO_TIMES = np.empty(0)
_PROBITS = np.linspace(-5.5, 5.5, 111)
_LEAST_HAZARD = 1e-300
_LEAST_RESOLVED_HAZARD = 1e-13  # a smaller one is lost in rounding
_NEGLIGIBLE_HAZARD = 1e-6  # a limit below it is left at 0, since rounding would upset the search
_FARTHEST = 40.0  # from the estimate, on the log scale; a limit this far away is left open
_LEAST_CURVATURE = 0.25  # so that a flat direction counts as having a standard error of 2
_MOST_BIAS = 1.0  # in standard errors

# Maps theta of shape (points, p) to positive quantities of shape (points, q).
Quantities = Callable[[Array], Array]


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


class Summariser:
    """Gives estimates with credible intervals, or for a point estimate with Wald's."""

    def __init__(self, fit: Draws | PointFit, level: float = DEFAULT_LEVEL) -> None:
        self.spec = fit.spec
        self.level = check_probability("level", level)
        self.fit = fit
        if isinstance(fit, Draws):
            self.centre = fit.centre
            self.columns = CREDIBLE_COLUMNS
            self.kind = "credible intervals"
        else:
            self.centre = fit.theta
            self.columns = INTERVAL_COLUMNS
            self.kind = "Wald intervals, on the log scale"

    def table(self, quantities: Quantities, index: pd.Index | Array | list[str]) -> pd.DataFrame:
        return pd.DataFrame(self._intervals(quantities), index, self.columns)

    def _intervals(self, quantities: Quantities) -> Array:
        if isinstance(self.fit, Draws):
            return band(quantities(self.fit.thinned(MOST_DRAWS)), self.level)
        logs, errors = self.fit.delta_method(lambda theta: np.log(quantities(theta)), scale=1.0)
        with np.errstate(over="ignore"):
            return np.exp(wald_intervals(logs, errors, self.level))

    def mean(self, schedule: Schedule) -> Array:
        return self._intervals(schedule.mean)[0]

    def lives(self, schedule: Schedule, probabilities: Array, times: Array = _NO_TIMES) -> Array:
        """Return a row for each quantile and then for each reliability, with its interval."""
        return self._intervals(
            lambda x: np.hstack([schedule.quantiles(x, probabilities), schedule.survival(x, times)])
        )

    def survival(self, schedule: Schedule, times: Array) -> pd.DataFrame:
        index = pd.Index(times, name="time")
        if isinstance(self.fit, Draws):
            return self.table(partial(schedule.survival, times=times), index)
        # Invert the quantiles' intervals, since those of a probability are poor in the tails.
        _, earliest, latest = self.lives(schedule, ndtr(_PROBITS)).T
        lower = _survival_from(np.minimum.accumulate(earliest[::-1])[::-1], times)
        upper = _survival_from(np.maximum.accumulate(latest), times)
        (estimate,) = schedule.survival(self.centre[None], times)
        table = [estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]
        return pd.DataFrame(np.transpose(table), index, self.columns)


def _survival_from(quantiles: Array, times: Array) -> Array:
    """Interpolate the survival function at `times` from its quantiles at `_PROBITS`."""
    if not np.isfinite(quantiles).all():
        return np.full_like(times, np.nan)
    with np.errstate(divide="ignore"):
        return ndtr(-np.interp(np.log(times), np.log(quantiles), _PROBITS, -np.inf, np.inf))


class Profiler(Summariser):
    """Gives a maximum-likelihood fit profile intervals, widened for few failures."""

    fit: PointFit

    def __init__(self, fit: PointFit, level: float) -> None:
        super().__init__(fit, level)
        self.kind = "profile-likelihood intervals (Wald's on the log scale for the factors)"
        self._level = _level_for_few_failures(fit.spec, self.level)

    def mean(self, schedule: Schedule) -> Array:
        def log_mean(theta: Array) -> Array:
            return np.log(schedule.mean(theta))

        def constraint(theta: Array, values: Array, _: Array) -> Array:
            return values - log_mean(theta)[:, 0]

        return self._profiled(log_mean, constraint, is_hazard=np.array([False]))[0]

    def lives(self, schedule: Schedule, probabilities: Array, times: Array = _NO_TIMES) -> Array:
        """Profile points on the curve of the log cumulative hazard against the log time.

        A quantile fixes the hazard and is profiled in the time, and a reliability the other way
        round.
        """
        is_quantile = np.arange(len(probabilities) + len(times)) < len(probabilities)
        fixed = np.log(np.append(-np.log1p(-probabilities), times))

        def constraint(theta: Array, values: Array, which: Array) -> Array:
            log_times = np.where(is_quantile[which], values, fixed[which])
            log_hazards = np.where(is_quantile[which], fixed[which], values)
            hazards = schedule.hazards(theta, np.exp(log_times)[:, None])[:, 0]
            return np.log(np.maximum(hazards, _LEAST_HAZARD)) - log_hazards

        def logs(theta: Array) -> Array:
            hazards = np.maximum(schedule.hazards(theta, times), _LEAST_HAZARD)
            return np.log(np.hstack([schedule.quantiles(theta, probabilities), hazards]))

        table = self._profiled(logs, constraint, is_hazard=~is_quantile)
        return np.where(is_quantile[:, None], table, np.exp(-table[:, [0, 2, 1]]))

    def parameters(self, names: list[str]) -> Array:
        fit, layout = self.fit, self.spec.layout
        _, widening = self._errors_and_widening(np.array([layout.direction(x) for x in names]))
        limits = profile_intervals(fit, names, self._level, widening)
        rows = zip(names, limits, strict=True)
        return np.array(
            [[layout.value(x, fit.theta), *layout.to_user(x, ends)] for x, ends in rows]
        )

    def _profiled(self, logs: Quantities, constraint: Constraint, is_hazard: Array) -> Array:
        """Return the estimates and intervals of positive quantities, profiled in their `logs`."""
        fit = self.fit
        estimates, gradients = fit.with_gradients(logs)
        table = np.column_stack([estimates, np.full((len(estimates), 2), np.nan)])
        is_lost = is_hazard & (estimates < np.log(_LEAST_RESOLVED_HAZARD))
        (usable,) = np.nonzero(np.isfinite(estimates) & ~is_lost)

        def best_fit(values: Array, which: Array, near: Array) -> Optimum:
            return maximize_under(fit.likelihood, constraint, values, usable[which], near)

        if fit.converged and usable.size:
            errors, widening = self._errors_and_widening(gradients[usable])
            bounds = estimates[usable, None] + [-_FARTHEST, _FARTHEST]
            bounds[is_hazard[usable], 0] = np.log(_NEGLIGIBLE_HAZARD)
            quantities = Profiled(estimates[usable], errors, bounds, best_fit)
            critical = normal_critical_value(self._level) + widening
            table[usable, 1:] = intervals_of(fit, quantities, critical)
        table[is_lost, 1] = -np.inf
        with np.errstate(over="ignore"):
            return np.exp(table)

    def _errors_and_widening(self, gradients: Array) -> tuple[Array, Array]:
        """Return rough standard errors, and how many of them to add to each lower and upper limit.

        The fitted spread is too small, which inflates the low quantiles. As in restricted maximum
        likelihood, each term of the location restores one log of the spread. The limit on the side
        to which that would move a quantity goes further out, by the same number of standard errors.
        """
        layout = self.spec.layout
        log_spreads = np.log(layout.family.lifetime_cv(layout.base_logs(np.eye(layout.size))))
        correction = (1 + len(layout.coefficients)) * log_spreads
        curvature, axes = np.linalg.eigh(self.fit.optimum.information)
        root = axes / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))  # of the covariance
        errors = np.linalg.norm(gradients @ root, axis=1)
        with np.errstate(invalid="ignore"):
            biases = np.nan_to_num(gradients @ root @ (correction @ root) / errors)
        return errors, np.clip(np.outer(biases, [-1, 1]), 0, _MOST_BIAS)


def _level_for_few_failures(spec: Specification, level: float) -> float:
    """Return the level at which a profile interval matches Student's t interval.

    The match is for a normal regression with as many observations as there are failures.
    """
    failures = spec.rows.events
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))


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
