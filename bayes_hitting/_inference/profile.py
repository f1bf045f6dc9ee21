"""Profile likelihood: the best fit with one quantity held at each value."""

import numpy as np
from scipy.special import ndtri

from .._laws.numerics import Array
from .likelihood import Likelihood
from .newton import Optimum, ascend_holding
from .point_estimate import PointFit
from .search import moment_start

_FARTHEST = 20.0  # on the inner scale; an interval that gets this far is open at that end


def fit_holding(
    likelihood: Likelihood, directions: Array, targets: Array, near: Array, which: Array
) -> Optimum:
    """Maximise with `direction @ theta` fixed, one problem a row."""
    best = ascend_holding(likelihood, directions, targets, near, which)
    # A parameter that starts at zero cannot feel its way back, and one inside may belong there.
    again = np.flatnonzero(~best.converged | (np.linalg.eigvalsh(best.information)[:, 0] < 2))
    if again.size:
        usual = moment_start(likelihood)[which]
        lowered = likelihood.spec.layout.from_logs(likelihood.restarts[:2])
        for start in (np.clip(near, usual - 2, usual + 2), *(usual + shift for shift in lowered)):
            held = (directions[again], targets[again], start[again], which[again])
            best.improve(again, ascend_holding(likelihood, *held))
    return best


def profile_deviance(fit: PointFit, name: str, targets: Array) -> Array:
    """Twice the fall in log-likelihood at each inner value of a quantity; NaN if a fit fails."""
    count = len(targets)
    directions = np.tile(fit.spec.layout.direction(name), (count, 1))
    near, which = np.tile(fit.theta, (count, 1)), np.zeros(count, dtype=np.int64)
    best = fit_holding(fit.likelihood, directions, targets, near, which)
    return np.where(best.converged, np.maximum(2 * (fit.optimum.value - best.value), 0), np.nan)


def profile_limits(fit: PointFit, names: list[str], level: float) -> Array:
    """Inner lower and upper limits, of shape (names, 2); NaN where they could not be found.

    All limits are sought together: outward until the deviance passes its cut-off, and then by
    regula falsi on its square root, which is nearly linear.
    """
    if not fit.converged:
        return np.full((len(names), 2), np.nan)
    cutoff = ndtri(0.5 + level / 2)
    directions = np.repeat([fit.spec.layout.direction(name) for name in names], 2, axis=0)
    side = np.tile([-1.0, 1.0], len(names))
    step = np.fmin(1.05 * cutoff * np.repeat(fit.inner_errors(names), 2), 1.0)
    near = np.tile(fit.theta, (len(side), 1))
    inside, inside_gap = directions @ fit.theta, np.full(len(side), -cutoff)
    outside, outside_gap = np.full(len(side), np.nan), np.full(len(side), np.nan)
    limits = np.full(len(side), np.nan)

    for name, where in fit.at_boundary(names).items():
        if where in ("zero", "infinity"):
            end = 2 * names.index(name) + (where == "infinity")
            limits[end] = side[end] * np.inf

    active = np.flatnonzero(np.isnan(limits))
    for _ in range(80):
        gone = np.isnan(outside[active]) & (side * inside >= _FARTHEST)[active]
        limits[active[gone]] = side[active[gone]] * np.inf
        if not (active := active[~gone]).size:
            break
        between = inside - inside_gap * (outside - inside) / (outside_gap - inside_gap)
        trial = np.where(np.isnan(outside), inside + side * step, between)[active]
        which = np.zeros(len(active), dtype=np.int64)
        best = fit_holding(fit.likelihood, directions[active], trial, near[active], which)
        gap = np.sqrt(np.maximum(2 * (fit.optimum.value - best.value), 0)) - cutoff

        within, beyond = active[gap < 0], active[gap >= 0]
        inside[within], inside_gap[within], near[within] = (
            x[gap < 0] for x in (trial, gap, best.point)
        )
        outside[beyond], outside_gap[beyond] = trial[gap >= 0], np.minimum(gap[gap >= 0], 10)
        # Damp the end that stayed, unless the step fell close: plain regula falsi can crawl.
        damping = np.where(np.abs(gap) > 0.02, 0.6, 1.0)
        outside_gap[within] *= damping[gap < 0]
        step[within] = np.minimum(2 * step[within], 2.0)
        inside_gap[beyond] *= np.where(gap[gap >= 0] > 0.5, 0.6, 1.0)

        found = (np.abs(gap) < 1e-5) | (np.abs(outside - inside)[active] < 1e-7)
        limits[active[found & best.converged]] = trial[found & best.converged]
        active = active[~found]
    return limits.reshape(-1, 2)
