"""Read the arguments of `Model.from_events` into trials, their labels and their intervals."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data import columns, tables, times
from .._data.observed import CovariatesIn, Observed
from .._data.rows import FEWEST_ROWS
from .._errors import InputError, counted, shown
from .._laws.numerics import Array
from .cutting import checked_window, cut_into_trials, refuse_silent_end
from .recording import Recording, in_unit, recording_of
from .trials import Trials

# The trials were recorded by definition, however silent a unit was around them.
_ALWAYS = (-np.finfo(float).max, np.finfo(float).max)
_FAR_LONGER = 300  # events that span this many times the onsets' range suggest mixed units


class TrialTable(NamedTuple):
    table: pd.DataFrame
    onsets: Array  # increasing, in a dtype that shows their precision
    rows: Array  # the position of each onset in the table

    @classmethod
    def checked(cls, trials: Any, onset: Any) -> Self:
        table = tables.as_table(trials)
        if not isinstance(onset, str):
            raise InputError(
                "With trials=, onset= must name its column of onset times, as in "
                "onset='start_time'."
            )
        if table.empty:
            raise InputError("The table of trials has no rows.")
        values = columns.time_column(table, onset)
        columns.require_filled(values, "Give the trial's onset, or remove its row.")
        onsets = columns.numeric(values)
        is_repeated = pd.Series(onsets).duplicated()
        columns.refuse_where(values, is_repeated, "is the onset of two trials", "Remove one.")
        if values.dtype.kind == "f":
            onsets = onsets.astype(values.dtype)
        order = np.argsort(onsets)
        return cls(table, onsets[order], order)

    def recording(self, events: Any, time: str, by: Any) -> tuple[Recording, Any]:
        """Return the recording of one long train, and its unit of time if it carries one."""
        if by is not None:
            raise InputError("Give by= or trials=, not both: trials= is for one long train.")
        recording, unit = recording_of(events, time, self.onsets, [])
        if len(recording.trains) != 1:
            raise InputError(
                f"With trials=, the events must be one long train, not {shown(events)}. For "
                "many neurons, use bh.screen."
            )
        (train,) = recording.trains
        train = train._replace(sources=self.rows)
        if np.isinf(train.recorded[1]):
            train = train._replace(recorded=_ALWAYS)
        if train.times.size and 0 < _FAR_LONGER * np.ptp(self.onsets) < np.ptp(train.times):
            raise InputError(
                f"The events span {np.ptp(train.times):g}, and the onsets of the trials only "
                f"{np.ptp(self.onsets):g}. If the trials are in seconds, convert the events from "
                "samples or milliseconds. If they share a unit, drop the distant events."
            )
        return recording._replace(trains=[train], steady=self.table), unit


@dataclass(frozen=True)
class TrainArguments:
    """The arguments of `Model.from_events` that say how to read its events."""

    time: str
    onset: ArrayLike | str
    by: str | Sequence[str] | None
    window: tuple[float, float] | None
    trials: object = None


NO_LABEL = -1


class ObservedTrains(NamedTuple):
    observed: Observed  # with a row for each interval
    trials: Trials
    # A code for each trial's value in the formulas' columns, and then in those of the groups. A
    # trial with no event has no row, so the rows cannot tell its labels.
    labels: Array
    unit: object  # the time unit of Neo's spike trains, or None


def observed_trains(
    events: object, given: TrainArguments, covariates_in: CovariatesIn
) -> ObservedTrains:
    if given.trials is None:
        recording, unit = recording_of(events, given.time, given.onset, given.by)
    else:
        schedule = TrialTable.checked(given.trials, given.onset)
        recording, unit = schedule.recording(events, given.time, given.by)
    window = checked_window(in_unit(given.window, unit), recording.trains)
    trials, sources, reach, warnings = cut_into_trials(recording, window, given.trials is not None)
    if not trials.times.size:
        raise InputError(
            f"No event lies from {window[0]:g} to {window[1]:g} around an onset. Check that the "
            "times, the onsets and the window share one clock and one unit."
        )
    refuse_silent_end([reach])
    rows = trials.intervals()
    whole = int(rows.event_observed.sum())
    if whole < FEWEST_ROWS:
        raise InputError(
            f"Too few events: the trials hold {counted(whole, 'whole interval')}, and a fit needs "
            f"at least {FEWEST_ROWS}. Widen the window, or check by= and the unit of time. "
            "bh.screen tests such a train with no fit."
        )
    names = list(dict.fromkeys(covariates_in(recording.steady)))
    for name in names:
        if columns.has_column(recording.varying, name):
            raise InputError(
                f"Column {shown(name)} varies within a trial, but formulas and groups describe "
                "whole trials. If it tells trains apart, add it to by=."
            )
    by_trial = recording.steady.iloc[sources]
    # The fit needs no label for a trial with no event, so a missing one is not refused here.
    labels = np.full((len(by_trial), len(names)), NO_LABEL)
    for i, name in enumerate(names):
        is_filled = ~columns.blank(columns.column(by_trial, name))
        labels[is_filled, i] = labels_in(by_trial[is_filled], name).codes
    table = by_trial.iloc[trials.trial]
    named = times.unit_in_name(given.time if unit is None else f"time in {unit}")
    places = columns.places(recording.steady.index)[sources][trials.trial]
    observed = Observed(table, places, rows, recording.warnings + warnings, named)
    return ObservedTrains(observed, trials, labels, unit)


def labels_in(by_trial: pd.DataFrame, name: Hashable) -> pd.Categorical:
    values = columns.column(by_trial, name)
    columns.require_filled(values)
    return columns.categories(values)
