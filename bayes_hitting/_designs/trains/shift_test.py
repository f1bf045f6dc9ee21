"""With no effect, a train looks alike wherever in its window the onset falls.

So turning each trial around its window, as on a circle, gives the null law of a statistic while
every burst and rhythm stays whole.
"""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from ..._display import number
from ..._laws.numerics import Array
from ..model_free import share_reaching
from .trials import Trials

_MOST_BINS = 64  # after the onset
_RUN_SHARES = 2.0 ** np.arange(-5, 1)  # of those bins
_LONGEST_BASELINE = 100  # times the window's end; anything earlier is left out
_LEAST_BIN = 16  # times the error of the clock
_FEWEST_BINS = 4  # after the onset, for the times not to count as coarse
_LEAST_SPREAD = 0.3  # where some run is nearly always empty, the lowest score hardly varies
_BATCH = 80  # replicates at a time, so that their scores stay in the processor's cache
_MOST_SHIFTS = 10_000_000  # replicates times trials


class Shifted(NamedTuple):
    statistics: Array  # the observed one, and then those of the replicates
    period: tuple[float, float]  # where the observed one was found
    rate_ratio: float  # there
    doubts: list[str]

    @property
    def pvalue(self) -> float:
        return share_reaching(self.statistics, self.statistics[0])


class _Circle(NamedTuple):
    """One trial's counts in its whole bins, which are numbered from the onset."""

    first: int
    counts: Array

    @property
    def beyond(self) -> int:
        return self.first + len(self.counts)


def shift_test(trials: Trials, replicates: int, rng: np.random.Generator) -> Shifted:
    """The statistic is the largest z-score, over runs of bins, of the summed roots of the counts.

    The root keeps one trial's burst from passing for a response.
    """
    replicates = min(replicates, max(_MOST_SHIFTS // len(trials.windows), 199))
    width, bins, circles = _binned(trials)
    lengths = np.unique(np.maximum(np.round(bins * _RUN_SHARES), 1).astype(int))
    scores = _scores(circles, bins, lengths, replicates, rng)

    # Short runs and rises reach larger scores by chance, so each length and sign is judged apart.
    extremes = np.vstack([_extremes(scores[i : i + _BATCH]) for i in range(0, len(scores), _BATCH)])
    surprises = (extremes - extremes.mean(axis=0)) / np.maximum(extremes.std(axis=0), _LEAST_SPREAD)
    is_fall, length = divmod(int(surprises[0].argmax()), len(lengths))
    observed = scores[0, :, length]
    first = int(observed.argmin() if is_fall else observed.argmax())
    start = first * width
    end = min((first + lengths[length]) * width, trials.span[1])

    # A bin holds the point of the grid at its start, and a rate that at its end.
    if trials.grid is None:
        offset = 0.0
    else:
        offset = trials.grid.origin - trials.grid.step / 2
    ratio = float(trials.rate_ratio(start + offset, end + offset))
    doubts = []
    if bins < _FEWEST_BINS:
        doubts.append(
            f"The times are too coarse for the shift test to see much: they are known to "
            f"{number(width)}, and the window ends at {trials.span[1]:g}. It may miss a response."
        )
    return Shifted(surprises.max(axis=1), (start, end), ratio, doubts)


def _binned(trials: Trials) -> tuple[float, int, list[_Circle]]:
    """The width of a bin, their number after the onset, and the trials that have events in any.

    On a grid each bin holds equally many of its points, or the grid itself would look like a
    response.
    """
    if trials.grid is None:
        precision = trials.precision
        width = max(trials.span[1] / _MOST_BINS, _LEAST_BIN * precision.absolute)
        position = precision.whole_steps(trials.times, width)
        starts = np.maximum(trials.windows[:, 0], -_LONGEST_BASELINE * trials.span[1])
        first = -precision.whole_steps(-starts, width)
        beyond = precision.whole_steps(trials.windows[:, 1], width)
    else:
        points, first_point, last_point = trials.points
        in_a_bin = max(-(-(int(last_point.max()) + 1) // _MOST_BINS), 1)
        width = in_a_bin * trials.grid.step
        position = points // in_a_bin
        first = -(-first_point // in_a_bin)
        beyond = (last_point + 1) // in_a_bin
    bins = max(int(beyond.max()), 1)
    first = np.maximum(first, -_LONGEST_BASELINE * bins)

    circles = []
    for own, lowest, highest in zip(trials.by_trial(position), first, beyond, strict=True):
        inside = own[(own >= lowest) & (own < highest)]
        if inside.size and highest > 0:
            circles.append(
                _Circle(lowest, np.bincount(inside - lowest, minlength=highest - lowest))
            )
    # In one order, so that a seed gives the same answer however the trials were listed.
    circles.sort(key=lambda circle: (circle.first, circle.counts.tobytes()))
    return width, bins, circles


def _scores(
    circles: list[_Circle], bins: int, lengths: Array, replicates: int, rng: np.random.Generator
) -> Array:
    """The z-score of each run, by its start and length: as observed, and for each replicate."""
    run_starts = np.arange(bins)[:, None]
    run_ends = run_starts + lengths
    sums = np.zeros((1 + replicates, run_ends.size), dtype=np.float32)
    variances = np.zeros(run_ends.shape)
    for circle in circles:
        size = len(circle.counts)
        roots = _centred_roots(circle.counts, bins, lengths)
        inside = (run_starts >= circle.first) & (run_ends <= circle.beyond)
        variances += inside * roots[:size].var(axis=0)
        onsets = np.append(-circle.first % size, rng.integers(size, size=replicates))
        by_onset = sliding_window_view(roots.ravel(), run_ends.size)[:: len(lengths)]
        # A run past every trial's end gets no variance, and so no score.
        is_whole = circle.first <= 0 and circle.beyond == bins
        for first in range(0, len(onsets), _BATCH):
            turned = by_onset[onsets[first : first + _BATCH]]
            sums[first : first + _BATCH] += turned if is_whole else turned * inside.ravel()
    scales = np.where(variances > 1e-9, 1 / np.sqrt(variances + 1e-12), 0).astype(np.float32)
    scores = sums.reshape(-1, *scales.shape)
    scores *= scales
    return scores


def _extremes(scores: Array) -> Array:
    """For each replicate: the highest score of each length, and then minus the lowest."""
    by_start = np.ascontiguousarray(scores.T)  # NumPy is slow to reduce a middle axis
    return np.vstack([by_start.max(axis=1), -by_start.min(axis=1)]).T


def _centred_roots(counts: Array, bins: int, lengths: Array) -> Array:
    """For the run of each length from each bin of the circle, and on for so many `bins` more."""
    starts = np.arange(len(counts) + bins)[:, None]
    running = np.append(0, counts.take(np.arange(len(counts) + 2 * bins), mode="wrap").cumsum())
    roots = np.sqrt(running[starts + lengths] - running[starts] + 3 / 8)
    return (roots - roots[: len(counts)].mean(axis=0)).astype(np.float32)
