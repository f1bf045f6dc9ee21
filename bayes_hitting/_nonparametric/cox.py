"""Cox's partial likelihood on start-stop rows, with strata, counts and Efron's rule for ties."""

from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .kaplan_meier import KaplanMeier
from .ranges import Ranges

_MOST_BATCHES = 1000  # very many tied events are taken in so many equal batches
_MOST_STEPS = 60
_MOST_HALVINGS = 20
_SETTLED = 1e-9  # twice the gain that a Newton step promises
_STILL_MOVING = 1e-2  # a step that large at the end, in spreads of its column, leads to infinity
_NO_INFORMATION = 1e-9  # for each event
_INVOLVED = 1e-4  # a coefficient's part in a direction that has no information
_WIDEST_LOG_RISK = 300.0
_LEAST_VARIANCE = 1e-300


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
    fraction_removed: Array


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
        self.keys, self.set_of_end = np.unique(stop[episodes.ended], return_inverse=True)
        first = np.searchsorted(self.keys, start, side="right")
        beyond = np.searchsorted(self.keys, stop, side="right")
        self._at_risk = Ranges(first, beyond, len(self.keys))

    def _keys_of(self, stratum: Array, rank: Array) -> Array:
        return stratum.astype(np.int64) * self._span + rank

    def sum_at_risk(self, values: Array) -> Array:
        return self._at_risk.sum_at_each_position(values)

    def sum_ending(self, values: Array) -> Array:
        return np.bincount(self.set_of_end, values[self.ended], len(self.keys))

    def denominators(self, risks: Array, ties: Ties) -> Array:
        at_risk = self.sum_at_risk(risks)[ties.time]
        return at_risk - ties.fraction_removed * self.sum_ending(risks)[ties.time]

    def by_time(self, ties: Ties, values: Array) -> Array:
        return np.bincount(ties.time, ties.size * values, len(self.keys))

    @property
    def ranks(self) -> Array:
        """The time of each set."""
        return self.keys % self._span

    def expected_events(self, risks: Array, ties: Ties, denominators: Array) -> Array:
        """Of each episode."""
        hazards = self._at_risk.sum_in_each(self.by_time(ties, 1 / denominators))
        spared = self.by_time(ties, ties.fraction_removed / denominators)
        hazards[self.ended] -= spared[self.set_of_end]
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


def centres_and_spreads(matrix: Array, counts: Array) -> tuple[Array, Array]:
    """Return each column's median, and its median distance from that among the rows that differ.

    One wild value would drag a mean and a standard deviation, and every tolerance with them.
    """

    def median(values: Array, weights: Array) -> float:
        return float(np.quantile(values, 0.5, weights=weights, method="inverted_cdf"))

    centres = np.array([median(column, counts) for column in matrix.T])
    spreads = np.ones(len(centres))
    for j, distances in enumerate(np.abs(matrix - centres).T):
        if (differs := distances > 0).any():
            spreads[j] = median(distances[differs], counts[differs])
    return centres, spreads


class Cox:
    def __init__(self, episodes: Episodes, matrix: Array) -> None:
        self._episodes = episodes
        self._sets = RiskSets(episodes)
        self._counts = episodes.counts.astype(float)
        centres, self._spreads = centres_and_spreads(matrix, episodes.counts)
        self._matrix = (matrix - centres) / self._spreads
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

    def score_statistic(self, coefficient: float) -> float:
        """Return the signed score statistic at a value of the only coefficient."""
        found = self._evaluate(coefficient * self._spreads)
        return float(found.score[0] / np.sqrt(max(found.information[0, 0], _LEAST_VARIANCE)))

    def test_of_proportional_hazards(self, fit: CoxFit) -> Array:
        """Return Grambsch and Therneau's chi-squared statistic for each coefficient.

        It is the score test that the coefficient changes with the Kaplan-Meier transform of time.
        """
        statistics = np.full(len(self._spreads), np.nan)
        is_usable = ~(fit.is_unknown | fit.is_infinite)
        point = fit.coefficients * self._spreads
        times = self._transformed_times()
        times -= np.average(times, weights=self._sets.sum_ending(self._counts))
        plain, linear, squared = (self._evaluate(point, times**power) for power in range(3))
        inverse = np.linalg.pinv(plain.information, 1e-12)
        variances = np.diag(squared.information - linear.information @ inverse @ linear.information)
        is_usable &= variances > self._least_information
        statistics[is_usable] = linear.score[is_usable] ** 2 / variances[is_usable]
        return statistics

    def _transformed_times(self) -> Array:
        """Return one less the Kaplan-Meier estimate over all strata, just before each risk set."""
        episodes = self._episodes
        curve = KaplanMeier(episodes.stop, episodes.ended, episodes.start)
        return 1 - curve.steps(self._counts)[np.searchsorted(curve.times, self._sets.ranks)]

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

    def _evaluate(self, point: Array, by_set: Array | None = None) -> Evaluation:
        """`by_set` weighs each risk set's part in the score and the information."""
        sets = self._sets
        ties = self._ties
        log_risks = np.maximum(self._matrix @ point, -_WIDEST_LOG_RISK)
        events = self._counts * sets.ended
        # A unit that has next to no risk does no harm, unless it has an event.
        if max(log_risks.max(), -log_risks[sets.ended].min(initial=0)) >= _WIDEST_LOG_RISK:
            return Evaluation(-np.inf, point, np.eye(len(point)))
        risks = self._counts * np.exp(log_risks)
        denominators = sets.denominators(risks, ties)
        if by_set is not None:
            ties = ties._replace(size=ties.size * by_set[ties.time])
            events[sets.ended] *= by_set[sets.set_of_end]
        expected = sets.expected_events(risks, ties, denominators)

        weighted = risks[:, None] * self._matrix
        ending = np.array([sets.sum_ending(column) for column in weighted.T]).T
        totals = (
            sets.sum_at_risk(weighted)[ties.time]
            - ties.fraction_removed[:, None] * ending[ties.time]
        )
        means = totals / denominators[:, None]
        return Evaluation(
            loglik=float(events @ log_risks - ties.size @ np.log(denominators)),
            score=(events - expected) @ self._matrix,
            information=(self._matrix.T * expected) @ self._matrix - (means.T * ties.size) @ means,
        )
