"""Screen one unit: read its spikes, test them, and turn any fault in them into a note."""

import zlib
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns
from .._data.trains.arrays import in_unit, recording_of
from .._data.trains.cutting import checked_window, cut_into_trials
from .._data.trains.observed import labels_in
from .._data.trains.trial_table import TrialTable
from .._data.trains.trials import Trials
from .._errors import InputError, counted, printable, shown
from .._intervals import SIGNIFICANCE_LEVEL
from .._nonparametric.trains.baseline import warnings_about_baseline
from .._nonparametric.trains.conditions import ConditionScores
from .._nonparametric.trains.observed_rate import ObservedRate
from .._nonparametric.trains.shift_test import ShiftScores
from .._warning_kinds import Kind
from .._warnings import WarningRecord

_RESAMPLES = 199
_FEW_SPIKES = 10
_NOTABLE_PROPORTION = 0.1  # of the trials
_MISSING_SPIKES = 20  # a silence with this many expected spikes is no accident
_NO_SPIKE = "No spike in any window."


class Screened(NamedTuple):
    rows: dict[Hashable, dict[str, Any]]  # by condition, or under None
    pvalue_difference: float
    warnings: list[WarningRecord]  # from reading the unit's spikes


@dataclass(frozen=True)
class Protocol:
    """The settings of a screen, which all the units share."""

    time: str
    onset: Any
    by: Any
    window: Any
    trials: TrialTable | None
    condition: str | None
    seed: int
    most_trials: int = 0  # the most that any unit has, if trials with no spike may be missing

    def screen(self, name: Hashable, spikes: Any) -> Screened:
        try:
            trials, by_trial, warnings = self._read(spikes)
            conditions = self._conditions(by_trial)
        except InputError as refusal:
            return self._refused(spikes, str(refusal))
        if 0 < len(trials.windows) < self.most_trials:
            warnings.append(
                WarningRecord(
                    Kind.MISSING_TRIALS,
                    f"It has rows for {counted(len(trials.windows), 'trial')}, and another unit "
                    f"for {self.most_trials}.",
                    "If it was silent in the rest, its rates are too high: give each such trial "
                    "a row with an empty time.",
                )
            )
        if self.trials is not None:
            warnings += _warnings_about_absence(trials)
        rows = {}
        for condition, members in conditions.items():
            rng = self._generator(name, condition)
            rows[condition] = _row(trials.only(members), rng)
        difference = np.nan
        if len(conditions) > 1 and trials.times.size:
            levels = np.zeros(len(trials.windows), dtype=np.int64)
            for level, members in enumerate(conditions.values()):
                levels[members] = level
            difference = ConditionScores(trials, levels).sequential_pvalue(self._generator(name))
        return Screened(rows, difference, warnings)

    def _read(self, spikes: Any) -> tuple[Trials, pd.DataFrame, list[WarningRecord]]:
        if isinstance(spikes, np.ndarray | list | tuple) and not len(spikes):
            spikes = np.array([np.nan])  # which marks no event
        if self.trials is None:
            recording, unit = recording_of(spikes, self.time, self.onset, self.by)
        else:
            recording, unit = self.trials.recording(spikes, self.time, self.by)
        if self.condition is not None and columns.has_column(recording.varying, self.condition):
            raise InputError(
                f"Column {shown(self.condition)} varies within a trial. If trials are numbered "
                "within each condition, add it to by=."
            )
        window = checked_window(in_unit(self.window, unit), recording.trains)
        trials, sources, warnings = cut_into_trials(recording, window, is_for_fit=False)
        if not len(sources):
            raise InputError("No onset lies within its recording.")
        return trials, recording.steady.iloc[sources], recording.warnings + warnings

    def _conditions(self, by_trial: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """Return the trials of each condition, under the label that the table gives it."""
        if self.condition is None:
            return {None: np.arange(len(by_trial))}
        codes = labels_in(by_trial, self.condition).codes
        values = columns.column(by_trial, self.condition)
        each = (np.flatnonzero(codes == code) for code in np.unique(codes))
        return {values.iloc[members[0]]: members for members in each}

    def _refused(self, spikes: Any, reason: str) -> Screened:
        """Return an untested unit, with the reason as the note of each condition that is known."""
        table = spikes if self.trials is None else self.trials.table
        conditions: list[Hashable] = [None]
        if self.condition is not None and isinstance(table, pd.DataFrame):
            conditions = list(columns.column(table, self.condition).dropna().unique()) or [None]
        return Screened({x: {"note": printable(reason)} for x in conditions}, np.nan, [])

    def _generator(self, *names: Hashable) -> np.random.Generator:
        """Return a generator that depends on the row's own names, and not on the other rows."""
        keys = [zlib.crc32(str(name).encode(errors="replace")) for name in names]
        return np.random.default_rng([self.seed, *keys])


def _warnings_about_absence(trials: Trials) -> list[WarningRecord]:
    """Warn if the first or last trials have no spikes, as when a spike sorter loses a unit.

    The trials must be in order of time.
    """
    if not trials.times.size:
        return []
    present = trials.trial[-1] - trials.trial[0] + 1
    absent = len(trials.windows) - present
    if (
        absent < _NOTABLE_PROPORTION * present
        or absent * len(trials.times) < _MISSING_SPIKES * present
    ):
        return []
    return [
        WarningRecord(
            Kind.INCOMPLETE_RECORDING,
            f"It has no spike in {absent} trials at the start or the end of the recording.",
            "If the unit was not being recorded then, its rates are too low.",
        )
    ]


def _row(trials: Trials, rng: np.random.Generator) -> dict[str, Any]:
    if not trials.times.size:
        return {"baseline_rate": 0.0, "note": _NO_SPIKE}
    scores = ShiftScores(trials)
    pvalue = scores.sequential_pvalue(rng)
    rate = ObservedRate(trials, _RESAMPLES, rng)
    row: dict[str, Any] = {"pvalue": pvalue, "baseline_rate": rate.baseline_rate}
    notes = scores.warnings + warnings_about_baseline(trials)
    if pvalue <= SIGNIFICANCE_LEVEL or np.isnan(rate.baseline_rate):
        estimates = rate.estimates(has_response=True)
        row.update({name: estimates[name][0] for name in ("peak", "peak_time", "duration")})
        row["latency"], row["latency_lower"], row["latency_upper"] = estimates["latency"]
        notes += rate.warnings(estimates)
    if len(trials.times) < _FEW_SPIKES:
        notes.append(
            WarningRecord(
                Kind.FEW_EVENTS,
                f"Only {counted(len(trials.times), 'spike')}, so the test has little power.",
            )
        )
    row["note"] = " ".join(note.fact for note in notes)
    return row
