"""A response that comes late or passes: a drift ratio for each window, or a smooth curve.

With proportional variances a change of drift is a change in the speed of time. So a row's terms are
those of the wrapped family, at the time that the row's own clock shows in place of r.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import xlogy

from .._data.rows import Rows
from .._display import Words
from .._errors import InputError, counted
from .._laws.clock import Windows
from .._laws.clock_law import ClockLaw
from .._laws.law import JointLaw
from .._laws.numerics import Array
from .._laws.precision import DOUBLE, Precision
from .._warnings import WarningRecord
from .family import Family, FamilyArguments, Wrapper
from .parameters import Coordinate, Normal, Parameter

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
class Windowed(Wrapper):
    """A family whose `logs` are those of `main`, and then the windows' drift ratios.

    What `main` changes at the intervention is left to carry a row's `effect` terms alone.
    """

    edges: tuple[float, ...] = ()
    precision: Precision = DOUBLE
    changes_drift = True
    changes_nothing = False
    simplification = "use fewer windows"

    @property
    def steady(self) -> Family:
        return self.main

    @cached_property
    def windows(self) -> Windows:
        return Windows(self.edges, self.precision)

    @cached_property
    def drift_ratios(self) -> tuple[str, ...]:
        return tuple(f"drift_ratio[{label}]" for label in self.windows.labels)

    def _window_parameters(self) -> list[Parameter]:
        return [Parameter(name, Normal(0.0, 1.0), (0, 0)) for name in self.drift_ratios]

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        main = [x._replace(name="", ratio=None) if x.replaces else x for x in self.main.parameters]
        return (*main, *self._window_parameters())

    @property
    def is_unbounded(self) -> bool:
        return self.main.is_unbounded

    @cached_property
    def quantities(self) -> dict[str, Array]:
        known = {name: self._padded(x) for name, x in self.main.quantities.items()}
        effect = known.pop("drift_ratio")
        axes = self._window_axes
        return known | {name: effect + x for name, x in zip(self.drift_ratios, axes, strict=True)}

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        before = self.main.restricted("no_effect").coordinates
        windows = zip(self._window_parameters(), self._window_axes, strict=True)
        main = {name: Coordinate(self._padded(x.loading), x.prior) for name, x in before.items()}
        return main | {x.name: Coordinate(axis, x.prior) for x, axis in windows}

    @property
    def _window_axes(self) -> Array:
        return np.eye(len(self.parameters))[-len(self.windows) :]

    def from_steady(self, logs: Array) -> Array:
        return self._padded(
            self.main.without_intervention(logs), logs @ self.main.quantities["drift_ratio"]
        )

    def to_steady(self, logs: Array) -> Array:
        typical = np.median(logs[..., -len(self.windows) :], axis=-1, keepdims=True)
        return self._main_logs(logs) + typical * self.main.speed_loading

    def without_intervention(self, logs: Array) -> Array:
        return self._padded(self.main.without_intervention(self._main_logs(logs)))

    def law(self, logs: Array) -> ClockLaw:
        without_intervention = self.main.law(self.main.without_intervention(self._main_logs(logs)))
        assert isinstance(without_intervention, JointLaw)
        ratios = np.exp(self.log_drift_ratios(logs))
        return ClockLaw(without_intervention, self.windows.clock(ratios))

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        return self.from_steady(self.main.start(rows, at_random_moment, known))

    @cached_property
    def restarts(self) -> Array:
        return self.from_steady(self.main.restarts)

    def is_collapsed(self, logs: Array, units: int | Array, events: int | Array) -> Array:
        return self.main.is_collapsed(self._main_logs(logs), units, events)

    def restricted(self, null: str) -> Family:
        if null in ("no_effect", "equal_drift"):
            return self.main.restricted("no_effect")
        if null != "constant_effect":
            raise InputError(
                f"null={null!r} does not apply with a response, which ties the variances. Test "
                "null='no_effect' or 'constant_effect'."
            )
        if not self.edges:
            raise InputError(
                "With one window the effect is constant already, so there is nothing to test. Give "
                "at least one edge in response=."
            )
        return self.main

    def rivals(self) -> dict[str, Family]:
        found: dict[str, Family] = {}
        for name, family in self.main.rivals().items():
            if family.arguments.variance == "proportional" and not family.changes_nothing:
                found[name.replace("proportional", "response")] = replace(self, main=family)
            found[name] = family
        return found

    @property
    def arguments(self) -> FamilyArguments:
        return replace(self.main.arguments, response=list(self.edges))

    def describe(self) -> list[str]:
        listed = ", ".join(f"{edge:g}" for edge in self.edges)
        return [*self.main.describe(), f"a response in windows split at {listed or 'no edge'}"]

    def legend(self, words: Words) -> list[str]:
        return [
            "mu1 is the drift and var1 the variance before the intervention",
            *self.main.legend(words)[1:],
            "drift_ratio[a:b] multiplies both from a to b after it",
        ]

    def warnings_about_fit(self, logs: Array, words: Words) -> list[WarningRecord]:
        return self.main.warnings_about_fit(self._main_logs(logs), words)

    @property
    def drift_after(self) -> Parameter:
        return self.main.drift_after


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
