"""How long the treated would have lasted untreated, judged by untreated units of the same ages.

Every unit is untreated until its intervention. That time gives a survival curve K in each group:
Kaplan and Meier's, or with covariates Cox's. A unit that was treated at s would have lasted for u
more with the chance K(s + u) / K(s).
"""

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array, thinned
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .adjustment import Adjustment
from .arms import FollowUp
from .cox import Cox, CoxFit, Episodes, RiskSets, centres_and_spreads, ties_of
from .ranges import Ranges
from .restricted_means import FEWEST_UNITS

_MOST_BEYOND = 0.05  # the share of the treated whose horizon may lie beyond the untreated time
_CERTAIN_END = 30.0  # the hazard where all that are at risk end
_MOST_HAZARD = 600.0  # so that no chance is rounded to zero
_RISK_STEP = 0.2  # between the log risks at which the areas are computed
_MOST_RISKS = 60
_MOST_LOG_RISK = 20.0  # away from the mean
_MOST_UNITS_DRAWN = 200  # that a curve is averaged over
_UNSURE_OF_COVARIATES = WarningRecord(
    Kind.INCOMPLETE_ADJUSTMENT,
    "The untreated time alone does not show the effect of every covariate, as when a level "
    "has no untreated event.",
    "The model-free restricted means are then rough.",
)


def _episodes(rows: Rows, strata: Array, ranks: Array) -> Episodes:
    return Episodes(
        np.full(rows.n, -1), ranks, rows.event_observed & ~rows.treated, rows.counts, strata
    )


def follow_up_of_untreated(rows: Rows, strata: Array) -> float:
    """The longest horizon for which nearly all the treated have untreated units to compare with."""
    ages = rows.precision.tied(rows.s)
    last = np.zeros(strata.max() + 1)
    np.maximum.at(last, strata, ages)
    left = last[strata] - ages
    has_survivor = np.bincount(strata, (left == 0) & (rows.treated | ~rows.event_observed)) > 0
    # Where the last ones ended, the curve is 0 from then on.
    left[~has_survivor[strata]] = np.inf
    left[np.bincount(strata, rows.counts * (ages > 0))[strata] < FEWEST_UNITS] = 0.0
    order = np.argsort(left[rows.treated])
    shares = np.cumsum(rows.counts[rows.treated][order]) / (rows.counts @ rows.treated)
    return float(left[rows.treated][order][np.argmax(shares > _MOST_BEYOND)])


