"""Trains of events with their onsets, from a long table or from arrays such as Neo's."""

import re
from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns, counts, tables
from .._data import times as written_times
from .._errors import InputError, carries_units, check_finite, refuse_units, shown
from .._laws.numerics import Array
from .._laws.precision import Precision, restored_decimals

_MISSING_TRIALS = 5  # that are expected to be silent, where none is
_MOST_LABELS = 500  # a column with more distinct non-integer values is a measurement
_NAMES_TRAINS = re.compile(r"trial|sweep|repe[at]|neuron|unit|cell|cluster|channel")
_NAMES_ONSETS = re.compile(r".*onset.*|stim(ulus)?.?(on|start|times?)(.?time)?|(cue|trigger).?time")
_FEWEST_BINS = 8  # of a raster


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
    precision: Precision
    time_unit: Any = None  # of Neo's spike trains

    def refuse_varying(self, names: Sequence[Hashable]) -> None:
        """Refuse a condition, a covariate or a group that does not describe whole trials."""
        for name in names:
            if columns.has_column(self.varying, name):
                raise InputError(
                    f"Column {shown(name)} varies within a trial, but must describe whole trials. "
                    "If it tells trains apart, or trials are numbered within it, add it to by=."
                )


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
        trains.append(Train(name, _sorted_times(times[rows]), own, rows, sources))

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
    return Recording(trains, others.loc[:, steady], varying, _precision_of(trains, dtypes))


def listed_keys(by: Any) -> list[Any]:
    if by is None:
        return []
    return list(by) if isinstance(by, list | tuple) else [by]


def _precision_of(trains: list[Train], dtypes: list[Any]) -> Precision:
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


def _sorted_times(times: Array) -> Array:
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


def is_table(events: Any) -> bool:
    has_fields = isinstance(events, np.ndarray) and events.dtype.names is not None
    is_frame = any(hasattr(type(events), name) for name in ("columns", "collect"))
    return has_fields or is_frame or isinstance(events, Mapping)


def _recording_in_arrays(events: Any, onset: Any) -> Recording:
    """Read one array of times, or one for each trial. NaN is padding, and marks no event."""
    if isinstance(events, str | bytes) or not hasattr(events, "__len__") or not len(events):
        raise InputError(
            "events must be a table with a row for each event, a list with an array of times for "
            f"each trial, or one array of times; not {shown(events)}."
        )
    if isinstance(onset, str):
        raise InputError(f"onset={shown(onset)} names a column, but events is not a table.")
    if isinstance(events, np.ndarray) and events.shape[1:] == (1,):
        events = events[:, 0]  # one column, as Kilosort writes it
    if np.ndim(next(iter(events))):
        arrays = list(events)
    else:
        arrays = [events]
    _refuse_raster(arrays)
    units = {str(getattr(x, "dimensionality", "")) for x in arrays}
    if len(units) > 1:
        raise InputError(
            f"The trains are in different units ({', '.join(sorted(x or 'none' for x in units))}), "
            "so plain numbers could mean either. Use one unit, as with train.rescale('s')."
        )
    unit = None
    if hasattr(arrays[0], "rescale"):
        unit = arrays[0].units
    given = listed_onsets(in_unit(onset, unit))
    onsets = given.astype(float)
    one_each = len(onsets) == len(arrays)
    if len(arrays) > 1 and len(onsets) > 1 and not one_each:
        raise InputError(
            f"There are {len(onsets)} onsets for {len(arrays)} trains. Give one for all, or one "
            "for each. For several trains with several onsets each, use a table and by=."
        )
    if len(arrays) > 1:
        names = [f"trial {i}" for i in range(len(arrays))]
    else:
        names = ["the train"]
    stored = [_times_in(in_unit(x, unit), name) for x, name in zip(arrays, names, strict=True)]
    stored = _with_decimals_restored(stored)
    trains = []
    for i, (array, name) in enumerate(zip(arrays, names, strict=True)):
        if one_each:
            own = onsets[[i]]
        else:
            own = np.unique(onsets)
        train = Train(name, stored[i].astype(float), own, np.array([i]), np.full(len(own), i))
        if hasattr(array, "t_stop"):
            train = train._replace(recorded=tuple(in_unit([array.t_start, array.t_stop], unit)))
        trains.append(train)
    numbers = pd.DataFrame({"trial": range(len(arrays))})
    dtypes = [given.dtype, *(times.dtype for times in stored if times.size)]
    return Recording(trains, numbers, pd.DataFrame(), _precision_of(trains, dtypes), unit)


