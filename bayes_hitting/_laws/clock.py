"""A clock that keeps one speed in each window of time: after an intervention, or under a stress.

A `CovariateHistories` says when the windows start. With their speeds it makes a `Clock`, which
serves both arrays and PyTensor's graph. The compiled kernel reads a `Passage` instead.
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
    """A piecewise linear time scale, on arrays or tensors. Windows are open on the left."""

    bounds: Array  # (..., windows + 1), from 0 to infinity
    speeds: Value  # (..., windows)
    entry: Value = 0.0  # how far into the windows each unit's time begins
    precision: Precision = DOUBLE

    def reading(self, time: Value) -> Value:
        """Return how far the clock runs in the given time. A negative time stays negative."""
        starts, widths = self._windows_from_entry
        reading = smaller(time, 0.0)
        for batch in self._batches(time):
            inside = smaller(larger(time[..., None] - starts[..., batch], 0.0), widths[..., batch])
            reading = reading + (self.speeds[..., batch] * inside).sum(axis=-1)
        return reading

    def log_speed(self, time: Value) -> Value:
        """Return the log of the clock's speed at the given time since entry."""
        edges = self.precision.latest(self.bounds[..., 1:-1])
        passed = ((self.entry + time)[..., None] > edges).sum(axis=-1, keepdims=True)
        is_current = abs(passed - np.arange(self._count)) < 1  # tensors have no ==
        return (is_current * log(self.speeds)).sum(axis=-1)

    def time_until(self, reading: Array) -> Array:
        """Return the time at which the clock shows this reading. It takes arrays only."""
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
        """The windows' starts and widths from entry. One that ends before entry has no width."""
        if is_tensor(self.entry):
            entry = self.entry
        else:
            entry = np.asarray(self.entry)
        bounds = larger(-entry[..., None] + self.bounds, 0.0)
        return bounds[..., :-1], bounds[..., 1:] - bounds[..., :-1]

    def _batches(self, time: Value) -> Iterator[slice]:
        """Yield slices of the windows: singly to save memory, or all at once for a small graph."""
        if is_tensor(time, self.speeds):
            yield slice(None)
        else:
            yield from (slice(window, window + 1) for window in range(self._count))


class Passage(NamedTuple):
    """How rows pass through the windows. Those between a row's first and last are passed whole."""

    windows: Array  # (2, ...): the first and the last
    times: Array  # (2, ...): the time in each of the two; all in the first, if they are one
    widths: Array  # of the windows. One that has no end has 0, and the next starts a new history

    @property
    def time_in_last_window(self) -> Array:
        return np.where(self.windows[0] == self.windows[1], self.times[0], self.times[1])


@dataclass(frozen=True, eq=False)
class CovariateHistories:
    """The windows of one or more covariate histories, in one list.

    Each history starts at 0, and its last window never ends. A response has one history for all
    the rows; segments may have many.
    """

    starts: Array  # of the windows, by history and then by time
    history: Array  # the index of each window's history
    precision: Precision = DOUBLE  # of the times that are compared with the starts

    @cached_property
    def first_windows(self) -> Array:
        """The index of each history's first window."""
        return np.flatnonzero(np.diff(self.history, prepend=-1))

    @property
    def longest_history(self) -> int:
        """The number of windows in the longest history."""
        return int(np.bincount(self.history).max())

    def clock(self, speeds: Value, history: Array | None, entry: Value = 0.0) -> Clock:
        """Return the clock of units with these histories. `speeds` has the windows last."""
        if history is None:
            return Clock(
                np.append(self.starts, np.inf), speeds[..., None, :], entry, self.precision
            )
        windows, bounds = self._padded
        return Clock(bounds[history], speeds[..., windows[history]], entry, self.precision)

    def passage(self, history: Array | None, entry: Array, time: Array) -> Passage:
        """Return the windows that units pass through in the given time from their entry."""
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
        """Each history's windows and bounds, padded to one length by empty windows at 0."""
        beyond = np.append(self.first_windows[1:], len(self.starts))
        steps = np.arange(-self.longest_history, 0)
        windows = np.maximum(beyond[:, None] + steps, self.first_windows[:, None])
        return windows, np.column_stack([self.starts[windows], np.full(len(beyond), np.inf)])


@dataclass(frozen=True)
class Windows:
    """Consecutive intervals, open on the left. The first also holds 0, and the last never ends."""

    edges: tuple[float, ...]
    precision: Precision = DOUBLE  # of the times that are compared with the edges
    label_digits: int = 12

    def __len__(self) -> int:
        return len(self.edges) + 1

    @cached_property
    def starts(self) -> Array:
        return np.array([0.0, *self.edges])

    @cached_property
    def ends(self) -> Array:
        return np.array([*self.edges, np.inf])

    @cached_property
    def bounds(self) -> Array:
        return np.append(0.0, self.ends)

    @cached_property
    def labels(self) -> list[str]:
        """The windows' names, such as "24:30", and "60:" for the last."""
        edges = [f"{edge:.{self.label_digits}g}" for edge in self.edges]
        return [f"{start}:{end}" for start, end in zip(["0", *edges], [*edges, ""], strict=True)]

    @cached_property
    def histories(self) -> CovariateHistories:
        return CovariateHistories(self.starts, np.zeros(len(self), dtype=np.intp), self.precision)

    def index_of(self, times: Array) -> Array:
        return self.histories.passage(None, np.zeros_like(times), times).windows[1]

    def clock(self, speeds: Value, entry: Value = 0.0) -> Clock:
        return Clock(self.bounds, speeds, entry, self.precision)
