"""Starting values, and the search for the highest maximum that every refit shares."""

from dataclasses import replace

import numpy as np

from .._data.rows import EARLY_CENSORED, Rows
from .._laws.numerics import Array
from .._specification.specification import Specification
from .likelihood import Likelihood, Objective, likelihood_of
from .newton import Optimum, ascend, ascend_holding, information_at

# Below this curvature (a standard error of 0.6 in a log) a second maximum is plausible.
_FIRM = 3.0
_RIDGE_STRIDE, _MOST_STRIDES = 2.0, 8
_RIDGE_LEVEL = 2e-4  # a gain over one stride below which the ridge has levelled off
_RIDGE_STEEP = 0.1  # and one above which it shows no sign of that
_EDGE = 1e6  # times the gentlest curvature across the ridge


def from_s_alone(spec: Specification, rows: Rows) -> tuple[Specification, Rows]:
    """The model of S alone: each row says only that the unit had not ended by s."""
    alone = Rows(rows.s, np.zeros_like(rows.r), np.full_like(rows.kind, EARLY_CENSORED))
    covariates = {block: terms for block, terms in spec.covariates.items() if block != "effect"}
    structure = "proportional_no_effect" if spec.proportional else "no_effect"
    return replace(spec, structure=structure, covariates=covariates), alone


def moment_start(likelihood: Likelihood, before: Array | None = None) -> Array:
    """Moment estimates for each data set, as in the paper's appendix.

    `before` may give better logs of (mu1, var1) than the moments of S do.
    """
    rows, spec = likelihood.rows, likelihood.spec
    totals = rows.s + rows.r
    tiny = 1e-6 * totals.mean(axis=1)
    if spec.design != "stationary":
        mu = np.maximum(rows.seen.sum(axis=1), 1) / totals.sum(axis=1)
        var = mu * np.clip(totals.var(axis=1) / totals.mean(axis=1) ** 2, 0.01, 10)
        return spec.layout.from_logs(likelihood.adapted(np.log([mu, var, mu, var]).T))

    mean_s, mean_r = rows.s.mean(axis=1) + tiny, rows.r.mean(axis=1) + tiny
    cv = np.clip(np.sqrt(3) * rows.s.std(axis=1) / mean_s, 1.04, 2.8)
    k = (cv - 1) / (3 - cv)
    mu1 = (1 + k) / (2 * mean_s)
    if before is not None:
        mu1, k = np.exp(before[:, 0]), np.clip(np.exp(before[:, 1] - before[:, 0]), 0.02, 10)
    distance = (1 + k) / 2
    mu2 = distance / mean_r
    # The paper credits all the spread of R to the noise; most of it is the spread of X(0).
    spread = rows.r.var(axis=1) * mu2**2
    var2 = mu2 * np.maximum(spread - (1 + 3 * k**2) / 12, k * distance / 2) / distance
    logs = np.log(np.column_stack([mu1, k * mu1, mu2, var2]))
    if not rows.reached.any():
        logs[:, 2:] = logs[:, :2]
    return spec.layout.from_logs(likelihood.adapted(logs))


def papers_start(likelihood: Likelihood) -> Array:
    """Fit S alone first, then take the moments of R."""
    spec = likelihood.spec
    if (
        spec.design != "stationary"
        or spec.leak
        or not (likelihood.rows.reached.any() and spec.rows.s.any())
    ):
        return moment_start(likelihood)
    alone = likelihood_of(*from_s_alone(replace(spec, covariates={}), spec.rows))
    fit = ascend(alone, moment_start(alone))
    before = alone.spec.layout.base_logs(fit.point) if fit.converged.all() else None
    return moment_start(likelihood, before)


def maximise(likelihood: Likelihood) -> Optimum:
    """The maximum-likelihood fit of every data set."""
    start = moment_start(likelihood)
    best = ascend(likelihood, start)
    retry_doubtful(likelihood, best, start, likelihood)
    return best


def retry_doubtful(
    objective: Objective, best: Optimum, start: Array, likelihood: Likelihood
) -> None:
    """Search again, from around `start`, wherever a fit is flat or did not converge."""
    doubtful = np.flatnonzero(
        ~best.converged | (np.linalg.eigvalsh(best.information)[:, 0] < _FIRM)
    )
    if doubtful.size:
        for shift in likelihood.spec.layout.from_logs(likelihood.restarts):
            best.improve(doubtful, ascend(objective, start[doubtful] + shift, doubtful))
        if len(likelihood.restarts):
            for problem in np.flatnonzero(~best.converged & np.isfinite(best.value)):
                _follow_ridge(objective, best, int(problem))


def _follow_ridge(objective: Objective, best: Optimum, problem: int) -> None:
    """Newton steps stall on a ridge that narrows as it nears a finite height, so stride along it.

    If it levels off, that is the maximum, and the ridge is a flat direction of it.
    """
    here, which = best[problem], np.array([problem])
    point, value = here.point, here.value
    along = np.linalg.eigh(here.information)[1][:, 0]
    along *= np.sign(along @ point) or 1.0  # a ridge runs outward
    for _ in range(_MOST_STRIDES):
        ahead = (point + _RIDGE_STRIDE * along)[None]
        step = ascend_holding(objective, along[None], ahead @ along, ahead, which)[0]
        gain = step.value - value
        if not (step.converged and -1e-6 < gain < _RIDGE_STEEP):
            return
        along = (step.point - point) / np.linalg.norm(step.point - point)
        point, value = step.point, step.value
        if gain < _RIDGE_LEVEL:
            best.point[problem], best.value[problem], best.converged[problem] = point, value, True
            best.information[problem] = _flat_along(
                along, information_at(objective, point[None], which)[0]
            )
            return


def _flat_along(direction: Array, information: Array) -> Array:
    """The same with no curvature along a ridge, nor across it where it closes to an edge.

    An error taken from the curvature across that edge would be zero.
    """
    across = np.linalg.svd(direction[None])[2][1:]
    curvature, axes = np.linalg.eigh(across @ information @ across.T)
    axes = across.T @ axes
    return axes * np.where(curvature > _EDGE * curvature[0], 0, curvature) @ axes.T