def _with_decimals_restored(arrays: list[Array]) -> list[Array]:
    """Restore the decimals that were stored as short floats.

    All trains are judged together, since a few times may look like decimals by accident.
    """
    filled = [times for times in arrays if times.size]
    if not filled or all(times.dtype == float for times in filled):
        return arrays
    together = restored_decimals(np.concatenate(filled))
    if len({times.dtype for times in filled}) > 1 or together.dtype != float:
        return arrays
    return np.split(together, np.cumsum([len(times) for times in arrays])[:-1])


def _refuse_raster(arrays: list[Any]) -> None:
    """Refuse binned counts, which would be mistaken for times that are nearly all duplicates."""
    if any(getattr(x, "ndim", 1) != 1 or not hasattr(x, "__len__") for x in arrays):
        return
    if len({len(x) for x in arrays}) != 1 or len(arrays[0]) < _FEWEST_BINS:
        return
    try:
        cells = np.array(arrays, dtype=float)
    except (TypeError, ValueError):  # `_times_in` reports these
        return
    known = cells[np.isfinite(cells)]
    if not known.size or known.min() < 0 or (known % 1).any():
        return
    distinct = len(np.unique(known))
    are_counts = known.max() < 2 * distinct and 2 * distinct < cells.shape[1]
    if are_counts and (known.max() <= 1 or (np.diff(cells) < 0).any(axis=1).mean() > 0.5):
        raise InputError(
            "events looks like a raster, with a count for each trial and bin, but must hold the "
            "times of the events. With a row for each trial, and each bin's time in bin_times, "
            "give [np.repeat(bin_times, row.astype(int)) for row in raster]."
        )


def in_unit(value: Any, unit: Any) -> Any:
    """Convert Neo's quantities to plain numbers in `unit`, and return anything else unchanged."""
    if unit is None or not carries_units(value):
        return value
    if isinstance(value, list | tuple):
        return [in_unit(each, unit) for each in value]
    try:
        if hasattr(value, "rescale"):
            return value.rescale(unit).magnitude[()]
        return value
    except ValueError:
        raise InputError(f"{shown(value)} is not a time. Give it in the trains' unit.") from None


def _times_in(array: Any, name: str) -> Array:
    refuse_units(f"The times of {name}", array)
    is_plain = type(array) is np.ndarray and array.ndim == 1 and array.dtype == float
    if is_plain and not np.isinf(array).any():  # the usual case needs no pandas, which is slow
        return _sorted_times(array)
    try:
        values = pd.Series(array.filled(np.nan) if np.ma.isMA(array) else array, name=name)
    except (ValueError, TypeError):
        raise InputError(f"The times of {name} must be one flat array of numbers.") from None
    if values.dtype.kind == "b":
        raise InputError(f"The times of {name} are true and false. Give the times of the events.")
    times = _sorted_times(columns.numeric(values))
    if values.dtype in (np.float16, np.float32):
        return times.astype(values.dtype)
    return times


def recording_of(events: Any, time: str, onset: Any, by: Any) -> Recording:
    """Return the recording of events in any form."""
    if not is_table(events):
        return _recording_in_arrays(events, onset)
    table = tables.as_table(events)
    if not columns.has_column(table, time):
        _refuse_raster(list(table.select_dtypes(["number", "bool"]).to_numpy()))
    if by is None and columns.has_column(table, "trial"):
        by = "trial"
    recording = recording_in_table(table, time, onset, by, sort=True)
    if np.size(onset) == len(recording.trains) > 1:
        raise InputError(
            f"onset= lists {np.size(onset)} times, and the table has as many trains. If each train "
            "has its own, put them in a column, and give its name as onset=. If every train had "
            "them all, list one of them twice."
        )
    _refuse_missing_trials(recording.trains, time)
    return recording


def _refuse_missing_trials(trains: list[Train], time: str) -> None:
    """Refuse a table that lacks its silent trials, by Chao's estimate of their number."""
    if any(len(x.onsets) != 1 or len(x.rows) > len(x.times) for x in trains):
        return
    _, with_one, with_two, *_ = np.bincount([len(x.times) for x in trains], minlength=3)
    if with_two and with_one * (with_one - 1) / (2 * with_two + 2) >= _MISSING_TRIALS:
        raise InputError(
            f"{with_one} trials have one event, but none is silent, so the silent ones seem to be "
            f"missing. Give each a row with an empty {shown(time)}. If there were none, add such "
            "a row to any trial."
        )
