"""Cox's model on start-stop rows, with strata, counts and Efron's ties; its tests and ratios."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import chdtrc

from .._errors import shown
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, normal_critical_value, wald_intervals
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord
from .kaplan_meier import KaplanMeier
from .ranges import Ranges
from .results import ModelFreeTest, NoTest

_MOST_BATCHES = 1000  # more tied events than this are taken in equal batches
_MOST_STEPS = 60
_MOST_HALVINGS = 20
_CONVERGED = 1e-9  # twice the gain in log-likelihood that a Newton step predicts
_DIVERGING_STEP = 1e-2  # a last step this large, in spreads of its column, heads for infinity
_NO_INFORMATION = 1e-9  # information per event that counts as none
_LEAST_LOADING = 1e-4  # squared loading on a flat direction that makes a term unidentifiable
_WIDEST_LOG_RISK = 300.0
_LEAST_VARIANCE = 1e-300
HAZARD_RATIO = "hazard_ratio"
_LARGEST_LOG_RATIO = 20.0
_FEWEST_EVENTS = 5  # for each coefficient, for chi-squared to be a good approximation
_NO_CONTRAST = (
    "it compares units that are at risk at the same time, and they never differ in {} once the "
    "other terms are allowed for. That happens with collinear terms or one common step."
)


class Episodes(NamedTuple):
    """Start-stop rows, each at risk over (start, stop]. The times are ranks."""

    start: Array
    stop: Array
    has_event: Array
    counts: Array
    stratum: Array


class Evaluation(NamedTuple):
    loglik: float
    score: Array
    information: Array


class Ties(NamedTuple):
    """Efron's rule: tied events leave the risk set in turn, with a row for each event or batch."""

    time: Array  # as a position among the event times
    size: Array
    fraction_removed: Array


def ties_of(events: Array) -> Ties:
    """Return the rows of Efron's rule, given the number of events at each time."""
    events = np.rint(events).astype(np.int64)
    batches = np.minimum(events, _MOST_BATCHES)
    time = np.repeat(np.arange(len(events)), batches)
    size = events[time] / batches[time]
    earlier = np.arange(len(time)) - (np.cumsum(batches) - batches)[time]
    return Ties(time, size, (earlier * size + (size - 1) / 2) / events[time])


class RiskSets:
    """The risk set of each event time in each stratum, in order of stratum and then of time."""

    def __init__(self, episodes: Episodes) -> None:
        self._span = int(episodes.stop.max()) + 2  # of the keys in one stratum
        start = self._keys_of(episodes.stratum, episodes.start)
        stop = self._keys_of(episodes.stratum, episodes.stop)
        self.has_event = episodes.has_event
        self.keys, self.set_of_event = np.unique(stop[episodes.has_event], return_inverse=True)
        first = np.searchsorted(self.keys, start, side="right")
        beyond = np.searchsorted(self.keys, stop, side="right")
        self._at_risk = Ranges(first, beyond, len(self.keys))

    def _keys_of(self, stratum: Array, rank: Array) -> Array:
        return stratum.astype(np.int64) * self._span + rank

    def sum_at_risk(self, values: Array) -> Array:
        return self._at_risk.sum_at_each_position(values)

    def sum_ending(self, values: Array) -> Array:
        return np.bincount(self.set_of_event, values[self.has_event], len(self.keys))

    def denominators(self, risks: Array, ties: Ties) -> Array:
        at_risk = self.sum_at_risk(risks)[ties.time]
        return at_risk - ties.fraction_removed * self.sum_ending(risks)[ties.time]

    def by_time(self, ties: Ties, values: Array) -> Array:
        return np.bincount(ties.time, ties.size * values, len(self.keys))

    @property
    def ranks(self) -> Array:
        """The rank of each risk set's time."""
        return self.keys % self._span

    def expected_events(self, risks: Array, ties: Ties, denominators: Array) -> Array:
        """Return the expected number of events in each episode."""
        hazards = self._at_risk.sum_in_each(self.by_time(ties, 1 / denominators))
        spared = self.by_time(ties, ties.fraction_removed / denominators)
        hazards[self.has_event] -= spared[self.set_of_event]
        return risks * hazards


