"""Tell silence from time that was not recorded, and from trials that were not listed."""

from typing import NamedTuple, Self

import numpy as np

from .._errors import InputError, shown
from .._laws.numerics import Array
from .recording import Train
from .trials import Trials

_NOTABLE_PROPORTION = 0.1  # of the other trials
_BY_CHANCE = 0.001  # a run of silent trials that is less likely than this is no accident
_MISSING_TRIALS = 5  # that are expected to be silent, where none is
_FEWEST_EVENTS = 30  # in the baseline, for a silence to stand out
_FEW = 5  # trials, or events in one trial
_LONG_SILENCE = 4  # times the longest gap between the pooled events of the baseline
_LONG_IN_A_TRIAL = 2  # times the longest interval
_IF_RECORDED = (
    "Time that was not recorded would look like a response: check onset=, or narrow window=. If it "
    "was recorded, include the events that came beyond it, or give Neo's spike trains."
)


def refuse_missing_trials(trains: list[Train], time: str) -> None:
    """Refuse a table that lacks its silent trials, by Chao's estimate of their number."""
    if any(len(x.onsets) != 1 or len(x.rows) > len(x.times) for x in trains):
        return
    _, with_one, with_two, *_ = np.bincount([len(x.times) for x in trains], minlength=3)
    if with_two and with_one * (with_one - 1) / (2 * with_two + 2) >= _MISSING_TRIALS:
        raise InputError(
            f"{with_one} trials have one event, but none is silent, so the silent ones seem to be "
            f"missing. Give each a row with an empty {shown(time)}. If there were none, add such "
            "a row to any trial."
        )


def is_present(trials: Trials) -> Array:
    """Mark the trials outside the long runs in which a unit was lost. They must be in order.

    Only the baseline can show that, as a condition may rightly silence a unit after the onset.
    """
    present = np.ones(len(trials.windows), dtype=bool)
    bounds = np.concatenate([[-1], np.unique(trials.trial), [len(present)]])
    firing = len(np.unique(trials.trial[trials.times <= 0]))
    for run in np.argsort(-np.diff(bounds), kind="stable"):
        absent = bounds[run + 1] - bounds[run] - 1
        others = present.sum() - absent
        chance = present.sum() * (1 - firing / (others + 1)) ** absent
        if absent < _NOTABLE_PROPORTION * others or chance > _BY_CHANCE:
            break
        present[bounds[run] + 1 : bounds[run + 1]] = False
    return present


class Reach(NamedTuple):
    """How far after the onset the data show that they were recorded, and how far they should."""

    shown: float
    needed: float

    @classmethod
    def checked(cls, trials: Trials, known: Array) -> Self:
        """Refuse a silent start, or trials that stop early. `known` bounds each trial's events."""
        start, end = trials.span
        first, last = known[:, 0].min(initial=np.inf), known[:, 1].max(initial=-np.inf)
        before = np.sort(trials.times[trials.times <= 0])
        if len(before) < _FEWEST_EVENTS:
            return cls(last, -np.inf)
        longest = np.diff(trials.times)[~trials.is_last[:-1]].max(initial=0)
        # A few trials may all pause at once, for about as long as one does.
        together = _LONG_IN_A_TRIAL * longest * min(_FEW / len(known), 1) ** 2
        long = max(_LONG_SILENCE * np.diff(np.append(before, 0)).max(), together)
        if first > start + long:
            raise InputError(f"No trial has an event from {start:g} to {first:g}. {_IF_RECORDED}")
        # What all the trials share is judged apart, since a response may silence them all.
        starts, ends = np.clip(trials.windows, first, last).T
        silences = np.maximum(known[:, 0] - starts, ends - known[:, 1])
        counts = np.bincount(trials.trial, minlength=len(silences))
        is_active = counts >= max(np.median(counts) / 2, _FEW)  # and not just idle
        short = np.flatnonzero(is_active & (silences > _LONG_IN_A_TRIAL * longest))
        if len(short) >= max(_FEW, _NOTABLE_PROPORTION * len(silences)):
            raise InputError(
                f"{len(short)} trials, such as number {short[0] + 1}, are silent at an end of the "
                f"window for far longer than any interval. {_IF_RECORDED}"
            )
        # Firing that fades away has long gaps before its silence, unlike a recording that ends.
        fading = np.diff(np.sort(trials.times)[-_FEWEST_EVENTS:]).max()
        return cls(last, end - max(long, _LONG_SILENCE * fading))


def refuse_silent_end(reaches: list[Reach]) -> None:
    """Refuse a silence that ends every trial. One unit that fires shows that it was recorded."""
    shown = max(x.shown for x in reaches)
    if shown < max(x.needed for x in reaches):
        raise InputError(
            f"No trial has an event from {shown:g} to the window's end. {_IF_RECORDED}"
        )
