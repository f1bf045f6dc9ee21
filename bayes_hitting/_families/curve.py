"""The response curve: many narrow windows, held together by a prior on the steps between them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from .._data.rows import Rows
from .._data.times import rounding_step
from .clock import Clock
from .family import Parameter, StudentT

# Of the log ratio from one window to the next. The heavy tails let the curve lie flat, then jump.
STEP = StudentT(0.0, 0.2)
_FEWEST_WINDOWS, _MOST_WINDOWS, _EVENTS_IN_A_WINDOW = 12, 48, 5
_COVERED = 0.98  # the share of the events before the last window
_GRID_POINTS = 200  # at least so many round times are there for the edges to choose from


@dataclass(frozen=True, kw_only=True)
class Curve(Clock):
    is_curve = True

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
        return [*self.main.describe(), f"a response curve over {len(self.windows)} windows"]

    def legend(self) -> list[str]:
        return super().legend()[:-1]  # results print no row for each window

    @property
    def simplification(self) -> str:
        return "use a few windows of your own"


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
    step = _round_below(span / _GRID_POINTS)
    # Or some windows would hold more of the recorded values than their width accounts for.
    if (rounding := rows.resolution or rounding_step(events)) > step / 20:
        step = rounding * max(round(step / rounding), 1)
    grid = step * np.arange(1, span // step + 1)
    progress = grid / span + np.searchsorted(events, grid, side="right") / len(events)
    count = np.clip(len(events) // _EVENTS_IN_A_WINDOW, _FEWEST_WINDOWS, _MOST_WINDOWS)
    targets = np.arange(1, count) / count * progress.max(initial=0)
    edges = np.unique(grid[np.searchsorted(progress, targets)]) if grid.size else grid
    return tuple(float(f"{edge:.9g}") for edge in edges if edge < times.max() * (1 - 1e-6))


def _round_below(value: float) -> float:
    """The largest of 1, 2 and 5 times a power of ten that does not exceed it."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(max((x * power for x in (2, 5) if x * power <= value), default=power))
