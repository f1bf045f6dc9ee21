"""Cox's partial likelihood on start-stop rows, with strata, counts and Efron's rule for ties."""

from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .ranges import Ranges

_MOST_BATCHES = 1000  # very many tied events are taken in so many equal batches
_MOST_STEPS = 60
_MOST_HALVINGS = 20
_SETTLED = 1e-9  # twice the gain that a Newton step promises
_STILL_MOVING = 1e-2  # a step that large at the end, in spreads of its column, leads to infinity
_NO_INFORMATION = 1e-9  # for each event
_INVOLVED = 1e-4  # a coefficient's part in a direction that has no information
_WIDEST_LOG_RISK = 300.0


class Episodes(NamedTuple):
    """Each is at risk after its start, up to and including its stop. The times are ranks."""

    start: Array
    stop: Array
    ended: Array
    counts: Array
    stratum: Array


class Evaluation(NamedTuple):
    loglik: float
    score: Array
    information: Array


class Ties(NamedTuple):
    """The tied events leave the risk set one by one. Each has a row here, or each batch of them."""

    time: Array  # as a position among the event times
    size: Array
    share_gone: Array


def ties_of(ends: Array) -> Ties:
    """From the number of events at each time."""
    ends = np.rint(ends).astype(np.int64)
    batches = np.minimum(ends, _MOST_BATCHES)
    time = np.repeat(np.arange(len(ends)), batches)
    size = ends[time] / batches[time]
    earlier = np.arange(len(time)) - (np.cumsum(batches) - batches)[time]
    return Ties(time, size, (earlier * size + (size - 1) / 2) / ends[time])


class RiskSets:
    """One for each event time in each stratum, in order of stratum and then of time."""

    def __init__(self, episodes: Episodes) -> None:
        self._span = int(episodes.stop.max()) + 2  # of the keys in one stratum
        start = self._keys_of(episodes.stratum, episodes.start)
        stop = self._keys_of(episodes.stratum, episodes.stop)
        self.ended = episodes.ended
        self.keys, self._time_of_end = np.unique(stop[episodes.ended], return_inverse=True)
        first = np.searchsorted(self.keys, start, side="right")
        beyond = np.searchsorted(self.keys, stop, side="right")
        self._at_risk = Ranges(first, beyond, len(self.keys))

    def _keys_of(self, stratum: Array, rank: Array) -> Array:
        return stratum.astype(np.int64) * self._span + rank

    def sum_at_risk(self, values: Array) -> Array:
        return self._at_risk.sum_at_each_position(values)

    def sum_ending(self, values: Array) -> Array:
        return np.bincount(self._time_of_end, values[self.ended], len(self.keys))

    def denominators(self, risks: Array, ties: Ties) -> Array:
        at_risk = self.sum_at_risk(risks)[ties.time]
        return at_risk - ties.share_gone * self.sum_ending(risks)[ties.time]

    def by_time(self, ties: Ties, values: Array) -> Array:
        return np.bincount(ties.time, ties.size * values, len(self.keys))

    def expected_events(self, risks: Array, ties: Ties, denominators: Array) -> Array:
        """Of each episode."""
        hazards = self._at_risk.sum_in_each(self.by_time(ties, 1 / denominators))
        spared = self.by_time(ties, ties.share_gone / denominators)
        hazards[self.ended] -= spared[self._time_of_end]
        return risks * hazards


class CoxFit(NamedTuple):
    """Per unit of each column."""

    coefficients: Array
    covariance: Array
    is_unknown: Array  # the risk sets cannot tell it from the others, or from the baseline
    is_infinite: Array  # the likelihood rises for ever along it


class ScoreTest(NamedTuple):
    statistic: float
    df: int  # 0 if the risk sets say nothing of what is tested


