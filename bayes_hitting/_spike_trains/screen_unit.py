"""Screen one unit: read its spikes, test them, and turn any fault in them into a note."""

import json
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns
from .._errors import InputError, counted, printable
from .._intervals import SIGNIFICANCE_LEVEL
from .._warnings import WarningRecord
from .conditions import ConditionScores
from .cutting import Reach, TrainReader, cut_into_trials
from .observed_rate import ObservedRate
from .shift_test import ShiftScores
from .trials import Trials

_BINS = 50  # after the onset
_BINS_BEFORE = 20
# The curves are one string in `attrs`, which pandas copies, compares and saves as JSON.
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
    name: Hashable
    rows: dict[Hashable, Row]  # by condition, or under None
    pvalue_difference: float = np.nan
    warnings: Sequence[WarningRecord] = ()  # from reading the unit's spikes
    reach: Reach = Reach(-np.inf, -np.inf)


@dataclass(frozen=True)
class Protocol:
    """The settings of a screen, which all the units share."""

    reader: TrainReader
    condition: str | None
    seed: int

    def screen(self, unit: tuple[Hashable, Any]) -> Screened:
        name, spikes = unit
        if isinstance(spikes, np.ndarray | list | tuple) and not len(spikes):
            spikes = np.array([np.nan])  # which marks no event
        try:
            recording = self.reader.recording(spikes)
            if self.condition is not None:
                recording.refuse_varying([self.condition])
            trials, sources, reach, warnings = cut_into_trials(recording, self.reader)
            conditions = self._conditions(recording.steady.iloc[sources])
        except InputError as refusal:
            return Screened(name, self._untested(spikes, printable(refusal)))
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
        return Screened(name, rows, difference, warnings, reach)

    def _conditions(self, by_trial: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """Return the trials of each condition, under the label that the table gives it."""
        if self.condition is None:
            return {None: np.arange(len(by_trial))}
        values = columns.column(by_trial, self.condition)
        codes = columns.categories(values).codes
        each = (np.flatnonzero(codes == code) for code in np.unique(codes))
        return {values.iloc[members[0]]: members for members in each}

    def _untested(self, spikes: Any, reason: str) -> dict[Hashable, Row]:
        """Return a row for each condition that is known, with the reason as its note."""
        table = spikes if self.reader.trials is None else self.reader.trials
        conditions: list[Hashable] = [None]
        if self.condition is not None and isinstance(table, pd.DataFrame):
            conditions = list(columns.column(table, self.condition).dropna().unique()) or [None]
        return {x: Row({}, reason) for x in conditions}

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
