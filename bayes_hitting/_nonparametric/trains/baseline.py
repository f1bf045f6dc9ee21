"""Check that the rate was steady before the onset, as every method assumes."""

import numpy as np
from scipy.special import stdtr

from ..._data.trains.trials import Trials
from ..._display import number
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .bins import TEST_BINS, Bins

_LEVEL = 0.005  # for each of the two comparisons
# The late part of the baseline: a half for a drift, and a sixth for a change just before the onset.
_LATE_FRACTIONS = (1 / 2, 1 / 6)
_FEWEST_TRIALS = 5
_FEWEST_EVENTS = 20
_NOTABLE_RATIO = 1.2


def warnings_about_baseline(trials: Trials) -> list[WarningRecord]:
    """Warn if a t-test over trials finds that the end of the baseline differs from the rest."""
    bins = Bins.of(trials, TEST_BINS)
    is_before = bins.position < 0
    if len(bins.first) < _FEWEST_TRIALS or is_before.sum() < _FEWEST_EVENTS:
        return []
    exposure = np.maximum(-bins.first, 0)
    totals = np.bincount(bins.trial[is_before], minlength=len(exposure))
    for fraction in _LATE_FRACTIONS:
        length = round(fraction * exposure.max())
        late = np.bincount(bins.trial[is_before & (bins.position >= -length)], None, len(exposure))
        late_exposure = np.minimum(exposure, length)
        surplus = late - totals * late_exposure / np.maximum(exposure, 1)
        # Sparse trials may all show no surplus, which is no proof of a small variance.
        variance = max(surplus.var(ddof=1), 0.5 * np.mean(totals) * fraction * (1 - fraction))
        score = surplus.mean() / np.sqrt(variance / len(surplus))
        if 2 * stdtr(len(surplus) - 1, -abs(score)) > _LEVEL:
            continue
        late_rate = late.sum() / late_exposure.sum() / bins.width
        early_rate = (totals - late).sum() / (exposure - late_exposure).sum() / bins.width
        if max(late_rate, early_rate) > _NOTABLE_RATIO * min(late_rate, early_rate):
            return [
                WarningRecord(
                    Kind.UNSTEADY_BASELINE,
                    f"The rate was not steady before the onset: it was {number(late_rate, 3)} "
                    f"from {number(-length * bins.width, 3)} on, and {number(early_rate, 3)} "
                    "earlier.",
                    "That can look like a response, and it biases the latency and the peak. Check "
                    "onset=, or start the window later.",
                )
            ]
    return []