class CoxFit(NamedTuple):
    """A fitted Cox model, with the coefficients in the covariates' own units."""

    coefficients: Array
    covariance: Array
    is_unknown: Array  # not identifiable apart from the others or the baseline hazard
    is_infinite: Array  # the likelihood is monotone in it


def centres_and_spreads(matrix: Array, counts: Array) -> tuple[Array, Array]:
    """Return each column's median, and the median of its nonzero absolute deviations.

    One outlier would distort a mean and a standard deviation, and every tolerance with them.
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
        self.events = int(self._counts @ episodes.has_event)
        self._least_information = _NO_INFORMATION * self.events
        self._at_zero = self._evaluate(np.zeros(matrix.shape[1]))

    def fit(self) -> CoxFit:
        everything = np.ones(len(self._spreads), dtype=bool)
        axes = self._identifiable_axes(everything)
        point, found = self._maximize(axes)
        covariance = axes @ np.linalg.pinv(axes.T @ found.information @ axes, 1e-15) @ axes.T
        is_unknown = np.sum(axes**2, axis=1) < 1 - _LEAST_LOADING
        is_infinite = np.abs(covariance @ found.score) > _DIVERGING_STEP
        is_infinite |= np.diag(covariance) * self._least_information > 1
        covariance /= np.outer(self._spreads, self._spreads)
        return CoxFit(point / self._spreads, covariance, is_unknown, is_infinite & ~is_unknown)

    def score_test(self, is_tested: Array) -> tuple[float, int]:
        """Test that some coefficients are 0, with the others fitted under that null.

        Returns the statistic and its degrees of freedom: 0 if the risk sets say nothing of them.
        """
        others = self._identifiable_axes(~is_tested)
        _, found = self._maximize(others)
        tested = np.eye(len(is_tested))[:, is_tested]
        shared = others.T @ found.information @ tested
        inverse = np.linalg.pinv(others.T @ found.information @ others, 1e-15)
        # What is left of the tested columns once the others have explained what they can.
        left = tested - others @ inverse @ shared
        variances, axes = np.linalg.eigh(left.T @ found.information @ left)
        is_informed = variances > 100 * self._least_information
        scores = (found.score @ left @ axes)[is_informed]
        return float(np.sum(scores**2 / variances[is_informed])), len(scores)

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
        """Return 1 minus the pooled Kaplan-Meier estimate just before each risk set."""
        episodes = self._episodes
        curve = KaplanMeier(episodes.stop, episodes.has_event, episodes.start)
        return 1 - curve.steps(self._counts)[np.searchsorted(curve.times, self._sets.ranks)]

    def _identifiable_axes(self, is_free: Array) -> Array:
        """Return, as columns, the identifiable directions among the free coefficients."""
        free = np.eye(len(is_free))[:, is_free]
        variances, axes = np.linalg.eigh(free.T @ self._at_zero.information @ free)
        return free @ axes[:, variances > self._least_information]

    def _maximize(self, axes: Array) -> tuple[Array, Evaluation]:
        """Maximize the partial likelihood along `axes` by Newton's method, starting from 0."""
        point = np.zeros(len(axes))
        found = self._at_zero
        for _ in range(_MOST_STEPS if axes.size else 0):
            inverse = np.linalg.pinv(axes.T @ found.information @ axes, 1e-15)
            step = axes @ inverse @ axes.T @ found.score
            if step @ found.score < _CONVERGED:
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
        """Return the log partial likelihood, the score and the information at `point`.

        `by_set` weights each risk set's contribution.
        """
        sets = self._sets
        ties = self._ties
        log_risks = np.maximum(self._matrix @ point, -_WIDEST_LOG_RISK)
        events = self._counts * sets.has_event
        # A unit with a negligible risk is harmless, unless it has an event.
        if max(log_risks.max(), -log_risks[sets.has_event].min(initial=0)) >= _WIDEST_LOG_RISK:
            return Evaluation(-np.inf, point, np.eye(len(point)))
        risks = self._counts * np.exp(log_risks)
        denominators = sets.denominators(risks, ties)
        if by_set is not None:
            ties = ties._replace(size=ties.size * by_set[ties.time])
            events[sets.has_event] *= by_set[sets.set_of_event]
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


