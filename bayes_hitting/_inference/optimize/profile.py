"""Profile-likelihood confidence intervals, of parameters and of nonlinear quantities."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy.optimize import elementwise

from ..._intervals import normal_critical_value
from ..._laws.numerics import Array, Evaluated
from ..._likelihood.likelihood import Likelihood
from .newton import Optimum, newton_maximize_holding, with_gradients
from .point_estimate import PointFit
from .search import moment_start, without_collapsed

_FARTHEST = 20.0  # on the inner scale; an interval that gets this far is open at that end
_LONGEST_STEP = 2.0
_LARGEST_EXCESS = 10.0  # where the likelihood is zero, so that the root finder sees a number
_RELEVANT_DROP = 6.0  # in log-likelihood; maxima further below the best are ignored
_MOST_OTHER_MODES = 3
_LEAST_FIRM_CURVATURE = 2.0  # below it a second maximum is plausible
_LEAST_RIDGE_CURVATURE = 0.25

_OUTWARD = np.array([-1.0, 1.0])  # for a lower and an upper limit
# Takes points of theta, the value that each is held at, and the quantity that each value is of. It
# is 0 where a point has that value, and it rises with the speed of time.
Constraint: TypeAlias = Callable[[Array, Array, Array], Array]

_MOST_CORRECTIONS = 50
_LONGEST_CORRECTION = 1.0  # in the log of the speed
_TOLERANCE = 1e-7  # for the last correction, after which the error is about its square
_LEAST_DERIVATIVE = 1e-12


class Profiled(NamedTuple):
    """Some quantities to profile, each on a scale where a step of 1 is large."""

    estimates: Array
    errors: Array  # rough, or NaN; they only set the first step
    bounds: Array  # (quantities, 2): an interval that gets so far is open at that end
    # Takes values, the quantity that each is of, and points of theta to start from.
    best_fit: Callable[[Array, Array, Array], Optimum]


def fit_holding(
    likelihood: Likelihood, directions: Array, targets: Array, near: Array, which: Array
) -> Optimum:
    """Maximize with `direction @ theta` fixed, one problem in each row."""
    best = _maximize_holding(likelihood, directions, targets, near, which)
    # Restart, as the gradient vanishes for a parameter at zero, and another may belong at zero.
    again = np.flatnonzero(
        ~best.converged | (np.linalg.eigvalsh(best.information)[:, 0] < _LEAST_FIRM_CURVATURE)
    )
    if again.size:
        usual = moment_start(likelihood)[which]
        shifts = likelihood.spec.layout.from_logs(likelihood.family.restarts[:2])
        for start in (np.clip(near, usual - 2, usual + 2), *(usual + shift for shift in shifts)):
            held = (directions[again], targets[again], start[again], which[again])
            best.improve(again, _maximize_holding(likelihood, *held))
    return best


def _maximize_holding(likelihood: Likelihood, *problem: Array) -> Optimum:
    return without_collapsed(likelihood, newton_maximize_holding(likelihood, *problem))


def _moved_together(fit: PointFit, directions: Array, targets: Array, near: Array) -> Array:
    """Move the coefficients to their targets along the likelihood's ridge, if they form one.

    Correlated terms nearly cancel, so a start that moves only one of them fits hopelessly.
    """
    layout = fit.spec.layout
    own = slice(len(layout.base), len(layout.base) + len(layout.coefficients))
    curvature, axes = np.linalg.eigh(fit.optimum.information[own, own])
    ridges = directions[:, own] @ (axes / np.maximum(curvature, _LEAST_RIDGE_CURVATURE)) @ axes.T
    along = np.sum(ridges * directions[:, own], axis=1)
    distances = (targets - np.sum(near * directions, axis=1)) / np.where(along > 0, along, np.inf)
    moved = near.copy()
    moved[:, own] += distances[:, None] * ridges
    return moved


def _profile_fit(fit: PointFit, directions: Array, targets: Array, near: Array) -> Optimum:
    """Return the best constrained fit from `near`, and from each other high enough peak."""
    which = np.zeros(len(targets), dtype=np.int64)
    near = _moved_together(fit, directions, targets, near)
    others = [x for x in fit.other_modes if fit.optimum.value - x.value < _RELEVANT_DROP]
    if fit.spec.family.is_unbounded:  # a restart might end on a spike
        best = _maximize_holding(fit.likelihood, directions, targets, near, which)
    else:
        best = fit_holding(fit.likelihood, directions, targets, near, which)
    for other in others[:_MOST_OTHER_MODES]:
        starts = np.tile(other.point, (len(near), 1))
        rival = _maximize_holding(fit.likelihood, directions, targets, starts, which)
        best.improve(np.arange(len(near)), rival.peaks_only())
    return best


def profile_deviance(fit: PointFit, name: str, targets: Array) -> Array:
    """Return the profile deviance at each inner value of a quantity, or NaN if a fit fails."""
    count = len(targets)
    directions = np.tile(fit.spec.layout.direction(name), (count, 1))
    best = _profile_fit(fit, directions, targets, np.tile(fit.theta, (count, 1)))
    return np.where(best.converged, np.maximum(2 * (fit.optimum.value - best.value), 0), np.nan)


def profile_intervals(
    fit: PointFit, names: list[str], level: float, widening: Array | float = 0.0
) -> Array:
    """Return the intervals of named parameters, on the inner scale and of shape (names, 2).

    `widening` is added to each limit's critical value. An interval spans every peak that is high
    enough to lie in it, even across a valley that is not.
    """
    if not fit.converged:
        return np.full((len(names), 2), np.nan)
    critical = np.broadcast_to(normal_critical_value(level) + widening, (len(names), 2))
    limits = _around_the_peak(fit, names, critical)
    for peak in fit.other_modes[:_MOST_OTHER_MODES]:
        spare = critical**2 - 2 * (fit.optimum.value - peak.value)
        values = np.array([fit.spec.layout.direction(name) @ peak.point for name in names])
        is_beyond = (values < limits[:, 0]) | (values > limits[:, 1])
        if (apart := np.flatnonzero(is_beyond & (spare > 0).all(axis=1))).size:
            lesser = replace(fit, optimum=peak, other_modes=())
            more = _around_the_peak(lesser, [names[i] for i in apart], np.sqrt(spare[apart]))
            limits[apart] = _OUTWARD * np.maximum(_OUTWARD * limits[apart], _OUTWARD * more)
    return limits


def _around_the_peak(fit: PointFit, names: list[str], critical: Array) -> Array:
    directions = np.array([fit.spec.layout.direction(name) for name in names])
    sides = np.array(fit.boundary_sides(names))[:, None]
    estimates = directions @ fit.theta
    quantities = Profiled(
        estimates=estimates,
        errors=fit.inner_errors(names),
        bounds=np.where(sides == _OUTWARD, estimates[:, None], _FARTHEST * _OUTWARD),
        best_fit=lambda values, which, near: _profile_fit(fit, directions[which], values, near),
    )
    return intervals_of(fit, quantities, critical)


def intervals_of(fit: PointFit, quantities: Profiled, critical: Array | float) -> Array:
    """Return the limits at which the square root of each quantity's deviance is `critical`.

    A limit is infinite if the search reaches its bound, and NaN if it could not be found. All the
    limits are sought together: step outward until the critical value is passed, and then find the
    root between the last two steps.
    """
    count = len(quantities.estimates)
    outward = np.tile(_OUTWARD, count)
    bounds = quantities.bounds.ravel()
    critical = np.broadcast_to(critical, (count, 2)).ravel()
    last_inside = np.tile(fit.theta, (2 * count, 1))  # from which each limit's next fit starts
    converged = np.zeros(2 * count, dtype=bool)

    def excess(values: Array, ends: Array) -> Array:
        """Return the root of the deviance less the critical value, which is nearly linear."""
        ends = ends.astype(np.int64)
        best = quantities.best_fit(values, ends // 2, last_inside[ends])
        over = np.sqrt(np.maximum(2 * (fit.optimum.value - best.value), 0)) - critical[ends]
        last_inside[ends[over < 0]] = best.point[over < 0]
        converged[ends] = best.converged
        return np.minimum(over, _LARGEST_EXCESS)

    inside = np.repeat(quantities.estimates, 2)
    outside = np.full(2 * count, np.nan)
    is_open = inside == bounds
    step = np.fmin(1.05 * critical * np.repeat(quantities.errors, 2), 1.0)  # just past Wald's
    while (ends := np.flatnonzero(np.isnan(outside) & ~is_open)).size:
        trial = (inside + outward * step)[ends]
        passed = excess(trial, ends) >= 0
        outside[ends[passed]] = trial[passed]
        inside[ends[~passed]] = trial[~passed]
        is_open |= np.isnan(outside) & (outward * (inside - bounds) >= 0)
        step = np.minimum(2 * step, _LONGEST_STEP)

    limits = outward * np.inf
    if (ends := np.flatnonzero(~is_open)).size:
        bracket = np.minimum(inside, outside)[ends], np.maximum(inside, outside)[ends]
        tolerances = {"fatol": 1e-5, "xatol": 1e-7}
        root = elementwise.find_root(excess, bracket, args=(ends,), tolerances=tolerances)
        # The deviance jumps where a mixture's fit starts to count as collapsed: that is no limit.
        is_jump = fit.spec.family.is_unbounded & (np.abs(root.f_x) > 0.01)
        limits[ends] = np.where(root.success & converged[ends] & ~is_jump, root.x, np.nan)
    return limits.reshape(-1, 2)


# Maximize the likelihood while a nonlinear quantity, such as a quantile of life, is held fixed. Any
# point can be brought onto the constraint by changing the speed of time. That one direction is
# therefore solved for, and the others are free.


def maximize_under(
    likelihood: Likelihood, constraint: Constraint, values: Array, which: Array, near: Array
) -> Optimum:
    """Return the best fit with each quantity in `which` at its value, starting from `near`."""
    time_powers = np.array([parameter.unit[1] for parameter in likelihood.family.parameters])
    faster = likelihood.spec.layout.from_logs(-1.0 * time_powers)

    def on_constraint(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
        """Return the points moved onto the constraint, its gradients, and which converged."""

        def misses(points: Array) -> Array:
            own = np.resize(problems, len(points))
            return constraint(points, values[own], which[own])

        for _ in range(_MOST_CORRECTIONS):
            miss, normals = with_gradients(misses, theta)
            step = np.nan_to_num(-miss / np.maximum(normals @ faster, _LEAST_DERIVATIVE))
            theta = (
                theta + np.clip(step, -_LONGEST_CORRECTION, _LONGEST_CORRECTION)[:, None] * faster
            )
            if (is_settled := np.abs(step) < _TOLERANCE).all():
                break
        return theta, normals, is_settled & np.isfinite(miss)

    def objective(points: Array, problems: Array) -> Evaluated:
        if not len(points):  # every start has failed
            return np.empty(0), points
        theta, normals, is_held = on_constraint(points, problems)
        value, gradient = likelihood(theta, np.zeros_like(problems))
        multipliers = gradient @ faster / (normals @ faster)
        return np.where(is_held, value, -np.inf), gradient - multipliers[:, None] * normals

    problems = np.arange(len(values))
    with np.errstate(all="ignore"):
        start = on_constraint(near, problems)[0]
        directions = np.tile(faster, (len(start), 1))
        best = newton_maximize_holding(objective, directions, start @ faster, start, problems)
        return replace(best, point=on_constraint(best.point, problems)[0])
