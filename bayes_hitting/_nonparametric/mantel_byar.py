"""Mantel and Byar's test: at each event, compare the units with and without the intervention."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from .._data.rows import Rows, outcome_of
from .._errors import counted
from .._intervals import DEFAULT_LEVEL
from .._laws.numerics import EVEN_STRIDES, Array
from .._laws.precision import Grid
from .._warnings import Kind, WarningRecord
from .adjustment import Adjustment
from .cox import (
    HAZARD_RATIO,
    Cox,
    Episodes,
    RiskSets,
    cox_test,
    hazard_ratios,
    name_of_hazard_ratio,
    unadjusted_hazard_ratio,
)
from .results import ModelFreeTest, NoTest, monte_carlo_pvalue, require_times_of_events

_GOLDEN = (np.sqrt(5) - 1) / 2  # its multiples fill the unit interval evenly
_MOST_SPREAD_UNITS = 1_000_000  # beyond that, the units of a row stay together
# Mantel and Fleiss's criterion for chi-squared: the count must have this much room on either side.
_LEAST_ROOM = 5.0
_MOST_DRAWS = 20_000_000  # replicates times event times
_MANY_INSTANT_EVENTS = 3  # fewer give only a note
_LARGE_PROPORTION = 0.2  # of the treated units' events
_INTERVENTION = "the intervention"  # as a coefficient's name


def with_time_for_first_events(rows: Rows) -> Rows:
    """Move the events that were rounded to 0 into their step, so that each keeps its own arm."""
    is_first = rows.event_observed & (rows.total == 0)
    soon = is_first * rows.total[rows.total > 0].min(initial=rows.resolution or np.inf) / 4
    return replace(rows, s=rows.s + soon * ~rows.treated, r=rows.r + soon * rows.treated)


def treated_from_next_point(rows: Rows, grid_of_ends: Grid) -> Rows:
    """Count each intervention only from the next point of the grid that the ends were rounded to.

    A unit that was treated in mid-step had already survived that long, which would favour the
    treatment. This holds whichever way the ends were rounded.
    """
    due = np.where(rows.treated & (rows.s > 0), grid_of_ends.rounded_up(rows.s), rows.s)
    is_treated = rows.treated & (rows.total > due + grid_of_ends.tolerance)
    s = np.where(is_treated, due, rows.total)
    return replace(rows, s=s, r=rows.total - s, outcome=outcome_of(is_treated, rows.event_observed))


def without_instant_ends(rows: Rows) -> Rows:
    """Count a unit as untreated if its follow-up ended at its intervention, as the test does."""
    if grid_of_r_alone(rows) is not None:  # then r = 0 is only a short time
        return rows
    is_treated = rows.treated & ~rows.precision.is_same(rows.total, rows.s)
    return replace(rows, outcome=outcome_of(is_treated, rows.event_observed))


def grid_of_ends_alone(rows: Rows) -> Grid | None:
    """Return the grid of the event times s + r, unless the interventions are on it too."""
    later = rows.treated & (rows.s > 0)
    if not later.any():
        return None
    grid = rows.grid_of(rows.total, rows.event_observed)
    if grid is None or grid.holds(rows.s[later], rows.counts[later]):
        return None
    return grid


def grid_of_r_alone(rows: Rows) -> Grid | None:
    """Return the grid of r, unless the interventions or the event times s + r are on it too."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or grid.holds(rows.s[rows.treated], rows.counts[rows.treated]):
        return None
    if not (grid.is_coarser_than(rows.grid_of(rows.total, rows.event_observed))):
        return None
    return grid


def spread_over_steps(rows: Rows, grid: Grid, adjustment: Adjustment) -> Rows:
    """Spread the events that were rounded to each point of the grid evenly over its step.

    Otherwise the untreated would have their events in heaps, and the treated one by one.
    """
    last = np.where(rows.treated, rows.r, rows.s)
    moves = rows.event_observed & rows.treated
    event_before = rows.event_observed & ~rows.treated
    if event_before.any() and grid.holds(last[event_before]):
        moves = rows.event_observed
    offsets = _ranks(rows, grid, adjustment) * _GOLDEN % 1 - 0.5
    spread = rows.with_last_time(np.abs(last + moves * offsets * grid.step))
    return replace(spread, weight=rows.weight)


