"""The histories of stress in a life test, as one long list of windows.

A *path* is one history. Units that had the same share one, which runs on as far as any of them
lasted, so that a simulated unit can outlive the observed one.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from .._laws.numerics import Array
from .._laws.precision import Precision
from .._laws.windows import Passage


@dataclass(frozen=True, eq=False)
class Histories:
    starts: Array  # of the windows, by path and then by time
    path: Array  # of each window
    segment: Array  # the table's row that gives each window's stresses
    unit: Array  # of each of the table's rows

    @classmethod
    def of(
        cls, unit: Array, start: Array, stop: Array, stresses: pd.DataFrame
    ) -> tuple[Self, Array]:
        """From segments sorted by unit and time. Also returns each unit's path."""
        codes = np.column_stack([start, *(pd.factorize(x)[0] for _, x in stresses.items())])
        first = np.flatnonzero(np.diff(unit, prepend=-1))
        last, depth = np.append(first[1:], len(unit)) - 1, np.arange(len(unit)) - first[unit]
        # Segments get one number if their units' histories agree up to and including them.
        node = np.zeros(len(unit), dtype=np.int64)
        for level, own in pd.Series(depth).groupby(depth).indices.items():
            keys = np.column_stack([node[own - 1] if level else 0 * own, codes[own]])
            node[own] = node.max() + 1 + np.unique(keys, axis=0, return_inverse=True)[1]
        order = np.lexsort((stop[last][unit], stop, node))
        longest = order[np.searchsorted(node[order], node[last], side="right") - 1]
        kept, paths = np.unique(unit[longest], return_inverse=True)
        segment = np.flatnonzero(np.isin(unit, kept))
        return cls(start[segment], np.searchsorted(kept, unit[segment]), segment, unit), paths

    @cached_property
    def first(self) -> Array:
        """Each path's first window."""
        return np.flatnonzero(np.diff(self.path, prepend=-1))

    def passage(self, path: Array, time: Array, precision: Precision) -> Passage:
        first = self.first[path]
        # NumPy orders complex numbers by one part and then by the other.
        begun = np.searchsorted(self.path + 1j * precision.latest(self.starts), path + 1j * time)
        last, widths = np.maximum(begun - 1, first), np.maximum(np.diff(self.starts, append=0), 0)
        in_first = np.where(first == last, time, widths[first])
        in_last = np.where(first == last, 0.0, time - self.starts[last])
        return Passage(np.stack([first, last]), np.stack([in_first, in_last]), widths)

    @cached_property
    def padded(self) -> tuple[Array, Array]:
        """Each path's windows and their bounds, made as long as the longest by empty ones at 0."""
        beyond = np.append(self.first[1:], len(self.starts))
        steps = np.arange(-(beyond - self.first).max(), 0)
        windows = np.maximum(beyond[:, None] + steps, self.first[:, None])
        return windows, np.column_stack([self.starts[windows], np.full(len(beyond), np.inf)])
