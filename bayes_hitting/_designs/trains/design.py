"""Whole trains: each interval is a unit, followed from the event that starts it."""

from collections.abc import Mapping

import numpy as np

from ..._data.rows import Rows
from ..._display import number, p_value
from ..._errors import counted
from ..._laws.clock_law import ClockLaw
from ..._laws.joint import Law
from ..._laws.numerics import Array
from ..._words import Words, rate_ratio_in_words
from ..adjustment import Adjustment
from ..design import SavedArrays
from ..from_start import FromStart
from ..imputation import Imputation
from ..model_free import ModelFreeTest, doubts_of_test, share_reaching
from ..residual import Chances, Residual
from .shift_test import shift_test
from .trials import Trials


class Trains(FromStart):
    """Its rows are `trials.intervals()`."""

    name = "trains"
    has_independent_rows = False
    variances = ("proportional",)  # the stimulus changes the speed of time
    words = Words(onset="onset", lifetimes="intervals", units="intervals")
    why_no_cure = (
        "with whole trains: a cured interval would never end, so the train would fall silent for "
        "good. For a pause in the firing, use the response curve."
    )
    constructor = "Model.from_events"
    why_no_estimate = "for whole trains, see the observed rates in response().table."

    def __init__(self, trials: Trials) -> None:
        self.trials = trials

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        if isinstance(law, ClockLaw):
            law = law.entered_at(np.maximum(self.trials.times, 0))
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        return np.tile(np.maximum(-self.trials.times, 0), (studies.count, 1))

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        """Each interval is drawn anew from its observed start, so that all studies have n rows."""
        return self.trials.windows[self.trials.trial, 1] - self.trials.times

    def residuals(self, rows: Rows, chances: Chances) -> dict[str, Residual]:
        found = super().residuals(rows, chances)
        found["S"] = found["S"]._replace(used=rows.s > 0)
        return found

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float]:
        before = found["S"]
        after = found["R given S"]
        lasting = np.prod([np.where(x.used, 1 - x.value, 1)[0] for x in (before, after)], axis=0)
        # A censored interval counts with its expected residual.
        residuals = np.where(self.trials.is_last, lasting / 2, lasting)
        residuals -= residuals.mean()
        products = (residuals[:-1] * residuals[1:])[~self.trials.is_last[:-1]]
        if not products.any():
            return 0.0, 0.0
        return products.mean() / residuals.var(), products.sum() / np.sqrt(products @ products)

    def advice_on_misfit(self, remedies: list[str]) -> str:
        alternatives = "".join(f", or try {remedy}" for remedy in remedies)
        return (
            "The intervals are not independent draws from the fitted distribution, as in a bursty "
            "train or one whose rate differs between trials. The drift ratio may then understate a "
            "change in rate, and its intervals are too narrow. Rely on the shift test and the "
            f"observed rates{alternatives}."
        )

    def can_compare(self, rows: Rows) -> bool:
        return True  # silence before the onset is an observation too

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        shifted = shift_test(self.trials, replicates, rng)
        start, end = (number(time, 3) for time in shifted.period)
        ratio = rate_ratio_in_words(shifted.rate_ratio)
        return ModelFreeTest(
            float(shifted.statistics[0]),
            shifted.pvalue,
            "shift test",
            len(shifted.statistics) - 1,
            warnings=doubts_of_test(shifted.doubts),
            _least_pvalue=share_reaching(shifted.statistics, shifted.statistics.max()),
            _detail=f"the most unusual period is {start} to {end}, where the rate is {ratio}",
        )

    def observed_effect(self, chosen: Array) -> str:
        ratio = float(self._trials_of(chosen).rate_ratio(0.0, np.inf))
        if np.isnan(ratio):
            return ""
        return f"Over the whole window the observed rate is {rate_ratio_in_words(ratio)}."

    def observed_response(self, chosen: Array, starts: Array, ends: Array) -> dict[str, Array]:
        return {"rate_ratio": self._trials_of(chosen).rate_ratio(starts, ends)}

    def _trials_of(self, chosen: Array) -> Trials:
        if chosen.all():  # which keeps the trials with no event
            return self.trials
        return self.trials.only(np.unique(self.trials.trial[chosen]))

    @property
    def end_of_response(self) -> float:
        return self.trials.span[1]

    def why_no_response(self, pvalue: float) -> str:
        return (
            f"The curve differs from 1, but the shift test finds no effect ({p_value(pvalue)}), so "
            "no latency is given. Bursts can make such a curve, and with very few trials that test "
            "has little power."
        )

    def describe(self, rows: Rows, process: list[str]) -> list[str]:
        start, end = self.trials.span
        return [f"{self.describe_size(rows)}, from {start:g} to {end:g} around the onset", *process]

    def describe_size(self, rows: Rows) -> str:
        return f"{counted(rows.n, 'event')} in {counted(len(self.trials.windows), 'trial')}"

    def describe_coverage(self, rows: Rows) -> str:
        return f"The data cover the first {self.end_of_response:g} time units after the onset."

    def saved_arrays(self) -> SavedArrays:
        return {
            "start": (("row",), self.trials.times),
            "trial": (("row",), self.trials.trial),
            "trial_window": (("trial_number", "limit"), self.trials.windows),
        }

    @classmethod
    def restored(cls, rows: Rows, saved: Mapping[str, Array]) -> tuple["Trains", Rows]:
        trials = Trials(saved["start"], saved["trial"], saved["trial_window"], rows.precision)
        return cls(trials), trials.intervals()

    def doubts(self, rows: Rows) -> list[str]:
        if rows.s.any():
            return []
        return [
            "No event came before an onset, so there is no baseline and no drift ratio. Check "
            "onset=. If the trains were recorded and silent, the shift test holds."
        ]
