"""A response's phases, and the latency, peak and duration of the first, from the observed rate."""

from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import gammaincinv

from .._display import number
from .._intervals import DEFAULT_LEVEL
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .dispersion import LEAST_FACTOR
from .peak import Peak
from .phase_intervals import (
    PhaseEstimates,
    WithInterval,
    count_limits,
    critical_value,
    estimates_of,
    factor_between_trials,
)
from .phases import phases_of
from .pooled import PooledCounts
from .trials import Trials

_QUANTITIES = ("baseline_rate", "latency", "peak_time", "peak", "half_width", "duration")
PHASE_COLUMNS = ["sign"] + [
    name + end for name in ("start", "stop", "rate") for end in ("", "_lower", "_upper")
]
_FEWEST_TRIALS = 5
_NO_ESTIMATE = (np.nan, np.nan, np.nan)


class ObservedRate:
    """The pooled rate of all the trials, in the user's units."""

    def __init__(self, trials: Trials, has_response: bool, level: float = DEFAULT_LEVEL) -> None:
        self._pooled = PooledCounts(trials)
        self._level = level
        self._has_response = has_response and self._pooled.has_baseline

    @cached_property
    def _phases(self) -> list[PhaseEstimates]:
        if not self._has_response:
            return []
        return estimates_of(self._pooled, phases_of(self._pooled), self._level)

    def phases(self) -> list[list[float]]:
        """Return a row for each phase, with the `PHASE_COLUMNS`."""
        return [
            [x.sign, *self._as_times(x.start), *self._as_times(x.stop), *self._as_rates(x.rate)]
            for x in self._phases
        ]

    def window_rate(self) -> WithInterval:
        """Return the mean rate from the onset to the window's end."""
        whole = self._pooled.by_trial(np.array([0, self._pooled.bins.after_onset]))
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
            change = "rises" if drift.before.slope > 0 else "falls"
            outcome = "no latency can be told" if is_withheld else "only a change beyond it counts"
            fact = f"The rate already {change} before the onset. With that drift, {outcome}."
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
