"""Each trial's events as counts in bins, and how much those vary between trials."""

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
_SHORTEST = 1 / 128  # run, as a fraction of the time after the onset
_LONGEST_FOR_DISPERSION = 2  # times the time after the onset; more would add little
LEAST_FACTOR = 0.05
POISSON_WEIGHT = 2.0  # in degrees of freedom, so that a few counts say little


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

    def between(self, edges: Array) -> tuple[Array, Array]:
        """Return each trial's events between increasing positions, and how many bins it covers.

        Both have the shape (trials, runs).
        """
        runs = len(edges) - 1
        is_inside = (self.position >= edges[0]) & (self.position < edges[-1])
        run = np.searchsorted(edges, self.position[is_inside], side="right") - 1
        counts = np.bincount(self.trial[is_inside] * runs + run, minlength=len(self.first) * runs)
        covered = np.minimum(np.maximum(edges, self.first[:, None]), self.beyond[:, None])
        return counts.reshape(len(self.first), runs), np.diff(covered)

    def before_onset(self) -> tuple[Array, Array]:
        return self.between(np.array([min(self.first.min(), 0), 0]))

    def running(self, edges: Array) -> Array:
        """Return all the trials' events and exposure from the first position up to each."""
        totals = np.sum(self.between(edges), axis=1, dtype=float)
        return np.pad(totals.cumsum(axis=1), [(0, 0), (1, 0)])

    @property
    def run_lengths(self) -> Array:
        """The lengths of the runs of bins that the tests scan."""
        return np.unique(np.maximum(np.round(self.after_onset * _RUN_FRACTIONS), 1).astype(int))


def root_of(counts: Array) -> Array:
    """Return Anscombe's square root, which keeps one trial's burst from looking like a response."""
    return np.sqrt(counts + _ROOT_OFFSET)


class Dispersion(NamedTuple):
    """The Fano factor by the run's length: below 1 for regular firing, and above 1 for bursts."""

    lengths: Array  # in bins
    factors: Array

    @classmethod
    def of(cls, bins: Bins) -> "Dispersion":
        """Estimate it from the whole window, at lengths that double."""
        step = max(round(_SHORTEST * bins.after_onset), 1)
        first = max(bins.first.min(), -_LONGEST_FOR_DISPERSION * bins.after_onset)
        edges = np.arange(bins.after_onset, first - 1, -step)[::-1]
        counts, exposures = bins.between(edges)
        is_covered = exposures == step
        lengths = [1]
        factors = [1.0]
        while counts.shape[1] >= 2 and len(counts) >= 2:
            lengths.append(step)
            factors.append(_factor(counts * is_covered, is_covered, factors[-1]))
            step *= 2
            odd = counts.shape[1] % 2
            counts = counts[:, odd::2] + counts[:, odd + 1 :: 2]
            is_covered = is_covered[:, odd::2] & is_covered[:, odd + 1 :: 2]
        return cls(np.array(lengths), np.maximum(factors, LEAST_FACTOR))

    def at(self, lengths: Array | float) -> Array:
        return np.asarray(np.interp(lengths, self.lengths, self.factors))


def _factor(counts: Array, is_covered: Array, of_shorter_runs: float) -> float:
    """Return Pearson's dispersion in a table of trials by runs.

    Each trial has a gain of its own, which drops out when it is compared with its own baseline.
    """
    total = counts.sum()
    if not total:
        return of_shorter_runs
    by_trial = counts.sum(axis=1)
    by_run = counts.sum(axis=0)
    rates = by_run / np.maximum(is_covered.sum(axis=0), 1)
    gains = by_trial / np.maximum(is_covered @ rates, 1e-12)
    expected = np.outer(gains, rates) * is_covered
    poisson = (1 - by_trial / total) @ expected @ (1 - by_run / total)
    squares = np.square(counts - expected).sum()
    # The factor for runs half as long steadies an estimate from few counts.
    weight = POISSON_WEIGHT * total / np.count_nonzero(counts)
    return float((squares + weight * of_shorter_runs) / (poisson + weight))
