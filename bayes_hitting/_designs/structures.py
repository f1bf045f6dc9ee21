"""A design's own data beyond the rows, and how the table of covariates lines up with the rows."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from .._data.rows import Rows
from .._laws.clock import CovariateHistories
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._laws.virtual_age import Maintenance
from .._life_tests.segments import Segments
from .._spike_trains.trials import Trials

SavedArrays: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]  # each with its dimensions


class Structure:
    """The structure of pairs, where each row of the table is one unit."""

    covariate_dimension = "row"  # its name in a saved fit

    @property
    def histories(self) -> CovariateHistories | None:
        """The covariate histories, if covariates can change. They set each unit's clock."""
        return None

    @property
    def maintenance(self) -> Maintenance | None:
        """The repairs and services, if units have any. They set the age at each row's start."""
        return None

    def covariates_by_window(self, matrix: Array) -> Array:
        """Expand a matrix with the table's rows to a row for each window of the `histories`."""
        raise NotImplementedError

    def rows_by_covariates(self, rows: Rows) -> Rows:
        """Return the row that each of the table's rows belongs to."""
        return rows

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        """Return the covariates for a study of the rows at these positions."""
        return matrix[members]

    def saved_arrays(self) -> SavedArrays:
        """Return the arrays that a saved fit needs beyond the rows."""
        return {}


@dataclass(frozen=True, eq=False)
class TrainStructure(Structure):
    """The structure of whole trains, whose rows are `trials.intervals()`."""

    trials: Trials
    labels: Array | None  # see `ObservedTrains`; None in a fit that was saved without them

    def saved_arrays(self) -> SavedArrays:
        saved: SavedArrays = {
            "start": (("row",), self.trials.times),
            "trial": (("row",), self.trials.trial),
            "trial_window": (("trial_number", "limit"), self.trials.windows),
        }
        if self.labels is not None and self.labels.size:
            saved["trial_labels"] = (("trial_number", "label"), self.labels)
        return saved

    @classmethod
    def restored(cls, saved: Mapping[str, Array], precision: Precision) -> Self:
        trials = Trials(saved["start"], saved["trial"], saved["trial_window"], precision)
        return cls(trials, saved.get("trial_labels"))


@dataclass(frozen=True, eq=False)
class SegmentStructure(Structure):
    """The structure of segments, where a unit has one or more rows of the table."""

    segments: Segments

    covariate_dimension = "segment"

    @property
    def histories(self) -> CovariateHistories:
        return self.segments.histories

    def covariates_by_window(self, matrix: Array) -> Array:
        return matrix[self.segments.segment]

    def rows_by_covariates(self, rows: Rows) -> Rows:
        return rows[self.segments.unit]

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        return matrix  # the rows find theirs through their histories

    def saved_arrays(self) -> SavedArrays:
        # The saved format calls a window a stretch.
        return {
            "stretch_start": (("stretch",), self.histories.starts),
            "stretch_path": (("stretch",), self.histories.history),
            "stretch_segment": (("stretch",), self.segments.segment),
            "segment_row": (("segment",), self.segments.unit),
        }

    @classmethod
    def restored(cls, saved: Mapping[str, Array], precision: Precision) -> Self:
        histories = CovariateHistories(saved["stretch_start"], saved["stretch_path"], precision)
        return cls(Segments(histories, saved["stretch_segment"], saved["segment_row"]))


@dataclass(frozen=True, eq=False)
class MaintenanceStructure(Structure):
    """The structure of maintained units. Each segment is a row, and a history of one window."""

    record: Maintenance
    precision: Precision

    covariate_dimension = "segment"

    @property
    def maintenance(self) -> Maintenance:
        return self.record

    @cached_property
    def histories(self) -> CovariateHistories:
        count = len(self.record.start)
        return CovariateHistories(np.zeros(count), np.arange(count), self.precision)

    def covariates_by_window(self, matrix: Array) -> Array:
        return matrix

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        return matrix  # the rows find theirs through their histories

    def saved_arrays(self) -> SavedArrays:
        record = self.record
        saved: SavedArrays = {"start": (("row",), record.start), "stop": (("row",), record.stop)}
        if record.actions:
            saved["action_name"] = (("action_number",), np.array(record.actions, dtype=object))
            saved["action_count"] = (("row", "action_number"), record.done)
        return saved

    @classmethod
    def restored(cls, saved: Mapping[str, Array], rows: Rows) -> Self:
        actions = tuple(map(str, saved.get("action_name", ())))
        done = saved.get("action_count", np.zeros((rows.n, 0), dtype=np.int64))
        record = Maintenance(saved["start"], saved["stop"], rows.event_observed, actions, done)
        return cls(record, rows.precision)
