"""Screen one unit: read its spikes, test them, and turn any fault in them into a note."""

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns
from .._errors import InputError, counted, printable, shown
from .._intervals import SIGNIFICANCE_LEVEL
from .._warnings import WarningRecord
from .conditions import ConditionScores
from .cutting import Reach, checked_window, cut_into_trials
from .observed import TrialTable, labels_in
from .observed_rate import ObservedRate
from .recording import in_unit, recording_of
from .shift_test import ShiftScores
from .trials import Trials

_BINS = 50  # after the onset
_BINS_BEFORE = 20
# In `attrs` they are one string, as pandas copies and compares `attrs`, and saves them as JSON.
_KEY = "rates"
_FEW_SPIKES = 10
_NO_SPIKE = "No spike in any window."


class RateCurve(NamedTuple):
    edges: list[float]  # the first and the last; the bins between them are equal
    rates: list[float]

    @classmethod
    def of(cls, trials: Trials) -> "RateCurve":
        edges = trials.span[1] / _BINS * np.arange(-_BINS_BEFORE, _BINS + 1)
        # A sliver of a bin would hold a few spikes, and look like a high rate.
        is_whole = edges[:-1] >= trials.precision.earliest(trials.span[0])
        rates = np.where(is_whole, trials.rate(edges[:-1], edges[1:]), np.nan)
        return cls([edges[0], edges[-1]], [float(f"{rate:.3g}") for rate in rates.tolist()])


def keep_curves(table: pd.DataFrame, curves: Iterable[RateCurve | None]) -> None:
    table.attrs[_KEY] = json.dumps(dict(zip(map(_name, table.index), curves, strict=True)))


def curves_of(table: pd.DataFrame) -> list[RateCurve | None]:
    """Return a curve for each row of a screen's table, or of a selection of its rows."""
    try:
        kept = json.loads(table.attrs[_KEY])
        return [kept[_name(key)] and RateCurve(*kept[_name(key)]) for key in table.index]
    except KeyError:
        raise InputError(
            "The heat map needs the rates that bh.screen() keeps with its table. Give that table, "
            "or some of its rows with the same index. A CSV file does not hold the rates."
        ) from None


def _name(key: Hashable) -> str:
    return json.dumps([str(part) for part in (key if isinstance(key, tuple) else [key])])


class Row(NamedTuple):
    values: dict[str, Any]  # by column
    note: str
    phases: Sequence[list[float]] = ()
    curve: RateCurve | None = None


class Screened(NamedTuple):
    rows: dict[Hashable, Row]  # by condition, or under None
    pvalue_difference: float
    warnings: list[WarningRecord]  # from reading the unit's spikes
    reach: Reach = Reach(-np.inf, -np.inf)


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
    shares_trials: bool  # whether the units' trials are the experiment's, and not their own

    def screen(self, spikes: Any) -> Screened:
        try:
            trials, by_trial, reach, warnings = self._read(spikes)
            conditions = self._conditions(by_trial)
        except InputError as refusal:
            return self._refused(spikes, str(refusal))
        parts = {condition: trials.only(members) for condition, members in conditions.items()}
        rows = {condition: _row(own, self._generator(own)) for condition, own in parts.items()}
        difference = np.nan
        if len(conditions) > 1 and trials.times.size:
            # The levels are numbered by their data, as labels sort differently by their type.
            ordered = sorted(
                parts, key=lambda x: (len(parts[x].times), np.sort(parts[x].times).tolist())
            )
            levels = np.zeros(len(trials.windows), dtype=np.int64)
            for level, condition in enumerate(ordered):
                levels[conditions[condition]] = level
            difference = ConditionScores(trials, levels).sequential_pvalue(self._generator(trials))
        return Screened(rows, difference, warnings, reach)

    def _read(self, spikes: Any) -> tuple[Trials, pd.DataFrame, Reach, list[WarningRecord]]:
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
        trials, sources, reach, warnings = cut_into_trials(recording, window, self.shares_trials)
        return trials, recording.steady.iloc[sources], reach, recording.warnings + warnings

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
        return Screened({x: Row({}, printable(reason)) for x in conditions}, np.nan, [])

    def _generator(self, trials: Trials) -> np.random.Generator:
        """Return a generator that depends on the row's own data, and on no label or other row."""
        return np.random.default_rng([self.seed, len(trials.windows), len(trials.times)])


def _row(trials: Trials, rng: np.random.Generator) -> Row:
    values: dict[str, Any] = {"trials": len(trials.windows), "spikes": len(trials.times)}
    scores = ShiftScores(trials) if trials.times.size else None
    values["pvalue"] = scores.sequential_pvalue(rng) if scores else np.nan
    rate = ObservedRate(trials, values["pvalue"] <= SIGNIFICANCE_LEVEL)
    estimates = rate.estimates() | {"window_rate": rate.window_rate()}
    phases = rate.phases()
    if phases:
        values["sign"], *_, mean, lowest, highest = phases[0]
        estimates["response_rate"] = (mean, lowest, highest)
    for name, (estimate, lower, upper) in estimates.items():
        values |= {name: estimate, f"{name}_lower": lower, f"{name}_upper": upper}

    notes = [x.fact for x in scores.warnings + rate.warnings()] if scores else [_NO_SPIKE]
    if 0 < len(trials.times) < _FEW_SPIKES:
        notes.append(f"Only {counted(len(trials.times), 'spike')}, so the test has little power.")
    return Row(values, " ".join(notes), phases, RateCurve.of(trials))
