"""Survival with and without the intervention, and the restricted means up to a horizon."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from .._data.rows import Rows
from .._display import number
from .._errors import InputError
from .._intervals import INTERVAL_COLUMNS
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord
from .kaplan_meier import KaplanMeier

_STILL_FOLLOWED = 0.1  # the proportion of the units still followed at the default horizon
# A horizon below this fraction of the default leaves out much of the follow-up.
SHORT_HORIZON_FRACTION = 0.5
_ROUNDING = 1e-6  # the relative error of the times
_TRACE = 1e-12  # keeps a resample defined in which no group has both arms
_MOST_RESAMPLES = 500
_FEWEST_RESAMPLES = 100
_RESAMPLED_ROWS = 3_000_000  # over all the resamples, which sets their number between those two

# Turns the counts of a sample into the weights of its rows.
Weighting = Callable[[Array], Array]
GAIN = "restricted_time_gained"
MEAN_TIMES = ["restricted_mean_with", "restricted_mean_without", GAIN]
NOT_FOLLOWED = "no unit was followed for that long after its intervention"
FEWEST_UNITS = 5  # behind either curve
_NO_SPREAD = 1e-10  # a margin of the time gained that counts as 0, relative to the horizon


class UnusableHorizon(InputError):
    """The given horizon allows no estimate, but another would."""

    @classmethod
    def because(cls, horizon: float, reason: str) -> Self:
        return cls(
            f"There is no model-free restricted mean up to a horizon of {horizon:g}: {reason}."
        )

    @property
    def warning(self) -> WarningRecord:
        """The refusal as a warning, for a result that stands without the restricted means."""
        return WarningRecord(Kind.UNUSABLE_HORIZON, str(self))


class Horizon(NamedTuple):
    time: float
    is_default: bool  # only a default horizon may be shortened

    def within(self, follow_up: float, reason: str) -> float:
        """Return the horizon. Beyond `follow_up`, shorten a default one and refuse any other."""
        if self.time <= follow_up * (1 + _ROUNDING):
            return self.time
        if not self.is_default:
            advice = f"Give a horizon of at most {number(_rounded_down(follow_up))}"
            raise UnusableHorizon.because(self.time, f"{reason}. {advice}")
        return _rounded_down(follow_up)


def default_horizon(rows: Rows) -> float:
    rows = rows.typical
    times = rows.r[rows.interrupted]
    return _rounded_down(np.quantile(times, 1 - _STILL_FOLLOWED) or times.max() or rows.s.max())


def _rounded_down(time: float) -> float:
    """Round down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")


def unweighted(counts: Array) -> Array:
    return counts


def balanced_within(strata: Array, is_treated: Array) -> Weighting:
    """Weight each unit by the other arm's share of its group, as Mantel and Haenszel do."""
    cells = 2 * strata.astype(np.int64) + is_treated

    def weighted(counts: Array) -> Array:
        sizes = np.bincount(cells, counts, 2 * strata.max().item() + 2)
        own, other = sizes[cells], sizes[cells ^ 1]
        shares = np.maximum(other, _TRACE) / np.maximum(own + other, 1)
        return counts * shares * counts.sum()  # so that a unit that counts weighs 1 or more

    return weighted


class FollowUp(NamedTuple):
    """The units behind a curve."""

    members: Array  # which rows they are
    times: Array  # how long each was followed, on the curve's axis
    event_observed: Array
    censored: Array  # an untreated unit that leaves to be treated is neither


class Arm(Protocol):
    """A survival curve. Each method takes a count for each row, so that it serves any resample."""

    follow_up: FollowUp

    def restricted_mean(self, counts: Array) -> float: ...

    def survival(self, counts: Array, times: Array) -> Array: ...


class KaplanMeierArm:
    """The Kaplan-Meier curve of some of the rows."""

    def __init__(
        self,
        members: Array,
        times: Array,
        event_observed: Array,
        horizon: float,
        weighted: Weighting = unweighted,
    ) -> None:
        self._weighted = weighted
        has_event = event_observed[members]
        self.follow_up = FollowUp(members, times[members], has_event, ~has_event)
        self._curve = KaplanMeier(times[members], has_event)
        self._widths = np.diff(np.minimum(self._curve.times, horizon), prepend=0, append=horizon)

    def restricted_mean(self, counts: Array) -> float:
        return float(self._steps(counts) @ self._widths)

    def survival(self, counts: Array, times: Array) -> Array:
        return self._steps(counts)[np.searchsorted(self._curve.times, times, side="right")]

    def _steps(self, counts: Array) -> Array:
        return self._curve.steps(self._weighted(counts)[self.follow_up.members])


@dataclass(frozen=True)
class Arms:
    rows: Rows
    treated: Arm
    untreated: Arm
    max_follow_up: float  # the time up to which both curves are known
    note: str = ""  # on how to read the untreated curve

    def with_margins(
        self, statistic: Callable[[Array], Array], level: float, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Return a statistic of the counts, and its margins of error from resampling the units."""
        rows = self.rows
        arms = [arm.follow_up.members for arm in (self.treated, self.untreated)]
        wanted = np.clip(_RESAMPLED_ROWS // rows.n, _FEWEST_RESAMPLES, _MOST_RESAMPLES)
        resampled: list[Array] = []
        while len(resampled) < wanted:
            counts = rng.multinomial(rows.units, rows.counts / rows.units)
            if all(counts @ members for members in arms):
                resampled.append(statistic(counts))
        # Student's quantile, since a small arm gives only a rough standard error.
        freedom = min(rows.counts @ members for members in arms) - 1
        margins = stdtrit(freedom, 0.5 + level / 2) * np.std(resampled, axis=0, ddof=1)
        return statistic(rows.counts), margins


def follow_up_of_treated(rows: Rows) -> float:
    """Return how far the treated units' Kaplan-Meier curve is known, or 0 if they are too few."""
    treated = rows[rows.treated]
    if treated.units < FEWEST_UNITS:
        return 0.0
    if treated.event_observed[treated.r == treated.r.max()].all():
        return np.inf
    return float(treated.r.max())


def table_of_mean_times(
    arms: Arms, horizon: float, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    def mean_times(counts: Array) -> Array:
        means = [arm.restricted_mean(counts) for arm in (arms.treated, arms.untreated)]
        return np.array([*means, means[0] - means[1]])

    estimates, margins = arms.with_margins(mean_times, level, rng)
    if margins[-1] < _NO_SPREAD * horizon:
        raise UnusableHorizon.because(
            horizon, "no event came so soon. Give a longer horizon, in the data's unit of time"
        )
    intervals = estimates[:, None] + margins[:, None] * [0, -1, 1]
    lowest = np.array([[0], [0], [-horizon]])
    return pd.DataFrame(np.clip(intervals, lowest, horizon), MEAN_TIMES, INTERVAL_COLUMNS)
