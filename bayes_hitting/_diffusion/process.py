"""A diffusion, given by its drift and variance as functions of the position."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_finite, check_positive, shown
from .._laws.numerics import Array


@dataclass(frozen=True)
class Diffusion:
    """The process dX = drift(X) dt + sqrt(var(X)) dW.

    Parameters
    ----------
    drift, var : callable or float
        Smooth, vectorised functions of x, or constants. `var` is σ²(x).
    """

    drift: Callable[[Array], ArrayLike] | float
    var: Callable[[Array], ArrayLike] | float
    _floor: float = field(default=-np.inf, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.drift):
            check_finite("drift, if not a function of x,", self.drift)
        if not callable(self.var):
            check_positive("var, if not a function of x,", self.var)

    @classmethod
    def ornstein_uhlenbeck(cls, mu: float, leak: float, var: float) -> Self:
        """Return the leaky integrator: drift `mu - leak * x`, and a constant variance."""
        mu = check_finite("mu", mu)
        leak = check_positive("leak", leak, or_zero=True)
        return cls(np.polynomial.Polynomial([mu, -leak]), check_positive("var", var))

    @classmethod
    def feller(cls, mu: float, leak: float, var: float) -> Self:
        """Return the square-root process on x ≥ 0: drift `mu - leak * x`, variance `var * x`."""
        mu = check_positive("mu", mu)
        leak = check_positive("leak", leak, or_zero=True)
        variance = np.polynomial.Polynomial([0, check_positive("var", var)])
        return cls(np.polynomial.Polynomial([mu, -leak]), variance, _floor=0.0)

    def _at(self, x: Array) -> tuple[Array, Array]:
        """Return the drift and the variance at each point."""
        return _evaluated("drift", self.drift, x), _evaluated("var", self.var, x)


def _evaluated(name: str, function: Callable[[Array], ArrayLike] | float, x: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            if callable(function):
                values = function(x.copy())
            else:
                values = function
        return np.zeros(x.shape) + np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must take an array of positions and return one number for each, but it "
            f"failed with {shown(str(error))}. Write it with NumPy functions."
        ) from error
