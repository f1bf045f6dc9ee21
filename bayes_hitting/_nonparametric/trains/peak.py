"""The most extreme rate within a phase, and its time."""

import numpy as np

from ..._laws.numerics import Array
from .phase_intervals import (
    PhaseEstimates,
    WithInterval,
    count_limits,
    critical_value,
    factor_of,
)
from .phases import chance_z
from .pooled import TINY, PooledCounts

_MOST_BINS = 64  # in a phase
_BANDWIDTHS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 32)  # as fractions of the duration
_SHARPER = 0.5  # of the best bandwidth
_EVENTS_IN_A_BANDWIDTH = 10  # at least, or a gap between two events would look like a pause


def peak_of(
    pooled: PooledCounts, phase: PhaseEstimates, level: float
) -> tuple[WithInterval, WithInterval]:
    """Return the peak's time and its rate, in the units of `PhaseEstimates`."""
    sign, first, last = phase.run
    span = np.linspace(pooled.edges[first], pooled.edges[last], _MOST_BINS + 1)
    edges = np.unique(span.round().astype(int))
    counts, exposures = pooled.by_trial(edges)
    events, exposure = counts.sum(axis=0), exposures.sum(axis=0)
    at_baseline = exposure.mean() * pooled.baseline_events / pooled.baseline_exposure
    narrowest = _EVENTS_IN_A_BANDWIDTH / max(events.mean(), at_baseline, TINY)
    bandwidth = _best_bandwidth(counts, exposures, narrowest)
    factor = factor_of(pooled, phase.run)
    z_score = critical_value(pooled, level)

    rates, effective = _smoothed(events, exposure, bandwidth)
    most = int(np.argmax(sign * rates))
    errors = np.sqrt(factor / effective) / 2  # of the root of the rate
    shortfalls = np.abs(np.sqrt(rates) - np.sqrt(rates[most])) / np.hypot(errors, errors[most])
    # On a plateau the most extreme bin is usually at an end, so take the middle of the near ones.
    near = np.flatnonzero(shortfalls <= np.sqrt(0.5))
    middle = near[len(near) // 2]
    plausible = np.flatnonzero(shortfalls <= max(z_score, np.sqrt(0.5)))
    earliest = phase.start[1] if plausible[0] == 0 else edges[plausible[0]]
    latest = edges[plausible[-1] + 1]
    if latest == edges[-1]:
        latest = max(min(phase.stop[2], pooled.bins.after_onset), latest)
    time = ((edges[middle] + edges[middle + 1]) / 2, float(earliest), float(latest))

    # Smoothing blunts a peak, so the limit away from the baseline smooths less.
    sharper, effective = _smoothed(events, exposure, _SHARPER * bandwidth)
    lower, upper = count_limits(sharper * effective, factor, z_score) / effective
    surely_lower, surely_upper = _limits_of_every_run(edges, events, exposure, factor, z_score)
    peak = float(rates[most])
    if sign > 0:
        limits = max(surely_lower, phase.rate[1]), max(upper[sharper.argmax()], phase.rate[2])
    else:
        limits = min(lower[sharper.argmin()], phase.rate[1]), min(surely_upper, phase.rate[2])
    return time, (peak, min(float(limits[0]), peak), max(float(limits[1]), peak))


def _limits_of_every_run(
    edges: Array, events: Array, exposure: Array, factor: float, z_score: float
) -> tuple[float, float]:
    """Return a rate that some run surely exceeds, and one that some run surely falls short of."""
    starts, stops = np.triu_indices(len(edges), 1)
    running = [np.append(0, x.cumsum()) for x in (events, exposure)]
    events, exposure = (x[stops] - x[starts] for x in running)
    z_scores = z_score + chance_z(edges[stops] - edges[starts], edges[-1] - edges[0]) / 2
    lower, upper = count_limits(events, max(factor, 1), z_scores) / (exposure + TINY)
    return lower.max(), upper.min()


def _kernel(size: int, bandwidth: float) -> Array:
    bins = np.arange(size)
    return np.exp(-((np.subtract.outer(bins, bins) / bandwidth) ** 2) / 2)


def _smoothed(events: Array, exposure: Array, bandwidth: float) -> tuple[Array, Array]:
    """Return the rates under a Gaussian kernel, and the exposure that would be as precise."""
    kernel = _kernel(len(events), bandwidth)
    weighted = exposure @ kernel + TINY
    return events @ kernel / weighted, weighted**2 / (exposure @ kernel**2 + TINY)


def _best_bandwidth(counts: Array, exposures: Array, narrowest: float) -> float:
    """Choose the bandwidth that best predicts each trial from the others; the widest in a tie."""
    other_counts = counts.sum(axis=0) - counts
    other_exposures = exposures.sum(axis=0) - exposures

    def error(bandwidth: float) -> float:
        kernel = _kernel(counts.shape[1], bandwidth)
        rates = other_counts @ kernel / (other_exposures @ kernel + TINY)
        return float(np.square(counts - exposures * rates).sum())

    bandwidths = np.maximum(counts.shape[1] * np.array(_BANDWIDTHS), max(narrowest, 0.5))
    return float(min(np.unique(bandwidths)[::-1], key=error))
