"""Mantel and Byar's test: at each event, compare the units with and without the intervention."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._data.rows import Rows
from .._errors import counted
from .._intervals import DEFAULT_LEVEL
from .._laws.numerics import Array
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .adjustment import Adjustment
from .cox import Cox, Episodes, RiskSets
from .event_order import (
    grid_of_bin_centres,
    grid_of_ends_alone,
    grid_of_r_alone,
    require_order_of_events,
    spread_over_bins,
    spread_over_steps,
    time_ranks_of,
    treated_from_next_point,
    with_time_for_first_events,
)
from .hazard_ratios import (
    HAZARD_RATIO,
    cox_test,
    hazard_ratios,
    name_of_hazard_ratio,
    unadjusted_hazard_ratio,
)
from .results import ModelFreeTest, NoTest, monte_carlo_pvalue

# Mantel and Fleiss's criterion for chi-squared: the count must have this much room on either side.
_LEAST_ROOM = 5.0
_MOST_DRAWS = 20_000_000  # replicates times event times
_MANY_INSTANT_EVENTS = 3  # fewer give only a note
_LARGE_PROPORTION = 0.2  # of the treated units' events
_INTERVENTION = "the intervention"  # as a coefficient's name


class _Tables(NamedTuple):
    """The 2 x 2 table at each event time with both treated and untreated units at risk.

    A unit is treated from its intervention on.
    """

    treated: Array
    untreated: Array
    events: Array
    treated_events: Array

    def expected_and_variance(self) -> tuple[float, float]:
        """Return the null mean and variance of the number of events among the treated."""
        at_risk = self.treated + self.untreated
        proportion = self.treated / at_risk
        variances = (
            self.events * proportion * (1 - proportion) * (at_risk - self.events) / (at_risk - 1)
        )
        return float(self.events @ proportion), float(variances.sum())

    def suits_chi_squared(self) -> bool:
        expected, _ = self.expected_and_variance()
        fewest = np.maximum(self.events - self.untreated, 0).sum()
        most = np.minimum(self.events, self.treated).sum()
        return bool(min(expected - fewest, most - expected) >= _LEAST_ROOM)


def _tables_of(episodes: Episodes, is_treated: Array) -> _Tables:
    sets = RiskSets(episodes)
    of_treated = 1.0 * episodes.counts * is_treated
    of_untreated = episodes.counts - of_treated
    at_risk = [sets.sum_at_risk(of_treated), sets.sum_at_risk(of_untreated)]
    events = [sets.sum_ending(episodes.counts), sets.sum_ending(of_treated)]
    table = np.rint([*at_risk, *events]).astype(np.int64)
    return _Tables(*table[:, (table[0] > 0) & (table[1] > 0)])


def off_their_grids(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment]:
    """Return rows in which rounding favours neither the treated nor the untreated."""
    require_order_of_events(rows)
    is_rounded = rows.resolution > 0
    kinds, by_kind = adjustment.kinds()
    if (of_bins := grid_of_bin_centres(rows)) is not None:
        rows, kinds = spread_over_bins(rows, of_bins, kinds)
    if (of_r := grid_of_r_alone(rows)) is not None:
        rows, kinds = spread_over_steps(rows, of_r, kinds)
    of_ends = grid_of_ends_alone(rows) if is_rounded else None
    rows = with_time_for_first_events(rows)
    if of_ends is not None:
        rows = treated_from_next_point(rows, of_ends)
    return rows, by_kind[kinds]


def hazard_ratios_of_pairs(
    rows: Rows, adjustment: Adjustment, level: float
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the hazard ratios of intervention and covariates, and their proportionality tests."""
    rows, adjustment = off_their_grids(rows, adjustment)
    names = [HAZARD_RATIO, *map(name_of_hazard_ratio, adjustment.names)]
    cox = Cox(*_episodes_of(rows, adjustment))
    table, pvalues = hazard_ratios(cox, names, level)
    if not adjustment.names:
        table.loc[HAZARD_RATIO] = unadjusted_hazard_ratio(cox, level)
    return table, pvalues


