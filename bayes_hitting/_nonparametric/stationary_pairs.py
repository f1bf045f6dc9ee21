"""The randomization test and the restricted means, for an intervention at a random moment."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from .._data.rows import FEWEST_ROWS, Rows
from .._display import number
from .._laws.numerics import Array
from .._laws.precision import Grid
from .._warnings import Kind, WarningRecord
from .adjustment import Adjustment
from .arms import (
    NOT_FOLLOWED,
    Arms,
    Horizon,
    KaplanMeierArm,
    follow_up_of_treated,
    table_of_mean_times,
)
from .results import (
    BlindSpot,
    Estimators,
    ModelFreeEffect,
    ModelFreeTest,
    NoEstimate,
    NoTest,
    merged,
    monte_carlo_pvalue,
)

_METHOD = "randomization test of the intervention's timing"
_BINS = 64
_RUN_LENGTHS = (1, 2, 4, 8, 16, 32)
# How the test's 5% is shared between a sustained change and a brief one.
_SUSTAINED_LEVEL = 0.035
_BRIEF_LEVEL = 0.015
_MOST_UNITS = 1_000_000
_MOST_DRAWS = 200_000_000  # replicates times rows
_FEWEST_STEPS = 5  # in the median interval, for the grid not to count as coarse
_MANY_ZEROS = 5


# The randomization test of an intervention at a random moment. With no effect, the intervention is
# uniform within its interval. So splitting each s + r at a new random point gives the exact null
# law of any statistic, for any process.


def obstacle(rows: Rows) -> str | None:
    """Return why the data rule out the test, or None if they do not."""
    if rows.is_interval.any():
        return "needs the time of each event, and some are known only to lie in an interval"
    if rows.units > max(rows.n, _MOST_UNITS):
        return f"redraws every unit, and the weights add up to over {_MOST_UNITS:,}"
    if rows.event_observed.all():
        return None
    end = _end_of_follow_up(rows)
    if rows.precision.is_after(rows.r.max(), end):
        return (
            "needs one common censoring time with no event after it, but a row is censored at "
            f"r = {end:g} and another is followed to {rows.r.max():g}"
        )
    if rows.counts @ ~rows.precision.is_after(rows.total, end) < max(FEWEST_ROWS, rows.units / 10):
        return f"can only use rows with s + r within the censoring time {end:g}, and too few are"
    return None


def _end_of_follow_up(rows: Rows) -> float:
    return float(rows.r[~rows.event_observed].min(initial=np.inf))


@dataclass(frozen=True)
class _Splits:
    """The values that each row's r could as well have had, with the same total.

    Without a grid that is anywhere from `lowest` to `highest`. On one it is any of `places` evenly
    spaced points, which holds whether the times were rounded down, up or to the nearest.
    """

    lowest: Array
    highest: Array
    places: Array
    step: float  # 0 without a grid

    @classmethod
    def of(cls, rows: Rows) -> Self:
        of_s, of_r = _grids(rows)
        grids = [grid for grid in (of_s, of_r) if grid is not None]
        if not grids:
            return cls(np.zeros(rows.n), rows.total, np.ones(rows.n), 0.0)._within_follow_up(rows)
        coarser = max(grids, key=lambda grid: grid.step)
        down = coarser.whole_steps(rows.r - _first_whole_cell(of_r))
        up = coarser.whole_steps(rows.s - _first_whole_cell(of_s))
        is_inside = (down >= 0) & (up >= 0)
        lowest = rows.r - coarser.step * np.where(is_inside, down, 0)
        highest = rows.r + coarser.step * np.where(is_inside, up, 0)
        places = np.where(is_inside, down + up + 1, 1)
        # A cell at 0 may be whole, half or empty. If both s and r have it, the two can swap.
        is_shared = not (coarser.is_coarser_than(of_s) or coarser.is_coarser_than(of_r))
        only_r_is_zero = rows.event_observed & (down < 0) & (up >= 0)
        only_s_is_zero = rows.event_observed & (up < 0) & (down >= 0)
        if is_shared and only_r_is_zero.any() and only_s_is_zero.any():
            at_zero = only_r_is_zero | only_s_is_zero
            lowest = np.where(at_zero, 0.0, lowest)
            highest = np.where(at_zero, rows.total, highest)
            places = np.where(at_zero, 2, places)
        return cls(lowest, highest, places, coarser.step)._within_follow_up(rows)

    def _within_follow_up(self, rows: Rows) -> Self:
        """Hold a row fixed unless its event would have been observed under every split."""
        moves = rows.event_observed & ~rows.precision.is_after(
            self.highest + self.step, _end_of_follow_up(rows)
        )
        lowest, highest = (np.where(moves, x, rows.r) for x in (self.lowest, self.highest))
        return replace(self, lowest=lowest, highest=highest)

    @property
    def can_move(self) -> Array:
        return self.highest > self.lowest

    def only(self, chosen: Array) -> Self:
        return type(self)(self.lowest[chosen], self.highest[chosen], self.places[chosen], self.step)

    def draw(self, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        fractions = rng.random(shape)
        if self.step:
            fractions = np.floor(fractions * self.places) / np.maximum(self.places - 1, 1)
        return self.lowest + fractions * (self.highest - self.lowest)


def _grids(rows: Rows) -> tuple[Grid | None, Grid | None]:
    """Return the grids of s and of r. A shared grid is easier to detect in both together."""
    both = np.append(rows.s[rows.event_observed], rows.r[rows.event_observed])
    shared = rows.precision.grid_of(both, resolution=rows.resolution)
    of_s = rows.grid_of(rows.s, rows.event_observed)
    of_r = rows.grid_of(rows.r, rows.event_observed)
    return of_s or shared, of_r or shared


def _first_whole_cell(grid: Grid | None) -> float:
    """Return the first grid point that stands for a whole step of true times."""
    if grid is None:
        return 0.0
    return grid.origin or grid.step


def randomized(rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Draw data sets with the same s + r, and each intervention at a new random moment."""
    r = np.clip(_Splits.of(rows).draw((count, rows.n), rng), 0, rows.total)
    return replace(rows.repeated(count), s=rows.total - r, r=r)


