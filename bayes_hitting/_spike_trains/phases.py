"""Find the phases of a response: the periods in which the rate lies above or below its baseline.

See docs/background/numerics.md.
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .bins import TINY, Bins, Dispersion, Drift
from .trials import Trials

_BINS = 1024  # after the onset, at most
_FINE_BINS = 2**22  # so many that they stand for the times themselves
# A run starts and stops at an *edge*. Edges lie closest near the onset, so that a brief, early
# phase shows in a long window too.
_SPACING = 1 / 24  # as a fraction of the time since the onset
_FEWEST_EDGES = 256
_LATEST = 5  # the last fifth of a baseline that drifts
# By how much a run's z-score must exceed that which its length makes likely by chance.
_MARGIN = 1.1
# It grows with the log of the expected count, as in a Bayes factor: among many events, a z-score
# that barely passes is a change too slight to be a response.
_MARGIN_PER_LOG = 0.15
_LEAST_GAIN = 0.01  # of a clear run, for each unit of z-score
_LENGTH_RATIO = 1.15  # between the lengths of the runs that are tried
_GAP_MARGIN = 0.9  # as `_MARGIN`; without such a gap, two runs of one sign are one phase
_LEAST_CONSISTENCY = 2.0  # the z-score over trials, which a burst in one or two cannot reach
_DRIFT_MARGIN = 0.8  # as `_MARGIN`, against a drift rather than a steady baseline


class PooledCounts:
    """Counts and exposures, in bins of time, up to each edge."""

    def __init__(self, trials: Trials) -> None:
        self.bins = bins = Bins.of(trials, _BINS)
        self.trial_count = len(bins.first)
        self._trials = trials
        self._origin = 0.0 if trials.grid is None else trials.grid.origin
        self.baseline_by_trial = bins.before_onset()
        self.baseline_events, self.baseline_exposure = (x.sum() for x in self.baseline_by_trial)

    @property
    def has_baseline(self) -> bool:
        return bool(np.mean(self.bins.first < 0) > 0.5)

    def time_of(self, position: Array | float) -> Array:
        return self._origin + self.bins.width * np.asarray(position)

    def between_events(self, start: float, stop: float) -> tuple[Array, Array, Array, float]:
        """Return positions halfway between the events, and the events and exposure up to each.

        The last result is the Fano factor, at least 1, of runs with one event for each trial.
        """
        fine = Bins.of(self._trials, _FINE_BINS)
        scale = fine.width / self.bins.width
        times = (fine.position + 0.5) * scale
        order = times.argsort()
        order = order[(times[order] > start) & (times[order] < stop)]
        distinct = np.unique(times[order])
        edges = np.concatenate([[start], (distinct[1:] + distinct[:-1]) / 2, [stop]])
        ends = np.unique(np.append(0, fine.beyond))
        exposure = np.interp(edges, ends * scale, fine.running(ends)[1] * scale)
        run = np.arange(len(order)) // self.trial_count
        counts = np.bincount(run * self.trial_count + fine.trial[order])
        factor = (counts @ counts - np.square(np.bincount(run)).sum() / self.trial_count) / max(
            len(order), 1
        )
        return edges, times[order].searchsorted(edges), exposure, max(factor, 1)

    @cached_property
    def dispersion(self) -> Dispersion:
        return Dispersion.of(self.bins)

    @cached_property
    def drift(self) -> Drift | None:
        return Drift.of(self.bins)

    @cached_property
    def just_before(self) -> Array:
        """The events and the exposure that a start is judged by: with a drift, only the latest."""
        parts = _LATEST if self.drift and self.drift.is_notable else 1
        return self.bins.running(np.array([self.bins.first.min() // parts, 0]))[:, 1]

    @cached_property
    def edges(self) -> Array:
        end = self.bins.after_onset
        widest = max(end // _FEWEST_EDGES, 1)
        edges = [0]
        while edges[-1] < end:
            edges.append(edges[-1] + min(max(round(_SPACING * edges[-1]), 1), widest))
        return np.minimum(edges, end)

    @cached_property
    def _running(self) -> Array:
        return self.bins.running(self.edges)

    def totals(self, starts: Array | int, stops: Array | int) -> tuple[Array, Array]:
        """Return the events and the exposure of the runs between the edges with these indices."""
        events, exposure = self._running
        return events[stops] - events[starts], exposure[stops] - exposure[starts]

    @property
    def baseline_rate(self) -> float:
        return float(self.baseline_events / self.baseline_exposure)


def poisson_loglik(events: Array | float, exposure: Array | float) -> Array:
    """Return the log-likelihood of a constant rate, without the terms that cancel."""
    return np.asarray(events * np.log((events + TINY) / (exposure + TINY)))


class Run(NamedTuple):
    """A period of constant rate. Its start and stop are indices of the edges."""

    sign: int
    start: int
    stop: int


class Phase(NamedTuple):
    """One or more runs of one sign, in order of time."""

    first: Run
    last: Run

    @property
    def sign(self) -> int:
        return self.first.sign

    @property
    def whole(self) -> Run:
        return Run(self.sign, self.first.start, self.last.stop)


def chance_z(lengths: Array, within: Array | float) -> Array:
    """Return about the largest z-score that runs of each length reach by chance within a period."""
    return np.sqrt(2 * (1 + np.log(within / lengths)))


def phases_of(pooled: PooledCounts) -> list[Phase]:
    """Return the phases in order of time. A test must come first, as noise would give one."""
    starts, stops = _candidates(len(pooled.edges))
    lengths = pooled.edges[stops] - pooled.edges[starts]
    events, exposure = pooled.totals(starts, stops)
    factors = pooled.dispersion.at(np.arange(pooled.bins.after_onset + 1))[lengths]
    signs = np.where(events >= exposure * pooled.baseline_rate, 1, -1)
    expected = exposure * (pooled.baseline_events + 0.5) / pooled.baseline_exposure
    # Early runs are fewer, and a response is likelier there, so they need less to stand out.
    needed = chance_z(lengths, np.sqrt(pooled.edges[stops] * pooled.bins.after_onset))
    needed += _MARGIN + _MARGIN_PER_LOG * np.log(np.maximum(expected / np.maximum(factors, 1), 1))
    clearness = np.sqrt(2 * _against_baseline(pooled, events, exposure, factors)) - needed
    clear = np.flatnonzero(clearness > 0)

    # Gains add up over runs only if the baseline's rate is taken as known.
    log_ratios = poisson_loglik(events, expected) - events + expected
    # Even regular firing is as noisy as Poisson's over short times, where a run could be split.
    costs = np.maximum(factors, 1) * needed**2 / 2
    gains = np.maximum(log_ratios - costs, _LEAST_GAIN * clearness)

    def run_at(index: int) -> Run:
        return Run(int(signs[index]), int(starts[index]), int(stops[index]))

    chosen = clear[_best_partition(starts[clear], stops[clear], gains[clear])]
    runs = _beyond_drift(pooled, [run_at(x) for x in chosen] or [run_at(int(clearness.argmax()))])
    phases = _joined(pooled, runs)
    return [phase for phase in phases if _is_consistent(pooled, phase.whole)] or phases[:1]


def _beyond_drift(pooled: PooledCounts, runs: list[Run]) -> list[Run]:
    """Return the runs that a drifting baseline cannot explain; none if the first is in doubt."""
    if pooled.drift is None:
        return runs
    signs, *ends = np.transpose(runs)
    starts, stops = pooled.edges[np.array(ends)]
    below, above = pooled.drift.z_scores(starts, stops)
    needed = chance_z(stops - starts, pooled.bins.after_onset) + _DRIFT_MARGIN
    is_beyond = np.where(signs > 0, above, below) > needed
    if not (is_beyond[0] or pooled.drift.is_sure):
        return []
    return [run for run, keep in zip(runs, is_beyond, strict=True) if keep]


@cache
def _candidates(edge_count: int) -> tuple[Array, Array]:
    """Return the starts and stops of the runs to try, in order of their stops."""
    steps = np.log(edge_count) / np.log(_LENGTH_RATIO)
    lengths = np.unique(np.round(_LENGTH_RATIO ** np.arange(steps + 1)).astype(int))
    starts = np.arange(edge_count - 1)[:, None]
    stops = np.minimum(starts + lengths, edge_count - 1)
    stops, starts = np.divmod(np.unique(stops * edge_count + starts), edge_count)
    return starts, stops


def _against_baseline(
    pooled: PooledCounts, events: Array, exposure: Array, factors: Array
) -> Array:
    """Return the quasi-log-likelihood ratio of each run's rate differing from the baseline's."""
    both = events + pooled.baseline_events
    whole = exposure + pooled.baseline_exposure
    log_ratio = poisson_loglik(events, exposure) - poisson_loglik(both, whole)
    log_ratio += poisson_loglik(pooled.baseline_events, pooled.baseline_exposure)
    fraction = exposure / whole
    pearson = (events - both * fraction) ** 2 / (2 * both * fraction * (1 - fraction) + TINY)
    # Divided by a factor below 1, Poisson's ratio would overrate a chance gap in regular firing.
    if_regular = np.maximum(log_ratio, np.minimum(log_ratio, pearson) / factors)
    return np.maximum(np.minimum(log_ratio / factors, if_regular), 0)


def _best_partition(starts: Array, stops: Array, gains: Array) -> list[int]:
    """Return the runs that do not overlap and have the largest total gain, in order of time.

    The runs must be in order of their stops.
    """
    # By dynamic programming: `totals[k][i]` is the most that run i and up to k before it can gain.
    earlier_runs = np.searchsorted(stops, starts, side="right")
    totals = [gains]
    while gains.size:
        best_before = np.maximum.accumulate(np.append(0, totals[-1]))
        with_another = gains + best_before[earlier_runs]
        if with_another.max() <= best_before[-1]:
            break
        totals.append(with_another)
    chosen = []
    count = len(gains)
    for each in reversed(totals):
        if count and each[:count].max() > 0:
            chosen.append(int(each[:count].argmax()))
            count = earlier_runs[chosen[-1]]
    return chosen[::-1]


def _joined(pooled: PooledCounts, runs: list[Run]) -> list[Phase]:
    phases: list[Phase] = []
    for run in runs:
        if phases and phases[-1].sign == run.sign and not _has_gap(pooled, phases[-1].last, run):
            phases[-1] = Phase(phases[-1].first, run)
        else:
            phases.append(Phase(run, run))
    return phases


def _has_gap(pooled: PooledCounts, earlier: Run, later: Run) -> bool:
    """Return whether the rate between two runs of one sign clearly goes back from both."""
    start, opens, closes, stop = pooled.edges[[*earlier[1:], *later[1:]]]
    if opens == closes:
        return False
    events, exposure = pooled.totals(earlier.stop, later.start)
    factor = float(pooled.dispersion.at(closes - opens))
    least_z = chance_z(closes - opens, stop - start) + _GAP_MARGIN
    for run in (earlier, later):
        own_events, own_exposure = pooled.totals(run.start, run.stop)
        # On the scale of square roots a count's variance is a quarter.
        difference = np.sqrt(own_events / own_exposure) - np.sqrt(events / (exposure + TINY))
        variance = max(factor, 1) * (1 / own_exposure + 1 / (exposure + TINY)) / 4
        if run.sign * difference < least_z * np.sqrt(variance):
            return False
    return True


def _is_consistent(pooled: PooledCounts, run: Run) -> bool:
    """Return whether enough of the trials show the run, each against its own baseline."""
    counts, exposures = pooled.bins.between(pooled.edges[[run.start, run.stop]])
    before, exposures_before = pooled.baseline_by_trial
    surplus = (counts * exposures_before - before * exposures).astype(float)
    z_score = run.sign * surplus.sum() / np.sqrt(np.square(surplus).sum() + TINY)
    # It cannot exceed the root of the number of trials.
    return bool(z_score >= min(_LEAST_CONSISTENCY, 0.7 * np.sqrt(pooled.trial_count)))
