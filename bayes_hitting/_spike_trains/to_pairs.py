"""From spike trains and failure logs to pairs."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._data import rounding, tables
from .._errors import InputError, check_finite
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warnings import WarningRecord
from .recording import numbers_in, recording_in_table


class Converted(NamedTuple):
    pairs: pd.DataFrame
    covariates: pd.DataFrame
    unused: dict[str, str]  # the trials that gave no pair, each with the reason
    warnings: list[WarningRecord]


def converted_to_pairs(
    events: pd.DataFrame,
    time: str,
    onset: float | str | Sequence[float],
    by: str | Sequence[str] | None,
    end: float | str | None,
) -> Converted:
    """Return a pair for each onset. The arguments are those of `pairs_from_events`."""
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
    warnings = recording.warnings
    if made:
        # Remove floating-point noise here, since the pairs alone would not reveal its size.
        both = pairs[["s", "r"]].to_numpy(dtype=float)
        pairs[["s", "r"]] = precision.as_decimals(precision.tied(both))
        warnings += rounding.warnings_about_storage(precision, float(np.median(both.sum(axis=1))))
    covariates = covariates.reset_index(drop=True)
    return Converted(pairs, covariates, unused, warnings)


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
