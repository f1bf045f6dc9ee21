"""A lifetime distribution for units whose wear is partly removed by repairs and services."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import expit

from .._data.rows import Rows
from .._display import Words
from .._laws.law import Law
from .._laws.numerics import Array
from .._laws.ops import Value
from .._laws.virtual_age import Maintenance
from .family import Family, FamilyArguments, Wrapper
from .parameters import LOGIT, Coordinate, Normal, Parameter, Uniform

# Logits of a restoration, for the restarts. Over many repairs, even a small one removes much wear.
_NEAR_AN_END = 2.5
_SMALL = (-5.0, -8.0)
FRAILTY = "frailty_variance"
RATE_RATIO = "rate_ratio"  # of wear, after a service over before it
_LOG_USUAL_FRAILTY = np.log(0.1)  # the units' hazards then differ by about 30%
_FRAILTY = Parameter(FRAILTY, Normal(_LOG_USUAL_FRAILTY, 1.5), (0, 0), auxiliary=True)


def restoration_of(action: str) -> str:
    """Return the name of an action's parameter."""
    return f"restoration[{action}]"


def is_rate_ratio(name: str) -> bool:
    return name.startswith(f"{RATE_RATIO}[")


@dataclass(frozen=True, kw_only=True)
class Restored(Wrapper):
    """A family whose `logs` are those of `main`, of each restoration, and of any frailty."""

    record: Maintenance  # which says when each action was done
    fixed: tuple[tuple[str, float], ...] = ()  # the actions that a null holds at 0 or 1
    has_frailty: bool = False  # a gamma factor with mean 1 on each unit's hazard
    # A hazard that rises and is never reset can look like one that falls after each repair.
    has_many_modes = True

    @property
    def actions(self) -> tuple[str, ...]:
        return self.record.actions

    @property
    def steady(self) -> Family:
        return self.main

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        own = (Parameter(restoration_of(x), Uniform(), (0, 0), link=LOGIT) for x in self.actions)
        return (*self.main.parameters, *own, *[_FRAILTY] * self.has_frailty)

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        of_main = self.main.coordinates.items()
        free = {name: Coordinate(self._padded(x.loading), x.prior) for name, x in of_main}
        for x in self.parameters[len(self.main.parameters) :]:
            if x.name not in self.held:
                free[x.name] = Coordinate(self.quantities[x.name], x.prior)
        return free

    def restorations(self, value_of: Callable[[str], Value]) -> list[Value]:
        """Return each action's restoration, given a way to look up those that are free."""
        fixed = dict(self.fixed)
        return [
            np.array(fixed[action]) if action in fixed else value_of(restoration_of(action))
            for action in self.actions
        ]

    def restorations_at(self, logs: Array) -> list[Array]:
        return self.restorations(lambda name: np.asarray(expit(logs @ self.quantities[name])))

    @property
    def held(self) -> dict[str, float]:
        return {restoration_of(action): restoration for action, restoration in self.fixed}

    def holding(self, action: str, restoration: float) -> "Restored":
        return replace(self, fixed=(*self.fixed, (action, restoration)))

    def to_steady(self, logs: Array) -> Array:
        return self._main_logs(logs)

    def law(self, logs: Array) -> Law:
        return self.main.law(self.to_steady(logs))

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        start = self._padded(self.main.start(rows, at_random_moment, known))
        return start + _LOG_USUAL_FRAILTY * self.quantities.get(FRAILTY, 0)

    @cached_property
    def restarts(self) -> Array:
        """All the restorations small or near an end, and then each alone near the other end."""
        count = len(self.actions)
        signs = np.vstack([np.ones(count), 1 - 2 * np.eye(count)])
        signs = np.stack([signs, -signs], axis=1).reshape(2 * len(signs), count)
        logits = np.vstack([np.outer(_SMALL, np.ones(count)), _NEAR_AN_END * signs])
        return self._padded(np.pad(logits, [(0, 0), (len(self.main.parameters), 0)]))

    def rivals(self) -> dict[str, Family]:
        return {name: replace(self, main=main) for name, main in self.main.rivals().items()}

    @property
    def arguments(self) -> FamilyArguments:
        return replace(self.main.arguments, frailty=self.has_frailty)

    def describe(self) -> list[str]:
        return self.main.describe()

    def legend(self, words: Words) -> list[str]:
        own = (
            "a restoration is the fraction of the wear that an action removes, from 0 (as bad as "
            "old) to 1 (as good as new)"
        )
        of_frailty = f"{FRAILTY} is that of a factor on each unit's hazard, 0 if units are alike"
        return [*self.main.legend(words), own, *[of_frailty] * self.has_frailty]
