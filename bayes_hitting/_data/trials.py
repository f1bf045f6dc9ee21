"""Trains cut into one window around each onset, and the intervals that those hold."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np

from .._errors import InputError, check_finite, counted, refuse_units, shown
from .._laws.numerics import Array
from .rows import Rows
from .trains import Train

# A silence at an end of the window is suspect if it would have held so many events, and is so long.
_MISSING_EVENTS, _SILENT_SHARE = 20, 0.05
_LONG_SILENCE = 1.5  # times the longest interval
_OVERRUNS = "a window that runs past the recording. It is cut short there."
_OVERLAPS = (
    "a window that overlaps another. Each event counts once: a window ends at the next onset, and "
    "starts where the last one ended. A response that outlasts its window would count as the next "
    "trial's baseline."
)
_EMPTY = "no event in its window. It counts in the rates, but gives the fit no interval."


@dataclass(frozen=True, eq=False)
class Trials:
    """Every time is counted from its own trial's onset."""

    times: Array  # of all events, by trial and then by time
    trial: Array  # of each event
    windows: Array  # (trials, 2): each trial's start and end

    @classmethod
    def of(cls, trains: list[Array], windows: Any) -> Self:
        trial = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        return cls(np.concatenate([[], *trains]), trial, np.array(windows, dtype=float))

    @cached_property
    def trains(self) -> list[Array]:
        return np.split(self.times, np.searchsorted(self.trial, np.arange(1, len(self.windows))))

    @property
    def span(self) -> tuple[float, float]:
        return float(self.windows.min()), float(self.windows.max())

    @cached_property
    def is_last(self) -> Array:
        return np.diff(self.trial, append=-1) != 0

    def only(self, chosen: Array) -> Self:
        return self.of([self.trains[i] for i in chosen], self.windows[chosen])

    def intervals(self) -> Rows:
        """The one that each event starts. A trial's last is censored at its window's end."""
        starts = self.times
        ends = np.where(self.is_last, self.windows[self.trial, 1], np.roll(starts, -1))
        entry = np.maximum(starts, 0)
        s = np.minimum(ends, 0) - np.minimum(starts, 0)
        rows = Rows.of(s, np.where(ends > 0, ends - entry, np.nan), ~self.is_last)
        return replace(rows, late_start=entry)

    def rate(self, start: Any, end: Any) -> Array:
        """Events per unit of time and trial, after each start and up to its end."""
        ordered = np.sort(self.times)
        counts = np.searchsorted(ordered, end, "right") - np.searchsorted(ordered, start, "right")
        first, last = (np.clip(np.expand_dims(x, -1), *self.windows.T) for x in (start, end))
        with np.errstate(invalid="ignore", divide="ignore"):
            return counts / (last - first).sum(axis=-1)

    def rate_ratio(self, start: Any, end: Any) -> Array:
        """The same over the rate before the onset."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.rate(start, end) / self.rate(-np.inf, 0.0)


class _Cut(NamedTuple):
    name: str
    times: Array
    window: tuple[float, float]
    source: int
    overlaps: bool  # a neighbour's window, before it was cut
    overruns: bool  # the recording


def checked_window(window: Any, trains: list[Train]) -> tuple[float, float]:
    """Trains that know their own limits need none."""
    if window is None and all(np.isfinite(x.recorded).all() and len(x.onsets) == 1 for x in trains):
        limits = np.array([np.subtract(train.recorded, train.onsets) for train in trains])
        window = [limits[:, 0].min(), limits[:, 1].max()]
        if not window[0] < 0 < window[1]:
            raise InputError("The onset is not within the trains' limits. Give its time as onset=.")
    refuse_units("window", window)
    if isinstance(window, str) or np.shape(window) != (2,):
        raise InputError(
            "window must give the start and the end of each trial, counted from its onset, as in "
            f"window=(-4, 2) (--window -4 2); not {shown(window)}. The events alone cannot tell "
            "silence from time that was not recorded."
        )
    start, end = (check_finite("Each end of window", x) for x in window)
    if not start < 0 < end:
        raise InputError(
            f"The window, {start:g} to {end:g}, must start before the onset and end after it. It "
            "is counted from the onset, as in window=(-4, 2)."
        )
    return start, end


def cut_into_trials(
    trains: list[Train], window: tuple[float, float]
) -> tuple[Trials, Array, list[str]]:
    """The trials, the table's row that describes each, and what was done to make them."""
    cuts = [cut for train in trains for cut in _cuts(train, *window)]
    kept = [cut for cut in cuts if cut.window[0] <= 0 < cut.window[1]]
    trials = Trials.of([np.unique(cut.times) for cut in kept], [cut.window for cut in kept])
    if not trials.times.size:
        raise InputError(
            f"No event lies from {window[0]:g} to {window[1]:g} around an onset. Check that the "
            "times, the onsets and the window share one clock and one unit."
        )
    unrecorded = [cut.name for cut in cuts if not cut.window[0] <= 0 < cut.window[1]]
    repeats = sum(len(cut.times) for cut in kept) - len(trials.times)
    twice = f"the same time twice. That counts once: {counted(repeats, 'duplicate')} removed."
    reports = {
        "no onset. It is left out.": [x.name for x in trains if not x.onsets.size],
        "an onset outside the recording. It is left out.": unrecorded,
        _OVERRUNS: [cut.name for cut in kept if cut.overruns],
        _OVERLAPS: [cut.name for cut in kept if cut.overlaps],
        twice: [cut.name for cut in kept if (np.diff(cut.times) == 0).any()],
        _EMPTY: [cut.name for cut in kept if not cut.times.size],
    }
    doubts = [_report(names, problem) for problem, names in reports.items() if names]
    return trials, np.array([cut.source for cut in kept]), doubts + _doubts_of_silence(trials)


