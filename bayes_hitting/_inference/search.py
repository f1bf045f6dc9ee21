"""Starting values, and the search for the highest maximum that every refit shares."""

from dataclasses import replace

import numpy as np

from .._data.rows import EARLY_CENSORED, Rows
from .._laws.numerics import Array
from .._specification.specification import Specification
from .likelihood import Likelihood, Objective, likelihood_of
from .newton import Optimum, ascend

# Below this curvature (a standard error of 0.6 in a log) a second maximum is plausible.
_FIRM = 3.0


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
