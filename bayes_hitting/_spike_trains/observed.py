"""Read the arguments of `Model.from_events` into trials and their intervals."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data import columns, times
from .._data.observed import CovariatesIn, Observed
from .._data.rows import FEWEST_ROWS
from .._errors import InputError, counted, shown
from .._laws.numerics import Array
from .absence import refuse_silent_end
from .arrays import in_unit, recording_of
from .cutting import checked_window, cut_into_trials
from .trial_table import TrialTable
from .trials import Trials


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