def _report(names: list[str], problem: str) -> str:
    if len(names) == 1:
        return f"One trial ({names[0]}) has {problem}"
    return f"Each of {len(names):,} trials ({names[0]}, and so on) has {problem}"


def _cuts(train: Train, start: float, end: float) -> Iterator[_Cut]:
    times, onsets = train.times, train.onsets
    earliest, latest = train.recorded
    if len(onsets) > 1 and np.isinf(latest) and len(times) > 1:
        # A long recording hardly goes on without an event for more than its longest interval.
        longest = np.diff(times).max()
        earliest, latest = times[0] - longest, times[-1] + longest
    slack = 1e-9 * (end - start)  # for windows that touch, but for rounding
    taken, free_from = 0, -np.inf
    for onset, following, source in zip(onsets, [*onsets[1:], np.inf], train.sources, strict=False):
        begins = max(start, free_from - onset, earliest - onset)
        own = begins, min(end, following - onset, latest - onset)
        first = max(taken, int(np.searchsorted(times, onset + own[0] - slack)))
        taken = int(np.searchsorted(times, onset + own[1] + slack))
        yield _Cut(
            name=train.name_at(onset),
            times=np.clip(times[first:taken] - onset, *own),
            window=own,
            source=source,
            overlaps=max(free_from - onset - start, onset + end - following) > slack,
            overruns=max(earliest - onset - start, onset + end - latest) > slack,
        )
        free_from = min(onset + own[1], following)


def _doubts_of_silence(trials: Trials) -> list[str]:
    (start, end), doubts = trials.span, []
    for first, last in ((start, trials.times.min()), (trials.times.max(), end)):
        share = (last - first) / (end - start)
        if share > _SILENT_SHARE and share * len(trials.times) > _MISSING_EVENTS * (1 - share):
            doubts.append(
                f"No trial has an event from {first:g} to {last:g}. If that time was not recorded, "
                "it makes a false effect in every test: check onset=, or narrow the window."
            )
    return doubts or _doubts_of_short_trials(trials)


def _doubts_of_short_trials(trials: Trials) -> list[str]:
    longest = np.diff(trials.times)[~trials.is_last[:-1]].max(initial=0)
    silences = [
        max(train[0] - start, end - train[-1])
        for train, (start, end) in zip(trials.trains, trials.windows, strict=True)
        if train.size
    ]
    count = int(np.sum(np.array(silences) > _LONG_SILENCE * longest))
    if count < max(2, _SILENT_SHARE * len(silences)):
        return []
    return [
        f"{count} trials are silent at an end of the window for far longer than any interval. If "
        "they were not recorded there, that makes a false effect in every test: narrow the window, "
        "or give Neo's spike trains, which know their own limits."
    ]
