"""The response curve: many narrow windows, held together by a prior on the steps between them."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from .._data.rows import Rows
from .._errors import counted
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._laws.windows import Windows
from .._words import Words
from .description import FamilyArguments
from .parameters import Normal, Parameter
from .windowed import Windowed

# The prior of the log ratio's step between windows. Heavy tails let the curve lie flat, then jump.
STEP = Normal(0.0, 0.2, degrees=3.0)
_FEWEST_WINDOWS = 12
_MOST_WINDOWS = 48
_EVENTS_IN_A_WINDOW = 5
_COVERED = 0.98  # the proportion of the treated rows that end before the last window
_MOST_SPLITS = 12
_SHARP_GAIN = 8.0  # in log-likelihood; steady events seldom reach it in any window
_CANDIDATES = 200  # times for the edges to choose from
_OFF_TIES = 1e-3 * np.pi  # a fraction of a window, so that no candidate meets its target exactly


@dataclass(frozen=True, kw_only=True)
class Curve(Windowed):
    is_curve = True
    simplification = "use a few windows of your own"

    @cached_property
    def windows(self) -> Windows:
        are_round = all(edge == float(f"{edge:.9g}") for edge in self.edges)
        return Windows(self.edges, self.precision, label_digits=9 if are_round else 6)

    def _window_parameters(self) -> list[Parameter]:
        previous = (None, *self.drift_ratios[:-1])
        return [
            Parameter(name, STEP._replace(follows=before), (0, 0), auxiliary=True)
            for name, before in zip(self.drift_ratios, previous, strict=True)
        ]

    @property
    def arguments(self) -> FamilyArguments:
        return replace(self.main.arguments, response="curve")

    def describe(self) -> list[str]:
        windows = counted(len(self.windows), "window")
        return [*self.main.describe(), f"a response curve over {windows}"]

    def legend(self, words: Words) -> list[str]:
        return super().legend(words)[:-1]  # results print no row for each window


def curve_edges(rows: Rows) -> tuple[float, ...]:
    """Return edges that are spaced half by time and half by events, alike in any unit of time.

    A peak then gets narrow windows, and a pause still gets some.
    """
    rows = rows.typical
    precision = rows.precision
    times = rows.r_end[rows.treated]
    events = np.sort(rows.r_end[rows.treated & rows.event_observed])
    span = np.quantile(times, _COVERED, method="lower")
    if not (span and events.size):
        return ()
    grid = precision.grid_of(events, resolution=rows.resolution)
    step = rows.resolution or (0.0 if grid is None else grid.step)
    candidates = _candidates(span, _CANDIDATES, step, precision)
    if not candidates.size:
        return ()
    progress = candidates / span + precision.count_up_to(events, candidates) / len(events)
    count = np.clip(len(events) // _EVENTS_IN_A_WINDOW, _FEWEST_WINDOWS, _MOST_WINDOWS)
    targets = (np.arange(1, count) - _OFF_TIES) / count * progress.max()
    edges = np.unique(candidates[np.searchsorted(progress, targets)])
    finer = _candidates(span, 10 * _CANDIDATES, step, precision)
    edges = _with_sharp_changes(edges, events, finer, precision)
    edges = edges[precision.is_after(times.max() - step, edges)]  # the last step may be cut short
    return tuple(float(f"{edge:.14g}") for edge in edges)  # which makes 3 * 0.1 into 0.3


def _candidates(span: float, count: int, step: float, precision: Precision) -> Array:
    """Return evenly spaced times up to the span, about `count` of them or more.

    They are multiples of the data's own step, if there is one, or some windows would hold more of
    its points than their width allows for.
    """
    spacing = span / count
    if step:
        spacing = step * _round_below(max(int(precision.whole_steps(span, step)) // count, 1))
    return spacing * np.arange(1, int(precision.whole_steps(span, spacing)) + 1)


def _with_sharp_changes(
    edges: Array, events: Array, candidates: Array, precision: Precision
) -> Array:
    """Split each window in which the events come far more densely on one side of some time."""

    def count(times: Array) -> Array:
        return precision.count_up_to(events, times)

    def fit(start: Array, end: Array) -> Array:
        """Return a constant rate's log likelihood, without times of 0, which are from rounding."""
        return xlogy(count(end) - count(start), (count(end) - count(start)) / (end - start))

    if not edges.size:
        return edges
    for _ in range(_MOST_SPLITS):
        bounds = np.append(0, edges)
        cuts = candidates[candidates < edges[-1]]
        after = np.searchsorted(bounds, cuts)
        start = bounds[after - 1]
        end = bounds[after]
        inside = np.minimum(cuts - start, end - cuts) > candidates[0] / 2
        start = start[inside]
        cuts = cuts[inside]
        end = end[inside]
        gains = fit(start, cuts) + fit(cuts, end) - fit(start, end)
        if gains.max(initial=0) < _SHARP_GAIN:
            break
        edges = np.union1d(edges, cuts[gains.argmax()])
    return edges


def _round_below(value: float) -> float:
    """Return the largest of 1, 2 and 5 times a power of ten that does not exceed the value."""
    power = 10.0 ** np.floor(np.log10(value))
    return float(max((x * power for x in (2, 5) if x * power <= value), default=power))
