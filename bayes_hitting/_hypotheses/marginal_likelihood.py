"""The marginal likelihood of a model, by bridge sampling."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import solve_triangular
from scipy.special import expit, logsumexp

from .. import _compat
from .._doubts import Doubt, Results
from .._errors import InputError
from .._inference.draws import Draws
from .._laws.numerics import Array


class MarginalLikelihood(NamedTuple):
    log: float
    se: float
    doubts: list[Doubt]
    chains_agree: bool
    is_usable: bool  # for a conclusion


def bridge_sampling(draws: Draws, rng: np.random.Generator) -> MarginalLikelihood:
    """Meng and Wong's optimal bridge to a normal law, with Frühwirth-Schnatter's error."""
    density = draws.density
    y = density.unconstrain(draws.theta)
    chains, length, size = y.shape
    named = density.named  # the groups' coordinates are nearly independent, of these and each other
    if chains * length < (fewest := max(200, 10 * named)):
        raise InputError(f"Bridge sampling needs {fewest} draws or more. Raise draws.")
    # The proposal is fitted to one half and bridged with the other, or the estimate is biased.
    fitting = y[:, : length // 2].reshape(-1, size)
    kept = y[:, length // 2 :].reshape(-1, size)
    try:
        centre = fitting.mean(axis=0)
        root = np.linalg.cholesky(np.cov(fitting[:, :named].T))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so there is no marginal likelihood. Raise tune."
        ) from None
    spreads = fitting[:, named:].std(axis=0)
    white = rng.standard_normal((2 * len(kept), size))
    proposed = centre + np.hstack([white[:, :named] @ root.T, white[:, named:] * spreads])
    log_volume = np.log(np.append(np.diag(root), spreads) * np.sqrt(2 * np.pi)).sum()

    def log_ratio(points: Array) -> Array:
        offsets = points - centre
        z = solve_triangular(root, offsets[:, :named].T, lower=True).T
        normal = -0.5 * (np.hstack([z, offsets[:, named:] / spreads]) ** 2).sum(axis=1) - log_volume
        with np.errstate(all="ignore"):
            value = density(points, np.zeros(len(points), dtype=np.int64))[0]
        return np.where(np.isnan(value), -np.inf, value) - normal

    on_kept = log_ratio(kept)
    on_proposed = log_ratio(proposed)
    odds = np.log(min(_compat.ess(on_kept.reshape(chains, -1), "bulk"), len(kept)) / len(proposed))
    estimate = float(np.median(on_kept))
    change = np.inf
    for _ in range(1000):
        above = -np.logaddexp(0, estimate - on_proposed - odds)
        below = -np.logaddexp(0, on_kept + odds - estimate)
        change = logsumexp(above) - logsumexp(below) - np.log(len(above) / len(below)) - odds
        estimate += change
        if abs(change) < 1e-9:
            break

    numerator = expit(on_proposed + odds - estimate)
    denominator = expit(estimate - on_kept - odds)
    effective = _compat.ess(denominator.reshape(chains, -1), "mean")
    error = np.sqrt(
        numerator.var() / numerator.mean() ** 2 / len(numerator)
        + denominator.var() / denominator.mean() ** 2 / effective
    )
    doubts = draws.sampling_doubts()
    if not (abs(change) < 1e-6 and error < 0.2):
        text = f"Bridge sampling is imprecise (error {error:.2g} in the log). Raise draws."
        doubts.append(Doubt(text, Results.BAYES_FACTOR))
    in_users_unit = float(estimate + density.likelihood.unit_change[0])
    agree = draws.chains_agree() and not draws.missed_modes
    return MarginalLikelihood(in_users_unit, float(error), doubts, agree, draws.are_usable)
