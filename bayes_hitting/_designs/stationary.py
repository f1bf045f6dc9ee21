"""The process restarts after each event, and the intervention falls at a random moment."""

from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.signed import NO_RANDOM_MOMENT
from .._laws.terms import Term
from .._nonparametric import randomization
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.arms import Arms, KaplanMeier
from .._nonparametric.horizon import Horizon
from .._nonparametric.restricted_means import (
    NOT_FOLLOWED,
    follow_up_of_treated,
    merged,
    table_of_mean_times,
)
from .._nonparametric.results import (
    NO_ESTIMATE,
    NO_TEST,
    NO_TEST_ADVICE,
    BlindSpot,
    ModelFreeEffect,
    ModelFreeTest,
)
from .._words import Words
from .design import Design
from .residuals import Probabilities, Residual


class Stationary(Design):
    name = "stationary"
    normaliser = Term.MEAN_LIFETIME
    at_random_moment = True
    shows_cause = True
    words = Words(lifetimes="intervals", units="intervals")
    blind_spots = BlindSpot.CANCELLING_EFFECTS
    why_no_cure = (
        f"in the stationary design: {NO_RANDOM_MOMENT}. For units that were followed from their "
        "start, give design='scheduled'."
    )

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs(s.shape, rng)

    def residuals(self, rows: Rows, chances: Probabilities) -> dict[str, Residual]:
        everyone = np.ones_like(rows.event_observed)
        before = Residual.of("s", chances.cdf_of_s, rows.cell(rows.s), everyone, everyone)
        return {"S": before} | super().residuals(rows, chances)

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if obstacle := randomization.obstacle(rows):
            raise InputError(f"{NO_TEST}: it {obstacle}.{NO_TEST_ADVICE}")
        each = np.repeat(np.arange(rows.n), rows.counts)
        return randomization.randomization_test(replace(rows[each], weight=None), replicates, rng)

    def model_free_effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """With no effect R has the law of S, for any process. So S is the control."""
        rows, _ = merged(rows, adjustment)
        if not (reach := follow_up_of_treated(rows)):
            raise InputError(f"{NO_ESTIMATE}: no unit was followed after its intervention.")
        time = horizon.within(reach, NOT_FOLLOWED)
        everyone = np.ones(rows.n, dtype=bool)
        after = KaplanMeier(everyone, rows.r, rows.event_observed, time)
        arms = Arms(rows, after, KaplanMeier(everyone, rows.s, everyone, time), reach)
        table = table_of_mean_times(arms, time, level, rng)
        method = "the Kaplan-Meier curve of r against s, resampled"
        return ModelFreeEffect(table, method, time, _arms=arms)

    def obstacle_to_randomization(self, rows: Rows) -> str | None:
        return randomization.obstacle(rows)

    def warnings_about_plan(self, rows: Rows) -> list[str]:
        values, counts = np.unique(rows.precision.tied(rows.s), return_counts=True)
        is_constant = len(values) == 1
        if rows.s.min() < rows.resolution:  # so coarse a step leaves few values of any s
            return []
        if is_constant or (len(values) <= 4 and counts.min() >= 5):
            return [
                f"s {'is constant' if is_constant else 'takes few values'}, but "
                "design='stationary' assumes an intervention at a random moment. For a planned "
                "one use design='scheduled', or 'conditional' if only the units that reached it "
                "were recorded."
            ]
        if rows.n >= 20 and rows.s.std() < 0.25 * rows.s.mean():
            return [
                "s varies less than design='stationary' allows (its CV is never below 0.58). If "
                "the intervention was planned, use design='scheduled' or 'conditional'."
            ]
        return []
