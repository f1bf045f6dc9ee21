"""From spike trains and failure logs to pairs."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from .._data import rounding, tables
from .._data.follow_up import finished_pairs
from .._errors import InputError, check_finite
from .._laws.numerics import Array
from .._laws.precision import Precision
from .recording import numbers_in, recording_in_table


def pairs_from_events(
    events: pd.DataFrame,
    time: str = "time",
    onset: float | str | Sequence[float] = 0.0,
    by: str | Sequence[str] | None = None,
    end: float | str | None = None,
) -> pd.DataFrame:
    """Turn trains of events into one pair for each onset of the intervention.

    s runs from the last event at or before the onset, and r to the first event after it. r is
    censored at the window's end, or at the train's next onset if that comes first. A pair cannot
    show a response that comes after its event. To use every event, call `Model.from_events`.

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
        If a trial could not be used.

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
    for train in recording.trains:
        own = ends[train.rows]
        last = np.unique(own[~np.isnan(own)])
        if not train.onsets.size or last.size != 1:
            unused[train.name] = (
                "it needs one window end" if train.onsets.size else "it has no onset"
            )
            continue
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
    warnings = []
    if made:
        # Remove floating-point noise here, since the pairs alone would not reveal its size.
        both = pairs[["s", "r"]].to_numpy(dtype=float)
        pairs[["s", "r"]] = precision.as_decimals(precision.tied(both))
        warnings = rounding.warnings_about_storage(precision, float(np.median(both.sum(axis=1))))
    covariates = covariates.reset_index(drop=True)
    return finished_pairs(pairs, covariates, "stationary", unused, warnings)


def _pairs_in_train(
    times: Array, onsets: Array, end: float, precision: Precision
) -> Iterator[tuple[float, float, int] | str]:
    """Yield s, r and the event indicator for each onset, or the reason why it gives no pair."""
    before = np.searchsorted(times, onsets + precision.error(0.0), side="right")
    for i, (onset, count) in enumerate(zip(onsets, before, strict=True)):
        censoring_time = min(end, onsets[i + 1]) if i + 1 < len(onsets) else end
        following = times[count] if count < len(times) else np.inf
        if onset > end:
            yield "the onset is after the window's end"
        elif count == 0:
            yield "no event came before the onset"
        elif i and before[i - 1] == count:
            yield "no event came since the previous onset"
        elif np.isinf(min(following, censoring_time)):
            raise InputError(
                f"No event followed the onset at {onset:g} in a train, and leaving it out would "
                "bias the fit. Say when observation ended, with end=."
            )
        else:
            s = float(precision.moved_onto(onset - times[count - 1], 0.0))
            event_observed = not precision.is_after(following - onset, censoring_time - onset)
            yield s, min(following, censoring_time) - onset, int(event_observed)
