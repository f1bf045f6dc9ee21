"""From spike trains and failure logs to pairs, with a look at what the pairs leave out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ..._display import number
from ..._errors import check_finite
from ..._laws.numerics import Array, thinned
from ..._laws.precision import Precision
from ..._nonparametric import randomization
from ..._nonparametric.results import SIGNIFICANCE_LEVEL
from ..._nonparametric.trains.shift_test import shift_test
from .. import rounding, tables
from ..follow_up import finished_pairs
from ..rows import Rows
from .recording import Train, numbers_in, recording_in_table
from .trials import Trials

# The look at the later events must stay quick.
_MOST_TRIALS = 300
_REPLICATES = 399
# The windows are guessed from the events, so only a strong and clear response is reported.
_CLEAR_PVALUE = 0.005
_CLEAR_RATIO = 1.3
_FEW_WAITING = 0.1  # a share of the pairs


def pairs_from_events(
    events: pd.DataFrame,
    time: str = "time",
    onset: float | str | Sequence[float] = 0.0,
    by: str | Sequence[str] | None = None,
    end: float | str | None = None,
) -> pd.DataFrame:
    """Turn trains of events into one pair for each onset of the intervention.

    s runs from the last event at or before the onset, and r to the first event after it. r is
    censored at the window's end, or at the train's next onset if that comes first. To use every
    event, call `Model.from_events` instead.

    Parameters
    ----------
    events : DataFrame
        One row for each spike or failure, in any order.
    time : str
        The column of event times.
    onset : float, str or sequence of float
        When the intervention came, on the same clock: one time, a column, or several times.
    by : str or sequence of str, optional
        The columns that tell the trains apart. The default is one train.
    end : float or str, optional
        When observation ended, on the same clock: a time or a column.

    Returns
    -------
    DataFrame
        `s`, `r`, `event`, the `onset` if it varies, and every column that is constant within
        each trial. `attrs["unused"]` gives each trial that could not be used, with the reason.

    Warns
    -----
    ResultWarning
        If a trial could not be used, an event has no time, or the later events show a response
        that the pairs do not.

    Examples
    --------
    >>> spikes = pd.DataFrame({"trial": [1, 1, 1, 2, 2], "time": [-30, -12, 8, -5, 40]})
    >>> bh.pairs_from_events(spikes, by="trial")
          s     r  event  trial
    0  12.0   8.0      1      1
    1   5.0  40.0      1      2
    """
    table = tables.as_table(events)
    recording = recording_in_table(table, time, onset, by, [end] if isinstance(end, str) else [])
    if isinstance(end, str):
        ends = numbers_in(table, end)
    else:
        ends = np.full(len(table), np.inf if end is None else check_finite("end", end))

    precision = recording.precision
    made = []
    unused = {}
    usable = []
    for train in recording.trains:
        own = ends[train.rows]
        last = np.unique(own[~np.isnan(own)])
        if not train.onsets.size or last.size != 1:
            if train.onsets.size:
                reason = "it needs one window end"
            else:
                reason = "it has no onset"
            unused[train.name] = reason
            continue
        usable.append(train._replace(times=train.times[train.times <= last[0]]))
        outcomes = _pairs_in_train(train.times, train.onsets, last[0], precision)
        for moment, source, outcome in zip(train.onsets, train.sources, outcomes, strict=True):
            if isinstance(outcome, str):
                unused[train.name_at(moment)] = outcome
            else:
                made.append((source, *outcome, moment))

    pairs = pd.DataFrame(made, columns=["source", "s", "r", "event", "onset"])
    covariates = recording.steady.iloc[pairs.pop("source").to_numpy(dtype=int)]
    if pairs["onset"].nunique() <= 1:
        del pairs["onset"]
    warnings = recording.warnings
    if made:
        # A table of pairs cannot tell of the clock's noise, so it is taken out here.
        both = pairs[["s", "r"]].to_numpy(dtype=float)
        pairs[["s", "r"]] = precision.as_decimals(precision.tied(both))
        warnings += rounding.warnings_about_storage(precision, float(np.median(both.sum(axis=1))))
        warnings += _warnings_about_later_events(_evident_trials(usable, precision), pairs)
    return finished_pairs(pairs, covariates.reset_index(drop=True), unused, warnings)


def _pairs_in_train(
    times: Array, onsets: Array, end: float, precision: Precision
) -> Iterator[tuple[float, float, int] | str]:
    """For each onset its s, r and event, or the reason why it has none."""
    before = np.searchsorted(times, onsets + precision.error(0.0), side="right")
    for i, (onset, count) in enumerate(zip(onsets, before, strict=True)):
        if i + 1 < len(onsets):
            limit = min(end, onsets[i + 1])
        else:
            limit = end
        if count < len(times):
            following = times[count]
        else:
            following = np.inf
        if onset > end:
            yield "the onset is after the window's end"
        elif count == 0:
            yield "no event came before the onset"
        elif i and before[i - 1] == count:
            yield "no event came since the previous onset"
        elif np.isinf(min(following, limit)):
            yield "no event followed, and leaving it out biases the fit: give end="
        else:
            s = float(precision.moved_onto(onset - times[count - 1], 0.0))
            is_seen = not precision.is_after(following - onset, limit - onset)
            yield s, min(following, limit) - onset, int(is_seen)


def _evident_trials(trains: list[Train], precision: Precision) -> Trials:
    """Each reaches to its train's outermost events, or halfway to a neighbouring onset."""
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
    reach = np.median([end - onset for _, onset, _, end in chosen] or [0])
    times = []
    windows = []
    for train_times, onset, start, end in chosen:
        windows.append((max(start - onset, -4 * reach), min(end - onset, reach)))
        own = train_times - onset
        times.append(own[(own > windows[-1][0]) & (own < windows[-1][1])])
    return Trials.of(times, windows, precision)


def _warnings_about_later_events(trials: Trials, pairs: pd.DataFrame) -> list[str]:
    rng = np.random.default_rng(0)
    if np.sum(trials.times > 0) <= 2 * len(trials.windows):
        return []
    shifted = shift_test(trials, _REPLICATES, rng)
    ratio = shifted.rate_ratio
    if shifted.judged.pvalue > _CLEAR_PVALUE or not (
        ratio > _CLEAR_RATIO or ratio < 1 / _CLEAR_RATIO
    ):
        return []
    s, r, event = pairs[["s", "r", "event"]].to_numpy(float).T
    rows = Rows.of(s, r, event == 1)
    is_reached = np.mean(rows.r > shifted.period[0]) >= _FEW_WAITING
    can_show_it = is_reached and rows.event_observed.any() and not randomization.obstacle(rows)
    if (
        can_show_it
        and randomization.randomization_test(rows, _REPLICATES, rng).pvalue <= SIGNIFICANCE_LEVEL
    ):
        return []
    start, end = (number(time, 3) for time in shifted.period)
    return [
        f"The events that the pairs leave out show a response that the pairs cannot: from {start} "
        f"to {end} after the onset the rate is {number(ratio, 3)} times that before it, but a pair "
        f"ends at its first event (median r {number(np.median(rows.r), 3)}). A fit of the pairs "
        "may find no effect. Use Model.from_events, which takes every event."
    ]
