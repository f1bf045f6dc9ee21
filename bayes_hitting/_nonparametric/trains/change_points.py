"""Where a pooled rate leaves its baseline and where it returns, by Poisson's likelihood."""

from typing import NamedTuple

import numpy as np

from ..._laws.numerics import Array

TINY = np.float32(1e-12)
_ROUGH_STARTS = 32  # of the runs in the first search
_ROUGH_LENGTHS = (1, 2, 3, 5, 8, 12, 20, 32)  # in steps between those starts
_CLEAR_GAIN = 12.0  # in log-likelihood, which steady events hardly reach
_AS_GOOD = 2.0  # a loss of log-likelihood that does not tell two ends apart
_LEAST_SHARE = 1 / 3  # of the largest change's log ratio, for a separate earlier one to count
_LEAST_STEP = np.log(2)  # for a step toward it, or the foot of every gradual rise would count


class Totals(NamedTuple):
    """Of some samples of the trials: from the baseline's start up to each edge of the bins."""

    events: Array  # (samples, bins + 1)
    watched: Array  # in bins
    fit: Array  # of one rate for all that time

    @classmethod
    def of(cls, counts: Array, watched: Array) -> "Totals":
        events = counts.cumsum(axis=1)
        watched = watched.cumsum(axis=1)
        return cls(events, watched, _fit(events, watched))

    @property
    def bins(self) -> int:
        return self.events.shape[1] - 1

    def observed(self) -> "Totals":
        return Totals(*(x[:1] for x in self))

    def up_to(self, edge: int) -> "Totals":
        return Totals(*(x[:, : edge + 1] for x in self))

    def at(self, edges: Array) -> "Totals":
        """The same edges for all the samples, or a row for each."""
        if edges.ndim == 1:
            return Totals(*(x.take(edges, axis=1) for x in self))
        return Totals(*(np.take_along_axis(x, edges, axis=1) for x in self))


class Span(NamedTuple):
    """In each sample, as edges of the bins."""

    start: Array
    end: Array
    outlasts: Array  # the window


class Found(NamedTuple):
    sign: int  # 1 for a rise, and -1 for a fall
    span: Span
    later: int | None  # roughly where a larger change starts, if one follows


def first_response(totals: Totals, dispersion: float, rng: np.random.Generator) -> Found:
    """The observed sample says which phase all the samples are searched for."""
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
    """None unless a clear change comes before the largest.

    Else where the largest starts, and whether the rate goes back between the two.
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
        least = _LEAST_SHARE * sign * _log_ratio(observed, largest)
    else:
        least = _LEAST_STEP
    if sign * _log_ratio(observed, earlier) < least:
        return None
    return start, is_separate


def _log_ratio(observed: Totals, span: Span) -> float:
    """To the baseline. Half an event keeps a silence finite."""
    events, watched = observed.events[0], observed.watched[0]
    start, end = span.start[0], span.end[0]
    during = (events[end] - events[start] + 0.5) / max(watched[end] - watched[start], 1)
    return float(np.log(during * watched[0] / (events[0] + 0.5)))


def _fit(events: Array, watched: Array) -> Array:
    """The Poisson log-likelihood of a constant rate, but for terms that cancel."""
    fit = (np.abs(events) + TINY) / (np.abs(watched) + TINY)
    np.log(fit, out=fit)
    fit *= events
    return fit


def _gains(start: Totals, end: Totals, sign: int) -> Array:
    """In Poisson log-likelihood, if a run has its own rate against all the time before it.

    It is 0 where the rate changes the other way, and for a run that ends before it starts.
    """
    events = end.events - start.events
    watched = end.watched - start.watched
    gains = _fit(events, watched)
    gains += start.fit
    gains -= end.fit
    is_that_way = events * (sign * start.watched) > (sign * start.events) * watched
    gains *= is_that_way & (watched > 0)
    return gains


def _best_run(totals: Totals, sign: int) -> tuple[Array, Array, Array]:
    """A rough search. Each sample's gain, and the run's start and end."""
    count = totals.bins
    step = -(-count // _ROUGH_STARTS)
    starts, lengths = np.meshgrid(np.arange(0, count, step), step * np.array(_ROUGH_LENGTHS))
    runs = np.unique(starts * (count + 1) + np.minimum(starts + lengths, count))
    starts, ends = np.divmod(runs, count + 1)
    gains = _gains(totals.at(starts), totals.at(ends), sign)
    best = gains.argmax(axis=1)
    return gains.max(axis=1), starts[best], ends[best]


def _change(observed: Totals, sign: int) -> tuple[float, int]:
    """The best run's gain and start. The end of a rise is no fall, nor that of a fall a rise."""
    (gain,), start, end = _best_run(observed, sign)
    baseline, before, after = (observed.at(edge) for edge in (np.zeros(1, int), start, end))
    events = baseline.events + after.events - before.events
    watched = baseline.watched + after.watched - before.watched
    against_baseline = _gains(baseline, Totals(events, watched, _fit(events, watched)), sign)
    if against_baseline.item() < _AS_GOOD:
        gain = min(gain, against_baseline.item())
    return float(gain), int(start[0])


def _direction(observed: Totals, dispersion: float) -> int:
    """That of the larger change; but of a clear rise and a clear fall, that of the first."""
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
    shares = np.append(0.5, rng.random(len(end) - 1))
    start = np.sum(running < shares[:, None] * running[:, -1:], axis=1)
    return Span(start, end, outlasts)
