"""How much the count in a run of time varies between trials, relative to a Poisson count."""

from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .bins import Bins

_SHORTEST = 1 / 128  # run, as a fraction of the time after the onset
_LONGEST_BASELINE = 2  # times the time after the onset; more would add little
LEAST_FACTOR = 0.05
POISSON_WEIGHT = 2.0  # in degrees of freedom, so that a few counts say little


class Dispersion(NamedTuple):
    """The Fano factor by the run's length: below 1 for regular firing, and above 1 for bursts."""

    lengths: Array  # in bins
    factors: Array

    @classmethod
    def of(cls, bins: Bins) -> "Dispersion":
        """Estimate it from the whole window, at lengths that double."""
        step = max(round(_SHORTEST * bins.after_onset), 1)
        first = max(bins.first.min(), -_LONGEST_BASELINE * bins.after_onset)
        edges = np.arange(bins.after_onset, first - 1, -step)[::-1]
        counts = bins.counts_between(edges).astype(float)
        is_covered = bins.exposures_between(edges) == step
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
