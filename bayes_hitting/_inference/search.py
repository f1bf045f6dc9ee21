"""Starting values, and the search for the highest maximum that every refit shares."""

from dataclasses import replace

import numpy as np

from .._data.rows import Outcome, Rows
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
    lasted = np.full_like(rows.outcome, Outcome.CENSORED_BEFORE)
    covariates = {block: terms for block, terms in spec.covariates.items() if block != "effect"}
    alone = replace(spec, family=spec.family.restricted("no_effect"), covariates=covariates)
    return alone, replace(rows, r=np.zeros_like(rows.r), outcome=lasted)


def moment_start(likelihood: Likelihood, known: Array | None = None) -> Array:
    """The family's own starting values, as a theta for each data set."""
    spec = likelihood.spec
    logs = spec.family.start(likelihood.rows, spec.design.at_random_moment, known)
    return spec.layout.from_logs(logs)


def papers_start(likelihood: Likelihood) -> Array:
    """Fit S alone first, then take the moments of R."""
    spec = likelihood.spec
    has_both = likelihood.rows.reached.any() and spec.rows.s.any()
    if not (spec.design.at_random_moment and has_both) or spec.family.is_costly:
        return moment_start(likelihood)
    alone = likelihood_of(*from_s_alone(replace(spec, covariates={}), spec.rows))
    fit = ascend(alone, moment_start(alone))
    known = alone.spec.layout.base_logs(fit.point) if fit.converged.all() else None
    return moment_start(likelihood, known)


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
        for shift in likelihood.spec.layout.from_logs(likelihood.family.restarts):
            best.improve(doubtful, ascend(objective, start[doubtful] + shift, doubtful))
        if not likelihood.family.is_costly:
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
