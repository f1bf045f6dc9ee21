"""The scan statistic of the shift test and the test of conditions: the largest of many scores."""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .._nonparametric.results import monte_carlo_pvalue

_STAGES = (199, 800)  # replicates, in a screen
_CLEARLY_LARGE = 0.1  # a p-value that needs no second stage
_FLOOR = 1 / (1 + sum(_STAGES))
_LEAST_PVALUE = 1e-300
_LEAST_SPREAD = 0.3  # where some run is nearly always empty, the lowest score hardly varies


class MonteCarloTest(NamedTuple):
    statistics: Array  # the observed one, and then those of the replicates
    kind: int  # the kind of the most extreme observed score

    @property
    def pvalue(self) -> float:
        return monte_carlo_pvalue(self.statistics, self.statistics[0])


class LargestScore(ABC):
    """A scan statistic. Short runs score higher at random, so each *kind* is standardized apart."""

    @abstractmethod
    def observed(self) -> Array:
        """Return the largest observed score of each kind."""

    @abstractmethod
    def replicated(self, count: int, rng: np.random.Generator) -> Array:
        """Return the largest scores of data sets under the null, of shape (count, kinds)."""

    @abstractmethod
    def tail_bound(self, thresholds: Array) -> float:
        """Return an upper bound on the null probability that any score reaches its threshold."""

    def monte_carlo_test(self, replicates: int, rng: np.random.Generator) -> MonteCarloTest:
        return _judged(np.vstack([self.observed(), self.replicated(replicates, rng)]))

    def sequential_pvalue(self, rng: np.random.Generator) -> float:
        """Resample only while p may be small, and use the tail bound for the smallest p."""
        extremes = self.observed()[None]
        for count in _STAGES:
            extremes = np.vstack([extremes, self.replicated(count, rng)])
            pvalue = _judged(extremes).pvalue
            if pvalue > _CLEARLY_LARGE:
                break
            if pvalue * len(extremes) < 1.5 and (bound := self._tail(extremes)) < _FLOOR:
                return max(bound, _LEAST_PVALUE)
        return pvalue

    def _tail(self, extremes: Array) -> float:
        centre, spread = _centre_and_spread(extremes[1:])
        z_score = np.max((extremes[0] - centre) / spread)
        return self.tail_bound(centre + z_score * spread)


def _centre_and_spread(extremes: Array) -> tuple[Array, Array]:
    return extremes.mean(axis=0), np.maximum(extremes.std(axis=0), _LEAST_SPREAD)


def _judged(extremes: Array) -> MonteCarloTest:
    centre, spread = _centre_and_spread(extremes)
    z_scores = (extremes - centre) / spread
    return MonteCarloTest(z_scores.max(axis=1), int(z_scores[0].argmax()))
