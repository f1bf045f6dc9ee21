"""Cut a recording into trials, and tell silence from time or trials that were not recorded."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._data import columns, rounding, tables
from .._errors import InputError, check_finite, counted, refuse_units, shown
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warnings import Kind, WarningRecord
from .recording import Recording, Train, in_unit, recording_of
from .trials import Trials

_NOTABLE_PROPORTION = 0.1  # of the other trials
_BY_CHANCE = 0.001  # a run of silent trials that is less likely than this is no accident
_FEWEST_EVENTS = 30  # in the baseline, for a silence to stand out
_FEW = 5  # trials, or events in one trial
_LONG_SILENCE = 4  # times the longest gap between the pooled events of the baseline
_LONG_IN_A_TRIAL = 2  # times the longest interval
_IF_RECORDED = (
    "Time that was not recorded would look like a response: check onset=, or narrow window=. If it "
    "was recorded, include the events that came beyond it, or give Neo's spike trains."
)
_FULL_STEP = 10  # a step that is expected to hold this many events is not empty by accident
# The trials of a table were recorded by definition, however silent a unit was around them.
_ALWAYS = (-np.finfo(float).max, np.finfo(float).max)
_FAR_LONGER = 300  # events that span this many times the onsets' range suggest mixed units


@dataclass(frozen=True)
class TrainReader:
    """The arguments of `Model.from_events` and of `screen` that say how to read a unit's events."""

    time: str
    onset: Any  # with a table of trials, the onset in each of its rows
    by: Any
    window: Any
    trials: pd.DataFrame | None = None
    shares_trials: bool = False  # whether the trials are the experiment's, and not the unit's own

    @classmethod
    def checked(cls, time: str, onset: Any, by: Any, window: Any, trials: Any) -> Self:
        if trials is None:
            return cls(time, onset, by, window)
        table = tables.as_table(trials)
        if not isinstance(onset, str):
            raise InputError(
                "With trials=, onset= must name its column of onset times, as in "
                "onset='start_time'."
            )
        if by is not None:
            raise InputError("Give by= or trials=, not both: trials= is for long trains.")
        if table.empty:
            raise InputError("The table of trials has no rows.")
        values = columns.time_column(table, onset)
        columns.require_filled(values, "Give the trial's onset, or remove its row.")
        onsets = columns.numeric(values)
        is_repeated = pd.Series(onsets).duplicated()
        columns.refuse_where(values, is_repeated, "is the onset of two trials", "Remove one.")
        if values.dtype.kind == "f":  # the dtype shows their precision
            onsets = onsets.astype(values.dtype)
        return cls(time, onsets, [], window, table, shares_trials=True)

    def recording(self, events: Any) -> Recording:
        recording = recording_of(events, self.time, self.onset, self.by)
        if self.trials is None:
            return recording
        if len(recording.trains) != 1:
            raise InputError(
                f"With trials=, the events must be one long train, not {shown(events)}. For "
                "many neurons, use bh.screen."
            )
        train = recording.trains[0]._replace(sources=np.argsort(self.onset))
        if np.isinf(train.recorded[1]):
            train = train._replace(recorded=_ALWAYS)
        if train.times.size and 0 < _FAR_LONGER * np.ptp(self.onset) < np.ptp(train.times):
            raise InputError(
                f"The events span {np.ptp(train.times):g}, and the onsets of the trials only "
                f"{np.ptp(self.onset):g}. If the trials are in seconds, convert the events from "
                "samples or milliseconds. If they share a unit, drop the distant events."
            )
        return recording._replace(trains=[train], steady=self.trials)


def _is_present(trials: Trials) -> Array:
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


class _Cut(NamedTuple):
    name: str
    times: Array
    window: tuple[float, float]
    source: int
    overlaps: bool  # whether the window overlapped a neighbour's before it was cut
    known: tuple[float, float]  # the time that the train itself shows to have been recorded


