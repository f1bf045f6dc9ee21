"""The events around each onset: their intervals, their grid and their rates."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._laws.precision import Grid, Precision

_MOST_STEPS = 1e15  # grid steps from the onset; floats hold whole numbers exactly up to here


@dataclass(frozen=True, eq=False)
class Trials:
    """The events of a set of trials, with every time counted from its own trial's onset."""

    times: Array  # of all events, by trial and then by time
    trial: Array  # the trial of each event
    windows: Array  # (trials, 2): each trial's start and end
    precision: Precision
    known_grid: Grid | None = None  # from a larger set of trials, since a few may not show it

    @classmethod
    def of(cls, trains: list[Array], windows: Any, precision: Precision) -> Self:
        trial = np.repeat(np.arange(len(trains)), [len(train) for train in trains])
        bounds = np.array(windows, dtype=float).reshape(-1, 2)
        return cls(np.concatenate([[], *trains]), trial, bounds, precision)

    @cached_property
    def grid(self) -> Grid | None:
        """The recording's time grid, if any. Intervals show it even if the onsets are off it."""
        if self.known_grid is not None:
            return self.known_grid
        shared = self.precision.grid_of(self.times)
        intervals = np.diff(self.times)[~self.is_last[:-1]]
        own = self.precision.grid_of(np.append(intervals, 0.0))
        if own is None or own.origin or not own.is_coarser_than(shared):
            return shared
        is_regular = own.nearest(intervals).max() == 1  # equal intervals need no grid
        return shared if is_regular else own

    @cached_property
    def _origins(self) -> Array:
        """Each trial's first point of the grid, at or after its onset."""
        grid = self.grid
        assert grid is not None
        origins = np.full(len(self.windows), grid.origin)
        if self.times.size and not grid.holds(self.times):
            last = self.times[self.is_last]
            origins[self.trial[self.is_last]] = last - grid.step * grid.whole_steps(last)
        return origins

    @cached_property
    def points(self) -> tuple[Array, Array, Array]:
        """The grid index of each event, and of each trial's first and last fully recorded step.

        A time stamp may mark the start, the middle or the end of its step. So only a point that
        lies a step inside the window is sure to stand for time that was all recorded.
        """
        grid = self.grid
        assert grid is not None
        points = np.round((self.times - self._origins[self.trial]) / grid.step).astype(np.int64)
        starts = np.maximum(self.windows[:, 0], -_MOST_STEPS * grid.step)
        ends = np.minimum(self.windows[:, 1], _MOST_STEPS * grid.step)
        first = 1 - grid.whole_steps(self._origins - starts)
        return points, first, grid.whole_steps(ends - self._origins) - 1

    @property
    def span(self) -> tuple[float, float]:
        return float(self.windows.min()), float(self.windows.max())

    @cached_property
    def is_last(self) -> Array:
        return np.diff(self.trial, append=-1) != 0

    def only(self, chosen: Array) -> Self:
        """Return the trials with these numbers, which must increase."""
        is_kept = np.isin(self.trial, chosen)
        trial = np.searchsorted(chosen, self.trial[is_kept])
        windows = self.windows[chosen]
        return type(self)(self.times[is_kept], trial, windows, self.precision, self.grid)

    def intervals(self) -> Rows:
        """Return the interval that each event starts. A trial's last is censored at its end."""
        starts = self.times
        ends = np.where(self.is_last, self.windows[self.trial, 1], np.roll(starts, -1))
        entry = np.maximum(starts, 0)
        s = np.minimum(ends, 0) - np.minimum(starts, 0)
        rows = Rows.of(s, np.where(ends > 0, ends - entry, np.nan), ~self.is_last)
        return replace(rows, late_start=entry, precision=self.precision)

    def rate(self, start: Any, end: Any) -> Array:
        """Return the events per unit of time and per trial in each interval (start, end]."""
        events_before, time_before = self._up_to(start)
        events, time = self._up_to(end)
        with np.errstate(invalid="ignore", divide="ignore"):
            return (events - events_before) / (time - time_before).sum(axis=-1)

    def _up_to(self, moments: Any) -> tuple[Array, Array]:
        """Return the number of events by each moment, and how far each trial had been followed."""
        followed_to = np.clip(np.expand_dims(moments, -1), *self.windows.T)
        if self.grid is None:
            return self.precision.count_up_to(np.sort(self.times), moments), followed_to
        points, first, last = self.points
        is_whole = (points >= first[self.trial]) & (points <= last[self.trial])
        ordered = np.sort((self._origins[self.trial] + self.grid.step * points)[is_whole])
        events = np.searchsorted(ordered, np.add(moments, self.grid.tolerance), side="right")
        followed_to = np.clip(
            followed_to, -_MOST_STEPS * self.grid.step, _MOST_STEPS * self.grid.step
        )
        steps = np.clip(self.grid.whole_steps(followed_to - self._origins), first - 1, last)
        return events, self.grid.step * steps

    def rate_ratio(self, start: Any, end: Any) -> Array:
        """Return the rate in each interval (start, end], divided by the rate before the onset."""
        with np.errstate(invalid="ignore", divide="ignore"):
            return self.rate(start, end) / self.rate(-np.inf, 0.0)
