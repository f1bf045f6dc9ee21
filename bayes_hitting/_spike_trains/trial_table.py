"""A table of trials, which gives each onset of a long recording its labels."""

from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._data import columns, tables
from .._errors import InputError, shown
from .._laws.numerics import Array
from .arrays import recording_of
from .recording import Recording

# The trials were recorded by definition, however silent a unit was around them.
_ALWAYS = (-np.finfo(float).max, np.finfo(float).max)
_FAR_LONGER = 300  # events that span this many times the onsets' range suggest mixed units


class TrialTable(NamedTuple):
    table: pd.DataFrame
    onsets: Array  # increasing, in a dtype that shows their precision
    rows: Array  # the position of each onset in the table

    @classmethod
    def checked(cls, trials: Any, onset: Any) -> Self:
        table = tables.as_table(trials)
        if not isinstance(onset, str):
            raise InputError(
                "With trials=, onset= must name its column of onset times, as in "
                "onset='start_time'."
            )
        if table.empty:
            raise InputError("The table of trials has no rows.")
        values = columns.time_column(table, onset)
        columns.require_filled(values, "Give the trial's onset, or remove its row.")
        onsets = columns.numeric(values)
        is_repeated = pd.Series(onsets).duplicated()
        columns.refuse_where(values, is_repeated, "is the onset of two trials", "Remove one.")
        if values.dtype.kind == "f":
            onsets = onsets.astype(values.dtype)
        order = np.argsort(onsets)
        return cls(table, onsets[order], order)

    def recording(self, events: Any, time: str, by: Any) -> tuple[Recording, Any]:
        """Return the recording of one long train, and its unit of time if it carries one."""
        if by is not None:
            raise InputError("Give by= or trials=, not both: trials= is for one long train.")
        recording, unit = recording_of(events, time, self.onsets, [])
        if len(recording.trains) != 1:
            raise InputError(
                f"With trials=, the events must be one long train, not {shown(events)}. For "
                "many neurons, use bh.screen."
            )
        (train,) = recording.trains
        train = train._replace(sources=self.rows)
        if np.isinf(train.recorded[1]):
            train = train._replace(recorded=_ALWAYS)
        if train.times.size and 0 < _FAR_LONGER * np.ptp(self.onsets) < np.ptp(train.times):
            raise InputError(
                f"The events span {np.ptp(train.times):g}, and the onsets of the trials only "
                f"{np.ptp(self.onsets):g}. If the trials are in seconds, convert the events from "
                "samples or milliseconds. If they share a unit, drop the distant events."
            )
        return recording._replace(trains=[train], steady=self.table), unit
