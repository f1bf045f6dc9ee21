"""Whole trains: each interval is a unit, followed from the event that starts it."""

import numpy as np

from .._data.rows import Rows
from .._data.trials import Trials
from .._display import number
from .._errors import counted
from .._laws.clock import ClockLaw
from .._laws.joint import Law
from .._laws.numerics import Array
from .design import Chances, Residual
from .imputation import Imputation
from .model_free import ModelFreeTest, share_reaching
from .scheduled import FromStart
from .shifting import shift_test


class Trains(FromStart):
    """Its rows are `trials.intervals()`."""

    name = "trains"
    trials: Trials

    def __init__(self, trials: Trials) -> None:
        self.trials = trials

    def describe(self, rows: Rows) -> list[str]:
        start, end = self.trials.span
        counts = f"{counted(rows.n, 'event')} in {counted(len(self.trials.windows), 'trial')}"
        return [f"{counts}, from {start:g} to {end:g} around the onset"]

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
        return found | {"S": found["S"]._replace(used=rows.s > 0)}

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float]:
        before, after = found["S"], found["R given S"]
        lasting = np.prod([np.where(x.used, 1 - x.value, 1)[0] for x in (before, after)], axis=0)
        # A censored interval counts with its expected residual.
        residuals = np.where(self.trials.is_last, lasting / 2, lasting)
        residuals -= residuals.mean()
        products = (residuals[:-1] * residuals[1:])[~self.trials.is_last[:-1]]
        if not products.any():
            return 0.0, 0.0
        return products.mean() / residuals.var(), products.sum() / np.sqrt(products @ products)

    def can_compare(self, rows: Rows) -> bool:
        return True  # silence before the onset is an observation too

    def model_free_test(
        self, rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        shifted = shift_test(self.trials, replicates, rng)
        start, end = (number(time, 3) for time in shifted.period)
        ratio = in_words(shifted.rate_ratio)
        return ModelFreeTest(
            float(shifted.statistics[0]),
            shifted.pvalue,
            "shift test",
            len(shifted.statistics) - 1,
            warnings=shifted.doubts,
            _least_pvalue=share_reaching(shifted.statistics, shifted.statistics.max()),
            _detail=f"the most unusual period is {start} to {end}, where the rate is {ratio}",
        )

    def doubts(self, rows: Rows) -> list[str]:
        if rows.s.any():
            return []
        return [
            "No event came before an onset, so there is no baseline and no drift ratio. Check "
            "onset=. If the trains were recorded and silent, the shift test holds."
        ]


def in_words(rate_ratio: float) -> str:
    if np.isinf(rate_ratio):
        return "up from none before the onset"
    return f"{number(rate_ratio, 3)} times that before the onset"
