"""A response that comes late or passes: a drift ratio for each window after the intervention.

With proportional variances a change of drift is a change in the speed of time. So a row's terms are
those of the wrapped family, at the time that the row's own clock shows in place of r.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._laws.clock_law import ClockLaw
from .._laws.joint import JointLaw
from .._laws.numerics import Array
from .._laws.precision import DOUBLE, Precision
from .._laws.terms import Formulas
from .._laws.windows import Windows
from .._warnings import WarningRecord
from .._words import Words
from .description import FamilyArguments
from .family import Family, Wrapper
from .parameters import Coordinate, Normal, Parameter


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
    def formulas(self) -> Formulas | None:
        return self.main.formulas

    @property
    def has_many_modes(self) -> bool:
        return self.main.has_many_modes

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

    def _padded(self, main: Array, log_ratio: Array | float = 0.0) -> Array:
        shape = (*main.shape[:-1], len(self.windows))
        return np.concatenate([main, np.broadcast_to(np.expand_dims(log_ratio, -1), shape)], -1)

    def _main_logs(self, logs: Array) -> Array:
        return logs[..., : -len(self.windows)]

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

    def is_collapsed(self, logs: Array, n: int) -> Array:
        return self.main.is_collapsed(self._main_logs(logs), n)

    @property
    def log_spread_of_part(self) -> Array | None:
        of_main = self.main.log_spread_of_part
        return None if of_main is None else self._padded(of_main)

    def is_spike(self, logs: Array, n: int) -> Array:
        return self.main.is_spike(self._main_logs(logs), n)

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
