"""The randomization test and the restricted means, for an intervention at a random moment."""

from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from . import randomization
from .adjustment import Adjustment
from .arms import Arms, KaplanMeierArm
from .estimators import Estimators
from .horizon import Horizon
from .restricted_means import NOT_FOLLOWED, follow_up_of_treated, merged, table_of_mean_times
from .results import BlindSpot, ModelFreeEffect, ModelFreeTest, NoEstimate, NoTest


class StationaryEstimators(Estimators):
    blind_spots = BlindSpot.CANCELLING_EFFECTS

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if obstacle := randomization.obstacle(rows):
            raise NoTest(f"it {obstacle}.")
        each = np.repeat(np.arange(rows.n), rows.counts)
        return randomization.randomization_test(replace(rows[each], weight=None), replicates, rng)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """Compare R with S as the control: with no effect they have one law, for any process."""
        rows, _ = merged(rows, adjustment)
        if not (follow_up := follow_up_of_treated(rows)):
            raise NoEstimate("no unit was followed after its intervention.")
        time = horizon.within(follow_up, NOT_FOLLOWED)
        everyone = np.ones(rows.n, dtype=bool)
        after = KaplanMeierArm(everyone, rows.r, rows.event_observed, time)
        arms = Arms(rows, after, KaplanMeierArm(everyone, rows.s, everyone, time), follow_up)
        table = table_of_mean_times(arms, time, level, rng)
        method = "the Kaplan-Meier curve of r against s, resampled"
        return ModelFreeEffect(table, method, time, _arms=arms)
