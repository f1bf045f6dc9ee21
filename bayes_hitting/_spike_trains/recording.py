"""Trains of events with their onsets, and how to read them from a long table."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, counts
from .._data import times as written_times
from .._errors import InputError, check_finite, refuse_units, shown
from .._laws.numerics import Array
from .._laws.precision import Precision, restored_decimals
from .._warnings import WarningRecord

_MOST_LABELS = 500  # a column with more distinct non-integer values is a measurement
_NAMES_TRAINS = re.compile(r"trial|sweep|repe[at]|neuron|unit|cell|cluster|channel")
_NAMES_ONSETS = re.compile(r".*onset.*|stim(ulus)?.?(on|start|times?)(.?time)?|(cue|trigger).?time")


class Train(NamedTuple):
    name: str
    times: Array  # sorted
    onsets: Array  # sorted and distinct
    rows: Array  # its positions in the table
    sources: Array  # for each onset, the position of a row that describes its trial
    recorded: tuple[float, float] = (-np.inf, np.inf)

    def name_at(self, onset: float) -> str:
        if len(self.onsets) > 1:
            return f"{self.name} at onset {onset:g}"
        return self.name


class Recording(NamedTuple):
    trains: list[Train]
    steady: pd.DataFrame  # the table's other columns that are constant within each trial
    varying: pd.DataFrame  # the other columns that vary within a trial
    warnings: list[WarningRecord]
    precision: Precision


def recording_in_table(
    table: pd.DataFrame,
    time: str,
    onset: Any,
    by: Any,
    other_times: Sequence[str] = (),
    sort: bool = False,
) -> Recording:
    """Read a recording from a table with one row for each event.

    `other_times` names further columns of times on the same clock. With `sort` the trains are in
    the order of their labels, and else in that of the rows.
    """
    times = numbers_in(table, time)
    labels = [columns.column(table, key) for key in listed_keys(by)]
    for label in labels:
        columns.require_filled(label, "Say which trial the event belongs to.")
    onsets = numbers_in(table, onset) if isinstance(onset, str) else None
    given = listed_onsets(onset) if onsets is None else np.empty(0)
    listed = np.unique(given).astype(float)
    numbers = _numbered(labels, len(table), sort)

    cells = [(label.name, label.array) for label in labels]
    trains = []
    for rows in pd.Series(numbers).groupby(numbers).indices.values():
        name = ", ".join(f"{key} {shown(values[rows[0]])}" for key, values in cells) or "the train"
        own = listed
        sources = np.full(len(listed), rows[0])
        if onsets is not None:
            filled = rows[~np.isnan(onsets[rows])]
            own, first = np.unique(onsets[filled], return_index=True)
            sources = filled[first]
        trains.append(Train(name, sorted_times(times[rows]), own, rows, sources))

    named = [time, *other_times]
    if isinstance(onset, str):
        named.insert(1, onset)
    used = [columns.time_column(table, name) for name in named]
    written_times.common_unit(used)
    if onsets is None:
        trials = numbers
    else:
        trials = _numbered([numbers, onsets], len(table))
    others = table.loc[:, ~table.columns.isin([values.name for values in used])]
    steady = np.array(
        [_is_constant_within_trials(values, trials) for _, values in others.items()], dtype=bool
    )
    varying = others.loc[:, ~steady]
    _refuse_counts(others)
    _refuse_merged_trains(trains, varying)
    if not isinstance(onset, str):
        _refuse_unused_onsets(others, listed)
    dtypes = [given.dtype, *(values.dtype for values in used)]
    return Recording(trains, others.loc[:, steady], varying, [], precision_of(trains, dtypes))


def listed_keys(by: Any) -> list[Any]:
    if by is None:
        return []
    return list(by) if isinstance(by, list | tuple) else [by]


def precision_of(trains: list[Train], dtypes: list[Any]) -> Precision:
    onsets = np.concatenate([[], *(train.onsets for train in trains)])
    intervals = np.concatenate([[0.0], *(np.diff(train.times) for train in trains)])
    precision = Precision.of_storage(dtypes, onsets).learnt_from(intervals)
    # Trials with an event or two have few intervals, but show their grid together.
    aligned = [train.times - train.onsets[0] for train in trains if len(train.onsets) == 1]
    return precision.learnt_from(np.concatenate([[], *aligned]))


def numbers_in(table: pd.DataFrame, name: str) -> Array:
    return columns.numeric(columns.time_column(table, name))


def listed_onsets(onset: Any) -> Array:
    """Return the onsets as a flat array, in a dtype that shows their precision."""
    refuse_units("onset", onset)
    given = np.ravel(onset)
    if given.dtype.kind == "f" and np.isfinite(given).all():
        return restored_decimals(given)
    return np.array([check_finite("onset", x) for x in given])


def sorted_times(times: Array) -> Array:
    return np.sort(times[~np.isnan(times)])


def _numbered(labels: Sequence[Any], count: int, sort: bool = False) -> Array:
    if not labels:
        return np.zeros(count, dtype=int)
    frame = pd.DataFrame({i: np.asarray(label) for i, label in enumerate(labels)})
    return frame.groupby(list(frame.columns), sort=sort, dropna=False).ngroup().to_numpy()


def _is_constant_within_trials(values: pd.Series, trials: Array) -> bool:
    """Return whether the column is constant within each trial."""
    try:
        return bool(columns.plain(values).groupby(trials).nunique(dropna=False).le(1).all())
    except TypeError:  # cells that hold arrays, such as waveforms
        return False


def _refuse_merged_trains(trains: list[Train], varying: pd.DataFrame) -> None:
    """Refuse labels that vary within a train, as when several neurons were taken as one."""
    for name, values in varying.items():
        try:
            codes, distinct = pd.factorize(columns.plain(values))
        except TypeError:
            continue
        if distinct.dtype.kind == "f" and len(distinct) > _MOST_LABELS and (distinct % 1).any():
            continue
        within = sum(len(np.unique(codes[train.rows])) for train in trains)
        is_named_so = _NAMES_TRAINS.search(columns.folded(name)) is not None
        if 2 * within <= len(values) or (is_named_so and within < len(values)):
            raise InputError(
                f"Column {shown(name)} varies within a train. If it tells neurons or trials apart, "
                f"add it to by=, or select one. If not, {columns.drop(name)}."
            )


def _refuse_unused_onsets(others: pd.DataFrame, onsets: Array) -> None:
    for name, values in others.items():
        if _NAMES_ONSETS.fullmatch(columns.folded(name)) and values.dtype.kind in "iuf":
            listed = columns.as_times(values.dropna()).to_numpy(dtype=float)
            if not np.isin(listed, onsets).all():
                raise InputError(
                    f"Column {shown(name)} looks like onsets, but it is not used. Give "
                    f"onset={shown(name)}. If the times already count from it, "
                    f"{columns.drop(name)}."
                )


def _refuse_counts(others: pd.DataFrame) -> None:
    for name, values in others.items():
        is_binned = columns.folded(name) in ("count", "counts", "spike", "spikes")
        if (is_binned and values.isin([0]).any()) or counts.looks_like_counts(values):
            raise InputError(
                f"Column {shown(name)} looks like counts, but each row must be one event. If the "
                f"rows are bins, repeat each by its count. Then, or if not, {columns.drop(name)}."
            )
