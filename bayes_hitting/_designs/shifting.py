"""With no effect, a train looks alike wherever in its window the onset falls.

So turning each trial around its window, as on a circle, gives the null law of a statistic while
every burst and rhythm stays whole.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._data.times import rounding_step
from .._data.trials import Trials
from .._laws.numerics import Array

_BINS = 64  # after the onset
_RUN_LENGTHS = np.array([2, 4, 8, 16, 32, 64])
_LEAST_SPREAD = 0.3  # where some run is nearly always empty, the lowest score hardly varies
_BATCH = 80  # replicates at a time, so that their scores stay in the processor's cache
_MOST_SHIFTS = 10_000_000  # replicates times trials


class Shifted(NamedTuple):
    statistics: Array  # the observed one, and then those of the replicates
    stretch: tuple[float, float]  # of time, where the observed one was found

    @property
    def pvalue(self) -> float:
        return self.share_reaching(self.statistics[0])

    def share_reaching(self, statistic: float) -> float:
        return float(np.mean(self.statistics >= statistic - 1e-5))


def shift_test(trials: Trials, replicates: int, rng: np.random.Generator) -> Shifted:
    """The statistic is the largest z-score, over runs of bins, of the summed roots of the counts.

    The root keeps one trial's burst from passing for a response.
    """
    replicates = min(replicates, max(_MOST_SHIFTS // len(trials.windows), 199))
    width, step = trials.span[1] / _BINS, rounding_step(trials.times)
    run_ends = np.arange(_BINS)[:, None] + _RUN_LENGTHS
    sums = np.zeros((1 + replicates, run_ends.size), dtype=np.float32)
    variances = np.zeros(run_ends.shape)
    for times, window in zip(trials.trains, trials.windows, strict=True):
        before, after = np.floor(np.abs(window) / width + 1e-6).astype(int)
        if not (times.size and after):
            continue
        # Spread rounded times over their step, or the grid itself would look like a response.
        spread = times + step * rng.uniform(-0.5, 0.5, len(times))
        bins = np.floor(spread / width).astype(int) + before
        counts = np.bincount(bins[(bins >= 0) & (bins < before + after)], minlength=before + after)
        roots, inside = _centred_roots(counts), run_ends <= after
        variances += inside * roots[: len(counts)].var(axis=0)
        onsets = np.append(before, rng.integers(len(counts), size=replicates))
        by_onset = sliding_window_view(roots.ravel(), run_ends.size)[:: len(_RUN_LENGTHS)]
        for first in range(0, len(onsets), _BATCH):
            turned = by_onset[onsets[first : first + _BATCH]]
            sums[first : first + _BATCH] += turned if after == _BINS else turned * inside.ravel()

    scales = np.where(variances > 1e-9, 1 / np.sqrt(variances + 1e-12), 0).astype(np.float32)
    scores = sums.reshape(-1, *scales.shape)
    scores *= scales
    # Short runs and rises reach larger scores by chance, so each length and sign is judged apart.
    extremes = np.vstack([_extremes(scores[i : i + _BATCH]) for i in range(0, len(scores), _BATCH)])
    surprises = (extremes - extremes.mean(axis=0)) / np.maximum(extremes.std(axis=0), _LEAST_SPREAD)
    is_fall, length = divmod(int(surprises[0].argmax()), len(_RUN_LENGTHS))
    first = int((scores[0, :, length] * (-1 if is_fall else 1)).argmax())
    return Shifted(surprises.max(axis=1), (first * width, run_ends[first, length] * width))


def _extremes(scores: Array) -> Array:
    """For each replicate: the highest score of each length, and then minus the lowest."""
    by_start = np.ascontiguousarray(scores.T)  # NumPy is slow to reduce a middle axis
    return np.vstack([by_start.max(axis=1), -by_start.min(axis=1)]).T


def _centred_roots(counts: Array) -> Array:
    """For the run of each length from each bin of the circle, and on for another `_BINS`."""
    starts = np.arange(len(counts) + _BINS)[:, None]
    running = np.append(0, counts.take(np.arange(len(counts) + 2 * _BINS), mode="wrap").cumsum())
    roots = np.sqrt(running[starts + _RUN_LENGTHS] - running[starts] + 3 / 8)
    return (roots - roots[: len(counts)].mean(axis=0)).astype(np.float32)
