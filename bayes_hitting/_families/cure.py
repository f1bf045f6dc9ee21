"""A Brownian motion whose drifts may have either sign, so that some units never end.

Its coordinates are each side's variance, which sets the speed, and delta = drift × threshold /
variance, which sets the shape. So a change of speed leaves the proportion cured as it is.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from .._data.rows import Rows
from .._display import Words
from .._errors import InputError
from .._laws.numerics import Array
from .._laws.ops import Formula, Formulas, Value, where
from .._laws.wiener import SignedHittingTimes
from .family import Family, FamilyArguments
from .parameters import ASINH, Normal, Parameter
from .wiener import Wiener

_DELTAS = [0, 2]  # indices among the parameters
_VARIANCES = [1, 3]
_PARAMETERS = (
    Parameter("delta1", Normal(0.5, 2.0), (0, 0), link=ASINH),
    Parameter("var1", Normal(-1.0, 2.0), (2, -1), ("drift",)),
    Parameter("delta2", Normal(0.0, 1.0, "delta1"), (0, 0), replaces="delta1", link=ASINH),
    Parameter(
        "var2", Normal(0.0, 1.0, "var1"), (2, -1), ("drift", "effect"), "var1", "variance_ratio"
    ),
)
_FACTORS = {"mu1": ("delta1", "var1"), "mu2": ("delta2", "var2")}
_UNCHANGED_UNDER = {"proportional": "delta2", "equal_variance": "var2"}
# Stands in for a delta of 0. A derivative in the log of a drift is a product with that drift, so
# the division that gives the derivative in delta loses no digits, however small it is.
_LEAST_DELTA = 1e-30


def _drift(exp_of_asinh: Value, var: Value) -> tuple[Value, Value]:
    """Return the drift, and the derivative of the log of its size in asinh(delta)."""
    inverse = 1 / exp_of_asinh
    delta = 0.5 * (exp_of_asinh - inverse)
    delta = where(abs(delta) < _LEAST_DELTA, _LEAST_DELTA, delta)
    return delta * var, 0.5 * (exp_of_asinh + inverse) / delta


@cache
def _of_deltas(of_drifts: Formula) -> Formula:
    def formula(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
        shape1, var1, shape2, var2 = parameters
        mu1, derivative1 = _drift(shape1, var1)
        mu2, derivative2 = _drift(shape2, var2)
        value, by_mu1, by_var1, by_mu2, by_var2 = of_drifts(s, r, (mu1, var1, mu2, var2))
        return value, by_mu1 * derivative1, by_mu1 + by_var1, by_mu2 * derivative2, by_mu2 + by_var2

    formula.__qualname__ = f"{of_drifts.__qualname__}_of_deltas"  # Numba tells them apart by name
    return formula


@dataclass(frozen=True, kw_only=True)
class Cure(Family):
    parameters = _PARAMETERS
    is_unbounded = True
    speed_ratio = "variance_ratio"
    drift_ratios = ()
    derived = tuple(_FACTORS)
    arguments = FamilyArguments(variance="free", cure=True)
    simplification = "leave out cure=True"
    noisier = np.array([-1.0, 1.0, -1.0, 1.0])
    # A cure on either side or on both, and a slow start on either side.
    restarts = np.array(
        [[-2.0, 0, -2, 0], [0, 0, -2, 0], [-2, 0, 0, 0], [-2, 1, 0, -2], [0, -2, -2, 1]]
    )

    @property  # not cached, so that a family can be pickled
    def formulas(self) -> Formulas:
        return Formulas(*map(_of_deltas, Wiener().formulas))

    def derive(self, name: str, value_of: Callable[[str], Value]) -> Value:
        delta, var = _FACTORS[name]
        return value_of(delta) * value_of(var) / self.threshold

    def law(self, logs: Array) -> SignedHittingTimes:
        variances = np.exp((logs + self.log_units)[..., _VARIANCES])
        var1, var2 = np.moveaxis(variances, -1, 0)
        mu1, mu2 = np.moveaxis(np.sinh(logs[..., _DELTAS]) * variances / self.threshold, -1, 0)
        return SignedHittingTimes(mu1, var1, mu2, var2, self.threshold)

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        logs = Wiener().start(rows, at_random_moment)
        logs[:, _DELTAS] = np.arcsinh(np.exp(logs[:, _DELTAS] - logs[:, _VARIANCES]))
        return logs

    def lifetime_cv(self, logs: Array) -> Array:
        """Return the smaller of the uncured units' CVs before and after the intervention."""
        return 1 / np.sqrt(np.cosh(logs[..., _DELTAS]).max(axis=-1))

    def restricted(self, null: str) -> Family:
        if null in _UNCHANGED_UNDER:
            return replace(self, unchanged=frozenset({_UNCHANGED_UNDER[null]}))
        if null == "equal_drift":
            raise InputError(
                "null='equal_drift' does not apply with cure=True, where the drift is a product of "
                "two parameters. Use null='proportional', under which the intervention changes "
                "the speed and not the proportion cured."
            )
        return super().restricted(null)

    def rivals(self) -> dict[str, Family]:
        plain = Wiener(
            variance="proportional", threshold=self.threshold, time_scale=self.time_scale
        )
        return {"cure": self, "proportional": plain, "no_effect": self.restricted("no_effect")}

    def describe(self) -> list[str]:
        return ["drifts of either sign", f"threshold {self.threshold:g}"]

    def legend(self, words: Words) -> list[str]:
        return [
            *Wiener().legend(words),
            f"delta is threshold * mu / var, and below 0 some {words.units} are cured",
        ]
