"""The windows into which some edges split time, and their names."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .clock import Clock, CovariateHistories
from .numerics import Array
from .ops import Value
from .precision import DOUBLE, Precision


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
