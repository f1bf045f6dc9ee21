"""Each trial's events as counts in bins, how they vary between trials, and how they drift."""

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
_POISSON_WEIGHT = 2.0  # in degrees of freedom, so that a few counts say little
# A drift that is too weak to prove can still pass for a response, so a hint of one is allowed for.
_HINT_Z = 1.3
_BACK_Z = 1.5
_SURE_Z = 3.0
# What a response must gain over a ramp, in squared z-scores. About 5% of ramps then pass for one.
_STEP_COST = 7.0  # for a lasting step in the window's first half, which has a time to choose
_PULSE_COST = 14.0  # for any other run, which has two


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
    weight = _POISSON_WEIGHT * total / np.count_nonzero(counts)
    return float((squares + weight * of_shorter_runs) / (poisson + weight))


class _Line(NamedTuple):
    """A rate in events per bin and trial."""

    centre: float
    rate: float  # at the centre
    slope: float
    error: float  # of the slope
    factor: float  # of the variance, against Poisson's

    @classmethod
    def through(cls, bins: Bins, end: int) -> "_Line":
        """Fit the bins before `end`. Each trial is centred on itself, so its gain drops out."""
        lengths = np.maximum(np.minimum(bins.beyond, end) - bins.first, 0).astype(float)
        centres, spreads = bins.first + lengths / 2, lengths * (lengths**2 - 1) / 12
        is_used = bins.position < end
        if not (is_used.any() and spreads.any()):
            return cls(0, 0, 0, np.inf, 1)
        offsets = bins.position + 0.5 - centres[bins.trial]
        moments = np.bincount(bins.trial, offsets * is_used, len(lengths))
        rate, slope = is_used.sum() / lengths.sum(), moments.sum() / spreads.sum()
        scatter = np.square(moments - slope * spreads).sum() / (rate * spreads.mean())
        factor = max(
            (scatter + _POISSON_WEIGHT) / (len(lengths) - 1 + _POISSON_WEIGHT), LEAST_FACTOR
        )
        error = np.sqrt(factor * rate / spreads.sum())
        return cls(np.average(centres, weights=lengths), rate, slope, error, factor)

    @property
    def z_score(self) -> float:
        return abs(self.slope) / self.error

    def at(self, positions: Array) -> Array:
        return np.maximum(self.rate + self.slope * (positions - self.centre), 0)


class Drift(NamedTuple):
    """A rate that drifts before the onset, and what it could go on to do with no response."""

    bins: Bins
    before: _Line  # through the baseline
    ramp: _Line | None  # through the whole window, if that fits

    @classmethod
    def of(cls, bins: Bins) -> "Drift | None":
        """Return the drift, or None if there is no sign of one."""
        before, whole = _Line.through(bins, 0), _Line.through(bins, bins.after_onset)
        if not before.rate:
            return None
        edges = np.linspace(0, bins.after_onset, TEST_BINS + 1).astype(int)
        events, exposure = bins.running(np.append(bins.first.min(), edges))[:, 1:]
        # The baseline alone shows little of a slow ramp. Does any step fit the window better?
        surplus, share = events - whole.rate * exposure, exposure / exposure[-1]
        shares = np.abs(np.subtract.outer(share, share))
        variances = whole.factor * events[-1] * shares * (1 - shares) + TINY
        gains = np.subtract.outer(surplus, surplus) ** 2 / variances
        lasting = gains[: TEST_BINS // 2, -1]
        of_response = max(lasting.max() - _STEP_COST, gains.max() - _PULSE_COST)
        if whole.z_score > _HINT_Z and whole.z_score**2 > of_response:
            return cls(bins, before, whole)
        # A mere hint is dismissed if the window's last quarter is back at the baseline's rate.
        count, time = (x[-1] - x[-1 - TEST_BINS // 4] for x in (events, exposure))
        variance = before.factor * before.rate * time * (1 + time / exposure[0])
        is_back = abs(count - before.rate * time) < _BACK_Z * np.sqrt(variance)
        if before.z_score > (_SURE_Z if is_back else _HINT_Z):
            return cls(bins, before, None)
        return None

    @property
    def is_sure(self) -> bool:
        return self.before.z_score > _SURE_Z

    @property
    def is_notable(self) -> bool:
        return self.is_sure or (self.ramp is not None and self.ramp.z_score > _SURE_Z)

    def z_scores(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """Return by how much each run falls below all that the drift could do, and rises above it.

        The drift may go on along its line, or level off, but it does not turn back.
        """
        bins, before = self.bins, self.before
        late = int(np.floor(before.centre))  # where the baseline's second half starts
        totals = bins.running(np.arange(late, 2 * bins.after_onset + 1))
        events, exposure = totals[:, stops - late] - totals[:, starts - late]
        late_events, late_exposure = totals[:, -late]
        rates = events / np.maximum(exposure, 1)
        factor = Dispersion.of(bins).at
        noise = factor(stops - starts) / np.maximum(exposure, 1) + factor(-late) / late_exposure

        def against(rate: Array, error: Array | float) -> Array:
            return (rates - rate) / np.sqrt(noise * (rates + rate) / 2 + error**2 + TINY**2)

        middles = (starts + stops) / 2
        reach = middles if self.is_sure else np.minimum(middles, -late)  # a hint is not taken far
        error = before.error * (reach - before.centre)
        level = against(late_events / late_exposure, 0)
        is_mere_hint = self.ramp is None and not self.is_sure
        scores = [level, against(before.at(reach), 0 if is_mere_hint else error)]
        if self.ramp is not None:
            scores.append(against(self.ramp.at(middles), error))
        return np.maximum(-np.max(scores, axis=0), 0), np.maximum(np.min(scores, axis=0), 0)