def grid_of_bin_centres(rows: Rows) -> Grid | None:
    """Return the grid of s and r, if each was recorded as the midpoint of a bin."""
    grid = rows.grid_of(rows.r, rows.event_observed & rows.treated)
    if grid is None or abs(grid.origin - grid.step / 2) > grid.tolerance:
        return None
    return grid if grid.holds(rows.s[rows.treated], rows.counts[rows.treated]) else None


def spread_over_bins(rows: Rows, grid: Grid, adjustment: Adjustment) -> Rows:
    """Spread each s and r evenly over its bin.

    Otherwise the treated would have their events half a step from those of the untreated.
    """
    by_s, by_r = (0.5 + np.outer(EVEN_STRIDES, _ranks(rows, grid, adjustment))) % 1 - 0.5
    s = np.abs(rows.s + by_s * grid.step)
    r = np.where(rows.treated, np.abs(rows.r + by_r * grid.step), 0.0)
    return replace(rows, s=s, r=r, resolution=0.0)


def _unit_by_unit(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment]:
    if rows.weight is None or rows.units > _MOST_SPREAD_UNITS:
        return rows, adjustment
    members = np.repeat(np.arange(rows.n), rows.weight)
    return replace(rows[members], weight=None), adjustment[members]


def _ranks(rows: Rows, grid: Grid, adjustment: Adjustment) -> Array:
    """Rank the rows in an order that does not depend on how they were listed."""
    last = np.where(rows.treated, rows.r, rows.s)
    covariates = [*adjustment.matrix.T[::-1], adjustment.strata]
    keys = [*covariates, rows.precision.tied(rows.s), grid.nearest(last), rows.outcome]
    return np.argsort(np.lexsort(keys))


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
    require_times_of_events(rows)
    if rows.has_common_step:  # spreading the times would make up units to compare
        return rows, adjustment
    is_rounded = rows.resolution > 0
    if (of_bins := grid_of_bin_centres(rows)) is not None:
        rows, adjustment = _unit_by_unit(rows, adjustment)
        rows = spread_over_bins(rows, of_bins, adjustment)
    if (of_r := grid_of_r_alone(rows)) is not None:
        rows, adjustment = _unit_by_unit(rows, adjustment)
        rows = spread_over_steps(rows, of_r, adjustment)
    of_ends = grid_of_ends_alone(rows) if is_rounded else None
    rows = with_time_for_first_events(rows)
    if of_ends is not None:
        rows = treated_from_next_point(rows, of_ends)
    return rows, adjustment


def hazard_ratios_of_pairs(
    rows: Rows, adjustment: Adjustment, level: float
) -> tuple[pd.DataFrame, pd.Series]:
    """Return the hazard ratios of intervention and covariates, and their proportionality tests."""
    names = [HAZARD_RATIO, *map(name_of_hazard_ratio, adjustment.names)]
    cox = Cox(*_episodes_of(rows, adjustment))
    table, pvalues = hazard_ratios(cox, names, level)
    if not adjustment.names:
        table.loc[HAZARD_RATIO] = unadjusted_hazard_ratio(cox, level)
    return table, pvalues


def mantel_byar(
    rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    """Run the Mantel-Byar test or, with covariates, the score test of Cox's model.

    Here and for the hazard ratios, the rows must be `off_their_grids`.
    """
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

    The first covariate is 1 after the intervention. That counts from just after its time, and so
    after any event at that time.
    """
    times = rows.precision.tied(np.array([rows.s, rows.total]))
    intervention, end = np.unique(times, return_inverse=True)[1]  # as ranks
    is_treated = rows.treated & (intervention < end)
    members = np.append(np.arange(rows.n), np.flatnonzero(is_treated))
    episodes = Episodes(
        start=np.append(np.full(rows.n, -1), intervention[is_treated]),
        stop=np.append(np.where(is_treated, intervention, end), end[is_treated]),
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
