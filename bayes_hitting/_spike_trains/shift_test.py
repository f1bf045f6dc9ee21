"""The circular-shift test of a response in whole trains.

With no effect, a train looks alike wherever in its window the onset falls. So shifting each trial
around its window, as on a circle, gives the null law of a statistic and keeps bursts and rhythms
intact. Only a slow swing of the rate is cut where the window's ends meet, and the longest runs
allow for that.
"""

from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._display import number
from .._laws.numerics import Array
from .._nonparametric.results import monte_carlo_pvalue
from .._warnings import Kind, WarningRecord
from .bins import TEST_BINS, Bins, Drift, root_of
from .trials import Trials

_STAGES = (199, 800)  # replicates, in a screen
_CLEARLY_LARGE = 0.1  # a p-value that needs no second stage
_FLOOR = 1 / (1 + sum(_STAGES))
_LEAST_PVALUE = 1e-300
_LEAST_SPREAD = 0.3  # where some run is nearly always empty, the lowest score hardly varies
_CLEAR_SCORE = 3.0
_FEWEST_BINS = 4  # after the onset, for the times not to count as coarse
_LONG_LENGTHS = 2  # run lengths that count as long; in shorter runs a response mimics variance
_BATCH = 200  # replicates at a time, so that their scores stay in the processor's cache
_MOST_CELLS = 2_000_000  # trials times bins, that are prepared at once
_TILTS = np.geomspace(0.01, 60, 40)  # of a sum's distribution, in Chernoff's bound
_LARGEST_STEP = float(root_of(np.array(1)) - root_of(np.array(0)))
_ROUNDING = 1e-4  # of a score, in single precision


class MonteCarloTest(NamedTuple):
    statistics: Array  # the observed one, and then those of the replicates
    kind: int  # the kind of the most extreme observed score

    @property
    def pvalue(self) -> float:
        return monte_carlo_pvalue(self.statistics, self.statistics[0])


class LargestScore(ABC):
    """A scan statistic. Short runs score higher at random, so each *kind* is standardized apart."""

    @abstractmethod
    def observed(self) -> Array:
        """Return the largest observed score of each kind."""

    @abstractmethod
    def replicated(self, count: int, rng: np.random.Generator) -> Array:
        """Return the largest scores of data sets under the null, of shape (count, kinds)."""

    @abstractmethod
    def tail_bound(self, thresholds: Array) -> float:
        """Return an upper bound on the null probability that any score reaches its threshold."""

    def monte_carlo_test(self, replicates: int, rng: np.random.Generator) -> MonteCarloTest:
        return _judged(np.vstack([self.observed(), self.replicated(replicates, rng)]))

    def sequential_pvalue(self, rng: np.random.Generator) -> float:
        """Resample only while p may be small, and use the tail bound for the smallest p."""
        extremes = self.observed()[None]
        for count in _STAGES:
            extremes = np.vstack([extremes, self.replicated(count, rng)])
            pvalue = _judged(extremes).pvalue
            if pvalue > _CLEARLY_LARGE:
                break
            if pvalue * len(extremes) < 1.5 and (bound := self._tail(extremes)) < _FLOOR:
                return max(bound, _LEAST_PVALUE)
        return pvalue

    def _tail(self, extremes: Array) -> float:
        centre, spread = _centre_and_spread(extremes[1:])
        z_score = np.max((extremes[0] - centre) / spread)
        return self.tail_bound(centre + z_score * spread)


def _centre_and_spread(extremes: Array) -> tuple[Array, Array]:
    return extremes.mean(axis=0), np.maximum(extremes.std(axis=0), _LEAST_SPREAD)


def _judged(extremes: Array) -> MonteCarloTest:
    centre, spread = _centre_and_spread(extremes)
    z_scores = (extremes - centre) / spread
    return MonteCarloTest(z_scores.max(axis=1), int(z_scores[0].argmax()))


class _Circles(NamedTuple):
    """The trials that share a window and have at least one event in it."""

    first: int  # the window's first bin
    size: int
    counts: Array  # (trials, positions, lengths): in the run from each bin, round the circle
    roots: Array  # the centred roots of `counts`
    inside: Array  # (bins, lengths): whether the window holds the run from each bin after the onset


