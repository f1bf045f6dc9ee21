"""How a parameter is mapped to the whole real line."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import special

from .._laws.numerics import Array
from .._laws.ops import Value


class Link(NamedTuple):
    name: str
    upper: float  # of the parameter, which is always positive
    forward: Callable[[Array | float], Array]
    inverse: Callable[[Array | float], Array]

    def exp_of_forward(self, value: Value) -> Value:
        """What a formula takes: the value itself, or the odds of a share."""
        if self.upper == np.inf:
            return value
        return value / (1 - value)

    def slope(self, linked: Array | float) -> Array:
        """The derivative of `inverse`."""
        if self.upper == np.inf:
            return self.inverse(linked)
        return self.inverse(linked) * self.inverse(-linked)

    def log_slope(self, linked: Array) -> tuple[Array, Array | float]:
        """The log of that, and its own derivative."""
        if self.upper == np.inf:
            return linked, 1.0
        return np.log(self.slope(linked)), 1 - 2 * self.inverse(linked)


LOG = Link("log", np.inf, np.log, np.exp)
LOGIT = Link("logit", 1.0, special.logit, special.expit)
