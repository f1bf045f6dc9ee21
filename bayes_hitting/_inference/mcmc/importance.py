"""Importance sampling of a posterior with few parameters, from a mixture that adapts to it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from ..._laws.numerics import Array
from ..._specification.specification import Specification
from ..density import Density
from .mixture import Mixture, log_sum

DEGREES = 4.0  # of freedom of the proposal, whose tails must be heavier than the posterior's
_MOST_PARAMETERS = 15
_POINTS_PER_ROUND = 600
_FEWEST_ROUNDS = 2
_MOST_ROUNDS = 10
_ENOUGH_ESS = 2000
_EFFICIENT = 0.75  # the effective sample size per point at which adaptation stops
_SPARE_COMPONENTS = 4  # beyond those at the peaks
_NEW_WEIGHT = 0.1
_EVEN_WEIGHT = 0.15


@dataclass(frozen=True, eq=False)
class Weighted:
    points: Array
    log_weights: Array  # the log of the ratio of the posterior density to the proposal's

    @cached_property
    def weights(self) -> Array:
        return softmax(self.log_weights)

    @property
    def effective_size(self) -> float:
        return float(1 / (self.weights @ self.weights))

    @property
    def truncated_weights(self) -> Array:
        """The weights, capped so that no single point dominates a fit."""
        weights = np.minimum(self.weights, 1 / np.sqrt(len(self.points)))
        return weights / weights.sum()


def can_be_importance_sampled(spec: Specification) -> bool:
    if spec.family.is_costly or spec.is_bayesian_only:
        return False
    return spec.layout.size <= _MOST_PARAMETERS


def log_density_at(density: Density, points: Array) -> Array:
    with np.errstate(all="ignore"):
        values = density(points, np.zeros(len(points), dtype=np.int64))[0]
    return np.where(np.isnan(values), -np.inf, values)


def adapted_proposal(density: Density, rng: np.random.Generator) -> tuple[Mixture, Weighted]:
    """Return a proposal adapted to the posterior, and all the points that were drawn for it.

    It starts from the peaks, and gains a component wherever it falls short. Each round's points are
    weighted against all the rounds' proposals together, as in the adaptive multiple importance
    sampling of Cornuet, Marin, Mira and Robert (2012).
    """
    mixture = Mixture.at_modes(density.peaks)
    most_components = len(mixture) + _SPARE_COMPONENTS
    proposals: list[Mixture] = []
    points = np.empty((0, density.named))
    values = proposed = np.empty(0)
    for done in range(1, _MOST_ROUNDS + 1):
        proposal = mixture.with_flatter_weights(_EVEN_WEIGHT)
        new = proposal.draw(_POINTS_PER_ROUND, rng, DEGREES)
        proposals.append(proposal)
        at_new = np.array([each.log_density(new, DEGREES) for each in proposals])
        at_old = np.logaddexp(proposed, proposal.log_density(points, DEGREES))
        proposed = np.append(at_old, log_sum(at_new))
        points = np.vstack([points, new])
        values = np.append(values, log_density_at(density, new))
        sample = Weighted(points, values - proposed)

        efficiency = sample.effective_size / len(points)
        is_done = sample.effective_size > _ENOUGH_ESS or efficiency > _EFFICIENT
        if done >= _FEWEST_ROUNDS and is_done:
            break
        if done > 1 and len(mixture) < most_components:
            shortfall = sample.log_weights + values - mixture.log_density(points, DEGREES)
            mixture = mixture.with_component(points[shortfall.argmax()], _NEW_WEIGHT)
        mixture = mixture.refitted(points, sample.truncated_weights)
    mixture = mixture.refitted(points, sample.truncated_weights)
    return mixture.with_flatter_weights(_EVEN_WEIGHT), sample
