"""Mantel and Byar's test: at each event, compare the units with and without the intervention."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import chdtrc, expit

from .._data.rows import Rows
from .._display import number
from .._errors import InputError, counted
from .._laws.grid import Grid
from .._laws.numerics import Array
from .._warnings import Remark
from .adjustment import Adjustment
from .cox import Cox, Episodes, ties_of
from .event_order import (
    TimeRanks,
    grid_of_bin_centres,
    grid_of_ends_alone,
    grid_of_r_alone,
    require_order_of_events,
    spread_over_bins,
    spread_over_steps,
    time_ranks_of,
)
from .hazard_ratios import HAZARD_RATIO, cox_test, hazard_ratios, name_of_hazard_ratio
from .results import (
    DEFAULT_LEVEL,
    INTERVAL_COLUMNS,
    NO_TEST,
    NO_TEST_ADVICE,
    SIGNIFICANCE_LEVEL,
    ModelFreeTest,
    monte_carlo_pvalue,
    normal_critical_value,
    warnings_about_test,
)

# Mantel and Fleiss's criterion for chi-squared: the count must have this much room on either side.
_LEAST_ROOM = 5.0
_MOST_DRAWS = 20_000_000  # replicates times event times
_MANY_INSTANT_EVENTS = 3  # fewer are only remarked on
_LARGE_SHARE = 0.2  # of the treated units' events
_LARGEST_LOG_RATIO = 30.0
_INTERVENTION = "the intervention"  # as a coefficient's name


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

    def suits_chi_squared(self) -> bool:
        expected, _ = self.expected_and_variance()
        fewest = np.maximum(self.ends - self.untreated, 0).sum()
        most = np.minimum(self.ends, self.treated).sum()
        return bool(min(expected - fewest, most - expected) >= _LEAST_ROOM)


def _risk_sets(rows: Rows, ages: TimeRanks, strata: Array) -> _RiskSets:
    if not strata.any():
        return _RiskSets(*_in_one_stratum(rows, *ages))
    members = pd.Series(strata).groupby(strata).indices.values()
    parts = [_in_one_stratum(rows[own], ages.intervention[own], ages.end[own]) for own in members]
    return _RiskSets(*np.hstack(parts))


def _in_one_stratum(rows: Rows, s: Array, total: Array) -> Array:
    times, position = np.unique(total[rows.event_observed], return_inverse=True)
    treated = rows.treated & (s < total)

    def count_before(moments: Array, counts: Array) -> Array:
        order = np.argsort(moments)
        return np.append(0, np.cumsum(counts[order]))[np.searchsorted(moments[order], times)]

    everyone = rows.counts
    of_treated = rows.counts * treated
    at_risk = rows.units - count_before(total, everyone)
    treated_at_risk = count_before(s, of_treated) - count_before(total, of_treated)
    ends = (
        np.bincount(position, x[rows.event_observed], len(times)) for x in (everyone, of_treated)
    )
    table = np.array([treated_at_risk, at_risk - treated_at_risk, *ends], dtype=np.int64)
    return table[:, (table[0] > 0) & (table[1] > 0)]


def _off_their_grids(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment, Grid | None]:
    """With heaped times spread out. Also returns the grid that r alone lay on, if any."""
    require_order_of_events(rows)
    kinds, by_kind = adjustment.kinds()
    if (of_bins := grid_of_bin_centres(rows)) is not None:
        rows, kinds = spread_over_bins(rows, of_bins, kinds)
    if (of_r := grid_of_r_alone(rows)) is not None:
        rows, kinds = spread_over_steps(rows, of_r, kinds)
    return rows, by_kind[kinds], of_r


def hazard_ratios_of_pairs(
    rows: Rows, adjustment: Adjustment, level: float
) -> tuple[pd.DataFrame, pd.Series]:
    """Return those of the intervention and the covariates, and their tests of proportionality."""
    is_rounding_stated = rows.resolution > 0
    rows, adjustment, _ = _off_their_grids(rows, adjustment)
    ages = time_ranks_of(rows, grid_of_ends_alone(rows) if is_rounding_stated else None)
    names = [HAZARD_RATIO, *map(name_of_hazard_ratio, adjustment.names)]
    table, pvalues = hazard_ratios(_cox_of(rows, ages, adjustment), names, level)
    if not adjustment.names:  # this has a limit even if every event is on one side
        table.loc[HAZARD_RATIO] = _hazard_ratio(_risk_sets(rows, ages, adjustment.strata), level)
    return table, pvalues


def mantel_byar(
    rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    """With covariates it becomes the score test of Cox's model."""
    is_rounding_stated = rows.resolution > 0
    rows, adjustment, of_r = _off_their_grids(rows, adjustment)
    of_ends = grid_of_ends_alone(rows)

    def test_with(grid: Grid | None) -> ModelFreeTest:
        return _test(rows, time_ranks_of(rows, grid), adjustment, replicates, rng)

    test = test_with(of_ends if is_rounding_stated else None)
    warnings = _warnings_about_instant_events(rows)
    if test.pvalue <= SIGNIFICANCE_LEVEL and not (is_rounding_stated or test.replicates):
        warnings += _warnings_about_rounded_ends(of_ends, test_with)
        warnings += _warnings_about_rounded_r(of_r)
    test.warnings.extend(warnings_about_test(warnings))
    return test