def cox_test(cox: Cox, names: Sequence[str], tested: Sequence[str], method: str) -> ModelFreeTest:
    """Return the score test of `tested`, with the hazard ratio if that is one coefficient."""
    is_tested = np.isin(names, tested)
    statistic, df = cox.score_test(is_tested)
    if not df:
        raise NoTest(_NO_CONTRAST.format(_listed(tested)))
    fit = cox.fit()
    table = _table_of(fit, names, DEFAULT_LEVEL)
    ratio = None
    if len(tested) == 1:
        ratio = table.loc[tested[0]].rename(HAZARD_RATIO)
    warnings = _warnings_of(fit, np.array(names))
    if cox.events < _FEWEST_EVENTS * len(names):
        warnings.append(
            WarningRecord(
                Kind.FEW_EVENTS,
                f"Cox's model has under {_FEWEST_EVENTS} events for each coefficient, so its "
                "p-value and confidence intervals are only approximate.",
            )
        )
    return ModelFreeTest(
        statistic,
        float(chdtrc(df, statistic)),
        method,
        hazard_ratio=ratio,
        warnings=warnings,
    )


def name_of_hazard_ratio(coefficient: str) -> str:
    return f"{HAZARD_RATIO}[{coefficient}]"


def hazard_ratios(cox: Cox, names: Sequence[str], level: float) -> tuple[pd.DataFrame, pd.Series]:
    """Return the hazard ratios with their intervals, and the p-values for proportional hazards."""
    fit = cox.fit()
    pvalues = chdtrc(1, cox.test_of_proportional_hazards(fit))
    return _table_of(fit, names, level), pd.Series(pvalues, list(names), name="pvalue")


def unadjusted_hazard_ratio(cox: Cox, level: float) -> pd.Series:
    """Return the hazard ratio of a model with one coefficient, with its interval.

    If every event is on one side there is no Wald interval, so the score test is inverted.
    """
    fit = cox.fit()
    ratio = _table_of(fit, [HAZARD_RATIO], level).iloc[0]
    if fit.is_infinite[0]:
        side = np.sign(fit.coefficients[0])
        critical = side * normal_critical_value(level)
        bracket = (-_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO)
        limit = brentq(lambda log_ratio: cox.score_statistic(log_ratio) - critical, *bracket)
        ratio[["lower", "upper"]] = sorted([np.exp(limit), ratio["estimate"]])
    return ratio


def _table_of(fit: CoxFit, names: Sequence[str], level: float) -> pd.DataFrame:
    """Return the hazard ratios with their Wald intervals."""
    logs = wald_intervals(fit.coefficients, np.sqrt(np.abs(np.diag(fit.covariance))), level)
    logs[fit.is_unknown | fit.is_infinite] = np.nan
    logs[fit.is_infinite, 0] = np.copysign(np.inf, fit.coefficients[fit.is_infinite])
    with np.errstate(over="ignore"):
        return pd.DataFrame(np.exp(logs), list(names), INTERVAL_COLUMNS)


def _warnings_of(fit: CoxFit, names: np.ndarray) -> list[WarningRecord]:
    warnings = []
    if fit.is_unknown.any():
        unknown = _listed(names[fit.is_unknown].tolist())
        warnings.append(
            WarningRecord(
                Kind.NO_HAZARD_RATIO,
                f"Cox's model gives no hazard ratio for {unknown}.",
                _NO_CONTRAST.format("that term").capitalize(),
            )
        )
    if fit.is_infinite.any():
        warnings.append(
            WarningRecord(
                Kind.MONOTONE_LIKELIHOOD,
                f"Cox's likelihood is monotone in {_listed(names[fit.is_infinite].tolist())}, so "
                "that hazard ratio is 0 or infinite and has no confidence interval.",
                "That happens when a level has no events, or all of them come first. The score "
                "test still holds.",
            )
        )
    return warnings


def _listed(names: Sequence[str]) -> str:
    return ", ".join(map(shown, names))
