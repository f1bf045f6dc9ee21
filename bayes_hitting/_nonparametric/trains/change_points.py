"""Find where a pooled rate leaves its baseline and where it returns, by Poisson likelihood."""

from typing import NamedTuple

import numpy as np

from ..._laws.numerics import Array

TINY = np.float32(1e-12)
_ROUGH_STARTS = 32  # the number of starts of runs in the coarse search
_ROUGH_LENGTHS = (1, 2, 3, 5, 8, 12, 20, 32)  # in steps between those starts
_CLEAR_GAIN = 12.0  # in log-likelihood, which a constant rate hardly ever reaches
_AS_GOOD = 2.0  # a loss of log-likelihood that does not tell two ends apart
_LEAST_FRACTION = 1 / 3  # of the largest change's log ratio, for a separate earlier one to count
_LEAST_STEP = np.log(2)  # the log ratio of an earlier step; less would count any gradual rise


class Totals(NamedTuple):
    """Cumulative sums in each sample of trials, from the baseline's start to each bin edge."""

    events: Array  # (samples, bins + 1)
    exposure: Array  # in bins
    loglik: Array  # of a constant rate over that time

    @classmethod
    def of(cls, counts: Array, exposure: Array) -> "Totals":
        events = counts.cumsum(axis=1)
        exposure = exposure.cumsum(axis=1)
        return cls(events, exposure, _poisson_loglik(events, exposure))

    @property
    def bins(self) -> int:
        return self.events.shape[1] - 1

    def observed(self) -> "Totals":
        return Totals(*(x[:1] for x in self))

    def up_to(self, edge: int) -> "Totals":
        return Totals(*(x[:, : edge + 1] for x in self))

    def at(self, edges: Array) -> "Totals":
        """Return the totals at these edges, given once for all the samples or in a row for each."""
        if edges.ndim == 1:
            return Totals(*(x.take(edges, axis=1) for x in self))
        return Totals(*(np.take_along_axis(x, edges, axis=1) for x in self))


class Span(NamedTuple):
    """The start and end of the response in each sample, as bin edges."""

    start: Array
    end: Array
    outlasts: Array  # whether the response goes on beyond the window


class Found(NamedTuple):
    sign: int  # 1 for a rise, and -1 for a fall
    span: Span
    later: int | None  # roughly where a larger change starts, if one follows


def first_response(totals: Totals, dispersion: float, rng: np.random.Generator) -> Found:
    """Find the response's first phase in the observed sample, and locate it in every resample."""
    observed = totals.observed()
    sign = _direction(observed, dispersion)
    last = first = totals.bins
    while earlier := _earlier_phase(observed.up_to(first), sign, dispersion, rng):
        first, is_separate = earlier
        if is_separate:
            last = first
    span = _span(totals.up_to(last), sign, rng)
    if first < last:  # the rate changes in steps, and the first of them is the latency
        span = span._replace(start=_span(totals.up_to(first), sign, rng).start)
    if last < totals.bins:
        span = span._replace(outlasts=np.zeros_like(span.outlasts))
    span = span._replace(end=np.maximum(span.end, span.start + 1))

    gain, start = max(_change(observed, 1), _change(observed, -1))
    is_later = gain > _CLEAR_GAIN * dispersion and start >= span.end[0]
    return Found(sign, span, start if is_later else None)


def _earlier_phase(
    observed: Totals, sign: int, dispersion: float, rng: np.random.Generator
) -> tuple[int, bool] | None:
    """Look for a clear change before the largest one, and return None if there is none.

    Otherwise return where the largest starts, and whether the rate goes back between the two.
    """
    largest = _span(observed, sign, rng)
    start = int(largest.start[0])
    if not start:
        return None
    before = observed.up_to(start)
    if _change(before, sign)[0] < _CLEAR_GAIN * dispersion:
        return None
    earlier = _span(before, sign, rng)
    is_separate = not earlier.outlasts[0]
    if is_separate:
        least = _LEAST_FRACTION * sign * _log_ratio(observed, largest)
    else:
        least = _LEAST_STEP
    if sign * _log_ratio(observed, earlier) < least:
        return None
    return start, is_separate


