"""The marginal likelihood of a model, by bridge sampling or by importance sampling."""

from typing import NamedTuple

import numpy as np
from scipy.special import expit, logsumexp

from ... import _compat
from ..._errors import InputError
from ..._laws.numerics import Array
from ..._likelihood.likelihood import likelihood_of
from ..._specification.specification import Specification
from ..._warnings import Kind, WarningRecord
from ..density import Density
from .draws import Draws, sample_posterior
from .importance import DEGREES, adapted_proposal, can_be_importance_sampled, log_density_at
from .mixture import Mixture
from .nuts import Settings

_BATCH = 3000  # points
_MOST_BATCHES = 5
_TARGET_ERROR = 0.015  # the error in the log at which importance sampling stops
_MOST_ERROR = 0.04  # beyond that its weights are too uneven for the error itself to be trusted


class MarginalLikelihood(NamedTuple):
    log: float
    se: float
    warnings: list[WarningRecord]
    chains_agree: bool
    is_usable: bool  # whether a conclusion may rest on it


def marginal_likelihood(spec: Specification, settings: Settings) -> MarginalLikelihood:
    """Estimate the marginal likelihood of a model whose draws are not otherwise needed."""
    if can_be_importance_sampled(spec):
        found = _importance_sampling(Density(likelihood_of(spec)), settings.rng)
        if found is not None:
            return found
    return bridge_sampling(sample_posterior(spec, settings), settings.rng)


def _importance_sampling(density: Density, rng: np.random.Generator) -> MarginalLikelihood | None:
    """Return an importance-sampling estimate, or None if it is unreliable.

    It uses fresh points, as those that the proposal was fitted to would bias it.
    """
    if not np.isfinite(density.mode().value).all():
        return None
    proposal = adapted_proposal(density, rng)[0]
    logs = np.empty(0)
    for _ in range(_MOST_BATCHES):
        points = proposal.draw(_BATCH, rng, DEGREES)
        log_ratios = log_density_at(density, points) - proposal.log_density(points, DEGREES)
        logs = np.append(logs, log_ratios)
        weights = np.exp(logs - logs.max())
        error = float(weights.std() / weights.mean() / np.sqrt(len(logs)))
        if error < _TARGET_ERROR:
            break
    if not error < _MOST_ERROR:
        return None
    estimate = logs.max() + np.log(weights.mean()) + density.likelihood.unit_change[0]
    return MarginalLikelihood(float(estimate), error, [], chains_agree=True, is_usable=True)


def _proposal(density: Density, points: Array) -> Mixture:
    """Fit a normal mixture to some draws, with a component for each mode."""
    try:
        root = np.linalg.cholesky(np.cov(points.T))
    except np.linalg.LinAlgError:
        raise InputError(
            "The chains hardly moved, so the marginal likelihood cannot be estimated. Raise tune= "
            "and sample again."
        ) from None
    if len(density.modes) == 1:
        return Mixture.normal(points.mean(axis=0), root)
    return Mixture.at_modes(density.modes).refitted(points, np.full(len(points), 1 / len(points)))


def bridge_sampling(draws: Draws, rng: np.random.Generator) -> MarginalLikelihood:
    """Estimate the marginal likelihood by Meng and Wong's optimal bridge to a normal mixture.

    The standard error is Frühwirth-Schnatter's.
    """
    density = draws.density
    y = density.unconstrain(draws.theta)
    chains, length, size = y.shape
    named = density.named  # the groups' coordinates are nearly independent, of these and each other
    if chains * length < (fewest := max(200, 10 * named)):
        raise InputError(
            f"Bridge sampling needs {fewest} draws or more. Raise draws= and sample again."
        )
    # The proposal is fitted to one half and bridged with the other, or the estimate is biased.
    fitting = y[:, : length // 2].reshape(-1, size)
    kept = y[:, length // 2 :].reshape(-1, size)
    mixture = _proposal(density, fitting[:, :named])
    centre = fitting[:, named:].mean(axis=0)
    spreads = fitting[:, named:].std(axis=0)
    count = 2 * len(kept)
    proposed = np.hstack(
        [mixture.draw(count, rng), rng.normal(centre, spreads, (count, size - named))]
    )

    def log_ratio(points: Array) -> Array:
        scores = (points[:, named:] - centre) / spreads
        of_groups = -(scores**2 / 2 + np.log(spreads * np.sqrt(2 * np.pi))).sum(axis=1)
        return log_density_at(density, points) - mixture.log_density(points[:, :named]) - of_groups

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
    warnings = draws.sampling_warnings()
    if not (abs(change) < 1e-6 and error < 0.2):
        fact = (
            "Bridge sampling is imprecise: the log marginal likelihood has a standard error of "
            f"{error:.2g}."
        )
        advice = "Raise draws= and sample again."
        warnings.append(WarningRecord(Kind.IMPRECISE_EVIDENCE, fact, advice))
    in_users_unit = float(estimate + density.likelihood.unit_change[0])
    agree = draws.chains_agree() and not draws.missed_modes
    return MarginalLikelihood(in_users_unit, float(error), warnings, agree, draws.are_usable)
