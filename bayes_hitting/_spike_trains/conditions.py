"""The permutation test of conditions: if they get the same response, labels are exchangeable."""

import numpy as np

from .._laws.numerics import Array
from .bins import TEST_BINS, TINY, Bins, root_of
from .shift_test import LargestScore
from .trials import Trials

_MOST_CELLS = 2_000_000  # replicates times levels times trials, at once
_TILTS = np.array([0.3, 0.55, 1.0, 1.8])  # multiples of the best tilt for a normal sum
_ROUNDING = 1e-4  # of a score, in single precision


class ConditionScores(LargestScore):
    """The z-scores of each level against the rest, from the roots of the counts in runs of bins.

    The kinds are the lengths of the runs. Labels are permuted within each stratum. The trials must
    be in the order of their recording.
    """

    def __init__(self, trials: Trials, levels: Array, strata: Array | None = None) -> None:
        bins = Bins.of(trials, TEST_BINS)
        if strata is None:
            strata = np.zeros_like(levels)
        in_bins, _ = bins.between(np.arange(bins.after_onset + 1))
        # In one order, so that a seed gives the same answer however the trials were listed.
        data = np.column_stack([in_bins, bins.beyond, levels]).astype(np.int64)
        order = sorted(range(len(data)), key=lambda trial: (strata[trial], data[trial].tobytes()))
        self._width = bins.width
        self._levels = levels[order]
        self._strata = np.split(np.arange(len(order)), np.flatnonzero(np.diff(strata[order])) + 1)
        self._compared = np.unique(levels)
        if len(self._compared) == 2:  # the second comparison would mirror the first
            self._compared = self._compared[:1]

        lengths = bins.run_lengths
        self._starts = np.concatenate([np.arange(bins.after_onset - x + 1) for x in lengths])
        self._kinds = np.repeat(np.arange(len(lengths)), bins.after_onset - lengths + 1)
        self._ends = self._starts + lengths[self._kinds]
        running = np.pad(in_bins[order].cumsum(axis=1), [(0, 0), (1, 0)])
        self._counts = running[:, self._ends] - running[:, self._starts]
        self._inside = (bins.first[order, None] <= self._starts) & (
            self._ends <= bins.beyond[order, None]
        )
        # In blocks, a slow drift would set the levels apart. Each trial's own baseline shows it.
        before, exposures = (x[order] for x in bins.before_onset())
        self._is_relative = bool(before.any() and _is_in_blocks(levels))
        values = root_of(self._counts)
        if self._is_relative:
            rates = before / np.maximum(exposures, 1) * self._inside
            expected = rates * (self._counts * self._inside).sum(0) / (rates.sum(0) + TINY)
            values = (self._counts - expected) / np.sqrt(self._counts + before + TINY)
        self._roots, self._scales = self._centred(values.astype(np.float32) * self._inside)
        (self._observed,) = self._scores(self._levels[None])

    def _centred(self, roots: Array) -> tuple[Array, Array]:
        """Return the centred roots (0 outside a trial's window), and 1 / sd of each level's sum."""
        variances = np.zeros((len(self._compared), roots.shape[1]))
        for members in self._strata:
            inside = self._inside[members]
            roots[members] -= inside * roots[members].sum(0) / np.maximum(inside.sum(0), 1)
            proportions = np.mean(self._levels[members] == self._compared[:, None], axis=1)
            variances += np.outer(
                proportions * (1 - proportions), np.square(roots[members]).sum(axis=0)
            )
        return roots, np.where(variances > 1e-6, 1 / np.sqrt(variances + 1e-12), 0)

    def _scores(self, labels: Array) -> Array:
        """Return the scores under each labelling, of shape (labellings, levels, runs)."""
        members = (labels[:, None] == self._compared[:, None]).astype(np.float32)
        sums = members.reshape(-1, labels.shape[1]) @ self._roots
        return sums.reshape(len(labels), *self._scales.shape) * self._scales.astype(np.float32)

    def _extremes(self, scores: Array) -> Array:
        firsts = np.flatnonzero(np.diff(self._kinds, prepend=-1))
        return np.maximum.reduceat(np.abs(scores).max(axis=1), firsts, axis=1)

    def observed(self) -> Array:
        return self._extremes(self._observed[None])[0]

    def replicated(self, count: int, rng: np.random.Generator) -> Array:
        at_once = max(_MOST_CELLS // (len(self._compared) * max(self._roots.shape)), 1)
        batches = []
        for done in range(0, count, at_once):
            labels = np.tile(self._levels, (min(at_once, count - done), 1))
            permuted = [rng.permuted(labels[:, members], axis=1) for members in self._strata]
            batches.append(self._extremes(self._scores(np.hstack(permuted))))
        return np.vstack(batches)

    def most_unusual(self, kind: int) -> tuple[int, bool, tuple[float, float]]:
        """Return the most extreme level, whether it has more events than the rest, and when."""
        scores = np.where(self._kinds == kind, self._observed, 0)
        level, run = np.unravel_index(np.abs(scores).argmax(), scores.shape)
        period = self._starts[run] * self._width, self._ends[run] * self._width
        return int(self._compared[level]), bool(scores[level, run] > 0), period

    def tail_bound(self, thresholds: Array) -> float:
        """Sum Chernoff's bounds over the runs.

        They are for trials that draw their labels independently. A permutation is such a draw that
        happens to give a level its own size, so each bound is divided by the probability of that.
        """
        from scipy.stats import binom

        assert len(self._strata) == 1
        if self._is_relative:  # the scores then depend on more than the counts
            return 1.0
        runs = len(self._kinds)
        size = int(self._counts.max()) + 1
        cells = (np.arange(runs) * size + self._counts)[self._inside]
        trials = np.bincount(cells, minlength=runs * size)
        roots = np.zeros(runs * size)
        roots[cells] = self._roots[self._inside]
        # From here on, one entry for each run and count that occurs.
        occurring = np.flatnonzero(trials)
        run = occurring // size

        total = 0.0
        scores = thresholds[self._kinds] - _ROUNDING
        for level, scales in zip(self._compared, self._scales, strict=True):
            proportion = np.mean(self._levels == level)
            count = len(self._levels)
            of_size = binom.pmf(round(proportion * count), count, proportion)
            for sign in (1, -1):
                exponents = []
                for factor in _TILTS:
                    tilted = sign * factor * (scores * scales)[run] * roots[occurring]
                    terms = np.logaddexp(np.log1p(-proportion), np.log(proportion) + tilted)
                    cumulants = np.bincount(run, trials[occurring] * terms, runs)
                    exponents.append(cumulants - factor * scores**2)
                bounds = np.exp(np.min(exponents, axis=0).clip(max=0))
                total += bounds[scales > 0].sum() / of_size
        return total


def _is_in_blocks(levels: Array) -> bool:
    """Return whether the level changes less than half as often as in a random order."""
    by_chance = len(levels) - np.square(np.bincount(levels)).sum() / len(levels)
    return bool(np.count_nonzero(np.diff(levels)) < by_chance / 2)