def randomization_test(rows: Rows, replicates: int, rng: np.random.Generator) -> ModelFreeTest:
    """Test by the larger of two z-scores: for a sustained change of speed, and a brief response."""
    # In one order, so that a seed gives the same answer however the rows were listed.
    rows = rows[np.lexsort((rows.r, rows.event_observed, rows.precision.tied(rows.total)))]
    splits = _Splits.of(rows)
    warnings = _warnings_about_grid(rows, splits)
    if splits.can_move.sum() < 2:
        return ModelFreeTest(0.0, 1.0, _METHOD, warnings=warnings, _least_pvalue=1.0)
    replicates = min(replicates, max(_MOST_DRAWS // rows.n, 199))
    statistics = _statistics(rows[splits.can_move], splits.only(splits.can_move), replicates, rng)
    return ModelFreeTest(
        float(statistics[0]),
        monte_carlo_pvalue(statistics, statistics[0]),
        _METHOD,
        replicates,
        warnings=warnings,
        _least_pvalue=monte_carlo_pvalue(statistics, statistics.max()),
    )


def _statistics(rows: Rows, splits: _Splits, replicates: int, rng: np.random.Generator) -> Array:
    """Return the observed statistic, followed by those of the replicates."""
    total = rows.precision.tied(rows.total)
    weights = _weights(total) / total
    expected = (splits.lowest + splits.highest) / 2 @ weights
    width = np.quantile(total, 0.9) / _BINS
    slack = rows.precision.error(width * _BINS)
    sustained = np.empty(1 + replicates)
    counts = np.empty((1 + replicates, _BINS))
    for i in range(1 + replicates):
        r = splits.draw((rows.n,), rng) if i else rows.r
        sustained[i] = abs(r @ weights - expected)
        bins = np.minimum((r + slack) / width, _BINS).astype(np.intp)
        counts[i] = np.bincount(bins, minlength=_BINS)[:_BINS]
    # The observed data set is treated like all the others, which keeps the test exact.
    brief = _largest_run(counts)
    offset = np.quantile(brief, 1 - _BRIEF_LEVEL) - np.quantile(sustained, 1 - _SUSTAINED_LEVEL)
    return np.maximum(sustained, brief - offset)


def _warnings_about_grid(rows: Rows, splits: _Splits) -> list[WarningRecord]:
    if not splits.step:
        return []
    step = number(splits.step)
    if np.round(np.median(rows.total) / splits.step, 1) < _FEWEST_STEPS:
        return [
            WarningRecord(
                Kind.COARSE_TIMES,
                "The times are too coarse for the model-free test to see much: they lie on a "
                f"grid of {step}, and the median of s + r is only "
                f"{number(np.median(rows.total))}.",
                f"It could use {splits.can_move.sum():,} of {rows.n:,} units, and may miss an "
                "effect.",
            )
        ]
    zeros = int(np.sum(rows.event_observed & (rows.r == 0)))
    if zeros >= _MANY_ZEROS and not splits.can_move[rows.r == 0].any():
        return [
            WarningRecord(
                Kind.COARSE_TIMES,
                f"The model-free test leaves out the {zeros:,} events at r = 0, which rounding to "
                f"{step} alone can explain.",
                "The times are too coarse for it to see a response within that step.",
            )
        ]
    return []


def _weights(total: Array) -> Array:
    """Return rank scores for a change of speed in lognormal intervals, scaled to give a z-score."""
    _, position, ties = np.unique(total, return_inverse=True, return_counts=True)
    middle_ranks = np.cumsum(ties) - ties / 2
    normal_scores = ndtri(middle_ranks / len(total))[position]
    lower, upper = np.log(np.quantile(total, [0.25, 0.75]))
    weights = 2 * (upper - lower) / (2 * ndtri(0.75)) + normal_scores
    if not weights.any():  # the totals are all equal
        weights = np.ones(len(total))
    return weights / np.sqrt(weights @ weights / 12)


def _largest_run(counts: Array) -> Array:
    """Return each data set's largest absolute z-score of the count of events in a run of bins."""
    running = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
    runs = np.sqrt(np.hstack([running[:, k:] - running[:, :-k] for k in _RUN_LENGTHS]) + 3 / 8)
    # The root of a count has a spread near 1/2; a floor keeps nearly empty runs from dominating.
    centre = np.median(runs, axis=0)
    spread = np.maximum(np.mean(np.abs(runs - centre), axis=0) * np.sqrt(np.pi / 2), 0.3)
    return np.abs((runs - centre) / spread).max(axis=1)


class StationaryEstimators(Estimators):
    blind_spots = BlindSpot.CANCELLING_EFFECTS

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if reason := obstacle(rows):
            raise NoTest(f"it {reason}.")
        each = np.repeat(np.arange(rows.n), rows.counts)
        return randomization_test(replace(rows[each], weight=None), replicates, rng)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """Compare R with S as the control: with no effect they have one law, for any process."""
        rows, _ = merged(rows, adjustment)
        if not (follow_up := follow_up_of_treated(rows)):
            raise NoEstimate("no unit was followed after its intervention.")
        time = horizon.within(follow_up, NOT_FOLLOWED)
        everyone = np.ones(rows.n, dtype=bool)
        after = KaplanMeierArm(everyone, rows.r, rows.event_observed, time)
        arms = Arms(rows, after, KaplanMeierArm(everyone, rows.s, everyone, time), follow_up)
        table = table_of_mean_times(arms, time, level, rng)
        method = "the Kaplan-Meier curve of r against s, resampled"
        return ModelFreeEffect(table, method, time, _arms=arms)
