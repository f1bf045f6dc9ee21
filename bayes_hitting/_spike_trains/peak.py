"""The most extreme rate within a phase, its time, and the phase's width at half that height.

The runs of time start and stop between the events themselves, so no bin or window sets their scale.
"""

import numpy as np

from .._laws.numerics import Array
from .bins import TINY
from .phase_intervals import (
    PhaseEstimates,
    WithInterval,
    count_limits,
    critical_value,
    factor_of,
)
from .phases import chance_z
from .pooled import PooledCounts

_LENGTH_RATIO = 1.25  # between the numbers of events in the runs that are tried
_STARTS_IN_A_RUN = 8  # more would hardly differ
_MARGIN = 1.0  # as for a phase; less would chase noise on a plateau, and more would blunt a burst
_SHARPNESS = 3.0  # a run's log weight falls by this for each standard error that it is less sure
_LEAST_WEIGHT = 0.03  # of a run that the limits allow for
_SELECTION = 0.75  # of the chance z-score, which the limit nearer the baseline must clear too
_MOST_LOSS = 4.0  # of log-likelihood, for an end of the half-width


class Peak:
    """Times are in the pooled counts' bins from the onset, and rates are per bin and trial."""

    def __init__(self, pooled: PooledCounts, phase: PhaseEstimates, level: float) -> None:
        self._phase, self._baseline = phase, pooled.baseline_rate
        sign, first, last = phase.run
        # One edge more on each side, since those edges are coarse in a long window.
        span = pooled.edges[[max(first - 1, 0), min(last + 1, len(pooled.edges) - 1)]]
        self._edges, self._events, self._exposure, self._factor = pooled.between_events(*span)
        runs = _runs(len(self._edges))
        starts, stops = self._edges[runs]
        (events,), (exposure,) = (np.diff(x[runs], axis=0) for x in (self._events, self._exposure))
        exposure += TINY

        def limits(factor: float, z_score: Array | float) -> Array:
            """Return each run's limit nearer to the baseline, and then the further one."""
            return (count_limits(events, factor, z_score) / exposure)[::sign]

        # The peak lies where the rate is surest to be extreme, given how many such runs there are.
        # On the scale of square roots, a run's standard error does not depend on its rate.
        chance = chance_z(stops - starts, stops)
        errors = np.sqrt(self._factor / exposure) / 2
        sure = sign * np.sqrt((events + (sign < 0)) / exposure) - (chance + _MARGIN) * errors
        best = sure.argmax()
        self._first, self._last = runs[:, best]
        # Runs that are nearly as sure count too, or the estimate would jump between them.
        weights = np.exp(_SHARPNESS * (sure - sure[best]) / np.minimum(errors, errors[best]))
        rate = np.average(events / exposure, weights=weights)
        is_rival = weights > _LEAST_WEIGHT
        # The limits also allow for a sharper peak of which there is only a hint.
        is_rival[np.argmax(sure + _MARGIN * errors)] = True

        z_score = critical_value(pooled, level)
        factor = factor_of(pooled, np.array([np.floor(starts[best]), np.ceil(stops[best])]))
        surely = z_score + _SELECTION * chance
        near = sign * np.max(sign * limits(max(factor, self._factor), surely)[0])
        far = sign * np.max(sign * limits(factor, z_score)[1, is_rival])
        self.rate = (rate, min(near, far, rate), max(near, far, rate))
        time = np.clip((starts[best] + stops[best]) / 2, phase.start[0], phase.stop[0])
        # A jump that decays has its peak just before the run that holds most of it.
        earliest = max(np.min((starts - (stops - starts) / 4)[is_rival]), phase.start[1])
        self.time = (time, min(earliest, time), max(stops[is_rival].max(), time))

    @property
    def half_width(self) -> WithInterval:
        """The higher the peak is taken to be, the narrower it is."""
        rate, *limits = self.rate
        near, far = limits[:: self._phase.sign]
        is_open = np.isinf(self._widths(rate, 1)[2]) and np.isinf(self._phase.stop[0])
        width = min(np.inf if is_open else self._widths(rate, 0)[1], self._phase.duration[0])
        shortest, longest = self._widths(far, _MOST_LOSS)[0], self._widths(near, _MOST_LOSS)[2]
        return width, min(shortest, width), max(longest, width)

    def _widths(self, rate: float, most_loss: float) -> tuple[float, float, float]:
        """Return the least, a middle and the greatest length of the runs that fit within a loss.

        The best run has the largest surplus of events over the rate halfway to the baseline.
        """
        half = (rate + self._baseline) / 2
        surplus = self._phase.sign * (self._events - half * self._exposure)
        # An event weighs about the log of the ratio of the two rates.
        slack = most_loss * self._factor * half / (2 * abs(rate - half) + TINY)
        before, after = surplus[: self._last], surplus[self._first + 1 :]
        starts = np.flatnonzero(before <= before.min() + slack)
        stops = np.flatnonzero(after >= after.max() - slack) + self._first + 1
        # An end may lie anywhere up to the next edge, or beyond the last as far as the phase may.
        edges = np.concatenate([[self._phase.start[1]], self._edges, [self._phase.stop[2]]])
        shortest = max(edges[stops[0]] - edges[starts[-1] + 2], 0)
        longest = edges[stops[-1] + 2] - edges[starts[0]]
        return shortest, edges[stops[0] + 1] - edges[starts[0] + 1], longest


def _runs(edge_count: int) -> Array:
    """Return the indices of the starts and the stops of the runs to try, of shape (2, runs)."""
    steps = np.arange(np.log(edge_count) / np.log(_LENGTH_RATIO) + 1)
    runs = []
    for length in np.unique(np.round(_LENGTH_RATIO**steps)).astype(int):
        starts = np.arange(0, edge_count - 1, max(length // _STARTS_IN_A_RUN, 1))
        runs.append([starts, np.minimum(starts + length, edge_count - 1)])
    return np.hstack(runs)
