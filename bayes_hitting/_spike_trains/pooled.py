"""The events of all the trials, pooled into runs of time after the onset, against the baseline."""

from functools import cached_property

import numpy as np

from .._laws.numerics import Array
from .baseline import Drift
from .bins import TINY, Bins
from .dispersion import Dispersion
from .trials import Trials

_BINS = 1024  # after the onset, at most
_FINE_BINS = 2**22  # so many that they stand for the times themselves
# A run starts and stops at an *edge*. Edges lie closest near the onset, so that a brief, early
# phase shows in a long window too.
_SPACING = 1 / 24  # as a fraction of the time since the onset
_FEWEST_EDGES = 256
_LATEST = 5  # the last fifth of a baseline that drifts


class PooledCounts:
    """Counts and exposures, in bins of time, up to each edge."""

    def __init__(self, trials: Trials) -> None:
        self.bins = bins = Bins.of(trials, _BINS)
        self.trial_count = len(bins.first)
        self._trials = trials
        self._origin = 0.0 if trials.grid is None else trials.grid.origin
        self.baseline_by_trial = self.by_trial(np.array([min(bins.first.min(), 0), 0]))
        self.baseline_events, self.baseline_exposure = (x.sum() for x in self.baseline_by_trial)

    @property
    def has_baseline(self) -> bool:
        return bool(np.mean(self.bins.first < 0) > 0.5)

    def time_of(self, position: Array | float) -> Array:
        return self._origin + self.bins.width * np.asarray(position)

    def by_trial(self, edges: Array) -> tuple[Array, Array]:
        """Return the counts and exposures between these positions, of shape (trials, runs)."""
        return self.bins.counts_between(edges), self.bins.exposures_between(edges)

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