def checked_window(window: Any, trains: list[Train]) -> tuple[float, float]:
    """Return the window's start and end. It is optional if every train has its own."""
    has_range = [np.isfinite(x.recorded).all() and len(x.onsets) == 1 for x in trains]
    if window is None and trains and all(has_range):
        ranges = np.array([np.subtract(train.recorded, train.onsets) for train in trains])
        window = [ranges[:, 0].min(), ranges[:, 1].max()]
        if not window[0] < 0 < window[1]:
            raise InputError("The onset is outside the recorded time. Give its time as onset=.")
    refuse_units("window", window)
    if isinstance(window, str) or np.shape(window) != (2,):
        raise InputError(
            "window must give the start and the end of each trial, counted from its onset, as in "
            f"window=(-4, 2); not {shown(window)}. The events alone cannot tell "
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
    recording: Recording, reader: TrainReader
) -> tuple[Trials, Array, Reach, list[WarningRecord]]:
    """Return the trials, the row of the table that describes each, their reach and any warnings."""
    trains = recording.trains
    window = checked_window(in_unit(reader.window, recording.time_unit), trains)
    precision = recording.precision
    of_storage = rounding.warnings_about_storage(precision, min(-window[0], window[1]))
    cuts = [cut for train in trains for cut in _cuts(train, *window, precision)]
    kept = [cut for cut in cuts if cut.window[0] <= 0 < cut.window[1]]
    trials, repeating = _tidied(
        Trials.of([x.times for x in kept], [x.window for x in kept], precision)
    )
    unrecorded = [cut.name for cut in cuts if not cut.window[0] <= 0 < cut.window[1]]
    repeats = counted(len(repeating), "duplicate")
    warnings = [
        *_report(
            Kind.ROWS_LEFT_OUT,
            [train.name for train in trains if not train.onsets.size],
            "no onset",
            "It is left out.",
        ),
        *_report(
            Kind.ROWS_LEFT_OUT, unrecorded, "an onset outside the recording", "It is left out."
        ),
        *_report(
            Kind.OVERLAPPING_WINDOWS,
            [cut.name for cut in kept if cut.overlaps],
            "a window that overlaps another",
            "Each event counts once: a window ends at the next onset, and starts where the last "
            "one ended. A response that outlasts its window would count as the next trial's "
            "baseline.",
        ),
        *_report(
            Kind.DUPLICATE_EVENTS,
            [kept[trial].name for trial in np.unique(repeating)],
            "the same time twice",
            f"It is counted once: {repeats} removed.",
        ),
    ]
    if reader.shares_trials and not (present := _is_present(trials)).all():
        lost = [kept[i].name for i in np.flatnonzero(~present)]
        problem = "no spike, in a run so long that the unit was not being recorded"
        warnings += _report(Kind.ROWS_LEFT_OUT, lost, problem, "It is left out.")
        kept, trials = list(compress(kept, present)), trials.only(np.flatnonzero(present))
    if not kept:
        raise InputError("No onset lies within its recording. Check that they share one clock.")
    if trials.times.size:
        trials = _without_unstamped_ends(trials)
        warnings += of_storage
    reach = Reach.checked(trials, np.array([cut.known for cut in kept]))
    return trials, np.array([cut.source for cut in kept], dtype=int), reach, warnings


def _tidied(trials: Trials) -> tuple[Trials, Array]:
    """Clip the times to their windows and drop duplicates. Also return each duplicate's trial."""
    precision = trials.precision
    starts, ends = trials.windows[trials.trial].T
    times = precision.moved_onto(precision.moved_onto(trials.times, 0.0), ends)
    times = np.clip(times, starts, ends)
    is_new = np.ones(len(times), dtype=bool)
    is_new[1:] = precision.is_after(times[1:], times[:-1]) | trials.is_last[:-1]
    return replace(trials, times=times[is_new], trial=trials.trial[is_new]), trials.trial[~is_new]


def _without_unstamped_ends(trials: Trials) -> Trials:
    """Shorten the windows by one step if the time stamps mark the starts of their bins.

    Nothing is then known of the last step, which would look silent.
    """
    if (grid := trials.grid) is None:
        return trials
    starts, ends = trials.windows.T
    steps_to_end = grid.whole_steps(ends[trials.trial] - trials.times)
    is_unstamped = steps_to_end.min() > 0 and np.sum(steps_to_end == 1) >= _FULL_STEP
    if not is_unstamped or ends.min() < 2 * grid.step:
        return trials
    ends = ends - grid.step
    times = trials.precision.moved_onto(trials.times, ends[trials.trial])
    times = np.minimum(times, ends[trials.trial])
    return replace(trials, times=times, windows=np.column_stack([starts, ends]))


def _report(kind: Kind, names: list[str], problem: str, advice: str) -> list[WarningRecord]:
    """Return one warning for all the named trials, if there are any."""
    if not names:
        return []
    trials = f"Each of {len(names):,} trials ({names[0]}, and so on)"
    if len(names) == 1:
        trials = f"One trial ({names[0]})"
    return [WarningRecord(kind, f"{trials} has {problem}.", advice)]


def _cuts(train: Train, start: float, end: float, precision: Precision) -> Iterator[_Cut]:
    times = train.times
    onsets = train.onsets.tolist()
    earliest, latest = train.recorded
    if len(onsets) > 1 and np.isinf(latest) and len(times) > 1:
        # A long recording is unlikely to run past its events by more than its longest interval.
        longest = np.diff(times).max()
        earliest = times[0] - longest
        latest = times[-1] + longest
    late_start = precision.latest(start)
    early_end = precision.earliest(end)
    taken = 0
    free_from = -np.inf
    for onset, following, source in zip(onsets, [*onsets[1:], np.inf], train.sources, strict=False):
        overlaps_before = free_from - onset > late_start
        overlaps_after = following - onset < early_end
        is_cut = overlaps_before or earliest - onset > late_start
        begins = max(free_from, earliest) - onset if is_cut else start
        is_cut = overlaps_after or latest - onset < early_end
        ends = min(following, latest) - onset if is_cut else end
        first = max(taken, int(times.searchsorted(onset + precision.earliest(begins))))
        taken = int(times.searchsorted(onset + precision.latest(ends), side="right"))
        # In a long train, the events beyond a window may follow a gap in the recording.
        own = times[first:taken] if len(onsets) > 1 else times
        if len(onsets) == 1 and np.isfinite(train.recorded).all():
            own = np.array(train.recorded)
        yield _Cut(
            name=train.name_at(onset),
            times=times[first:taken] - onset,
            window=(begins, ends),
            source=source,
            overlaps=overlaps_before or overlaps_after,
            known=(own[0] - onset, own[-1] - onset) if own.size else (np.inf, -np.inf),
        )
        free_from = min(onset + ends, following)
