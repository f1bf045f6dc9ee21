"""The covariate histories of a life test, as one long list of windows.

Units with the same history share it. It extends as far as any of them survived, so that a simulated
unit can outlive the observed one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._laws.clock import CovariateHistories
from .._laws.numerics import Array
from .._laws.precision import Precision


@dataclass(frozen=True, eq=False)
class Segments:
    histories: CovariateHistories
    segment: Array  # the table's row that gives each window's stresses
    unit: Array  # the unit of each of the table's rows

    @property
    def last_segments(self) -> Array:
        """The position in the table of each unit's last segment, in the units' order."""
        return np.flatnonzero(np.diff(self.unit, append=-1))

    def failures_by_segment(self, rows: Rows) -> Array:
        """Return how many units failed in each of the table's rows."""
        failures = np.zeros(len(self.unit))
        failures[self.last_segments] = rows.counts * rows.event_observed
        return failures

    @classmethod
    def of(
        cls, unit: Array, start: Array, stop: Array, stresses: pd.DataFrame, precision: Precision
    ) -> tuple[Self, Array]:
        """Return the shared covariate histories, and the index of each unit's history.

        The segments must be sorted by unit and time.
        """
        codes = np.column_stack([start, *(pd.factorize(x)[0] for _, x in stresses.items())])
        first = np.flatnonzero(np.diff(unit, prepend=-1))
        last = np.append(first[1:], len(unit)) - 1
        depth = np.arange(len(unit)) - first[unit]
        # Segments get one number if their units' histories agree up to and including them.
        node = np.zeros(len(unit), dtype=np.int64)
        for level, own in pd.Series(depth).groupby(depth).indices.items():
            if level:
                parents = node[own - 1]
            else:
                parents = np.zeros_like(own)
            keys = np.column_stack([parents, codes[own]])
            node[own] = node.max() + 1 + np.unique(keys, axis=0, return_inverse=True)[1]
        order = np.lexsort((stop[last][unit], stop, node))
        longest = order[np.searchsorted(node[order], node[last], side="right") - 1]
        kept, history_of_unit = np.unique(unit[longest], return_inverse=True)
        segment = np.flatnonzero(np.isin(unit, kept))
        histories = CovariateHistories(
            start[segment], np.searchsorted(kept, unit[segment]), precision
        )
        return cls(histories, segment, unit), history_of_unit
