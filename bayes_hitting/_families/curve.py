"""The response curve: many narrow windows, held together by a prior on the steps between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import xlogy

from .._data.rows import Rows
from .._data.times import rounding_step
from .._errors import counted
from .._laws.numerics import Array
from .._laws.windows import EDGE_TOLERANCE
from .clock import Clock
from .family import Normal, Parameter

# Of the log ratio from one window to the next. The heavy tails let the curve lie flat, then jump.
STEP = Normal(0.0, 0.2, degrees=3.0)
_FEWEST_WINDOWS, _MOST_WINDOWS, _EVENTS_IN_A_WINDOW = 12, 48, 5
_COVERED = 0.98  # the share of the events before the last window
_MOST_SPLITS = 12
_SHARP_GAIN = 8.0  # in log-likelihood; steady events seldom reach it in any window
_GRID_POINTS = 200  # at least so many round times are there for the edges to choose from


@dataclass(frozen=True, kw_only=True)
class Curve(Clock):
    is_curve = True
    simplification = "use a few windows of your own"

    def _window_parameters(self) -> list[Parameter]:
        previous = (None, *self.drift_ratios[:-1])
        return [
            Parameter(name, STEP._replace(follows=before), (0, 0), auxiliary=True)
            for name, before in zip(self.drift_ratios, previous, strict=True)
        ]

    @property
    def settings(self) -> dict[str, Any]:
        return self.main.settings | {"response": "curve"}

    def describe(self) -> list[str]:
        windows = counted(len(self.windows), "window")
        return [*self.main.describe(), f"a response curve over {windows}"]

    def legend(self) -> list[str]:
        return super().legend()[:-1]  # results print no row for each window


def curve_edges(rows: Rows) -> tuple[float, ...]:
    """Round times, spread half by time and half by events.

    A peak then gets narrow windows, and a pause still gets some.
    """
    rows = rows.typical
    times = rows.until[rows.reached]
    events = np.sort(rows.until[rows.reached & rows.seen])
    span = np.quantile(times, _COVERED, method="lower")
    if not (span and events.size):
        return ()
    rounding = rows.resolution or rounding_step(events)
    grid = _round_times(span, _GRID_POINTS, rounding)
    progress = grid / span + np.searchsorted(events, grid, side="right") / len(events)
    count = np.clip(len(events) // _EVENTS_IN_A_WINDOW, _FEWEST_WINDOWS, _MOST_WINDOWS)
    targets = np.arange(1, count) / count * progress.max(initial=0)
    edges = np.unique(grid[np.searchsorted(progress, targets)]) if grid.size else grid
    edges = _with_sharp_changes(edges, events, _round_times(span, 10 * _GRID_POINTS, rounding))
    return tuple(float(f"{edge:.9g}") for edge in edges if edge < times.max() * (1 - 1e-6))


def _round_times(span: float, count: int, rounding: float) -> Array:
    """Multiples of the data's own step, or some windows would hold too many of their values."""
    step = _round_below(span / count)
    if rounding > step / 20:
        step = rounding * max(round(step / rounding), 1)
    return step * np.arange(1, span // step + 1)


def _with_sharp_changes(edges: Array, events: Array, grid: Array) -> Array:
    """Split each window in which the events come far more densely on one side of some time."""

    def count(times: Array) -> Array:
        return np.searchsorted(events, times * EDGE_TOLERANCE, side="right")

    def fit(start: Array, end: Array) -> Array:
        """Of a constant rate. Times of 0 are left out, as they come from rounding."""
        return xlogy(count(end) - count(start), (count(end) - count(start)) / (end - start))

    for _ in range(_MOST_SPLITS if edges.size else 0):
        bounds, cuts = np.append(0, edges), grid[grid < edges[-1]]
        after = np.searchsorted(bounds, cuts)
        start, end = bounds[after - 1], bounds[after]
        inside = np.minimum(cuts - start, end - cuts) > grid[0] / 2
        start, cuts, end = start[inside], cuts[inside], end[inside]
        gains = fit(start, cuts) + fit(cuts, end) - fit(start, end)
        if gains.max(initial=0) < _SHARP_GAIN:
            break
        edges = np.union1d(edges, cuts[gains.argmax()])
    return edges


def _round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed it."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(max((x * power for x in (2, 5) if x * power <= value), default=power))
