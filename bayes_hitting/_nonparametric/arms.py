"""Nonparametric survival curves after the intervention, with and without it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import stdtrit

from .._data.rows import Rows
from .._laws.numerics import Array
from .kaplan_meier import KaplanMeier

_TRACE = 1e-12  # keeps a resample defined in which no group has both arms
_MOST_RESAMPLES = 500
_FEWEST_RESAMPLES = 100
_RESAMPLED_ROWS = (
    3_000_000  # rows over all the resamples, which sets their number between those two
)


# Turns the counts of a sample into the weights of its rows.
Weighting = Callable[[Array], Array]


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
