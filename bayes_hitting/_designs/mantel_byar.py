"""Mantel and Byar's test: at each event, compare the units with and without the intervention."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import chdtrc, expit, ndtri

from .._data.rows import Rows
from .._display import number
from .._doubts import Remark
from .._errors import InputError, counted
from .._laws.grid import Grid
from .._laws.numerics import Array
from .event_order import (
    Ages,
    ages_of,
    grid_of_bin_centres,
    grid_of_ends_alone,
    grid_of_r_alone,
    spread_over_bins,
    spread_over_steps,
)
from .model_free import (
    LEVEL,
    NO_TEST,
    NO_TEST_ADVICE,
    ModelFreeTest,
    doubts_of_test,
    share_reaching,
)

# Below this variance, that of 20 evenly split events, the count is too coarse for chi-squared.
_SMOOTH_FROM = 5.0
_MOST_DRAWS = 20_000_000  # replicates times event times
_MANY_INSTANT_EVENTS = 3  # fewer are only remarked on
_LARGE_SHARE = 0.2  # of the treated units' events
_LARGEST_LOG_RATIO = 30.0
_MOST_BATCHES = 1000


class _RiskSets(NamedTuple):
    """At each event time with both kinds of unit at risk. Treated means after the intervention."""

    treated: Array
    untreated: Array
    ends: Array
    treated_ends: Array

    def expected_and_variance(self) -> tuple[float, float]:
        """Of the treated units' events, with no effect."""
        at_risk = self.treated + self.untreated
        share = self.treated / at_risk
        variances = self.ends * share * (1 - share) * (at_risk - self.ends) / (at_risk - 1)
        return float(self.ends @ share), float(variances.sum())


def _risk_sets(rows: Rows, ages: Ages, strata: Array | None) -> _RiskSets:
    if strata is None:
        return _RiskSets(*_in_one_stratum(rows, *ages))
    members = pd.Series(strata).groupby(strata).indices.values()
    parts = [_in_one_stratum(rows[own], ages.intervention[own], ages.end[own]) for own in members]
    return _RiskSets(*np.hstack(parts))


def _in_one_stratum(rows: Rows, s: Array, total: Array) -> Array:
    times, position = np.unique(total[rows.seen], return_inverse=True)
    treated = rows.reached & (s < total)

    def count_before(moments: Array, counts: Array) -> Array:
        order = np.argsort(moments)
        return np.append(0, np.cumsum(counts[order]))[np.searchsorted(moments[order], times)]

    everyone = rows.counts
    of_treated = rows.counts * treated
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
    is_rounding_stated = rows.resolution > 0
    if (of_bins := grid_of_bin_centres(rows)) is not None:
        rows, strata = spread_over_bins(rows, of_bins, strata)
    if (of_r := grid_of_r_alone(rows)) is not None:
        rows, strata = spread_over_steps(rows, of_r, strata)
    of_ends = grid_of_ends_alone(rows)
    sets = _risk_sets(rows, ages_of(rows, of_ends if is_rounding_stated else None), strata)
    expected, variance = sets.expected_and_variance()
    if not variance > 0:
        raise InputError(
            f"{NO_TEST}. It compares units that have had the intervention with units of the same "
            "age that have not, and no event came while both kinds were at risk"
            f"{'' if strata is None else ' in one group'}, as with one common step.{NO_TEST_ADVICE}"
        )
    excess = abs(sets.treated_ends.sum() - expected)
    statistic = float(excess**2 / variance)
    if strata is None:
        method = "Mantel-Byar test"
    else:
        method = "Mantel-Byar test, stratified by group"
    ratio = pd.Series(_hazard_ratio(sets), ["estimate", "lower", "upper"], name="hazard_ratio")
    doubts = _doubts_of_instant_events(rows)
    if variance >= _SMOOTH_FROM:
        pvalue = float(chdtrc(1, statistic))
        if pvalue <= LEVEL and not is_rounding_stated:
            doubts += _doubts_of_rounded_ends(rows, of_ends, strata)
            doubts += _doubts_of_rounded_r(of_r)
        return ModelFreeTest(
            statistic, pvalue, method, hazard_ratio=ratio, warnings=doubts_of_test(doubts)
        )

    replicates = min(replicates, max(_MOST_DRAWS // len(sets.ends), 99))
    counts = [rng.hypergeometric(*sets[:3]).sum() for _ in range(replicates)]
    simulated = np.abs(np.array(counts) - expected)
    pvalue = share_reaching(np.append(excess, simulated), excess)
    least = share_reaching(simulated, simulated.max())
    method += ", permuted within risk sets"
    return ModelFreeTest(
        statistic, pvalue, method, replicates, ratio, doubts_of_test(doubts), least
    )


def _doubts_of_instant_events(rows: Rows) -> list[str]:
    treated_events = rows.seen & rows.reached
    count = int(rows.counts @ (treated_events & rows.precision.is_same(rows.total, rows.s)))
    if not count:
        return []
    doubt = (
        f"{counted(count, 'event')} came at the very time of the intervention (r = 0). The "
        "Mantel-Byar test counts such an event as untreated, and the model as treated."
    )
    if count < _MANY_INSTANT_EVENTS:
        return [Remark(doubt)]
    if count >= _LARGE_SHARE * (rows.counts @ treated_events):
        doubt += " With so many, the times are too coarse for that test to see an early effect."
    return [
        f"{doubt} If the intervention is known to have come first, give r a small value. If such a "
        "row had none at all, leave r empty."
    ]


def _doubts_of_rounded_ends(rows: Rows, grid: Grid | None, strata: Array | None) -> list[str]:
    """An effect that vanishes if the ages at the events were rounded to the grid they lie on."""
    if grid is None:
        return []
    sets = _risk_sets(rows, ages_of(rows, grid), strata)
    expected, variance = sets.expected_and_variance()
    if variance:
        pvalue = chdtrc(1, (sets.treated_ends.sum() - expected) ** 2 / variance)
    else:
        pvalue = 1.0
    if pvalue <= 2 * LEVEL:
        return []
    return [
        f"The ages at the events lie on a grid of {number(grid.step)}, and the interventions do "
        "not. If those ages were rounded, they are too coarse for this p-value, which would be "
        f"{pvalue:.2g}. Give the step as resolution= (--resolution)."
    ]


def _doubts_of_rounded_r(grid: Grid | None) -> list[str]:
    if grid is None:
        return []
    return [
        f"r lies on a grid of {number(grid.step)} and s does not, so r was taken as rounded to the "
        "nearest point. If it was rounded down or up, that alone can make an effect: add or take "
        "off half a step. Give the step as resolution= (--resolution) to confirm this reading."
    ]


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