class Untreated:
    """Prepared once for the rows, and then asked for any counts of them."""

    def __init__(self, rows: Rows, adjustment: Adjustment, horizon: float) -> None:
        self._rows = rows
        self._strata = adjustment.strata
        self._treated = rows.treated
        strata = adjustment.strata
        both = np.append(rows.s, rows.s[rows.treated] + horizon)
        ages, ranks = np.unique(rows.precision.tied(both), return_inverse=True)
        episodes = _episodes(rows, strata, ranks[: rows.n])
        self._sets = RiskSets(episodes)
        self._ages = ages
        self._lay_out_steps(ages, episodes, ranks[rows.n :])
        self._matrix = adjustment.matrix - centres_and_spreads(adjustment.matrix, rows.counts)[0]
        self._fit: CoxFit | None = None
        self.warnings = []
        if adjustment.names and episodes.ended.any():
            self._fit = Cox(episodes, self._matrix).fit()
            if (self._fit.is_unknown | self._fit.is_infinite).any():
                self.warnings.append(_UNSURE_OF_COVARIATES)

        # No one unit follows this curve. These are the untreated at the typical age of treatment.
        typical_age = np.median(rows.typical.s[rows.typical.treated])
        members = rows.s > 0
        is_lost = ~rows.event_observed & ~rows.treated
        self.follow_up = FollowUp(
            members, rows.s[members] - typical_age, episodes.ended[members], is_lost[members]
        )

    def _lay_out_steps(self, ages: Array, episodes: Episodes, rank_of_horizon: Array) -> None:
        """The curves' steps, in one list: each starts at an event, an intervention or a horizon."""
        strata = episodes.stratum.astype(np.int64)
        own_ends = strata * len(ages) + episodes.stop
        starts = own_ends[self._treated]
        ends = strata[self._treated] * len(ages) + rank_of_horizon
        events = self._events = np.unique(own_ends[episodes.ended])
        steps = np.unique(np.concatenate([starts, ends, events]))
        step_ages = ages[steps % len(ages)]
        self._widths = np.diff(step_ages, append=step_ages[-1])  # no range holds a stratum's last
        self._events_until = np.searchsorted(events, steps, side="right")
        self._events_in_earlier_strata = np.searchsorted(events, steps - steps % len(ages))
        self._first_step = np.searchsorted(steps, starts)
        self._within_horizon = Ranges(self._first_step, np.searchsorted(steps, ends), len(steps))

    def restricted_mean(self, counts: Array) -> float:
        """Averaged over the treated."""
        hazards, log_risks = self._fitted(counts.astype(float))
        own = log_risks[self._treated]
        if self._fit is None:
            areas = self._areas(hazards, np.ones(1))[:, 0]
        else:
            areas = self._interpolated_areas(hazards, own)
        return float(np.average(areas, weights=counts[self._treated]))

    def survival(self, counts: Array, times: Array) -> Array:
        """Averaged over the treated, or over an even selection of them."""
        hazards, log_risks = self._fitted(counts.astype(float))
        chosen = thinned(self._rows.members[self._treated[self._rows.members]], _MOST_UNITS_DRAWN)
        ages = self._rows.s[chosen, None] + np.append(0, times)
        ranks = np.searchsorted(self._ages, self._rows.precision.latest(ages), "right") - 1
        keys = self._strata[chosen, None].astype(np.int64) * len(self._ages) + ranks
        cumulative = np.append(0, np.cumsum(hazards))[np.searchsorted(self._events, keys, "right")]
        since = (cumulative[:, 1:] - cumulative[:, :1]) * np.exp(log_risks[chosen, None])
        return np.exp(-since).mean(axis=0)

    def _fitted(self, counts: Array) -> tuple[Array, Array]:
        """The baseline hazard at each event, and each row's log of its relative risk."""
        fit = self._fit
        if fit is None:
            return self._hazards(counts, counts), np.zeros(len(counts))
        sets = self._sets
        ties = ties_of(sets.sum_ending(counts))
        # For other counts than the observed ones, one Newton step is as good as a new fit.
        risks = counts * np.exp(self._log_risks(fit.coefficients))
        expected = sets.expected_events(risks, ties, sets.denominators(risks, ties))
        step = fit.covariance @ ((counts * sets.ended - expected) @ self._matrix)
        log_risks = self._log_risks(fit.coefficients + np.where(fit.is_infinite, 0, step))
        return self._hazards(counts, counts * np.exp(log_risks)), log_risks

    def _hazards(self, counts: Array, risks: Array) -> Array:
        """Kalbfleisch and Prentice's, which with equal risks are Kaplan and Meier's."""
        ending = self._sets.sum_ending(risks)
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.minimum(ending / self._sets.sum_at_risk(risks), 1)
            of_mean_risk = np.minimum(-np.log1p(-shares), _CERTAIN_END)
            return np.nan_to_num(of_mean_risk * self._sets.sum_ending(counts) / ending)

    def _areas(self, hazards: Array, risks: Array) -> Array:
        """For each treated row and each relative risk."""
        running = np.append(0, np.cumsum(hazards))
        cumulative = running[self._events_until] - running[self._events_in_earlier_strata]
        lasting = np.exp(-np.minimum(np.outer(cumulative, risks), _MOST_HAZARD))
        areas = self._within_horizon.sum_in_each(lasting * self._widths[:, None])
        return areas / lasting[self._first_step]

    def _interpolated_areas(self, hazards: Array, own: Array) -> Array:
        """For each treated row, at its `own` log risk."""
        size = min(int(np.ptp(own) / _RISK_STEP) + 2, _MOST_RISKS)
        grid = np.linspace(own.min(), own.max() + 1e-6, size)
        areas = self._areas(hazards, np.exp(grid))
        below, share = np.divmod((own - grid[0]) / (grid[1] - grid[0]), 1)
        each = np.arange(len(own))
        below = below.astype(int)
        return (1 - share) * areas[each, below] + share * areas[each, below + 1]

    def _log_risks(self, coefficients: Array) -> Array:
        return np.clip(self._matrix @ coefficients, -_MOST_LOG_RISK, _MOST_LOG_RISK)
