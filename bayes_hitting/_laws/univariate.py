"""What every one-dimensional law offers, and how it treats points outside its support."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from .numerics import Array, as_floats, check_shapes, in_blocks


class Univariate(ABC):
    """A univariate distribution. Every method broadcasts its argument against the parameters."""

    def __init__(self, *parameters: Array) -> None:
        check_shapes(*parameters)
        self._parameters = np.broadcast_arrays(*parameters)

    def logpdf(self, x: ArrayLike) -> Array:
        """Return the log density at `x`, which is -inf outside the support."""
        return self._evaluate(self._logpdf, x, -np.inf, -np.inf, closed=True)

    def pdf(self, x: ArrayLike) -> Array:
        """Return the density at `x`."""
        return np.exp(self.logpdf(x))

    def cdf(self, x: ArrayLike) -> Array:
        """Return the probability of a value of at most `x`."""
        return np.clip(self._evaluate(self._cdf, x, 0.0, 1.0, closed=False), 0, 1)

    def sf(self, x: ArrayLike) -> Array:
        """Return the probability of a value above `x`."""
        return np.clip(self._evaluate(self._sf, x, 1.0, 0.0, closed=False), 0, 1)

    @abstractmethod
    def mean(self) -> Array:
        """Return the mean."""

    @abstractmethod
    def var(self) -> Array:
        """Return the variance."""

    _logpdf: Callable[..., Array]
    _cdf: Callable[..., Array]
    _sf: Callable[..., Array]

    def _support(self) -> tuple[Array | float, Array | float]:
        return 0.0, np.inf

    def _evaluate(
        self, function: Callable[..., Array], x: ArrayLike, below: float, above: float, closed: bool
    ) -> Array:
        x = as_floats("The argument", x)
        check_shapes(x, *self._parameters)
        lower, upper = self._support()
        if closed:
            low = (x < lower) | (x == -np.inf)
        else:
            low = x <= lower
        high = x >= upper
        value = in_blocks(function, x, *self._parameters, size=256, skip=low | high | np.isnan(x))
        return np.select([np.isnan(x), low, high], [np.nan, below, above], value)[()]
