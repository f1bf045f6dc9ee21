"""From the arguments of `Model.from_events` to what was observed."""

from collections.abc import Sequence
from dataclasses import dataclass

from numpy.typing import ArrayLike

from ..._data import columns
from ..._data.rows import FEWEST_ROWS
from ..._errors import InputError, counted, shown
from ..observed import CovariatesIn, Observed
from .arrays import in_unit, recording_of
from .cutting import checked_window, cut_into_trials
from .design import Trains


@dataclass(frozen=True)
class TrainArguments:
    """The arguments of `Model.from_events` that say how to read its events."""

    time: str
    onset: ArrayLike | str
    by: str | Sequence[str] | None
    window: tuple[float, float] | None


def observed_trains(
    events: object, given: TrainArguments, covariates_in: CovariatesIn
) -> tuple[Observed, object]:
    """Also returns the unit of Neo's spike trains, or None."""
    recording, unit = recording_of(events, given.time, given.onset, given.by)
    limits = checked_window(in_unit(given.window, unit), recording.trains)
    trials, sources, doubts = cut_into_trials(recording, limits)
    rows = trials.intervals()
    whole = int(rows.seen.sum())
    if whole < FEWEST_ROWS:
        raise InputError(
            f"Too few events: the trials hold {counted(whole, 'whole interval')}, and a fit needs "
            f"at least {FEWEST_ROWS}. Widen the window, or check by= and the unit of time."
        )
    for name in covariates_in(recording.steady):
        if columns.has_column(recording.varying, name):
            raise InputError(
                f"Column {shown(name)} varies within a trial, but formulas and groups describe "
                "whole trials. If it tells trains apart, add it to by=."
            )
    table = recording.steady.iloc[sources[trials.trial]]
    return Observed(table, rows, Trains(trials), recording.doubts + doubts), unit


def check_variance(variance: str | None) -> None:
    if variance is not None and variance not in Trains.variances:
        raise InputError(
            f"variance={shown(variance)} does not work with whole trains, where the stimulus "
            "changes the speed of time and so the variances are proportional. Leave it out."
        )
