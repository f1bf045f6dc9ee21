"""The ratio of the observed rate to its baseline, for comparison with a model's drift ratios."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._laws.numerics import Array
from .._words import rate_ratio_in_words
from .observed_rate import ObservedRate, table_of_phases
from .trials import Trials


@dataclass(frozen=True, eq=False)
class RateRatios:
    """Observed rate ratios. In each method, `chosen` marks the intervals of the trials to use."""

    trials: Trials

    @property
    def end(self) -> float:
        """The time after the onset beyond which nothing was recorded."""
        return self.trials.span[1]

    def in_words(self, chosen: Array) -> str:
        """Return a sentence on the ratio over the whole window."""
        ratio = float(self._trials_of(chosen).rate_ratio(0.0, np.inf))
        if np.isnan(ratio):
            return ""
        return f"Over the whole window the observed rate is {rate_ratio_in_words(ratio)}."

    def in_windows(self, chosen: Array, starts: Array, ends: Array) -> Array:
        return self._trials_of(chosen).rate_ratio(starts, ends)

    def phases(self, chosen: Array) -> pd.DataFrame:
        """Return the phases of the observed rate, given that there is a response."""
        return table_of_phases(ObservedRate(self._trials_of(chosen), has_response=True).phases())

    def _trials_of(self, chosen: Array) -> Trials:
        if chosen.all():  # which keeps the trials with no event
            return self.trials
        return self.trials.only(np.unique(self.trials.trial[chosen]))
