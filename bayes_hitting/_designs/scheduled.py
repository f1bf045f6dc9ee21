"""Every unit is followed from its start, and its intervention is planned or left to chance."""

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .adjustment import Adjustment
from .event_order import without_instant_ends
from .from_start import FromStart
from .horizon import Horizon
from .mantel_byar import mantel_byar
from .mean_times import MEAN_TIMES, NOT_FOLLOWED, merged, reach_of_treated, table_of_mean_times
from .model_free import (
    FEWEST_REPLICATES,
    LIMITS,
    BlindSpot,
    ModelFreeEffect,
    ModelFreeTest,
    doubts_of_test,
    without_estimate,
)
from .residual import Residual
from .untreated import Untreated, reach_of_untreated

_NO_UNTREATED = "too few units were followed untreated to the ages that the treated then reach"
_NO_MEAN_TIMES = (
    "There are no model-free restricted means. They need five treated units or more, and for "
    "nearly each of those an untreated unit of its group that was followed to a greater age."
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
        self, rows: Rows, adjustment: Adjustment, horizon: Horizon, rng: np.random.Generator
    ) -> ModelFreeEffect:
        rows, adjustment = merged(rows, adjustment)
        with without_estimate():
            test = mantel_byar(rows, adjustment, FEWEST_REPLICATES, rng)
        rows = without_instant_ends(rows)
        method = adjustment.describe("Kaplan-Meier curves, resampled, and Cox's model")
        reach, why_no_longer = min(
            (reach_of_treated(rows), NOT_FOLLOWED),
            (reach_of_untreated(rows, adjustment.strata), _NO_UNTREATED),
        )
        time = None
        doubts = test.warnings
        if reach:
            time = horizon.within(reach, why_no_longer)
            untreated = Untreated(rows, adjustment, time)
            table = table_of_mean_times(rows, time, untreated.mean_area, rng)
            doubts = doubts + doubts_of_test(untreated.doubts)
        else:
            table = pd.DataFrame(np.nan, MEAN_TIMES, LIMITS)
            doubts = doubts + doubts_of_test([_NO_MEAN_TIMES])
        table.loc["hazard_ratio"] = test.hazard_ratio
        return ModelFreeEffect(table, method, time, doubts)

    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        return {"untreated": found["S"], "treated": found["R given S"]}

    def doubts_of_plan(self, rows: Rows) -> list[str]:
        early = np.quantile(rows.total[rows.seen], 0.1)
        if not rows.reached.all() or np.sum(rows.precision.is_after(rows.s, early)) < 10:
            return []
        return [
            "No unit ended before its intervention, though many interventions came later than "
            "other units' events. design='scheduled' needs the units that ended first, with r "
            "empty. If they were not recorded, use design='conditional'."
        ]
