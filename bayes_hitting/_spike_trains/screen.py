"""Test every unit and condition of an experiment, with no model."""

import json
from collections.abc import Hashable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._data import columns, tables
from .._errors import InputError, carries_units, counted, printable
from .._intervals import SIGNIFICANCE_LEVEL
from .._laws.numerics import Seed, generator
from .._progress import progress
from .._warnings import WarningRecord, warn
from .conditions import ConditionScores
from .cutting import Reach, TrainReader, checked_window, cut_into_trials, refuse_silent_end
from .observed_rate import ObservedRate, table_of_phases
from .recording import is_table, listed_onsets
from .shift_test import ShiftScores
from .trials import Trials
from .units import units_by_name, units_in_table

_COLUMNS = ["pvalue", "qvalue", "baseline_rate", "peak", "peak_time", "duration"]
_COLUMNS += ["latency", "latency_lower", "latency_upper", "peak_lower", "peak_upper"]
_COLUMNS += ["duration_lower", "duration_upper", "sign"]
_COLUMNS += ["response_rate", "response_rate_lower", "response_rate_upper", "trials", "spikes"]
_COLUMNS += ["half_width", "half_width_lower", "half_width_upper"]
_COLUMNS += ["window_rate", "window_rate_lower", "window_rate_upper"]
_BINS = 50  # of the heat map, after the onset
_BINS_BEFORE = 20
# The curves are one string in `attrs`, which pandas copies, compares and saves as JSON.
_KEY = "rates"
_FEW_SPIKES = 10
_NO_SPIKE = "No spike in any window."