def _log_ratio(observed: Totals, span: Span) -> float:
    """Return the log of the span's rate over the baseline's. Half an event keeps it finite."""
    events, exposure = observed.events[0], observed.exposure[0]
    start, end = span.start[0], span.end[0]
    during = (events[end] - events[start] + 0.5) / max(exposure[end] - exposure[start], 1)
    return float(np.log(during * exposure[0] / (events[0] + 0.5)))


def _poisson_loglik(events: Array, exposure: Array) -> Array:
    """Return the Poisson log-likelihood of a constant rate, without the terms that cancel."""
    loglik = (np.abs(events) + TINY) / (np.abs(exposure) + TINY)
    np.log(loglik, out=loglik)
    loglik *= events
    return loglik


def _gains(start: Totals, end: Totals, sign: int) -> Array:
    """Return the gain in log-likelihood if a run's rate differs from that of all earlier time.

    It is 0 where the rate changes the other way, and for a run that ends before it starts.
    """
    events = end.events - start.events
    exposure = end.exposure - start.exposure
    gains = _poisson_loglik(events, exposure)
    gains += start.loglik
    gains -= end.loglik
    is_that_way = events * (sign * start.exposure) > (sign * start.events) * exposure
    gains *= is_that_way & (exposure > 0)
    return gains


def _best_run(totals: Totals, sign: int) -> tuple[Array, Array, Array]:
    """Return each sample's best gain, and that run's start and end, from a coarse search."""
    count = totals.bins
    step = -(-count // _ROUGH_STARTS)
    starts, lengths = np.meshgrid(np.arange(0, count, step), step * np.array(_ROUGH_LENGTHS))
    runs = np.unique(starts * (count + 1) + np.minimum(starts + lengths, count))
    starts, ends = np.divmod(runs, count + 1)
    gains = _gains(totals.at(starts), totals.at(ends), sign)
    best = gains.argmax(axis=1)
    return gains.max(axis=1), starts[best], ends[best]


def _change(observed: Totals, sign: int) -> tuple[float, int]:
    """Return the best run's gain and start. A return to the baseline is not counted as a change."""
    (gain,), start, end = _best_run(observed, sign)
    baseline, before, after = (observed.at(edge) for edge in (np.zeros(1, int), start, end))
    events = baseline.events + after.events - before.events
    exposure = baseline.exposure + after.exposure - before.exposure
    against_baseline = _gains(
        baseline, Totals(events, exposure, _poisson_loglik(events, exposure)), sign
    )
    if against_baseline.item() < _AS_GOOD:
        gain = min(gain, against_baseline.item())
    return float(gain), int(start[0])


def _direction(observed: Totals, dispersion: float) -> int:
    """Return the sign of the larger change or, if both directions are clear, of the first."""
    rise, rise_start = _change(observed, 1)
    fall, fall_start = _change(observed, -1)
    if min(rise, fall) > _CLEAR_GAIN * dispersion and rise_start != fall_start:
        return 1 if rise_start < fall_start else -1
    return 1 if rise >= fall else -1


def _span(totals: Totals, sign: int, rng: np.random.Generator) -> Span:
    edges = np.arange(totals.bins + 1)
    _, start, end = _best_run(totals, sign)
    start = _gains(totals, totals.at(end[:, None]), sign).argmax(axis=1)
    by_end = _gains(totals.at(start[:, None]), totals, sign)
    end = np.maximum(by_end.argmax(axis=1), start + 1)
    outlasts = by_end[:, -1] > by_end.max(axis=1) - _AS_GOOD

    # The best change point jumps between a few events, and so varies too little in resamples. The
    # estimate is the median of its likelihood, and each resample draws from its own.
    by_start = _gains(totals, totals.at(end[:, None]), sign)
    weights = np.exp(np.maximum(by_start - by_start.max(axis=1, keepdims=True), -60))
    running = np.cumsum(weights * (edges < end[:, None]), axis=1)
    probabilities = np.append(0.5, rng.random(len(end) - 1))
    start = np.sum(running < probabilities[:, None] * running[:, -1:], axis=1)
    return Span(start, end, outlasts)
