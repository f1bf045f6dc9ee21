"""A rate that drifts before the onset, and what it could go on to do with no response."""

from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .bins import LEAST_FACTOR, POISSON_WEIGHT, TEST_BINS, TINY, Bins, Dispersion

# A drift that is too weak to prove can still pass for a response, so a hint of one is allowed for.
_HINT_Z = 1.3
_BACK_Z = 1.5
_SURE_Z = 3.0
_STEP_COST = 5.0  # in squared z-scores: a step has a time to choose, and a ramp has not


class _Line(NamedTuple):
    """A rate in events per bin and trial."""

    centre: float
    rate: float  # at the centre
    slope: float
    error: float  # of the slope
    factor: float  # of the variance, against Poisson's

    @classmethod
    def through(cls, bins: Bins, end: int) -> "_Line":
        """Fit the bins before `end`. Each trial is centred on itself, so its gain drops out."""
        lengths = np.maximum(np.minimum(bins.beyond, end) - bins.first, 0).astype(float)
        centres, spreads = bins.first + lengths / 2, lengths * (lengths**2 - 1) / 12
        is_used = bins.position < end
        if not (is_used.any() and spreads.any()):
            return cls(0, 0, 0, np.inf, 1)
        offsets = bins.position + 0.5 - centres[bins.trial]
        moments = np.bincount(bins.trial, offsets * is_used, len(lengths))
        rate, slope = is_used.sum() / lengths.sum(), moments.sum() / spreads.sum()
        scatter = np.square(moments - slope * spreads).sum() / (rate * spreads.mean())
        factor = max((scatter + POISSON_WEIGHT) / (len(lengths) - 1 + POISSON_WEIGHT), LEAST_FACTOR)
        error = np.sqrt(factor * rate / spreads.sum())
        return cls(np.average(centres, weights=lengths), rate, slope, error, factor)

    @property
    def z_score(self) -> float:
        return abs(self.slope) / self.error

    def at(self, positions: Array) -> Array:
        return np.maximum(self.rate + self.slope * (positions - self.centre), 0)


class Drift(NamedTuple):
    bins: Bins
    before: _Line  # through the baseline
    ramp: _Line  # through the whole window if that fits, and else the same

    @classmethod
    def of(cls, bins: Bins) -> "Drift | None":
        """Return the drift, or None if there is no sign of one."""
        before, whole = _Line.through(bins, 0), _Line.through(bins, bins.after_onset)
        if not before.rate:
            return None
        edges = np.linspace(0, bins.after_onset, TEST_BINS + 1).astype(int)
        events, exposure = bins.running(np.append(bins.first.min(), edges))[:, 1:]
        # The baseline alone shows little of a slow ramp. Does any step fit the window better?
        surplus, share = events - whole.rate * exposure, exposure / exposure[-1]
        shares = np.abs(np.subtract.outer(share, share))
        variances = whole.factor * events[-1] * shares * (1 - shares) + TINY
        best_step = np.max(np.subtract.outer(surplus, surplus) ** 2 / variances)
        is_one_slope = whole.z_score > _HINT_Z and before.slope * whole.slope > 0
        if is_one_slope and whole.z_score**2 + _STEP_COST > best_step:
            return cls(bins, before, whole)
        # A mere hint is dismissed if the window's last quarter is back at the baseline's rate.
        count, time = (x[-1] - x[-1 - TEST_BINS // 4] for x in (events, exposure))
        variance = before.factor * before.rate * time * (1 + time / exposure[0])
        is_back = abs(count - before.rate * time) < _BACK_Z * np.sqrt(variance)
        return (
            cls(bins, before, before)
            if before.z_score > (_SURE_Z if is_back else _HINT_Z)
            else None
        )

    @property
    def is_sure(self) -> bool:
        return self.before.z_score > _SURE_Z

    @property
    def is_notable(self) -> bool:
        return self.is_sure or self.ramp.z_score > _SURE_Z

    def z_scores(self, starts: Array, stops: Array) -> tuple[Array, Array]:
        """Return by how much each run falls below all that the drift could do, and rises above it.

        The drift may go on along its line, or level off, but it does not turn back.
        """
        bins, before = self.bins, self.before
        late = int(np.floor(before.centre))  # where the baseline's second half starts
        totals = bins.running(np.arange(late, 2 * bins.after_onset + 1))
        events, exposure = totals[:, stops - late] - totals[:, starts - late]
        late_events, late_exposure = totals[:, -late]
        rates = events / np.maximum(exposure, 1)
        factor = Dispersion.of(bins).at
        noise = factor(stops - starts) / np.maximum(exposure, 1) + factor(-late) / late_exposure

        def against(rate: Array, error: Array | float) -> Array:
            return (rates - rate) / np.sqrt(noise * (rates + rate) / 2 + error**2 + TINY**2)

        middles = (starts + stops) / 2
        reach = middles if self.is_sure else np.minimum(middles, -late)  # a hint is not taken far
        error = before.error * (reach - before.centre)
        level = against(late_events / late_exposure, 0)
        scores = [level, against(before.at(reach), error), against(self.ramp.at(middles), error)]
        return np.maximum(-np.max(scores, axis=0), 0), np.maximum(np.min(scores, axis=0), 0)
