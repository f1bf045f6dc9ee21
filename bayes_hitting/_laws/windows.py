"""Stretches of the time after the intervention, each with a drift ratio of its own."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .numerics import Array
from .ops import Value, larger, smaller
from .precision import DOUBLE, Precision


class Passage(NamedTuple):
    """How rows pass through the windows. Those between a row's first and last are passed whole."""

    windows: Array  # (2, ...): the first and the last
    times: Array  # (2, ...): the time in each of the two; all in the first, if they are one
    widths: Array  # of the windows. One that has no end has 0, and the next starts a new clock

    def in_full(self) -> tuple[Array, Array]:
        """Every window that each row passes, and its time there, padded with zeros."""
        first, last = self.windows[..., None]
        windows = first + np.arange((last - first).max() + 1)
        times = np.where(windows < last, self.widths[np.minimum(windows, last)], 0.0)
        times += (windows == last) * self.times[1, ..., None]
        times[..., 0] = self.times[0]
        return np.minimum(windows, last), times


@dataclass(frozen=True)
class Windows:
    """A window holds its end but not its start. The first also holds 0, and the last never ends."""

    edges: tuple[float, ...]
    precision: Precision = DOUBLE  # of the times that are set against the edges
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
        """As in "24:30", and "60:" for the last."""
        edges = [f"{edge:.{self.label_digits}g}" for edge in self.edges]
        return [f"{start}:{end}" for start, end in zip(["0", *edges], [*edges, ""], strict=True)]

    def index_of(self, times: Array) -> Array:
        return np.searchsorted(self.precision.latest(self.ends[:-1]), times)

    def hold(self, times: Value) -> Value:
        """The same as a flag for each window, on a new last axis; for arrays or tensors."""
        bounds = np.append(-np.inf, self.precision.latest(self.ends))
        return (times[..., None] > bounds[:-1]) & (times[..., None] <= bounds[1:])

    def overlaps(self, entry: Value, until: Value) -> Value:
        """The time between two moments that lies in each window; for arrays or tensors."""
        inside = smaller(until[..., None], self.ends) - larger(entry[..., None], self.starts)
        return larger(inside, 0.0)

    def passage(self, entry: Array, r: Array) -> Passage:
        last = self.index_of(entry + r)
        first = np.minimum(np.searchsorted(self.edges, entry, side="right"), last)
        in_first = np.where(first == last, r, self.ends[first] - entry)
        in_last = np.where(first == last, 0.0, entry + r - self.starts[last])
        widths = np.append(np.diff(self.starts), 0.0)
        return Passage(np.stack([first, last]), np.stack([in_first, in_last]), widths)