def screen(
    spikes: Any,
    unit: str | Sequence[str] = "unit",
    by: str | Sequence[str] | None = None,
    time: str = "time",
    onset: ArrayLike | str = 0.0,
    condition: str | None = None,
    window: tuple[float, float] | None = None,
    *,
    trials: pd.DataFrame | None = None,
    phases: bool = False,
    random_seed: Seed = 0,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> pd.DataFrame:
    """Test every unit of an experiment for a response, in each condition, and estimate its latency.

    It runs the shift test and `Model.model_free_effect`, and fits no model.

    Parameters
    ----------
    spikes : DataFrame, dict, Series or list
        A table with a row for each spike; or each unit's spikes, by its name or position, in any
        form that `Model.from_events` takes.
    unit : str or list of str
        A table's columns that tell the units apart.
    by, time, onset, window, trials
        As in `Model.from_events`.
    condition : str, optional
        A column of the table, or of `trials`, whose levels are each tested on their own.
    phases : bool, default False
        Whether to return a row for each phase of each response instead.
    random_seed : int or numpy.random.Generator, default 0
        The same seed gives the same table, with any executor.
    executor : concurrent.futures.Executor, optional
        Threads, processes or Dask's workers, to share the units between.
    progressbar : bool, default True
        Whether to show progress in a terminal or a notebook, after two seconds.

    Returns
    -------
    DataFrame
        A row for each unit, or unit and condition. `pvalue` is the shift test's, and `qvalue`
        Benjamini and Hochberg's over all the rows. `baseline_rate` is in spikes per unit of time.
        `window_rate` is the mean rate from the onset to the window's end. `trials` and `spikes`
        count what was used. Where `pvalue` is at most 0.05, the response's first phase has a `sign`
        (1 or -1), a `latency`, a `duration`, a mean `response_rate`, a `peak` (a ratio to the
        baseline) at `peak_time`, and a `half_width`, the time for which it stays beyond half its
        height. Columns such as `latency_lower` and `latency_upper` give 95% confidence intervals.
        With a condition, `pvalue_difference` and `qvalue_difference` test whether the unit responds
        differently to the conditions. `note` says why a figure is NaN, and what was left out.
        `attrs["warnings"]` lists the warnings about all the rows.

        With `phases=True` the index gains the level `phase`, from 1, and the columns are those of
        `ModelFreeEffect.phases`, with the row's `baseline_rate`, `pvalue`, `qvalue` and `note`. A
        unit with no response has no row.

    Examples
    --------
    >>> rng = np.random.default_rng(1)
    >>> trials = pd.DataFrame({"start_time": np.arange(1.0, 80, 2)})
    >>> steady = rng.uniform(0, 80, 400)
    >>> evoked = trials["start_time"].repeat(4) + rng.uniform(0.1, 0.2, 160)
    >>> spikes = {"a": steady, "b": np.append(steady, evoked)}
    >>> table = bh.screen(spikes, trials=trials, onset="start_time", window=(-1, 1))
    >>> (table["qvalue"] < 0.001).tolist(), f"{table.loc['b', 'latency']:.1f}"
    ([False, True], '0.1')
    """
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError("executor= must be a concurrent.futures executor, or None.")
    if not carries_units(window):
        checked_window(window, [])
    reader = TrainReader.checked(time, onset, by, window, trials)
    if reader.trials is not None and condition is not None:
        columns.require_filled(columns.column(reader.trials, condition))
    if not (isinstance(onset, str) or carries_units(onset)):
        listed_onsets(onset)
    units: Mapping[Hashable, Any] | pd.Series
    if is_table(spikes) and not (isinstance(spikes, Mapping) and time not in spikes):
        spikes = tables.as_table(spikes)
        of_input = tables.warnings_of(spikes)
        units, labels, reader = units_in_table(spikes, unit, reader, condition)
    else:
        of_input = []
        units, labels = units_by_name(spikes, reader, condition), ["unit"]

    screener = _Screener(reader, condition, int(generator(random_seed).integers(2**63)))
    screened: Iterator[_Screened]
    if executor is None:
        screened = map(screener.screen, units.items())
    else:  # the base class's map needs only `submit`, and cancels the waiting units after a failure
        screened = Executor.map(executor, screener.screen, units.items())
    found = []
    with progress(len(units), "unit", progressbar) as bar:
        for each in screened:
            found.append(each)
            bar.update()
    refuse_silent_end([each.reach for each in found])
    table, warnings = _as_table(found, labels, condition)
    rows = [row for each in found for row in each.rows.values()]
    if phases:
        table = _by_phase(table, rows)
    else:
        _keep_curves(table, (row.curve for row in rows))
    warn(*warnings)
    table.attrs["warnings"] = of_input + warnings
    return table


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


def _keep_curves(table: pd.DataFrame, curves: Iterable[RateCurve | None]) -> None:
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


class _Row(NamedTuple):
    values: dict[str, Any]  # by column
    note: str
    phases: Sequence[list[float]] = ()
    curve: RateCurve | None = None


class _Screened(NamedTuple):
    name: Hashable
    rows: dict[Hashable, _Row]  # by condition, or under None
    pvalue_difference: float = np.nan
    warnings: Sequence[WarningRecord] = ()  # from reading the unit's spikes
    reach: Reach = Reach(-np.inf, -np.inf)


@dataclass(frozen=True)
class _Screener:
    """Reads a unit's spikes, tests them, and turns any fault in them into a note."""

    reader: TrainReader
    condition: str | None
    seed: int

    def screen(self, unit: tuple[Hashable, Any]) -> _Screened:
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
            return _Screened(name, self._untested(spikes, printable(refusal)))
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
        return _Screened(name, rows, difference, warnings, reach)

    def _conditions(self, by_trial: pd.DataFrame) -> dict[Hashable, np.ndarray]:
        """Return the trials of each condition, under the label that the table gives it."""
        if self.condition is None:
            return {None: np.arange(len(by_trial))}
        values = columns.column(by_trial, self.condition)
        codes = columns.categories(values).codes
        each = (np.flatnonzero(codes == code) for code in np.unique(codes))
        return {values.iloc[members[0]]: members for members in each}

    def _untested(self, spikes: Any, reason: str) -> dict[Hashable, _Row]:
        """Return a row for each condition that is known, with the reason as its note."""
        table = spikes if self.reader.trials is None else self.reader.trials
        conditions: list[Hashable] = [None]
        if self.condition is not None and isinstance(table, pd.DataFrame):
            conditions = list(columns.column(table, self.condition).dropna().unique()) or [None]
        return {x: _Row({}, reason) for x in conditions}

    def _generator(self, trials: Trials) -> np.random.Generator:
        """Return a generator that depends on the row's own data, and on no label or other row."""
        return np.random.default_rng([self.seed, len(trials.windows), len(trials.times)])


def _row(trials: Trials, rng: np.random.Generator) -> _Row:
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
    return _Row(values, " ".join(notes), phases, RateCurve.of(trials))


def _as_table(
    found: list[_Screened], labels: list[Hashable], condition: str | None
) -> tuple[pd.DataFrame, list[WarningRecord]]:
    """Return the table, and the warnings that all the units share. Others go in a row's note."""
    tested = [unit for unit in found if any(x.values.get("spikes") for x in unit.rows.values())]
    if not tested:
        first = next(iter(found[0].rows.values()))
        raise InputError(
            f"No unit could be tested. The first has this note: {first.note} The spikes, the "
            "onsets and the window must share one clock and one unit of time."
        )
    shared = [x for x in tested[0].warnings if all(x in unit.warnings for unit in tested)]
    keys = []
    rows = []
    for unit in found:
        name = unit.name
        own = [printable(warning) for warning in unit.warnings if warning not in shared]
        for level, row in unit.rows.items():
            key = list(name) if len(labels) > 1 and isinstance(name, tuple) else [name]
            if condition is not None:
                key.append(level)
            keys.append(key)
            rows.append(row.values | {"note": " ".join(filter(None, [row.note, *own]))})

    if condition is not None:
        labels = [*labels, condition]
    if len(labels) == 1:
        index = pd.Index([name for (name,) in keys], name=labels[0], tupleize_cols=False)
    else:
        index = pd.MultiIndex.from_tuples(map(tuple, keys), names=labels)
    table = pd.DataFrame(rows, index).reindex(columns=[*_COLUMNS, "note"])
    table["qvalue"] = _qvalues(table["pvalue"].to_numpy())
    if condition is not None:
        pvalues = np.array([unit.pvalue_difference for unit in found])
        sizes = [len(unit.rows) for unit in found]
        notes = table.pop("note")
        table["pvalue_difference"] = np.repeat(pvalues, sizes)
        table["qvalue_difference"] = np.repeat(_qvalues(pvalues), sizes)
        table["note"] = notes
    return table, shared


def _by_phase(table: pd.DataFrame, rows: list[_Row]) -> pd.DataFrame:
    repeated = table.iloc[np.repeat(np.arange(len(rows)), [len(row.phases) for row in rows])]
    numbers = [number for row in rows for number in range(1, len(row.phases) + 1)]
    levels = [repeated.index.get_level_values(i) for i in range(table.index.nlevels)]
    index = pd.MultiIndex.from_arrays([*levels, pd.Index(numbers, dtype=int, name="phase")])
    by_phase = table_of_phases([phase for row in rows for phase in row.phases], index)
    for name in ("baseline_rate", "pvalue", "qvalue", "note"):
        by_phase[name] = repeated[name].to_numpy()
    return by_phase


def _qvalues(pvalues: np.ndarray) -> np.ndarray:
    from scipy.stats import false_discovery_control

    qvalues = np.full(len(pvalues), np.nan)
    is_tested = ~np.isnan(pvalues)
    if is_tested.any():
        qvalues[is_tested] = false_discovery_control(pvalues[is_tested])
    return qvalues
