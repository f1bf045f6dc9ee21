"""Check whether the events that a table of pairs leaves out show a response."""

import numpy as np
import pandas as pd

from ..._data.rows import Rows
from ..._data.trains.recording import Train
from ..._data.trains.trials import Trials
from ..._display import number
from ..._intervals import SIGNIFICANCE_LEVEL
from ..._laws.numerics import thinned
from ..._laws.precision import Precision
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .. import randomization
from .shift_test import shift_test

# This check must stay quick.
_MOST_TRIALS = 300
_REPLICATES = 399
# The windows are guessed from the events, so only a strong and clear response is reported.
_CLEAR_PVALUE = 0.005
_CLEAR_RATIO = 1.3
_LEAST_AT_RISK = 0.1  # the least proportion of pairs still at risk when the response starts


def warnings_about_later_events(
    trains: list[Train], precision: Precision, pairs: pd.DataFrame
) -> list[WarningRecord]:
    trials = _inferred_trials(trains, precision)
    rng = np.random.default_rng(0)
    if np.sum(trials.times > 0) <= 2 * len(trials.windows):
        return []
    shifted = shift_test(trials, _REPLICATES, rng)
    ratio = shifted.rate_ratio
    if shifted.test.pvalue > _CLEAR_PVALUE or not (
        ratio > _CLEAR_RATIO or ratio < 1 / _CLEAR_RATIO
    ):
        return []
    s, r, event = pairs[["s", "r", "event"]].to_numpy(float).T
    rows = Rows.of(s, r, event == 1)
    has_units_at_risk = np.mean(rows.r > shifted.period[0]) >= _LEAST_AT_RISK
    can_show_it = (
        has_units_at_risk and rows.event_observed.any() and not randomization.obstacle(rows)
    )
    if (
        can_show_it
        and randomization.randomization_test(rows, _REPLICATES, rng).pvalue <= SIGNIFICANCE_LEVEL
    ):
        return []
    start, end = (number(time, 3) for time in shifted.period)
    return [
        WarningRecord(
            Kind.LATER_RESPONSE,
            "The events that the pairs leave out show a response that the pairs cannot: from "
            f"{start} to {end} after the onset the rate is {number(ratio, 3)} times that before "
            f"it, but a pair ends at its first event (median r {number(np.median(rows.r), 3)}).",
            "A fit of the pairs may find no effect. Use Model.from_events, which takes every "
            "event.",
        )
    ]


def _inferred_trials(trains: list[Train], precision: Precision) -> Trials:
    """Infer trials that extend to the train's outermost events, or halfway to the next onset."""
    found = []
    for train in (x for x in trains if x.times.size):
        halfway = (train.onsets[1:] + train.onsets[:-1]) / 2
        bounds = np.clip([-np.inf, *halfway, np.inf], train.times[0], train.times[-1])
        for onset, start, end in zip(train.onsets, bounds, bounds[1:], strict=False):
            if start < onset < end:
                found.append((train.times, onset, start, end))
    if found:
        chosen = [found[i] for i in thinned(np.arange(len(found)), _MOST_TRIALS)]
    else:
        chosen = []
    # Far beyond the typical trial's end, the test's bins would grow too wide for the others.
    typical_end = np.median([end - onset for _, onset, _, end in chosen] or [0])
    times = []
    windows = []
    for train_times, onset, start, end in chosen:
        windows.append((max(start - onset, -4 * typical_end), min(end - onset, typical_end)))
        own = train_times - onset
        times.append(own[(own > windows[-1][0]) & (own < windows[-1][1])])
    return Trials.of(times, windows, precision)
