"""Profile likelihood: the best fit with one quantity held at each value."""

import numpy as np
from scipy.optimize import elementwise
from scipy.special import ndtri

from ..._laws.numerics import Array
from ..._likelihood.likelihood import Likelihood
from .newton import Optimum, newton_maximize_holding
from .point_estimate import PointFit
from .search import moment_start, without_collapsed

_FARTHEST = 20.0  # on the inner scale; an interval that gets this far is open at that end
_LONGEST_STEP = 2.0
_LARGEST_EXCESS = 10.0  # where the likelihood is zero, so that the root finder sees a number
_RELEVANT_DROP = 6.0
_MOST_OTHER_MODES = 3
_FIRM = 2.0  # curvature below which a second maximum is plausible


def fit_holding(
    likelihood: Likelihood, directions: Array, targets: Array, near: Array, which: Array
) -> Optimum:
    """Maximise with `direction @ theta` fixed, one problem a row."""
    best = _maximize_holding(likelihood, directions, targets, near, which)
    # A parameter that starts at zero cannot feel its way back, and one inside may belong there.
    again = np.flatnonzero(~best.converged | (np.linalg.eigvalsh(best.information)[:, 0] < _FIRM))
    if again.size:
        usual = moment_start(likelihood)[which]
        shifts = likelihood.spec.layout.from_logs(likelihood.family.restarts[:2])
        for start in (np.clip(near, usual - 2, usual + 2), *(usual + shift for shift in shifts)):
            held = (directions[again], targets[again], start[again], which[again])
            best.improve(again, _maximize_holding(likelihood, *held))
    return best


def _maximize_holding(likelihood: Likelihood, *problem: Array) -> Optimum:
    return without_collapsed(likelihood, newton_maximize_holding(likelihood, *problem))


def _held(fit: PointFit, directions: Array, targets: Array, near: Array) -> Optimum:
    """From `near`, and from each other peak that is high enough to matter."""
    which = np.zeros(len(targets), dtype=np.int64)
    others = [x for x in fit.other_modes if fit.optimum.value - x.value < _RELEVANT_DROP]
    if not fit.spec.family.has_many_modes:
        return fit_holding(fit.likelihood, directions, targets, near, which)
    best = _maximize_holding(fit.likelihood, directions, targets, near, which)
    for other in others[:_MOST_OTHER_MODES]:
        starts = np.tile(other.point, (len(near), 1))
        rival = _maximize_holding(fit.likelihood, directions, targets, starts, which)
        best.improve(np.arange(len(near)), rival.peaks_only())
    return best


def profile_deviance(fit: PointFit, name: str, targets: Array) -> Array:
    """Twice the fall in log-likelihood at each inner value of a quantity; NaN if a fit fails."""
    count = len(targets)
    directions = np.tile(fit.spec.layout.direction(name), (count, 1))
    best = _held(fit, directions, targets, np.tile(fit.theta, (count, 1)))
    return np.where(best.converged, np.maximum(2 * (fit.optimum.value - best.value), 0), np.nan)


def profile_intervals(fit: PointFit, names: list[str], level: float) -> Array:
    """Inner lower and upper limits, of shape (names, 2); NaN where they could not be found.

    Each of those *ends* is where the deviance reaches its cut-off. All are sought together: first
    step outward until that is passed, and then find the root between the last two steps.
    """
    if not fit.converged:
        return np.full((len(names), 2), np.nan)
    cutoff = ndtri(0.5 + level / 2)
    directions = np.repeat([fit.spec.layout.direction(name) for name in names], 2, axis=0)
    outward = np.tile([-1.0, 1.0], len(names))
    last_inside = np.tile(fit.theta, (len(outward), 1))  # from which each end's next fit starts
    converged = np.zeros(len(outward), dtype=bool)

    def excess(target: Array, ends: Array) -> Array:
        """The root of the deviance less that of the cut-off, which is nearly linear."""
        ends = ends.astype(np.int64)
        best = _held(fit, directions[ends], target, last_inside[ends])
        over = np.sqrt(np.maximum(2 * (fit.optimum.value - best.value), 0)) - cutoff
        last_inside[ends[over < 0]] = best.point[over < 0]
        converged[ends] = best.converged
        return np.minimum(over, _LARGEST_EXCESS)

    inside = directions @ fit.theta
    outside = np.full(len(outward), np.nan)
    is_open = np.repeat(fit.boundary_sides(names), 2) == outward
    step = np.fmin(1.05 * cutoff * np.repeat(fit.inner_errors(names), 2), 1.0)  # just past Wald's
    while (ends := np.flatnonzero(np.isnan(outside) & ~is_open)).size:
        trial = (inside + outward * step)[ends]
        passed = excess(trial, ends) >= 0
        outside[ends[passed]] = trial[passed]
        inside[ends[~passed]] = trial[~passed]
        is_open |= np.isnan(outside) & (outward * inside >= _FARTHEST)
        step = np.minimum(2 * step, _LONGEST_STEP)

    limits = outward * np.inf
    if (ends := np.flatnonzero(~is_open)).size:
        bracket = np.minimum(inside, outside)[ends], np.maximum(inside, outside)[ends]
        tolerances = {"fatol": 1e-5, "xatol": 1e-7}
        root = elementwise.find_root(excess, bracket, args=(ends,), tolerances=tolerances)
        # The deviance jumps where a mixture's fit starts to count as collapsed: that is no limit.
        is_jump = fit.spec.family.has_many_modes & (np.abs(root.f_x) > 0.01)
        limits[ends] = np.where(root.success & converged[ends] & ~is_jump, root.x, np.nan)
    return limits.reshape(-1, 2)