class ShiftScores(LargestScore):
    """The z-scores, over runs of bins, of the summed roots of the counts.

    The kinds are each length's rises, and then each length's falls.
    """

    def __init__(self, trials: Trials) -> None:
        self._bins = Bins.of(trials, TEST_BINS)
        self._lengths = self._bins.run_lengths
        self._groups = _circles_of(self._bins)
        variances = np.zeros((self._bins.after_onset, len(self._lengths)))
        for group in self._groups:
            variances += group.inside * np.square(group.roots[:, : group.size]).mean(axis=1).sum(0)
        # A run past every trial's end gets no variance, and so no score.
        self._scales = np.where(variances > 1e-9, 1 / np.sqrt(variances + 1e-12), 0)
        unshifted = [np.full((len(x.roots), 1), -x.first % x.size) for x in self._groups]
        self._observed = self._scores(unshifted, 1)[0] / np.sqrt(self._excess_variances())
        self.warnings: list[WarningRecord] = []
        if drift := Drift.of(self._bins):
            self._allow_for(drift)
        if self._bins.after_onset < _FEWEST_BINS:
            self.warnings.append(
                WarningRecord(
                    Kind.COARSE_TIMES,
                    "The times are too coarse for the shift test to see much: they are known to "
                    f"{number(self._bins.width)}, and the window ends at {trials.span[1]:g}.",
                    "It may miss a response.",
                )
            )

    def _allow_for(self, drift: Drift) -> None:
        """Let each score count only as far as it exceeds the drift."""
        starts = np.arange(self._bins.after_onset)[:, None]
        below, above = drift.z_scores(*np.broadcast_arrays(starts, starts + self._lengths))
        was_clear = np.abs(self._observed).max() > _CLEAR_SCORE
        self._observed = np.clip(self._observed, -below, above)
        if was_clear and np.abs(self._observed).max() <= _CLEAR_SCORE and not drift.is_notable:
            self.warnings.append(
                WarningRecord(
                    Kind.UNSTEADY_BASELINE,
                    "The rate changes after the onset, but the baseline may already be drifting "
                    "that way, so only a change beyond that counts.",
                    "A longer baseline would tell the two apart.",
                    is_note=True,
                )
            )

    def _excess_variances(self) -> Array:
        """Return how much more each long run varies between trials than between their shifts.

        A slow swing of the rate sets a window's halves further apart than any shifted halves.
        """
        counts, sums, squares = np.zeros((3, *self._scales.shape))
        for group in self._groups:
            start = -group.first % group.size
            roots = group.roots[:, start : start + self._bins.after_onset] * group.inside
            counts += len(roots) * group.inside
            sums += roots.sum(axis=0, dtype=float)
            squares += np.square(roots).sum(axis=0, dtype=float)
        variances = (counts * squares - sums**2) / np.maximum(counts - 1, 1)
        excess = np.maximum(variances * self._scales**2, 1)
        excess[:, :-_LONG_LENGTHS] = 1
        return excess

    def observed(self) -> Array:
        return _extremes(self._observed[None])[0]

    def replicated(self, count: int, rng: np.random.Generator) -> Array:
        batches = []
        for done in range(0, count, _BATCH):
            size = min(_BATCH, count - done)
            onsets = [rng.integers(x.size, size=(len(x.roots), size)) for x in self._groups]
            batches.append(_extremes(self._scores(onsets, size)))
        return np.vstack(batches)

    def period_of(self, kind: int) -> tuple[float, float]:
        is_fall, length = divmod(kind, len(self._lengths))
        scores = self._observed[:, length]
        first = int(scores.argmin() if is_fall else scores.argmax())
        return first * self._bins.width, (first + self._lengths[length]) * self._bins.width

    def _scores(self, onsets: list[Array], count: int) -> Array:
        """Return the scores with the trials' onsets at these positions: (count, bins, lengths)."""
        runs = self._scales.size
        sums = np.zeros((count, runs), dtype=np.float32)
        for group, of_group in zip(self._groups, onsets, strict=True):
            flat = group.roots.reshape(len(group.roots), -1)
            by_onset = sliding_window_view(flat, runs, axis=1)[:, :: len(self._lengths)]
            own = np.zeros_like(sums)
            for shifted, positions in zip(by_onset, of_group, strict=True):
                own += shifted[positions]
            sums += own * group.inside.ravel()
        return sums.reshape(count, *self._scales.shape) * self._scales.astype(np.float32)

    def tail_bound(self, thresholds: Array) -> float:
        """Return Bonferroni's bound over the runs, each a sum of independent terms of known law."""
        total = 0.0
        for sign, of_lengths in zip((1, -1), np.split(thresholds - _ROUNDING, 2), strict=True):
            cumulants = np.zeros((*self._scales.shape, len(_TILTS)))
            variances = np.zeros_like(cumulants)
            for group in self._groups:
                cumulant, variance = _tilted(group, sign)
                cumulants += group.inside[..., None] * cumulant
                variances += group.inside[..., None] * variance
            has_score = self._scales > 0
            targets = of_lengths / np.where(has_score, self._scales, 1)
            total += _tail_of_sum(targets, cumulants, variances)[has_score].sum()
        return total


