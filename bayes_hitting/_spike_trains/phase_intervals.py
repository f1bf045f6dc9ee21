"""A phase's start, stop, duration and mean rate, with likelihood-ratio confidence intervals."""

from itertools import zip_longest
from typing import NamedTuple

import numpy as np
from scipy.special import stdtrit

from .._laws.numerics import Array
from .bins import TINY
from .phases import Phase, PooledCounts, Run, poisson_loglik

WithInterval = tuple[float, float, float]  # the estimate, and its lower and upper limit
# In regular firing the noise in a change point is not a random walk, and falls by less than the
# Fano factor would suggest.
_LEAST_FACTOR = 0.75
_MOST_CANDIDATES = 64  # for a start, and for a stop
_HOPELESS = 12.0  # a loss of log-likelihood that no other place of the other end would make up
_RATE_HOLDS_FOR = 0.85  # the proportion of the likelihood of the start and the stop
_AS_GOOD = 2.0  # a loss of log-likelihood that does not tell a stop from the window's end


class PhaseEstimates(NamedTuple):
    """Times are in bins from the onset, and the rate is in events per bin and trial."""

    sign: int
    start: WithInterval
    stop: WithInterval  # infinite if the phase outlasts the window
    duration: WithInterval
    rate: WithInterval
    run: Run  # between the estimated start and stop


def count_limits(events: Array, factor: Array | float, z_score: Array | float) -> Array:
    """Return the limits of the mean of a count with this Fano factor, by its square root."""
    margin = z_score * np.sqrt(factor) / 2
    lower = np.maximum(np.sqrt(events) - margin, 0) ** 2
    upper = (np.sqrt(events + np.minimum(factor, 1) * np.minimum(z_score, 2) / 2) + margin) ** 2
    return np.array([lower, upper])


def critical_value(pooled: PooledCounts, level: float) -> float:
    return float(stdtrit(max(pooled.trial_count - 1, 1), (1 + level) / 2))


def factor_between_trials(counts: Array, exposures: Array) -> float:
    """Return the Fano factor of one run's counts, with the differences in the trials' gains."""
    if len(counts) < 2 or not counts.any():
        return 1.0
    residuals = counts - exposures * counts.sum() / exposures.sum()
    return float(np.square(residuals).sum() / counts.sum() * len(counts) / (len(counts) - 1))


def factor_of(pooled: PooledCounts, edges: Array) -> float:
    """Return a run's Fano factor. Its own trials give a noisy one, so that can only raise it."""
    own = factor_between_trials(*pooled.bins.between(edges))
    return max(own, float(pooled.dispersion.at(edges[1] - edges[0])))


def estimates_of(pooled: PooledCounts, phases: list[Phase], level: float) -> list[PhaseEstimates]:
    """Estimate each phase in turn, within the time that its neighbours leave."""
    found: list[PhaseEstimates] = []
    for phase, later in zip_longest(phases, phases[1:]):
        lowest = min(found[-1].run.stop, phase.first.stop - 1) if found else 0
        highest = len(pooled.edges) - 1 if later is None else later.first.start
        found.append(_estimates(pooled, phase, lowest, highest, level))

    # Where an interval reaches the end of that time, it goes on as far as the neighbour's does.
    for i in range(1, len(found)):
        earlier, later_one = found[i - 1], found[i]
        if earlier.stop[2] > pooled.edges[phases[i].first.start]:
            longer = max(later_one.start[2] - earlier.stop[2], 0)
            found[i - 1] = earlier._replace(
                stop=_widened(earlier.stop, 0, longer),
                duration=_widened(earlier.duration, 0, longer),
            )
        if later_one.start[1] < earlier.stop[0]:
            sooner = max(later_one.start[1] - earlier.stop[1], 0)
            found[i] = later_one._replace(
                start=_widened(later_one.start, sooner, 0),
                duration=_widened(later_one.duration, 0, sooner),
            )
    return found


class _Region(NamedTuple):
    """A time that holds one run. The rest of it has the baseline's rate."""

    pooled: PooledCounts
    sign: int
    lowest: int
    highest: int

    def losses(self, starts: Array, stops: Array) -> Array:
        """Return how much worse than the best each run fits, of shape (starts, stops)."""
        pooled = self.pooled
        events, exposure = pooled.totals(starts[:, None], np.maximum(stops, starts[:, None]))
        all_events, all_exposure = pooled.totals(self.lowest, self.highest)
        other_events = pooled.just_before[0] + all_events - events
        other_exposure = pooled.just_before[1] + all_exposure - exposure
        logliks = poisson_loglik(events, exposure) + poisson_loglik(other_events, other_exposure)
        has_sign = self.sign * (events * other_exposure - other_events * exposure) >= 0
        logliks = np.where(has_sign, logliks, logliks.min())
        logliks[stops <= starts[:, None]] = -np.inf
        row, column = np.unravel_index(logliks.argmax(), logliks.shape)
        # Two runs differ by the events in the time that only one of them holds.
        moved = np.abs(pooled.edges[starts] - pooled.edges[starts[row]])[:, None]
        moved = moved + np.abs(pooled.edges[stops] - pooled.edges[stops[column]])
        factors = np.maximum(pooled.dispersion.at(np.arange(moved.max() + 1)), _LEAST_FACTOR)
        return (logliks[row, column] - logliks) / factors[moved]

    def starts_before(self, stop: int) -> tuple[Array, Array]:
        starts = np.arange(self.lowest, stop)
        return starts, self.losses(starts, np.array([stop]))[:, 0]

    def stops_after(self, start: int) -> tuple[Array, Array]:
        stops = np.arange(start, self.highest) + 1
        return stops, self.losses(np.array([start]), stops)[0]


