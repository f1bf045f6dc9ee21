"""Mantel and Byar's test, Cox's hazard ratios and the restricted means, for scheduled pairs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._intervals import INTERVAL_COLUMNS
from .._laws.numerics import Array, thinned
from .._warnings import Kind, WarningRecord
from .adjustment import Adjustment
from .arms import (
    FEWEST_UNITS,
    MEAN_TIMES,
    NOT_FOLLOWED,
    SHORT_HORIZON_FRACTION,
    Arms,
    FollowUp,
    Horizon,
    KaplanMeierArm,
    UnusableHorizon,
    Weighting,
    balanced_within,
    follow_up_of_treated,
    table_of_mean_times,
    unweighted,
)
from .cox import Cox, CoxFit, Episodes, RiskSets, centres_and_spreads, ties_of
from .mantel_byar import hazard_ratios_of_pairs, mantel_byar, off_their_grids, without_instant_ends
from .ranges import Ranges
from .results import (
    FEWEST_REPLICATES,
    BlindSpot,
    Estimators,
    ModelFreeEffect,
    ModelFreeTest,
    merged,
)

_FEWEST_EVENTS = 10
_NO_UNTREATED = "too few units were followed untreated for that long"
_NO_MEAN_TIMES = WarningRecord(
    Kind.NO_RESTRICTED_MEANS,
    "There are no model-free restricted means.",
    f"They need {FEWEST_UNITS} treated units or more, and as many that were followed "
    "untreated in each group, beyond the times of nearly all the interventions.",
)
_MOST_BEYOND = 0.05  # the proportion of the treated whose horizon may exceed untreated follow-up
_CERTAIN_EVENT = 30.0  # the hazard where every unit at risk has its event
_MOST_HAZARD = 600.0  # so that no probability is rounded to zero
_RISK_STEP = 0.2  # between the log risks at which the areas are computed
_MOST_RISKS = 60
_MOST_LOG_RISK = 20.0  # the largest distance from the centre
_MOST_UNITS_DRAWN = 200  # the most units that a curve is averaged over
_INCOMPLETE_ADJUSTMENT = WarningRecord(
    Kind.INCOMPLETE_ADJUSTMENT,
    "The untreated time alone does not show the effect of every covariate, as when a level "
    "has no untreated event.",
    "The model-free restricted means are then only approximate.",
)


class ScheduledEstimators(Estimators):
    blind_spots = BlindSpot.CANCELLING_EFFECTS | BlindSpot.BRIEF_RESPONSE
    is_adjusted = True

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return mantel_byar(*off_their_grids(rows, adjustment), replicates, rng)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        rows, adjustment = merged(rows, adjustment)
        moved = off_their_grids(rows, adjustment)
        test = mantel_byar(*moved, FEWEST_REPLICATES, rng)
        ratios, pvalues = hazard_ratios_of_pairs(*moved, level)
        if rows.resolution:
            rows, adjustment = merged(*moved)
        means = _restricted_means(without_instant_ends(rows), adjustment, horizon, level, rng)
        return replace(
            means,
            table=pd.concat([means.table, ratios]),
            warnings=test.warnings + means.warnings,
            proportional_hazards=pvalues,
        )


def _restricted_means(
    rows: Rows, adjustment: Adjustment, horizon: Horizon, level: float, rng: np.random.Generator
) -> ModelFreeEffect:
    """Return the restricted means, or NaN and a warning, so that the hazard ratios still stand."""
    method = adjustment.describe("Kaplan-Meier curves, resampled") + ", and Cox's model"
    note = _note_on_untreated(rows, adjustment)
    weighted: Weighting = unweighted
    if rows.has_arms and _groups_are_too_small(rows, adjustment, horizon):
        weighted = balanced_within(adjustment.strata, rows.treated)
        adjustment = replace(adjustment, strata=np.zeros_like(adjustment.strata))
        note = "The units are weighted so that the two arms have the same mix of groups."
    table = pd.DataFrame(np.nan, MEAN_TIMES, INTERVAL_COLUMNS)
    follow_up, reason = min(
        (follow_up_of_treated(rows), NOT_FOLLOWED),
        (follow_up_of_untreated(rows, adjustment.strata), _NO_UNTREATED),
    )
    if not follow_up:
        return ModelFreeEffect(table, method, None, [_NO_MEAN_TIMES])

    time = horizon._replace(is_default=True).within(follow_up, reason)
    untreated = Untreated(rows, adjustment, time, weighted)
    treated = KaplanMeierArm(rows.treated, rows.r, rows.event_observed, time, weighted)
    arms = Arms(rows, treated, untreated, follow_up, note)
    try:
        table = table_of_mean_times(arms, horizon.within(follow_up, reason), level, rng)
    except UnusableHorizon as refusal:
        return ModelFreeEffect(table, method, None, [refusal.warning], _arms=arms)
    warnings = list(untreated.warnings)
    for name, side in (("treated", rows.treated), ("untreated", ~rows.treated)):
        if rows.counts @ (side & rows.event_observed) < _FEWEST_EVENTS:
            warnings.append(
                WarningRecord(
                    Kind.FEW_EVENTS,
                    f"The {name} had under {_FEWEST_EVENTS} events, so the confidence intervals "
                    "of the model-free restricted means may be too narrow.",
                )
            )
    return ModelFreeEffect(table, method, time, warnings, _arms=arms)


def _note_on_untreated(rows: Rows, adjustment: Adjustment) -> str:
    notes = []
    if adjustment.names or adjustment.has_groups:
        notes.append(
            "The untreated curve is standardized to the treated units' covariates or groups."
        )
    if not rows.has_arms:
        notes.append("The untreated at risk are counted from the median time of the intervention.")
    return " ".join(notes)


def _groups_are_too_small(rows: Rows, adjustment: Adjustment, horizon: Horizon) -> bool:
    """Return whether stratifying would rule out a horizon that the pooled units allow."""
    if not adjustment.has_groups:
        return False
    needed = min(horizon.time, follow_up_of_untreated(rows, np.zeros_like(adjustment.strata)))
    if horizon.is_default:
        needed *= SHORT_HORIZON_FRACTION
    return follow_up_of_untreated(rows, adjustment.strata) < needed


# The survival that the treated would have had untreated, from units still untreated at the time.
# Every unit is untreated until its intervention. That time gives a survival curve K in each group:
# Kaplan and Meier's, or with covariates Cox's. A unit that was treated at s would have survived a
# further time u with probability K(s + u) / K(s).


def follow_up_of_untreated(rows: Rows, strata: Array) -> float:
    """Return the longest horizon at which nearly all the treated have untreated controls."""
    times = rows.precision.tied(rows.s)
    last = np.zeros(strata.max() + 1)
    np.maximum.at(last, strata, times)
    left = last[strata] - times
    has_survivor = np.bincount(strata, (left == 0) & (rows.treated | ~rows.event_observed)) > 0
    # If the last units at risk all had events, the curve is 0 from then on.
    left[~has_survivor[strata]] = np.inf
    left[np.bincount(strata, rows.counts * (times > 0))[strata] < FEWEST_UNITS] = 0.0
    order = np.argsort(left[rows.treated])
    proportions = np.cumsum(rows.counts[rows.treated][order]) / (rows.counts @ rows.treated)
    return float(left[rows.treated][order][np.argmax(proportions > _MOST_BEYOND)])


class Untreated:
    """The counterfactual curve of the treated. It is prepared once, and then takes any counts."""

    def __init__(
        self, rows: Rows, adjustment: Adjustment, horizon: float, weighted: Weighting
    ) -> None:
        self._weighted = weighted
        self._rows = rows
        self._strata = adjustment.strata
        self._treated = rows.treated
        both = np.append(rows.s, rows.s[rows.treated] + horizon)
        since_entry, ranks = np.unique(rows.precision.tied(both), return_inverse=True)
        has_event = rows.event_observed & ~rows.treated
        start = np.full(rows.n, -1)
        episodes = Episodes(start, ranks[: rows.n], has_event, rows.counts, adjustment.strata)
        self._sets = RiskSets(episodes)
        self._since_entry = since_entry
        self._lay_out_steps(since_entry, episodes, ranks[rows.n :])
        self._matrix = adjustment.matrix - centres_and_spreads(adjustment.matrix, rows.counts)[0]
        self._fit: CoxFit | None = None
        self.warnings = []
        if adjustment.names and has_event.any():
            self._fit = Cox(episodes, self._matrix).fit()
            if (self._fit.is_unknown | self._fit.is_infinite).any():
                self.warnings.append(_INCOMPLETE_ADJUSTMENT)

        # This curve has no cohort of its own, so use those untreated at the median treatment time.
        median_s = np.median(rows.typical.s[rows.typical.treated])
        members = rows.s > 0
        is_lost = ~rows.event_observed & ~rows.treated
        self.follow_up = FollowUp(
            members, rows.s[members] - median_s, has_event[members], is_lost[members]
        )

    def _lay_out_steps(
        self, since_entry: Array, episodes: Episodes, rank_of_horizon: Array
    ) -> None:
        """List all the curves' steps, which start at events, interventions and horizons."""
        strata = episodes.stratum.astype(np.int64)
        own_ends = strata * len(since_entry) + episodes.stop
        starts = own_ends[self._treated]
        ends = strata[self._treated] * len(since_entry) + rank_of_horizon
        events = self._events = np.unique(own_ends[episodes.has_event])
        steps = np.unique(np.concatenate([starts, ends, events]))
        step_times = since_entry[steps % len(since_entry)]
        self._widths = np.diff(step_times, append=step_times[-1])  # no range holds a stratum's last
        self._events_until = np.searchsorted(events, steps, side="right")
        self._events_in_earlier_strata = np.searchsorted(events, steps - steps % len(since_entry))
        self._first_step = np.searchsorted(steps, starts)
        self._within_horizon = Ranges(self._first_step, np.searchsorted(steps, ends), len(steps))

    def restricted_mean(self, counts: Array) -> float:
        """Return the untreated restricted mean, averaged over the treated units."""
        hazards, log_risks = self._fitted(counts.astype(float))
        own = log_risks[self._treated]
        if self._fit is None:
            areas = self._areas(hazards, np.ones(1))[:, 0]
        else:
            areas = self._interpolated_areas(hazards, own)
        return float(np.average(areas, weights=self._weighted(counts)[self._treated]))

    def survival(self, counts: Array, times: Array) -> Array:
        """Return the untreated survival, averaged over an even selection of the treated units."""
        hazards, log_risks = self._fitted(counts.astype(float))
        chosen = thinned(self._rows.members[self._treated[self._rows.members]], _MOST_UNITS_DRAWN)
        since_entry = self._rows.s[chosen, None] + np.append(0, times)
        ranks = (
            np.searchsorted(self._since_entry, self._rows.precision.latest(since_entry), "right")
            - 1
        )
        keys = self._strata[chosen, None].astype(np.int64) * len(self._since_entry) + ranks
        cumulative = np.append(0, np.cumsum(hazards))[np.searchsorted(self._events, keys, "right")]
        since = (cumulative[:, 1:] - cumulative[:, :1]) * np.exp(log_risks[chosen, None])
        return np.exp(-since).mean(axis=0)

    def _fitted(self, counts: Array) -> tuple[Array, Array]:
        """Return the baseline hazard at each event, and each row's log relative risk."""
        fit = self._fit
        weights = self._weighted(counts)
        if fit is None:
            return self._hazards(weights, weights), np.zeros(len(counts))
        sets = self._sets
        ties = ties_of(sets.sum_ending(counts))
        # For other counts than the observed ones, one Newton step is as good as a new fit.
        risks = counts * np.exp(self._log_risks(fit.coefficients))
        expected = sets.expected_events(risks, ties, sets.denominators(risks, ties))
        step = fit.covariance @ ((counts * sets.has_event - expected) @ self._matrix)
        log_risks = self._log_risks(fit.coefficients + np.where(fit.is_infinite, 0, step))
        return self._hazards(weights, weights * np.exp(log_risks)), log_risks

    def _hazards(self, counts: Array, risks: Array) -> Array:
        """Return Kalbfleisch and Prentice's hazards, which for equal risks are Kaplan-Meier's."""
        ending = self._sets.sum_ending(risks)
        with np.errstate(divide="ignore", invalid="ignore"):
            probabilities = np.minimum(ending / self._sets.sum_at_risk(risks), 1)
            of_mean_risk = np.minimum(-np.log1p(-probabilities), _CERTAIN_EVENT)
            return np.nan_to_num(of_mean_risk * self._sets.sum_ending(counts) / ending)

    def _areas(self, hazards: Array, risks: Array) -> Array:
        """Return the restricted mean of each treated row at each relative risk."""
        running = np.append(0, np.cumsum(hazards))
        cumulative = running[self._events_until] - running[self._events_in_earlier_strata]
        surviving = np.exp(-np.minimum(np.outer(cumulative, risks), _MOST_HAZARD))
        areas = self._within_horizon.sum_in_each(surviving * self._widths[:, None])
        return areas / surviving[self._first_step]

    def _interpolated_areas(self, hazards: Array, own: Array) -> Array:
        """Return each treated row's restricted mean, interpolated at its `own` log risk."""
        size = min(int(np.ptp(own) / _RISK_STEP) + 2, _MOST_RISKS)
        grid = np.linspace(own.min(), own.max() + 1e-6, size)
        areas = self._areas(hazards, np.exp(grid))
        below, weight = np.divmod((own - grid[0]) / (grid[1] - grid[0]), 1)
        each = np.arange(len(own))
        below = below.astype(int)
        return (1 - weight) * areas[each, below] + weight * areas[each, below + 1]

    def _log_risks(self, coefficients: Array) -> Array:
        return np.clip(self._matrix @ coefficients, -_MOST_LOG_RISK, _MOST_LOG_RISK)