def _circles_of(bins: Bins) -> list[_Circles]:
    has_events = np.bincount(bins.trial, minlength=len(bins.first)) > 0
    used = np.flatnonzero(has_events & (bins.beyond > 0))
    windows, window_of = np.unique(
        np.column_stack([bins.first, bins.beyond])[used], axis=0, return_inverse=True
    )
    starts = np.searchsorted(bins.trial, np.arange(len(bins.first) + 1))
    groups = []
    for i, (first, beyond) in enumerate(windows):
        positions = [bins.position[starts[x] : starts[x + 1]] for x in used[window_of.ravel() == i]]
        # In one order, so that a seed gives the same answer however the trials were listed.
        positions.sort(key=lambda own: own.tobytes())
        at_once = max(_MOST_CELLS // (beyond - first + 2 * bins.after_onset), 1)
        for done in range(0, len(positions), at_once):
            groups.append(_circles(positions[done : done + at_once], first, beyond, bins))
    return groups


def _circles(positions: list[Array], first: int, beyond: int, bins: Bins) -> _Circles:
    size = beyond - first
    lengths = bins.run_lengths
    trial = np.repeat(np.arange(len(positions)), [len(own) for own in positions])
    cells = trial * size + np.concatenate(positions) - first
    in_bins = np.bincount(cells, minlength=len(positions) * size).reshape(-1, size)
    # Round the circle and on, so that the runs from any onset follow each other.
    running = in_bins.take(np.arange(-1, size + 2 * bins.after_onset), axis=1, mode="wrap")
    running = running.cumsum(axis=1, dtype=np.int32)
    positions_needed = size + bins.after_onset
    counts = np.stack(
        [running[:, x : x + positions_needed] - running[:, :positions_needed] for x in lengths],
        axis=-1,
    )
    roots = root_of(counts.astype(np.float32))
    roots -= np.einsum("tpl->tl", roots[:, :size])[:, None] / size
    run_starts = np.arange(bins.after_onset)[:, None]
    inside = (run_starts >= first) & (run_starts + lengths <= beyond)
    return _Circles(first, size, counts, roots, inside)


def _extremes(scores: Array) -> Array:
    """Return each replicate's highest score of each length, followed by minus its lowest."""
    by_start = np.ascontiguousarray(scores.T)  # NumPy is slow to reduce a middle axis
    return np.vstack([by_start.max(axis=1), -by_start.min(axis=1)]).T


def _tilted(group: _Circles, sign: int) -> tuple[Array, Array]:
    """Return the cumulant function and the variance of the trials' sum, by length and tilt."""
    counts = group.counts[:, : group.size]
    trials, _, lengths = counts.shape
    values = sign * root_of(np.arange(counts.max() + 1))
    cells = np.arange(trials * lengths).reshape(trials, 1, lengths) * len(values) + counts
    probabilities = (
        np.bincount(cells.ravel(), minlength=trials * lengths * len(values)) / group.size
    )
    probabilities = probabilities.reshape(trials, lengths, len(values))
    # The largest tilts would overflow with many events, and only sparse trains need them.
    tilts = np.where(_TILTS * np.ptp(values) < 600, _TILTS, np.nan)
    weights = np.exp(np.outer(values - values.max(), tilts))
    mass, first, second = ((probabilities * values**power) @ weights for power in range(3))
    cumulants = np.log(mass) + np.multiply.outer(values.max() - probabilities @ values, tilts)
    variances = np.maximum(second / mass - (first / mass) ** 2, 0)
    return cumulants.sum(axis=0), variances.sum(axis=0)


def _tail_of_sum(targets: Array, cumulants: Array, variances: Array) -> Array:
    """Return Chernoff's bound, with Bahadur and Rao's factor for the roots' coarsest lattice."""
    exponents = np.nan_to_num(cumulants - targets[..., None] * _TILTS, nan=np.inf)
    best = exponents.argmin(axis=-1)
    exponent, variance = (
        np.take_along_axis(x, best[..., None], axis=-1)[..., 0] for x in (exponents, variances)
    )
    width = -np.expm1(-_TILTS[best] * _LARGEST_STEP) / _LARGEST_STEP * np.sqrt(2 * np.pi * variance)
    return np.exp(np.minimum(exponent, 0)) / np.maximum(width, 1)