def _spread_over(first: int, last: int) -> Array:
    return np.unique(np.linspace(first, last, _MOST_CANDIDATES).round().astype(int))


def _losses(
    pooled: PooledCounts, phase: Phase, lowest: int, highest: int
) -> tuple[Array, Array, Array]:
    """Return the starts and the stops that are worth trying, and the loss of each pair."""
    first, last = phase
    if first != last:  # the first run has the start, and the last the stop
        before = _Region(pooled, phase.sign, lowest, first.stop)
        after = _Region(pooled, phase.sign, last.start, highest)
        starts, of_starts = before.starts_before(first.stop)
        stops, of_stops = after.stops_after(last.start)
        return starts, stops, of_starts[:, None] + of_stops
    region = _Region(pooled, phase.sign, lowest, highest)
    starts, of_starts = region.starts_before(first.stop)
    starts = starts[of_starts < _HOPELESS]
    stops, of_stops = region.stops_after(max(first.start, lowest))
    stops = stops[of_stops < _HOPELESS]
    if stops[0] - starts[-1] <= 1:  # the run is so weak that it may lie anywhere
        starts, stops = np.array([lowest, highest - 1]), np.array([lowest + 1, highest])
    starts = np.union1d(_spread_over(starts[0], starts[-1]), max(first.start, lowest))
    stops = np.union1d(_spread_over(stops[0], stops[-1]), first.stop)
    return starts, stops, region.losses(starts, stops)


def _neighbours(pooled: PooledCounts, tried: Array) -> tuple[Array, Array]:
    """Return the positions before and after each edge tried, between which a change may lie."""
    edges = np.concatenate([[0], pooled.edges, [np.inf]])
    around = edges[1 + np.concatenate([[tried[0] - 1], tried, [tried[-1] + 1]])]
    return around[:-2], around[2:]


def _estimates(
    pooled: PooledCounts, phase: Phase, lowest: int, highest: int, level: float
) -> PhaseEstimates:
    starts, stops, losses = _losses(pooled, phase, lowest, highest)
    # Siegmund's (1988) limit for one change point, with the error rate shared between the two.
    most_loss = -np.log(1 - level**0.25)
    rows, columns = np.nonzero(losses <= most_loss)
    earliest_start, latest_start = (x[rows] for x in _neighbours(pooled, starts))
    earliest_stop, latest_stop = (x[columns] for x in _neighbours(pooled, stops))
    plausible = (starts[rows], stops[columns])
    weights = np.exp(-losses[rows, columns])
    weights *= (latest_start - earliest_start) * (
        np.minimum(latest_stop, pooled.edges[-1]) - earliest_stop
    )
    run = _median_run(pooled, phase.whole, *plausible, weights)

    start = (float(pooled.edges[run.start]), earliest_start.min(), latest_start.max())
    stop = (float(pooled.edges[run.stop]), earliest_stop.min(), latest_stop.max())
    if stops[-1] == len(pooled.edges) - 1 and losses[:, -1].min() <= min(_AS_GOOD, most_loss):
        stop = (np.inf, stop[1], np.inf)
    shortest = max((earliest_stop - latest_start).min(), 0)
    duration = (stop[0] - start[0], shortest, (latest_stop - earliest_start).max())
    rate = _rate(pooled, run, plausible, weights, level)
    times = [(x[0], min(x), max(x)) for x in (start, stop, duration)]
    return PhaseEstimates(phase.sign, times[0], times[1], times[2], rate, run)


def _quantile(values: Array, probability: float, weights: Array) -> float:
    return float(np.quantile(values, probability, weights=weights, method="inverted_cdf"))


def _median_run(
    pooled: PooledCounts, found: Run, starts: Array, stops: Array, weights: Array
) -> Run:
    """Return the medians of the likelihood, which move less with the data than its maximum."""
    start, stop = (int(_quantile(ends, 0.5, weights)) for ends in (starts, stops))
    events, exposure = pooled.totals(start, stop)
    if found.sign * (events - exposure * pooled.baseline_rate) > 0:
        return Run(found.sign, start, stop)
    return found  # the medians fell between two likely places


def _rate(
    pooled: PooledCounts, run: Run, plausible: tuple[Array, Array], weights: Array, level: float
) -> WithInterval:
    """Return the mean rate, with limits that hold for most of the plausible starts and stops."""
    events, exposure = pooled.totals(run.start, run.stop)
    estimate = float(events / exposure)
    events, exposure = pooled.totals(*plausible)
    factor = factor_of(pooled, pooled.edges[[run.start, run.stop]])
    limits = count_limits(events, factor, critical_value(pooled, level))
    lower = _quantile(limits[0] / (exposure + TINY), 1 - _RATE_HOLDS_FOR, weights)
    upper = _quantile(limits[1] / (exposure + TINY), _RATE_HOLDS_FOR, weights)
    return estimate, min(lower, estimate), max(upper, estimate)


def _widened(values: WithInterval, below: float, above: float) -> WithInterval:
    return values[0], values[1] - below, values[2] + above
