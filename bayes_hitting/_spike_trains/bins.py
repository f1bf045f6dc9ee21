"""Each trial's events as counts in bins, which all the model-free methods start from."""

from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .trials import Trials

_LONGEST_BASELINE = 100  # times the window's end; anything earlier is left out
_LEAST_BIN = 16  # times the error of the clock
_ROOT_OFFSET = 3 / 8  # Anscombe's
_RUN_FRACTIONS = 2.0 ** np.arange(-5, 1)  # run lengths, as fractions of the bins after the onset
TEST_BINS = 64  # after the onset, at most
TINY = 1e-12


class Bins(NamedTuple):
    """Bins numbered from the onset. A trial contributes only those that it covers completely."""

    width: float
    after_onset: int  # the number of bins after the onset
    position: Array  # each event's bin
    trial: Array  # and its trial
    first: Array  # each trial's first bin
    beyond: Array  # and the one after its last

    @classmethod
    def of(cls, trials: Trials, most: int) -> "Bins":
        """Bin the trials' events, with at most `most` bins after the onset.

        On a grid every bin holds equally many points, or the grid would look like a response.
        """
        if trials.grid is None:
            precision = trials.precision
            width = max(trials.span[1] / most, _LEAST_BIN * precision.absolute)
            position = precision.whole_steps(trials.times, width)
            starts = np.maximum(trials.windows[:, 0], -_LONGEST_BASELINE * trials.span[1])
            first = -precision.whole_steps(-starts, width)
            beyond = precision.whole_steps(trials.windows[:, 1], width)
        else:
            points, first_point, last_point = trials.points
            in_a_bin = max(-(-(int(last_point.max()) + 1) // most), 1)
            width = in_a_bin * trials.grid.step
            position = points // in_a_bin
            first = -(-first_point // in_a_bin)
            beyond = (last_point + 1) // in_a_bin
        count = max(int(beyond.max()), 1)
        first = np.maximum(first, -_LONGEST_BASELINE * count)
        inside = (position >= first[trials.trial]) & (position < beyond[trials.trial])
        return cls(width, count, position[inside], trials.trial[inside], first, beyond)

    def counts_between(self, edges: Array) -> Array:
        """Return the counts between increasing positions, of shape (trials, runs)."""
        runs = len(edges) - 1
        is_inside = (self.position >= edges[0]) & (self.position < edges[-1])
        run = np.searchsorted(edges, self.position[is_inside], side="right") - 1
        counts = np.bincount(self.trial[is_inside] * runs + run, minlength=len(self.first) * runs)
        return counts.reshape(len(self.first), runs)

    def exposures_between(self, edges: Array) -> Array:
        """Return how many bins each trial covers between these positions: (trials, runs)."""
        return np.diff(np.minimum(np.maximum(edges, self.first[:, None]), self.beyond[:, None]))

    def running(self, edges: Array) -> Array:
        """Return all the trials' events and exposure from the first position up to each."""
        each = self.counts_between(edges), self.exposures_between(edges)
        return np.pad(np.sum(each, axis=1, dtype=float).cumsum(axis=1), [(0, 0), (1, 0)])

    @property
    def run_lengths(self) -> Array:
        """The lengths of the runs of bins that the tests scan."""
        return np.unique(np.maximum(np.round(self.after_onset * _RUN_FRACTIONS), 1).astype(int))


def root_of(counts: Array) -> Array:
    """Return Anscombe's square root, which keeps one trial's burst from looking like a response."""
    return np.sqrt(counts + _ROOT_OFFSET)


def canonical_order(*columns: Array) -> Array:
    """Return an order of the trials, so that a seed gives one answer however they were listed."""
    table = np.ascontiguousarray(np.column_stack(columns), dtype=np.int64)
    return np.array(sorted(range(len(table)), key=lambda trial: table[trial].tobytes()), dtype=int)
