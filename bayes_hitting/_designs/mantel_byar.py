"""Mantel and Byar's test: at each event, compare the units with and without the intervention."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import chdtrc, expit, ndtri

from .._data.rows import Rows
from .._errors import InputError
from .._laws.numerics import Array
from .model_free import NO_TEST, NO_TEST_ADVICE, ModelFreeTest

# Below this variance, that of 20 evenly split events, the count is too coarse for chi-squared.
_SMOOTH_FROM = 5.0
_MOST_DRAWS = 20_000_000  # replicates times event times
_TIED_DIGITS = 12  # s + r rounds, so equal times can differ in their last bits
_LARGEST_LOG_RATIO = 30.0
_MOST_BATCHES = 1000


class _RiskSets(NamedTuple):
    """At each event time with both kinds of unit at risk. Treated means after the intervention."""

    treated: Array
    untreated: Array
    ends: Array
    treated_ends: Array


def _risk_sets(rows: Rows) -> Array:
    scale = 1e-6 * rows.total.max()
    s, total = (np.round(np.log1p(x / scale), _TIED_DIGITS) for x in (rows.s, rows.total))
    times, position = np.unique(total[rows.seen], return_inverse=True)
    treated = rows.reached & (s < total)

    def count_before(moments: Array, counts: Array) -> Array:
        order = np.argsort(moments)
        return np.append(0, np.cumsum(counts[order]))[np.searchsorted(moments[order], times)]

    everyone, of_treated = rows.counts, rows.counts * treated
    at_risk = rows.units - count_before(total, everyone)
    treated_at_risk = count_before(s, of_treated) - count_before(total, of_treated)
    ends = (np.bincount(position, x[rows.seen], len(times)) for x in (everyone, of_treated))
    table = np.array([treated_at_risk, at_risk - treated_at_risk, *ends], dtype=np.int64)
    return table[:, (table[0] > 0) & (table[1] > 0)]


def mantel_byar(
    rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    if rows.is_interval.any():
        raise InputError(
            f"{NO_TEST}: it needs the order of the events, and some are known only to lie in an "
            f"interval.{NO_TEST_ADVICE}"
        )
    parts = [rows] if strata is None else [rows[strata == x] for x in np.unique(strata)]
    sets = _RiskSets(*np.hstack([_risk_sets(part) for part in parts if part.total.any()]))
    at_risk = sets.treated + sets.untreated
    share = sets.treated / at_risk
    expected = sets.ends @ share
    variance = np.sum(sets.ends * share * (1 - share) * (at_risk - sets.ends) / (at_risk - 1))
    if not variance > 0:
        raise InputError(
            f"{NO_TEST}. It compares units that have had the intervention with units of the same "
            "age that have not, and no event came while both kinds were at risk"
            f"{'' if strata is None else ' in one group'}, as with one common step.{NO_TEST_ADVICE}"
        )
    excess = abs(sets.treated_ends.sum() - expected)
    statistic = float(excess**2 / variance)
    method = "Mantel-Byar test" if strata is None else "Mantel-Byar test, stratified by group"
    ratio = pd.Series(_hazard_ratio(sets), ["estimate", "lower", "upper"], name="hazard_ratio")
    if variance >= _SMOOTH_FROM:
        return ModelFreeTest(statistic, float(chdtrc(1, statistic)), method, hazard_ratio=ratio)

    replicates = min(replicates, max(_MOST_DRAWS // len(share), 99))
    counts = [rng.hypergeometric(*sets[:3]).sum() for _ in range(replicates)]
    simulated = np.abs(np.array(counts) - expected)
    pvalue = float(1 + np.sum(simulated >= excess - 1e-9)) / (1 + replicates)
    least = float(np.mean(simulated >= simulated.max() - 1e-9))
    method += ", permuted within risk sets"
    return ModelFreeTest(statistic, pvalue, method, replicates, ratio, _least_pvalue=least)


def _hazard_ratio(sets: _RiskSets) -> tuple[float, float, float]:
    """Cox's estimate, with Efron's rule for ties, and its 95% Wald limits."""
    # A row for each event; or, where very many are tied, for each of some equal batches of them.
    batches = np.minimum(sets.ends, _MOST_BATCHES)
    each = _RiskSets(*np.repeat(sets, batches, axis=1))
    sizes = np.repeat(sets.ends / batches, batches)
    earlier = np.arange(len(sizes)) - np.repeat(np.cumsum(batches) - batches, batches)
    gone = (earlier * sizes + (sizes - 1) / 2) / each.ends
    log_odds = np.log(each.treated - gone * each.treated_ends)
    log_odds -= np.log(each.untreated - gone * (each.ends - each.treated_ends))
    observed = sets.treated_ends.sum()

    def surplus(log_ratio: float) -> float:
        """Of the events expected after the intervention, over those observed."""
        return float(expit(log_odds + log_ratio) @ sizes - observed)

    def margin(log_ratio: float) -> float:
        chances = expit(log_odds + log_ratio)
        return ndtri(0.975) * np.sqrt(sizes * chances @ expit(-log_odds - log_ratio))

    def root(function: Callable[[float], float]) -> float:
        return float(optimize.brentq(function, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))

    # With every event on one side there is no Wald interval, so invert the score test.
    if observed == 0:
        return 0.0, 0.0, np.exp(root(lambda x: surplus(x) - margin(x)))
    if observed == sets.ends.sum():
        return np.inf, np.exp(root(lambda x: surplus(x) + margin(x))), np.inf
    estimate = root(surplus)
    reach = ndtri(0.975) ** 2 / margin(estimate)
    return np.exp(estimate), np.exp(estimate - reach), np.exp(estimate + reach)