def _test(
    rows: Rows, ages: TimeRanks, adjustment: Adjustment, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    sets = _risk_sets(rows, ages, adjustment.strata)
    expected, variance = sets.expected_and_variance()
    if not variance > 0:
        raise InputError(
            f"{NO_TEST}. It compares units that have had the intervention with units of the same "
            "age that have not, and no event came while both kinds were at risk"
            f"{' in one group' if adjustment.has_groups else ''}, as with one common step."
            f"{NO_TEST_ADVICE}"
        )
    if adjustment.names:
        method = adjustment.describe("score test of Cox's model")
        names = [_INTERVENTION, *adjustment.names]
        return cox_test(_cox_of(rows, ages, adjustment), names, [_INTERVENTION], method)
    excess = abs(sets.treated_ends.sum() - expected)
    statistic = float(excess**2 / variance)
    method = adjustment.describe("log-rank test" if rows.has_arms else "Mantel-Byar test")
    ratio = pd.Series(_hazard_ratio(sets, DEFAULT_LEVEL), INTERVAL_COLUMNS, name=HAZARD_RATIO)
    if sets.suits_chi_squared():
        return ModelFreeTest(statistic, float(chdtrc(1, statistic)), method, hazard_ratio=ratio)

    replicates = min(replicates, max(_MOST_DRAWS // len(sets.ends), 99))
    counts = [rng.hypergeometric(*sets[:3]).sum() for _ in range(replicates)]
    simulated = np.abs(np.array(counts) - expected)
    return ModelFreeTest(
        statistic,
        monte_carlo_pvalue(np.append(excess, simulated), excess),
        f"{method}, permuted within risk sets",
        replicates,
        ratio,
        _least_pvalue=monte_carlo_pvalue(simulated, simulated.max()),
    )


def _cox_of(rows: Rows, ages: TimeRanks, adjustment: Adjustment) -> Cox:
    """Each row has an untreated episode, and perhaps a treated one."""
    is_treated = rows.treated & (ages.intervention < ages.end)
    members = np.append(np.arange(rows.n), np.flatnonzero(is_treated))
    episodes = Episodes(
        start=np.append(np.full(rows.n, -1), ages.intervention[is_treated]),
        stop=np.append(np.where(is_treated, ages.intervention, ages.end), ages.end[is_treated]),
        ended=np.append(rows.event_observed & ~is_treated, rows.event_observed[is_treated]),
        counts=rows.counts[members],
        stratum=adjustment.strata[members],
    )
    is_after = np.arange(len(members)) >= rows.n
    return Cox(episodes, np.column_stack([is_after, adjustment.matrix[members]]))


def _warnings_about_instant_events(rows: Rows) -> list[str]:
    treated_events = rows.event_observed & rows.treated
    count = int(rows.counts @ (treated_events & rows.precision.is_same(rows.total, rows.s)))
    if not count:
        return []
    warning = (
        f"{counted(count, 'event')} came at the very time of the intervention (r = 0), which "
        "the Mantel-Byar test counts as untreated, and the model as treated."
    )
    if count < _MANY_INSTANT_EVENTS:
        return [Remark(warning)]
    if count >= _LARGE_SHARE * (rows.counts @ treated_events):
        warning += " With so many, the times are too coarse for that test to see an early effect."
    return [
        f"{warning} If the intervention is known to have come first, give r a small value. If such a "
        "row had none at all, leave r empty."
    ]


def _warnings_about_rounded_ends(
    grid: Grid | None, test_with: Callable[[Grid], ModelFreeTest]
) -> list[str]:
    """An effect that vanishes if the ages at the events were rounded to the grid they lie on."""
    if grid is None:
        return []
    try:
        pvalue = test_with(grid).pvalue
    except InputError:  # nothing is left to compare
        pvalue = 1.0
    if pvalue <= 2 * SIGNIFICANCE_LEVEL:
        return []
    return [
        f"The ages at the events lie on a grid of {number(grid.step)}, and the interventions do "
        "not. If those ages were rounded, they are too coarse for this p-value, which would be "
        f"{pvalue:.2g}. Give the step as resolution= (--resolution)."
    ]


def _warnings_about_rounded_r(grid: Grid | None) -> list[str]:
    if grid is None:
        return []
    return [
        f"r lies on a grid of {number(grid.step)} and s does not, so r was taken as rounded to the "
        "nearest point. If it was rounded down or up, that alone can make an effect: add or take "
        "off half a step. Give the step as resolution= (--resolution) to confirm this reading."
    ]


def _hazard_ratio(sets: _RiskSets, level: float) -> tuple[float, float, float]:
    """Cox's estimate, with Efron's rule for ties, and its Wald limits."""
    z = normal_critical_value(level)
    time, sizes, gone = ties_of(sets.ends)
    each = _RiskSets(*(counts[time] for counts in sets))
    log_odds = np.log(each.treated - gone * each.treated_ends)
    log_odds -= np.log(each.untreated - gone * (each.ends - each.treated_ends))
    observed = sets.treated_ends.sum()

    def surplus(log_ratio: float) -> float:
        """Of the events expected after the intervention, over those observed."""
        return float(expit(log_odds + log_ratio) @ sizes - observed)

    def margin(log_ratio: float) -> float:
        chances = expit(log_odds + log_ratio)
        return z * np.sqrt(sizes * chances @ expit(-log_odds - log_ratio))

    def root(function: Callable[[float], float]) -> float:
        return float(optimize.brentq(function, -_LARGEST_LOG_RATIO, _LARGEST_LOG_RATIO))

    # With every event on one side there is no Wald interval, so invert the score test.
    if observed == 0:
        return 0.0, 0.0, np.exp(root(lambda x: surplus(x) - margin(x)))
    if observed == sets.ends.sum():
        return np.inf, np.exp(root(lambda x: surplus(x) + margin(x))), np.inf
    estimate = root(surplus)
    reach = z**2 / margin(estimate)
    return np.exp(estimate), np.exp(estimate - reach), np.exp(estimate + reach)
