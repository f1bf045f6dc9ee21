"""Cut a recording into one trial around each onset, and report what had to be adjusted."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..._errors import InputError, check_finite, counted, refuse_units, shown
from ..._laws.numerics import Array
from ..._laws.precision import Precision
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .. import rounding
from .recording import Recording, Train
from .trials import Trials

# A silence at an end of the window is suspect if this many events were expected in it, and it
# covers this proportion of the window.
_MISSING_EVENTS = 20
_SILENT_PROPORTION = 0.05
_FULL_STEP = 10  # a step that is expected to hold this many events is not empty by accident
_LONG_SILENCE = 1.5  # times the longest interval
_MISSING_TRIALS = 10  # warn if at least this many empty trials are expected and none is found


class _Cut(NamedTuple):
    name: str
    times: Array
    window: tuple[float, float]
    source: int
    overlaps: bool  # whether the window overlapped a neighbour's before it was cut
    overruns: bool  # whether the window ran past the recording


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
    recording: Recording, window: tuple[float, float], is_for_fit: bool = True
) -> tuple[Trials, Array, list[WarningRecord]]:
    """Return the trials, the row of the table that describes each, and any warnings.

    Only with `is_for_fit` is a recording with no event refused.
    """
    trains = recording.trains
    precision = recording.precision
    of_storage = rounding.warnings_about_storage(precision, min(-window[0], window[1]))
    cuts = [cut for train in trains for cut in _cuts(train, *window, precision)]
    kept = [cut for cut in cuts if cut.window[0] <= 0 < cut.window[1]]
    trials, repeating = _tidied(
        Trials.of([x.times for x in kept], [x.window for x in kept], precision)
    )
    if is_for_fit and not trials.times.size:
        raise InputError(
            f"No event lies from {window[0]:g} to {window[1]:g} around an onset. Check that the "
            "times, the onsets and the window share one clock and one unit."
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
            Kind.INCOMPLETE_RECORDING,
            [cut.name for cut in kept if cut.overruns],
            "a window that runs past the recording",
            "It is cut short there.",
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
    if trials.times.size:
        trials = _without_unstamped_ends(trials)
        warnings += (
            of_storage + _warnings_about_silence(trials) + _warnings_about_missing_trials(trains)
        )
    return trials, np.array([cut.source for cut in kept], dtype=int), warnings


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
        overruns_before = earliest - onset > late_start
        overruns_after = latest - onset < early_end
        if overlaps_before or overruns_before:
            begins = max(free_from, earliest) - onset
        else:
            begins = start
        if overlaps_after or overruns_after:
            ends = min(following, latest) - onset
        else:
            ends = end
        first = max(taken, int(times.searchsorted(onset + precision.earliest(begins))))
        taken = int(times.searchsorted(onset + precision.latest(ends), side="right"))
        yield _Cut(
            name=train.name_at(onset),
            times=times[first:taken] - onset,
            window=(begins, ends),
            source=source,
            overlaps=overlaps_before or overlaps_after,
            overruns=overruns_before or overruns_after,
        )
        free_from = min(onset + ends, following)


def _warnings_about_missing_trials(trains: list[Train]) -> list[WarningRecord]:
    """Warn if trials with no event seem to have been left out.

    Their number is Chao's estimate, from the numbers of trials with one event and with two.
    """
    if any(len(train.onsets) != 1 for train in trains):
        return []
    with_none, with_one, with_two, *_ = np.bincount([len(x.times) for x in trains], minlength=3)
    if with_none or not with_two or with_one**2 / (2 * with_two) < _MISSING_TRIALS:
        return []
    return [
        WarningRecord(
            Kind.MISSING_TRIALS,
            f"{with_one} trials have one event, but no trial has none.",
            "If the silent trials were left out, the rates are too high: give each a row with an "
            "empty time, or an empty array.",
        )
    ]


def _warnings_about_silence(trials: Trials) -> list[WarningRecord]:
    start, end = trials.span
    warnings = []
    if trials.grid is None:
        step = 0.0
    else:
        step = trials.grid.step
    for first, last in ((start, trials.times.min()), (trials.times.max(), end)):
        proportion = (last - first - step) / (end - start)
        if proportion > _SILENT_PROPORTION and proportion * len(trials.times) > _MISSING_EVENTS * (
            1 - proportion
        ):
            warnings.append(
                WarningRecord(
                    Kind.INCOMPLETE_RECORDING,
                    f"No trial has an event from {first:g} to {last:g}.",
                    "If that time was not recorded, it makes a false effect in every test: check "
                    "onset=, or narrow the window.",
                )
            )
    return warnings or _warnings_about_short_trials(trials)


def _warnings_about_short_trials(trials: Trials) -> list[WarningRecord]:
    longest = np.diff(trials.times)[~trials.is_last[:-1]].max(initial=0)
    silences = [
        max(train[0] - start, end - train[-1])
        for train, (start, end) in zip(trials.trains, trials.windows, strict=True)
        if train.size
    ]
    count = int(np.sum(np.array(silences) > _LONG_SILENCE * longest))
    if count < max(2, _SILENT_PROPORTION * len(silences)):
        return []
    return [
        WarningRecord(
            Kind.INCOMPLETE_RECORDING,
            f"{count} trials are silent at an end of the window for far longer than any interval.",
            "If they were not recorded there, that makes a false effect in every test: narrow "
            "the window, or give Neo's spike trains, which carry their own start and end.",
        )
    ]
