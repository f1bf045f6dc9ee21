"""A clock that keeps one speed in each window of time: after an intervention, or under a stress.

A `CovariateHistories` says when the windows start. With their speeds it makes a `Clock`, which is read by
the same code for arrays and for PyTensor's graph. The compiled kernel reads a `Passage` instead.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, NamedTuple

import numpy as np

from .numerics import Array
from .ops import Value, is_tensor, larger, log, smaller
from .precision import DOUBLE, Precision


@dataclass(frozen=True, eq=False)
class Clock:
    """A window holds its end but not its start. Its speeds and times may be arrays or tensors."""

    bounds: Array  # (..., windows + 1), from 0 to infinity
    speeds: Value  # (..., windows)
    entry: Value = 0.0  # how far into the windows each unit's time begins
    precision: Precision = DOUBLE

    def reading(self, time: Value) -> Value:
        """How far it runs in so much time. A negative time stays negative."""
        starts, widths = self._windows_from_entry
        reading = smaller(time, 0.0)
        for batch in self._batches(time):
            inside = smaller(larger(time[..., None] - starts[..., batch], 0.0), widths[..., batch])
            reading = reading + (self.speeds[..., batch] * inside).sum(axis=-1)
        return reading

    def log_speed(self, time: Value) -> Value:
        """At the end of so much time."""
        edges = self.precision.latest(self.bounds[..., 1:-1])
        passed = ((self.entry + time)[..., None] > edges).sum(axis=-1, keepdims=True)
        is_current = abs(passed - np.arange(self._count)) < 1  # tensors have no ==
        return (is_current * log(self.speeds)).sum(axis=-1)

    def time_until(self, reading: Array) -> Array:
        """The reverse of `reading`, for arrays."""
        widths = self._windows_from_entry[1]
        time = np.zeros(())
        for window in range(self._count - 1):
            speed = self.speeds[..., window]
            width = widths[..., window]
            time = time + np.minimum(reading / speed, width)
            reading = np.maximum(reading - speed * width, 0)
        return time + reading / self.speeds[..., -1]

    @property
    def _count(self) -> int:
        return self.bounds.shape[-1] - 1

    @cached_property
    def _windows_from_entry(self) -> tuple[Value, Value]:
        """Their starts and widths. One that is over by then has no width."""
        if is_tensor(self.entry):
            entry = self.entry
        else:
            entry = np.asarray(self.entry)
        bounds = larger(-entry[..., None] + self.bounds, 0.0)
        return bounds[..., :-1], bounds[..., 1:] - bounds[..., :-1]

    def _batches(self, time: Value) -> Iterator[slice]:
        """Of the windows. One at a time saves an array's memory, and all at once a graph's size."""
        if is_tensor(time, self.speeds):
            yield slice(None)
        else:
            yield from (slice(window, window + 1) for window in range(self._count))


class Passage(NamedTuple):
    """How rows pass through the windows. Those between a row's first and last are passed whole."""

    windows: Array  # (2, ...): the first and the last
    times: Array  # (2, ...): the time in each of the two; all in the first, if they are one
    widths: Array  # of the windows. One that has no end has 0, and the next starts a new path

    @property
    def time_in_last_window(self) -> Array:
        return np.where(self.windows[0] == self.windows[1], self.times[0], self.times[1])


@dataclass(frozen=True, eq=False)
class CovariateHistories:
    """The windows of one or more *paths*, in one list. Each starts at 0, and its last never ends.

    A response has one path for all the rows. Segments have one for each history of covariates.
    """

    starts: Array  # of the windows, by path and then by time
    history: Array  # of each window
    precision: Precision = DOUBLE  # of the times that are set against the starts

    @cached_property
    def first_windows(self) -> Array:
        """Of each path."""
        return np.flatnonzero(np.diff(self.history, prepend=-1))

    @property
    def longest_history(self) -> int:
        """In windows."""
        return int(np.bincount(self.history).max())

    def clock(self, speeds: Value, history: Array | None, entry: Value = 0.0) -> Clock:
        """Of units on these paths, given each window's speed on the last axis."""
        if history is None:
            return Clock(
                np.append(self.starts, np.inf), speeds[..., None, :], entry, self.precision
            )
        windows, bounds = self._padded
        return Clock(bounds[history], speeds[..., windows[history]], entry, self.precision)

    def passage(self, history: Array | None, entry: Array, time: Array) -> Passage:
        """Of units that run for so much time from their entry."""
        lowest = self.first_windows[0 if history is None else history]
        begun = self._search(self.precision.latest(self.starts), history, entry + time, "left")
        last = np.maximum(begun - 1, lowest)
        first = np.minimum(self._search(self.starts, history, entry, "right") - 1, last)
        following = np.append(self.starts[1:], 0.0)
        in_first = np.where(first == last, time, following[first] - entry)
        in_last = np.where(first == last, 0.0, entry + time - self.starts[last])
        widths = np.maximum(following - self.starts, 0)
        return Passage(np.stack([first, last]), np.stack([in_first, in_last]), widths)

    def _search(
        self, starts: Array, history: Array | None, moments: Array, side: Literal["left", "right"]
    ) -> Array:
        if history is None:
            return np.searchsorted(starts, moments, side)
        # NumPy orders complex numbers by one part and then by the other.
        return np.searchsorted(self.history + 1j * starts, history + 1j * moments, side)

    @cached_property
    def _padded(self) -> tuple[Array, Array]:
        """Each path's windows and their bounds, made as long as the longest by empty ones at 0."""
        beyond = np.append(self.first_windows[1:], len(self.starts))
        steps = np.arange(-self.longest_history, 0)
        windows = np.maximum(beyond[:, None] + steps, self.first_windows[:, None])
        return windows, np.column_stack([self.starts[windows], np.full(len(beyond), np.inf)])
