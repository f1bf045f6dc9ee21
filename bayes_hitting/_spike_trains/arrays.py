"""Read a recording from arrays of times, such as Neo's spike trains, or from a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._errors import InputError, carries_units, refuse_units, shown
from .._laws.numerics import Array
from .._laws.precision import restored_decimals
from .absence import refuse_missing_trials
from .recording import (
    Recording,
    Train,
    listed_onsets,
    precision_of,
    recording_in_table,
    sorted_times,
)

_FEWEST_BINS = 8  # of a raster


def is_table(events: Any) -> bool:
    has_fields = isinstance(events, np.ndarray) and events.dtype.names is not None
    is_frame = any(hasattr(type(events), name) for name in ("columns", "collect"))
    return has_fields or is_frame or isinstance(events, Mapping)


def recording_in_arrays(events: Any, onset: Any) -> tuple[Recording, Any]:
    """Return the recording, and the unit of Neo's spike trains or None.

    NaN is padding, and marks no event.
    """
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
    return Recording(trains, numbers, pd.DataFrame(), [], precision_of(trains, dtypes)), unit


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
        return sorted_times(array)
    try:
        values = pd.Series(array.filled(np.nan) if np.ma.isMA(array) else array, name=name)
    except (ValueError, TypeError):
        raise InputError(f"The times of {name} must be one flat array of numbers.") from None
    if values.dtype.kind == "b":
        raise InputError(f"The times of {name} are true and false. Give the times of the events.")
    times = sorted_times(columns.numeric(values))
    if values.dtype in (np.float16, np.float32):
        return times.astype(values.dtype)
    return times


def recording_of(events: Any, time: str, onset: Any, by: Any) -> tuple[Recording, Any]:
    """Return the recording of events in any form, and their unit of time if they carry one."""
    if not is_table(events):
        return recording_in_arrays(events, onset)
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
    refuse_missing_trials(recording.trains, time)
    return recording, None
