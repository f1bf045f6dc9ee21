"""Was the rate steady before the onset? Every method takes it to be."""

import numpy as np
from scipy.special import stdtr

from ..._data.trains.trials import Trials
from ..._display import number
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .bins import TEST_BINS, Bins

_LEVEL = 0.005  # for each of the two comparisons
_LATE_SHARES = (
    1 / 2,
    1 / 6,
)  # of the baseline: for a drift, and for a change just before the onset
_FEWEST_TRIALS = 5
_FEWEST_EVENTS = 20
_NOTABLE_RATIO = 1.2


def warnings_about_baseline(trials: Trials) -> list[WarningRecord]:
    """Student's test, over trials, of the late part of the baseline against the rest."""
    bins = Bins.of(trials, TEST_BINS)
    is_before = bins.position < 0
    if len(bins.first) < _FEWEST_TRIALS or is_before.sum() < _FEWEST_EVENTS:
        return []
    watched = np.maximum(-bins.first, 0)
    totals = np.bincount(bins.trial[is_before], minlength=len(watched))
    for share in _LATE_SHARES:
        length = round(share * watched.max())
        late = np.bincount(bins.trial[is_before & (bins.position >= -length)], None, len(watched))
        watched_late = np.minimum(watched, length)
        surplus = late - totals * watched_late / np.maximum(watched, 1)
        # Sparse trials may all show no surplus, which is no proof of a small variance.
        variance = max(surplus.var(ddof=1), 0.5 * np.mean(totals) * share * (1 - share))
        score = surplus.mean() / np.sqrt(variance / len(surplus))
        if 2 * stdtr(len(surplus) - 1, -abs(score)) > _LEVEL:
            continue
        late_rate = late.sum() / watched_late.sum() / bins.width
        early_rate = (totals - late).sum() / (watched - watched_late).sum() / bins.width
        if max(late_rate, early_rate) > _NOTABLE_RATIO * min(late_rate, early_rate):
            return [
                WarningRecord(
                    Kind.UNSTEADY_BASELINE,
                    f"The rate was not steady before the onset: it was {number(late_rate, 3)} "
                    f"from {number(-length * bins.width, 3)} on, and {number(early_rate, 3)} "
                    "earlier.",
                    "That can pass for a response, and it biases the latency and the peak. Check "
                    "onset=, or start the window later.",
                )
            ]
    return []
