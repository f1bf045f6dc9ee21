"""The events of all the trials, pooled into runs of time after the onset, against the baseline."""

from functools import cached_property

import numpy as np

from ..._data.trains.trials import Trials
from ..._laws.numerics import Array
from .bins import Bins
from .dispersion import Dispersion

_BINS = 1024  # after the onset, at most
# A run starts and stops at an *edge*. Edges lie closest near the onset, so that a brief, early
# phase shows in a long window too.
_SPACING = 1 / 24  # as a fraction of the time since the onset
_FEWEST_EDGES = 256
TINY = 1e-12


class PooledCounts:
    """Counts and exposures, in bins of time, up to each edge."""

    def __init__(self, trials: Trials) -> None:
        self.bins = bins = Bins.of(trials, _BINS)
        self.trial_count = len(bins.first)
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

    @cached_property
    def dispersion(self) -> Dispersion:
        return Dispersion.of(self.bins)

    @cached_property
    def edges(self) -> Array:
        end = self.bins.after_onset
        widest = max(end // _FEWEST_EDGES, 1)
        edges = [0]
        while edges[-1] < end:
            edges.append(edges[-1] + min(max(round(_SPACING * edges[-1]), 1), widest))
        return np.minimum(edges, end)

    @cached_property
    def _running(self) -> tuple[Array, Array]:
        counts, exposures = (
            np.append(0, x.sum(axis=0).cumsum()) for x in self.by_trial(self.edges)
        )
        return counts.astype(float), exposures.astype(float)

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
