"""Mantel and Byar's test, Cox's hazard ratios and the restricted means, for scheduled pairs."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._intervals import INTERVAL_COLUMNS
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .adjustment import Adjustment
from .arms import Arms, KaplanMeierArm, Weighting, balanced_within, unweighted
from .estimators import Estimators
from .event_order import without_instant_ends
from .horizon import SHORT_HORIZON_FRACTION, Horizon, UnusableHorizon
from .mantel_byar import hazard_ratios_of_pairs, mantel_byar, off_their_grids
from .restricted_means import (
    FEWEST_UNITS,
    MEAN_TIMES,
    NOT_FOLLOWED,
    follow_up_of_treated,
    merged,
    table_of_mean_times,
)
from .results import FEWEST_REPLICATES, BlindSpot, ModelFreeEffect, ModelFreeTest, without_estimate
from .untreated_survival import Untreated, follow_up_of_untreated

_FEWEST_EVENTS = 10
_NO_UNTREATED = "too few units were followed untreated for that long"
_NO_MEAN_TIMES = WarningRecord(
    Kind.NO_RESTRICTED_MEANS,
    "There are no model-free restricted means.",
    f"They need {FEWEST_UNITS} treated units or more, and as many that were followed "
    "untreated in each group, beyond the times of nearly all the interventions.",
)


class ScheduledEstimators(Estimators):
    blind_spots = BlindSpot.CANCELLING_EFFECTS | BlindSpot.BRIEF_RESPONSE
    is_adjusted = True

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return mantel_byar(rows, adjustment, replicates, rng)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        rows, adjustment = merged(rows, adjustment)
        with without_estimate():
            test = mantel_byar(rows, adjustment, FEWEST_REPLICATES, rng)
        ratios, pvalues = hazard_ratios_of_pairs(rows, adjustment, level)
        if rows.resolution:
            rows, adjustment = merged(*off_their_grids(rows, adjustment))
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
    warnings: list[WarningRecord] = []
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
    warnings += untreated.warnings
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