class Cox:
    def __init__(self, episodes: Episodes, matrix: Array) -> None:
        self._sets = RiskSets(episodes)
        self._counts = episodes.counts.astype(float)
        centred = matrix - np.average(matrix, axis=0, weights=self._counts)
        spreads = np.sqrt(np.average(centred**2, axis=0, weights=self._counts))
        self._spreads = np.where(spreads > 0, spreads, 1.0)
        self._matrix = centred / self._spreads
        self._ties = ties_of(self._sets.sum_ending(self._counts))
        self.events = int(self._counts @ episodes.ended)
        self._least_information = _NO_INFORMATION * self.events
        self._at_zero = self._evaluate(np.zeros(matrix.shape[1]))

    def fit(self) -> CoxFit:
        everything = np.ones(len(self._spreads), dtype=bool)
        axes = self._informed_axes(everything)
        point, found = self._maximum(axes)
        covariance = axes @ np.linalg.pinv(axes.T @ found.information @ axes, 1e-15) @ axes.T
        is_unknown = np.sum(axes**2, axis=1) < 1 - _INVOLVED
        is_infinite = np.abs(covariance @ found.score) > _STILL_MOVING
        is_infinite |= np.diag(covariance) * self._least_information > 1
        covariance /= np.outer(self._spreads, self._spreads)
        return CoxFit(point / self._spreads, covariance, is_unknown, is_infinite & ~is_unknown)

    def score_test(self, is_tested: Array) -> ScoreTest:
        """Of some coefficients being 0, at the others' fit without them."""
        others = self._informed_axes(~is_tested)
        _, found = self._maximum(others)
        tested = np.eye(len(is_tested))[:, is_tested]
        shared = others.T @ found.information @ tested
        inverse = np.linalg.pinv(others.T @ found.information @ others, 1e-15)
        # What is left of the tested columns once the others have explained what they can.
        left = tested - others @ inverse @ shared
        variances, axes = np.linalg.eigh(left.T @ found.information @ left)
        is_informed = variances > 100 * self._least_information
        scores = (found.score @ left @ axes)[is_informed]
        return ScoreTest(float(np.sum(scores**2 / variances[is_informed])), len(scores))

    def _informed_axes(self, is_free: Array) -> Array:
        """As columns: the directions, among these coefficients, that the risk sets tell of."""
        free = np.eye(len(is_free))[:, is_free]
        variances, axes = np.linalg.eigh(free.T @ self._at_zero.information @ free)
        return free @ axes[:, variances > self._least_information]

    def _maximum(self, axes: Array) -> tuple[Array, Evaluation]:
        """By Newton's method, from 0."""
        point = np.zeros(len(axes))
        found = self._at_zero
        for _ in range(_MOST_STEPS if axes.size else 0):
            inverse = np.linalg.pinv(axes.T @ found.information @ axes, 1e-15)
            step = axes @ inverse @ axes.T @ found.score
            if step @ found.score < _SETTLED:
                break
            for _ in range(_MOST_HALVINGS):
                tried = self._evaluate(point + step)
                if tried.loglik >= found.loglik:
                    break
                step = step / 2
            else:
                break
            point = point + step
            found = tried
        return point, found

    def _evaluate(self, point: Array) -> Evaluation:
        sets = self._sets
        ties = self._ties
        log_risks = self._matrix @ point
        if np.abs(log_risks).max() > _WIDEST_LOG_RISK:
            return Evaluation(-np.inf, point, np.eye(len(point)))
        risks = self._counts * np.exp(log_risks)
        denominators = sets.denominators(risks, ties)
        events = self._counts * sets.ended
        expected = sets.expected_events(risks, ties, denominators)

        weighted = risks[:, None] * self._matrix
        ending = np.array([sets.sum_ending(column) for column in weighted.T]).T
        totals = (
            sets.sum_at_risk(weighted)[ties.time] - ties.share_gone[:, None] * ending[ties.time]
        )
        means = totals / denominators[:, None]
        return Evaluation(
            loglik=float(events @ log_risks - ties.size @ np.log(denominators)),
            score=(events - expected) @ self._matrix,
            information=(self._matrix.T * expected) @ self._matrix - (means.T * ties.size) @ means,
        )