def mantel_byar(
    rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    """Run the Mantel-Byar test or, with covariates, the score test of Cox's model."""
    rows, adjustment = off_their_grids(rows, adjustment)
    test = _test(rows, adjustment, replicates, rng)
    test.warnings.extend(_warnings_about_instant_events(rows))
    return test


def _test(
    rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    episodes, matrix = _episodes_of(rows, adjustment)
    tables = _tables_of(episodes, matrix[:, 0])
    expected, variance = tables.expected_and_variance()
    if not variance > 0:
        raise NoTest(
            "it compares treated with untreated units at the same time since entry, and no event "
            "came while both were at risk"
            f"{' in one group' if adjustment.has_groups else ''}, as with one common step."
        )
    if adjustment.names:
        method = adjustment.describe("score test of Cox's model")
        names = [_INTERVENTION, *adjustment.names]
        return cox_test(Cox(episodes, matrix), names, [_INTERVENTION], method)
    excess = abs(tables.treated_events.sum() - expected)
    statistic = float(excess**2 / variance)
    method = adjustment.describe("log-rank test" if rows.has_arms else "Mantel-Byar test")
    ratio = unadjusted_hazard_ratio(Cox(episodes, matrix), DEFAULT_LEVEL)
    if tables.suits_chi_squared():
        return ModelFreeTest(statistic, float(chdtrc(1, statistic)), method, hazard_ratio=ratio)

    replicates = min(replicates, max(_MOST_DRAWS // len(tables.events), 99))
    margins = (tables.treated, tables.untreated, tables.events)
    counts = [rng.hypergeometric(*margins).sum() for _ in range(replicates)]
    simulated = np.abs(np.array(counts) - expected)
    return ModelFreeTest(
        statistic,
        monte_carlo_pvalue(np.append(excess, simulated), excess),
        f"{method}, permuted within risk sets",
        replicates,
        ratio,
        _least_pvalue=monte_carlo_pvalue(simulated, simulated.max()),
    )


def _episodes_of(rows: Rows, adjustment: Adjustment) -> tuple[Episodes, Array]:
    """Return each row's untreated episode and any treated one, and the covariates of each.

    The first covariate is 1 after the intervention.
    """
    ranks = time_ranks_of(rows)
    is_treated = rows.treated & (ranks.intervention < ranks.end)
    members = np.append(np.arange(rows.n), np.flatnonzero(is_treated))
    episodes = Episodes(
        start=np.append(np.full(rows.n, -1), ranks.intervention[is_treated]),
        stop=np.append(np.where(is_treated, ranks.intervention, ranks.end), ranks.end[is_treated]),
        has_event=np.append(rows.event_observed & ~is_treated, rows.event_observed[is_treated]),
        counts=rows.counts[members],
        stratum=adjustment.strata[members],
    )
    is_after = np.arange(len(members)) >= rows.n
    return episodes, np.column_stack([is_after, adjustment.matrix[members]])


def _warnings_about_instant_events(rows: Rows) -> list[WarningRecord]:
    treated_events = rows.event_observed & rows.treated
    count = int(rows.counts @ (treated_events & rows.precision.is_same(rows.total, rows.s)))
    if not count:
        return []
    fact = (
        f"{counted(count, 'event')} came at exactly the time of the intervention (r = 0), which "
        "the Mantel-Byar test counts as untreated, and the model as treated."
    )
    if count < _MANY_INSTANT_EVENTS:
        return [WarningRecord(Kind.EVENTS_AT_INTERVENTION, fact, is_note=True)]
    advice = (
        "If the intervention is known to have come first, give r a small value. If the unit had no "
        "intervention, leave r empty."
    )
    if count >= _LARGE_PROPORTION * (rows.counts @ treated_events):
        too_coarse = "With so many, the times are too coarse for that test to see an early effect."
        advice = f"{too_coarse} {advice}"
    return [WarningRecord(Kind.EVENTS_AT_INTERVENTION, fact, advice)]
