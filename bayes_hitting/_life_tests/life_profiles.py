"""Profile-likelihood intervals for the quantiles and reliabilities of a life test."""

from functools import partial

import numpy as np
from scipy.special import chdtr, stdtrit

from .._inference.optimize.constraints import maximize_under
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import Profiled, intervals_of
from .._intervals import normal_critical_value
from .._laws.numerics import Array
from .._specification.specification import Specification
from .under_schedule import UnderSchedule

_LEAST_HAZARD = 1e-300
_LEAST_RESOLVED_HAZARD = 1e-13  # a smaller one is lost in rounding
_FARTHEST = 40.0  # from the estimate, on the log scale; a limit this far away is left open
_LEAST_CURVATURE = 0.25  # so that a flat direction counts as having a standard error of 2
_MOST_BIAS = 1.0  # in standard errors


def profiled_lives(
    fit: PointFit, unit: UnderSchedule, probabilities: Array, times: Array, level: float
) -> Array:
    """Return a row for each quantile and then for each reliability, with its interval.

    Both are a point on the curve of the log cumulative hazard against the log time. A quantile
    fixes the hazard and is profiled in the time, and a reliability the other way round.
    """
    is_quantile = np.arange(len(probabilities) + len(times)) < len(probabilities)
    fixed = np.log(np.append(-np.log1p(-probabilities), times))

    def constraint(theta: Array, values: Array, which: Array) -> Array:
        log_times = np.where(is_quantile[which], values, fixed[which])
        log_hazards = np.where(is_quantile[which], fixed[which], values)
        hazards = unit.hazards(theta, np.exp(log_times)[:, None])[:, 0]
        return np.log(np.maximum(hazards, _LEAST_HAZARD)) - log_hazards

    def estimated(theta: Array) -> Array:
        hazards = np.maximum(unit.hazards(theta, times), _LEAST_HAZARD)
        return np.log(np.hstack([unit.quantiles(theta, probabilities), hazards]))

    estimates, gradients = fit.with_gradients(estimated)
    table = np.column_stack([estimates, np.full((len(estimates), 2), np.nan)])
    is_lost = ~is_quantile & (estimates < np.log(_LEAST_RESOLVED_HAZARD))
    (usable,) = np.nonzero(np.isfinite(estimates) & ~is_lost)
    if fit.converged and usable.size:
        errors, widening = errors_and_widening(fit, gradients[usable])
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
        table[usable, 1:] = intervals_of(fit, quantities, normal_critical_value(level) + widening)
    table[is_lost, 1] = -np.inf
    with np.errstate(over="ignore"):
        table = np.exp(table)
    return np.where(is_quantile[:, None], table, np.exp(-table[:, [0, 2, 1]]))


def profiled_mean(fit: PointFit, unit: UnderSchedule, level: float) -> Array:
    """Return the mean life and its interval."""

    def constraint(theta: Array, values: Array, _: Array) -> Array:
        return values - np.log(unit.mean(theta)[:, 0])

    estimate, gradient = fit.with_gradients(lambda theta: np.log(unit.mean(theta)))
    errors, widening = errors_and_widening(fit, gradient)
    mean = Profiled(
        estimate,
        errors,
        estimate[:, None] + [-_FARTHEST, _FARTHEST],
        partial(maximize_under, fit.likelihood, constraint),
    )
    limits = intervals_of(fit, mean, normal_critical_value(level) + widening)
    return np.exp(np.append(estimate, limits))


def errors_and_widening(fit: PointFit, gradients: Array) -> tuple[Array, Array]:
    """Return rough standard errors, and how many of them to add to each lower and upper limit.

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
        biases = np.nan_to_num(gradients @ root @ (correction @ root) / errors)
    return errors, np.clip(np.outer(biases, [-1, 1]), 0, _MOST_BIAS)


def level_for_few_failures(spec: Specification, level: float) -> float:
    """Return the level at which a profile interval matches Student's t interval.

    The match is for a normal regression with as many observations as there are failures.
    """
    failures = spec.rows.counts @ spec.rows.event_observed
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))
