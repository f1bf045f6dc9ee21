"""A response's phases, and the latency, peak and duration of the first, from the observed rate."""

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from .._display import number
from .._intervals import DEFAULT_LEVEL
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord
from .bins import LEAST_FACTOR, TINY
from .phase_intervals import (
    PhaseEstimates,
    WithInterval,
    count_limits,
    critical_value,
    estimates_of,
    factor_between_trials,
    factor_of,
)
from .phases import PooledCounts, chance_z, phases_of
from .trials import Trials

_LENGTH_RATIO = 1.25  # between the numbers of events in the runs that are tried
_STARTS_IN_A_RUN = 8  # more would hardly differ
_MARGIN = 1.0  # as for a phase; less would chase noise on a plateau, and more would blunt a burst
_SHARPNESS = 3.0  # a run's log weight falls by this for each standard error that it is less sure
_LEAST_WEIGHT = 0.03  # of a run that the limits allow for
_SELECTION = 0.75  # of the chance z-score, which the limit nearer the baseline must clear too
_MOST_LOSS = 4.0  # of log-likelihood, for an end of the half-width
_QUANTITIES = ("baseline_rate", "latency", "peak_time", "peak", "half_width", "duration")
PHASE_COLUMNS = ["sign"] + [
    name + end for name in ("start", "stop", "rate") for end in ("", "_lower", "_upper")
]
_FEWEST_TRIALS = 5
_NO_ESTIMATE = (np.nan, np.nan, np.nan)


# The most extreme rate within a phase, its time, and the phase's width at half that height. The
# runs of time start and stop between the events themselves, so no bin or window sets their scale.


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


class ObservedRate:
    """The pooled rate of all the trials, in the user's units."""

    def __init__(self, trials: Trials, has_response: bool, level: float = DEFAULT_LEVEL) -> None:
        self._pooled = PooledCounts(trials)
        self._level = level
        self._has_response = has_response and self._pooled.has_baseline
        self._phases: list[PhaseEstimates] = []
        if self._has_response:
            self._phases = estimates_of(self._pooled, phases_of(self._pooled), level)

    def phases(self) -> list[list[float]]:
        """Return a row for each phase, with the `PHASE_COLUMNS`."""
        return [
            [x.sign, *self._as_times(x.start), *self._as_times(x.stop), *self._as_rates(x.rate)]
            for x in self._phases
        ]

    def window_rate(self) -> WithInterval:
        """Return the mean rate from the onset to the window's end."""
        whole = self._pooled.bins.between(np.array([0, self._pooled.bins.after_onset]))
        return self._as_rates(self._mean_rate(*whole))

    def estimates(self) -> dict[str, WithInterval]:
        """Return the baseline's rate, and the features of the first phase."""
        found = dict.fromkeys(_QUANTITIES, _NO_ESTIMATE)
        if not self._pooled.has_baseline:
            return found
        baseline = self._mean_rate(*self._pooled.baseline_by_trial)
        found["baseline_rate"] = self._as_rates(baseline)
        for first in self._phases[:1]:
            peak = Peak(self._pooled, first, self._level)
            found["latency"] = self._as_times(first.start)
            found["peak_time"] = self._as_times(peak.time)
            found["peak"] = self._reported(_ratio(peak.rate, baseline))
            for name, bins in {"half_width": peak.half_width, "duration": first.duration}.items():
                found[name] = self._reported(np.multiply(bins, self._pooled.bins.width))
        return found

    def warnings(self) -> list[WarningRecord]:
        if not self._pooled.has_baseline:
            return [
                WarningRecord(
                    Kind.NO_BASELINE,
                    "Most trials have no baseline, so there is no latency or peak.",
                    "If the window reaches the next onset, end it sooner.",
                    is_note=True,
                )
            ]
        warnings = []
        is_withheld = self._has_response and not self._phases
        if (drift := self._pooled.drift) and (drift.is_notable or is_withheld):
            change = "rising" if (drift.ramp or drift.before).slope > 0 else "falling"
            outcome = "no latency can be told" if is_withheld else "only a change beyond it counts"
            fact = f"The rate seems to be {change} before the onset. With that drift, {outcome}."
            advice = "Check onset=. The baseline rate is the mean over the drift."
            warnings.append(WarningRecord(Kind.UNSTEADY_BASELINE, fact, advice, is_note=True))
        if len(self._phases) > 1:
            each = ", ".join(
                f"{'a rise' if sign > 0 else 'a fall'} from {number(start, 2)}"
                for sign, start, *_ in self.phases()
            )
            warnings.append(
                WarningRecord(
                    Kind.LATER_PHASE,
                    f"The response has {len(self._phases)} phases: {each}. The latency, the peak "
                    "and the duration are those of the first.",
                    is_note=True,
                )
            )
        if self._phases and self._pooled.trial_count < _FEWEST_TRIALS:
            warnings.append(
                WarningRecord(
                    Kind.FEW_EVENTS,
                    "The confidence intervals rest on the variation between trials, so with fewer "
                    f"than {_FEWEST_TRIALS} trials they are rough.",
                    is_note=True,
                )
            )
        return warnings

    def _mean_rate(self, counts: np.ndarray, exposures: np.ndarray) -> WithInterval:
        events, exposure = counts.sum(), exposures.sum() or np.nan
        if not events:
            return 0.0, 0.0, float(gammaincinv(1, (1 + self._level) / 2) / exposure)
        factor = max(factor_between_trials(counts, exposures), LEAST_FACTOR)
        lower, upper = count_limits(events, factor, critical_value(self._pooled, self._level))
        return events / exposure, float(lower / exposure), float(upper / exposure)

    def _as_times(self, positions: WithInterval) -> WithInterval:
        return self._reported(self._pooled.time_of(np.array(positions)))

    def _as_rates(self, per_bin: WithInterval) -> WithInterval:
        return self._reported(np.divide(per_bin, self._pooled.bins.width))

    def _reported(self, values: np.ndarray | WithInterval) -> WithInterval:
        """Return an estimate with its interval, or without it if there is only one trial."""
        estimate, lower, upper = map(float, values)
        if self._pooled.trial_count == 1:
            return estimate, np.nan, np.nan
        return estimate, lower, upper


def table_of_phases(rows: list[list[float]], index: pd.Index | None = None) -> pd.DataFrame:
    if index is None:
        index = pd.RangeIndex(1, len(rows) + 1, name="phase")
    return pd.DataFrame(rows, index, PHASE_COLUMNS, dtype=float).astype({"sign": int})


def _ratio(rate: WithInterval, baseline: WithInterval) -> WithInterval:
    """Return a ratio of rates. The errors of the two add in quadrature, on the log scale."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio, lower, upper = np.divide(rate, [baseline[0], baseline[2], baseline[1]])
        if not (rate[0] and baseline[0]):
            return ratio, lower, upper
        below = np.hypot(np.log(rate[0]) - np.log(rate[1]), np.log(baseline[2] / baseline[0]))
        above = np.hypot(np.log(rate[2] / rate[0]), np.log(baseline[0]) - np.log(baseline[1]))
    return ratio, ratio * np.exp(-below), ratio * np.exp(above)
