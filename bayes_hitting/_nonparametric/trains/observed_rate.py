"""A response's latency, peak and duration from the observed rate.

See docs/background/numerics.md.
"""

from functools import cached_property

import numpy as np
from scipy.special import gammaincinv

from ..._data.trains.trials import Trials
from ..._display import number
from ..._intervals import DEFAULT_LEVEL
from ..._laws.numerics import Array
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord
from .bins import Bins, canonical_order
from .change_points import TINY, Found, Totals, first_response

_QUANTITIES = ("baseline_rate", "latency", "peak_time", "peak", "duration")
_BINS = 256  # after the onset, at most
_BANDWIDTHS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)  # as fractions of the duration
_SHARPER = 0.5  # of the best bandwidth
_EVENTS_IN_A_BANDWIDTH = 10  # at least, or a gap between two events would look like a pause
_ENDS_OF_A_RUN = 2  # the search biases the count by one event at each
_FEWEST_TRIALS = 5
_MOST_WEIGHTS = 2_000_000  # resamples times trials, at once
_NO_ESTIMATE = (np.nan, np.nan, np.nan)
WithInterval = tuple[float, float, float]  # the estimate, and its lower and upper limit


class ObservedRate:
    """The pooled rate of all the trials, and of bootstrap resamples of them."""

    def __init__(
        self, trials: Trials, resamples: int, rng: np.random.Generator, level: float = DEFAULT_LEVEL
    ) -> None:
        self._tail = (1 - level) / 2
        self._bins = bins = Bins.of(trials, _BINS)
        self._origin = 0.0 if trials.grid is None else trials.grid.origin
        self._resamples = resamples
        self._rng = rng
        before = np.bincount(bins.trial[bins.position < 0], minlength=len(bins.first))
        # The first column is the whole baseline.
        counts = np.column_stack([before, bins.counts_after()])
        exposure = np.column_stack([np.maximum(-bins.first, 0), bins.is_covered()])
        order = canonical_order(counts, bins.first, bins.beyond)
        self._counts = counts[order].astype(np.float32)
        self._exposure = exposure[order].astype(np.float32)

    @property
    def baseline_rate(self) -> float:
        """The rate before the onset, or NaN unless most of the trials have a baseline."""
        exposure = self._exposure[:, 0]
        if np.mean(exposure > 0) <= 0.5:
            return np.nan
        return float(self._counts[:, 0].sum()) / float(exposure.sum()) / self._bins.width

    def estimates(self, has_response: bool) -> dict[str, WithInterval]:
        found = dict.fromkeys(_QUANTITIES, _NO_ESTIMATE)
        if np.isnan(self.baseline_rate):
            return found
        counts, exposure = self._samples
        found["baseline_rate"] = self._rate_with_interval(
            counts[:, 0], exposure[:, 0] * self._bins.width
        )
        if has_response:
            found |= self._of_response(found["baseline_rate"])
        if len(self._counts) == 1:
            return {name: (values[0], np.nan, np.nan) for name, values in found.items()}
        return found

    def warnings(self, estimates: dict[str, WithInterval]) -> list[WarningRecord]:
        if np.isnan(self.baseline_rate):
            return [
                WarningRecord(
                    Kind.NO_BASELINE,
                    "Most trials have no baseline, so there is no latency or peak.",
                    "If the window reaches the next onset, end it sooner.",
                    is_note=True,
                )
            ]
        warnings = []
        latency, _, latest = estimates["latency"]
        if latency <= self._origin + self._bins.width:
            warnings.append(
                WarningRecord(
                    Kind.NO_LATENCY,
                    "The response starts at the onset, so it has no latency to speak of: at most "
                    f"{number(latest, 3)}.",
                    "If it began earlier, check the onset's time.",
                    is_note=True,
                )
            )
        if not np.isnan(latency) and self._response.later is not None:
            later = self._origin + self._response.later * self._bins.width
            warnings.append(
                WarningRecord(
                    Kind.LATER_PHASE,
                    "These estimates describe the first phase, and a larger change follows near "
                    f"{number(later, 2)}.",
                    "Look at the histogram.",
                    is_note=True,
                )
            )
        if len(self._counts) < _FEWEST_TRIALS:
            warnings.append(
                WarningRecord(
                    Kind.FEW_EVENTS,
                    "The confidence intervals come from resampling the trials, so with fewer than "
                    f"{_FEWEST_TRIALS} trials they are too narrow.",
                    is_note=True,
                )
            )
        return warnings

    @cached_property
    def _samples(self) -> tuple[Array, Array]:
        """The counts and the exposure in each bin: as observed, and then in each resample."""
        n = len(self._counts)
        drawn = max(n - 1, 1)  # which makes the variance unbiased
        both = np.hstack([self._counts, self._exposure])
        sums = [both.sum(axis=0, keepdims=True)]
        at_once = max(_MOST_WEIGHTS // n, 1)
        for done in range(0, self._resamples, at_once):
            size = min(at_once, self._resamples - done)
            cells = np.arange(size)[:, None] * n + self._rng.integers(n, size=(size, drawn))
            weights = np.bincount(cells.ravel(), minlength=size * n).reshape(size, n)
            sums.append(weights.astype(np.float32) @ both)
        counts, exposure = np.hsplit(np.vstack(sums), 2)
        return counts, exposure

    @cached_property
    def _response(self) -> Found:
        return first_response(Totals.of(*self._samples), self._dispersion, self._rng)

    def _of_response(self, baseline: WithInterval) -> dict[str, WithInterval]:
        sign, span, _ = self._response
        durations = np.where(span.outlasts, np.inf, span.end - span.start)
        peak_bins, peak = self._peak(int(span.start[0]), int(span.end[0]), sign, baseline)
        return {
            "latency": self._as_times(span.start, self._origin),
            "peak_time": self._as_times(peak_bins + 0.5, self._origin),
            "peak": peak,
            "duration": self._as_times(durations, 0.0),
        }

    @property
    def _dispersion(self) -> float:
        """The variance-to-mean ratio of the trials' baseline counts, or 1 if it is smaller."""
        counts = self._counts[:, 0]
        return max(float(counts.var() / max(counts.mean(), TINY)), 1.0)

    def _with_interval(self, values: Array) -> WithInterval:
        """Return the observed value, which comes first, and its percentile interval.

        The values may be infinite.
        """
        ordered = np.sort(values[~np.isnan(values)])
        outside = int(self._tail * len(ordered))
        estimate = float(values[0])
        return (
            estimate,
            min(float(ordered[outside]), estimate),
            max(float(ordered[-1 - outside]), estimate),
        )

    def _rate_with_interval(self, counts: Array, times: Array) -> WithInterval:
        if not counts[0]:
            return 0.0, 0.0, float(gammaincinv(1, 1 - self._tail) / times[0])
        with np.errstate(invalid="ignore"):
            return self._with_interval(counts.astype(float) / times)

    def _as_times(self, in_bins: Array, origin: float) -> WithInterval:
        estimate, lower, upper = self._with_interval(in_bins)
        times = np.array([estimate, max(lower - 0.5, 0), upper + 0.5]) * self._bins.width + origin
        return float(times[0]), float(times[1]), float(times[2])

    def _peak(
        self, start: int, end: int, sign: int, baseline: WithInterval
    ) -> tuple[Array, WithInterval]:
        """Return the peak's bin in each sample, and its ratio to the baseline."""
        during = slice(1 + start, 1 + end)
        counts, exposure = self._samples
        at_baseline = baseline[0] * self._bins.width * exposure[0, during].mean()
        narrowest = _EVENTS_IN_A_BANDWIDTH / np.max([counts[0, during].mean(), at_baseline, TINY])
        bandwidth = _best_bandwidth(self._counts[:, during], self._exposure[:, during], narrowest)
        rates = _smoothed(counts[:, during], exposure[:, during], bandwidth)
        positions = np.argmax(sign * rates, axis=1)
        peak = float(rates[0, positions[0]])
        positions[0] = _middle_of_peak(rates, positions[0])
        mildest = _mildest_peaks(rates, peak, float(exposure[0, during].sum()), sign)
        # Smoothing blunts a peak, so the limit away from the baseline smooths less.
        sharper = _smoothed(counts[:, during], exposure[:, during], _SHARPER * bandwidth)
        most_extreme = sign * np.max(sign * sharper, axis=1)

        # Resampling finds no spread in a count of 0, so Poisson's limit stands in.
        if not baseline[0]:
            lower = self._with_interval(mildest)[1] / self._bins.width / baseline[2]
            return start + positions, (np.inf, lower, np.inf)
        lowest, highest = mildest, most_extreme
        if sign < 0:
            lowest, highest = most_extreme, mildest
        with np.errstate(divide="ignore", invalid="ignore"):
            per_baseline = exposure[:, 0].astype(float) / counts[:, 0]
            ratio = peak * float(per_baseline[0])
            lower = min(self._with_interval(lowest * per_baseline)[1], ratio)
            upper = max(self._with_interval(highest * per_baseline)[2], ratio)
        if not counts[0, during].any():
            upper = self._rate_with_interval(
                np.zeros(1), exposure[:1, during].sum(1) * self._bins.width
            )[2]
            upper /= baseline[0]
        return start + positions, (ratio, lower, upper)


def _middle_of_peak(rates: Array, most_extreme: int) -> int:
    """Return the middle of the bins that are within a standard error of the most extreme one.

    On a plateau the most extreme bin is usually at an edge.
    """
    roots = np.sqrt(rates)
    error = np.median(roots.std(axis=0))
    near = np.flatnonzero(np.abs(roots[0] - roots[0, most_extreme]) <= error)
    return int(near[len(near) // 2])


def _mildest_peaks(rates: Array, peak: float, exposure: float, sign: int) -> Array:
    """Return the peak less each resample's worst noise, for the limit nearer the baseline.

    The search also takes an event into a rise at each end, and leaves it out of a fall.
    """
    noise = sign * (np.sqrt(rates) - np.sqrt(rates[0]))
    mildest = np.maximum(np.sqrt(peak) + sign * noise.min(axis=1), 0) ** 2
    return np.maximum(mildest - sign * _ENDS_OF_A_RUN / exposure, 0)


def _smoothed(counts: Array, exposure: Array, bandwidth: float) -> Array:
    """Return each row's rates, smoothed with a Gaussian kernel."""
    bins = np.arange(counts.shape[1])
    squares = np.minimum((bins / bandwidth) ** 2, 60)
    kernel = np.exp(-squares / 2).astype(np.float32)[np.abs(np.subtract.outer(bins, bins))]
    return counts @ kernel / np.maximum(exposure @ kernel, TINY)


def _best_bandwidth(counts: Array, exposure: Array, narrowest: float) -> float:
    """Choose the bandwidth by cross-validation over trials, and the widest in a tie."""
    folds = min(len(counts), 10)
    own_counts, own_exposure = (
        np.array([x[fold::folds].sum(axis=0) for fold in range(folds)]) for x in (counts, exposure)
    )
    other_counts = own_counts.sum(axis=0) - own_counts
    other_exposure = own_exposure.sum(axis=0) - own_exposure

    def error(bandwidth: float) -> float:
        expected = own_exposure * _smoothed(other_counts, other_exposure, bandwidth)
        return float(np.square(own_counts - expected).sum())

    bandwidths = np.maximum(counts.shape[1] * np.array(_BANDWIDTHS), max(narrowest, 0.5))
    return float(min(np.unique(bandwidths)[::-1], key=error))
