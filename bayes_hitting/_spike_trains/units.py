"""Split an experiment's spikes by the unit that fired them."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from .._data import columns
from .._errors import InputError, shown
from .cutting import TrainReader
from .recording import listed_keys

_NEARLY_SILENT = 2  # spikes; a unit with more in every trial is not silent in those that it lacks


def units_in_table(
    table: pd.DataFrame, unit: Any, reader: TrainReader, condition: str | None
) -> tuple[dict[Hashable, pd.DataFrame], list[Hashable], TrainReader]:
    """Return each unit's rows, the columns that name the units, and the reader of such rows.

    A mistake in the call is refused here, not once for each unit.
    """
    if table.empty:
        raise InputError("The table has no rows.")
    given = list(unit) if isinstance(unit, list | tuple) and unit else [unit]
    remedy = "Name the units' column with unit=."
    names = [columns.column(table, name, if_absent=remedy) for name in given]
    labels = [values.name for values in names]
    for values in names:
        columns.require_filled(values, "Say which unit the spike belongs to.")
    times = columns.column(table, reader.time)
    used = [times.name]
    if reader.trials is None:
        by = "trial" if reader.by is None and columns.has_column(table, "trial") else reader.by
        keys = [columns.column(table, key).name for key in listed_keys(by)]
        named = (reader.onset, condition)
        described = [columns.column(table, x).name for x in named if isinstance(x, str)]
        keys = [key for key in keys if key not in labels]
        reader = replace(reader, by=keys)
        if keys and not columns.blank(times).any():
            table = _with_silent_trials(table, labels, keys, described)
            reader = replace(reader, shares_trials=True)
        used = [name for name in table.columns if name not in labels]

    positions = table.reset_index(drop=True).groupby(labels, observed=True).indices
    chosen = table.columns.get_indexer_for(pd.Index(used).unique())
    return {name: table.iloc[own, chosen] for name, own in positions.items()}, labels, reader


def _with_silent_trials(
    table: pd.DataFrame, labels: list[Hashable], keys: list[Hashable], described: list[Hashable]
) -> pd.DataFrame:
    """Give a slow unit an empty row for each trial that only other units of its session show."""
    trial = [*labels[:-1], *keys]
    trials = table[list(dict.fromkeys(trial + described))].drop_duplicates()
    counts = table.groupby(labels + keys, observed=True).size()
    fewest = counts.groupby(level=labels, observed=True).min()
    slow = fewest.index[fewest <= _NEARLY_SILENT].to_frame(index=False)
    # A trial with two onsets or conditions means that the units were not recorded together.
    if slow.empty or labels[-1] in trials or trials.duplicated(trial).any():
        return table
    every = slow.merge(trials, on=labels[:-1]) if labels[:-1] else slow.merge(trials, "cross")
    is_silent = ~pd.MultiIndex.from_frame(every[labels + keys]).isin(counts.index)
    return pd.concat([table, every[is_silent]], ignore_index=True) if is_silent.any() else table


def units_by_name(
    spikes: Any, reader: TrainReader, condition: str | None
) -> Mapping[Hashable, Any] | pd.Series:
    if isinstance(spikes, list | tuple):
        spikes = dict(enumerate(spikes))
    if not (isinstance(spikes, Mapping | pd.Series) and len(spikes)):
        raise InputError(
            "spikes must be a table with a row for each spike, or a dict with each unit's spike "
            f"times; not {shown(spikes)}."
        )
    if isinstance(spikes, pd.Series) and not spikes.index.is_unique:
        raise InputError("Two units have the same name. Give each a name of its own.")
    if reader.trials is None and (condition is not None or isinstance(reader.onset, str)):
        named = "condition=" if condition is not None else f"onset={shown(reader.onset)}"
        raise InputError(f"{named} names a column of trials=, so give that table too.")
    return spikes
