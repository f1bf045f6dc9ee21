"""Every unit is followed from its start, and its intervention is planned or left to chance."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._errors import counted
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.arms import Arms, KaplanMeier
from .._nonparametric.event_order import without_instant_ends
from .._nonparametric.horizon import SLIVER, Horizon, UnusableHorizon
from .._nonparametric.mantel_byar import hazard_ratios_of_pairs, mantel_byar
from .._nonparametric.restricted_means import (
    FEWEST_UNITS,
    MEAN_TIMES,
    NOT_FOLLOWED,
    follow_up_of_treated,
    merged,
    table_of_mean_times,
)
from .._nonparametric.results import (
    FEWEST_REPLICATES,
    INTERVAL_COLUMNS,
    BlindSpot,
    ModelFreeEffect,
    ModelFreeTest,
    warnings_about_test,
    without_estimate,
)
from .._nonparametric.untreated_survival import Untreated, follow_up_of_untreated
from .._warnings import Remark
from .from_start import FromStart
from .residuals import Residual

_FEWEST_EVENTS = 10
_NO_UNTREATED = "too few units were followed untreated for so long"
_NO_MEAN_TIMES = (
    f"There are no model-free restricted means. They need {FEWEST_UNITS} treated units or more, "
    "and as many that were followed untreated, beyond the times of nearly all the interventions."
)
_POOLED = (
    "The restricted means pool the groups, as some have too little untreated follow-up of their "
    "own. That holds if the chance of treatment did not depend on the group. The test and the "
    "hazard ratio are stratified."
)


class Scheduled(FromStart):
    name = "scheduled"
    blind_spots = BlindSpot.CANCELLING_EFFECTS | BlindSpot.BRIEF_RESPONSE
    is_adjusted = True

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return mantel_byar(rows, adjustment, replicates, rng)

    def model_free_effect(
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
        means = _restricted_means(without_instant_ends(rows), adjustment, horizon, level, rng)
        return replace(
            means,
            table=pd.concat([means.table, ratios]),
            warnings=test.warnings + means.warnings,
            proportional_hazards=pvalues,
        )

    def describe_size(self, rows: Rows) -> str:
        treated = rows[rows.treated]
        untreated = rows[~rows.treated]
        events = [counted(int(x.counts @ x.event_observed), "event") for x in (treated, untreated)]
        return (
            f"{counted(int(treated.counts.sum()), 'unit')} with the intervention ({events[0]}) and "
            f"{untreated.counts.sum():,} without it ({events[1]})"
        )

    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        return {"untreated": found["S"], "treated": found["R given S"]}

    def warnings_about_plan(self, rows: Rows) -> list[str]:
        early = np.quantile(rows.total[rows.event_observed], 0.1)
        if not rows.treated.all() or np.sum(rows.precision.is_after(rows.s, early)) < 10:
            return []
        return [
            "No unit ended before its intervention, though many interventions came later than "
            "other units' events. design='scheduled' needs the units that ended first, with r "
            "empty. If they were not recorded, use design='conditional'."
        ]


def _restricted_means(
    rows: Rows, adjustment: Adjustment, horizon: Horizon, level: float, rng: np.random.Generator
) -> ModelFreeEffect:
    """Where there are none, they are NaN with the reason, so that the hazard ratios still stand."""
    warnings: list[str] = []
    if _groups_are_too_small(rows, adjustment, horizon):
        adjustment = replace(adjustment, strata=np.zeros_like(adjustment.strata))
        warnings.append(Remark(_POOLED))
    method = adjustment.describe("Kaplan-Meier curves, resampled") + ", and Cox's model"
    table = pd.DataFrame(np.nan, MEAN_TIMES, INTERVAL_COLUMNS)
    reach, why_no_longer = min(
        (follow_up_of_treated(rows), NOT_FOLLOWED),
        (follow_up_of_untreated(rows, adjustment.strata), _NO_UNTREATED),
    )
    if not reach:
        return ModelFreeEffect(table, method, None, warnings_about_test([_NO_MEAN_TIMES]))

    time = horizon._replace(is_default=True).within(reach, why_no_longer)
    untreated = Untreated(rows, adjustment, time)
    treated = KaplanMeier(rows.treated, rows.r, rows.event_observed, time)
    arms = Arms(rows, treated, untreated, reach, _note_on_untreated(rows, adjustment))
    try:
        table = table_of_mean_times(arms, horizon.within(reach, why_no_longer), level, rng)
    except UnusableHorizon as refusal:
        return ModelFreeEffect(table, method, None, warnings_about_test([str(refusal)]), _arms=arms)
    warnings += untreated.warnings
    for name, side in (("treated", rows.treated), ("untreated", ~rows.treated)):
        if rows.counts @ (side & rows.event_observed) < _FEWEST_EVENTS:
            warnings.append(
                f"The {name} had under {_FEWEST_EVENTS} events, so the limits of the model-free "
                "restricted means may be too narrow."
            )
    return ModelFreeEffect(table, method, time, warnings_about_test(warnings), _arms=arms)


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
    """Whether they would cost the horizon that all the units together allow."""
    if not adjustment.has_groups:
        return False
    needed = min(horizon.time, follow_up_of_untreated(rows, np.zeros_like(adjustment.strata)))
    if horizon.is_default:
        needed *= SLIVER
    return follow_up_of_untreated(rows, adjustment.strata) < needed
