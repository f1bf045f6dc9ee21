"""What every law offers, of one time or of the pair (S, R), whatever process lies behind it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_count
from .numerics import Array, Seed, as_floats, as_positive, check_shapes, generator, in_blocks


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


class Law(Protocol):
    """The part of a `JointLaw` that a fit uses: simulation, `before.cdf`, and the means."""

    @property
    def before(self) -> Univariate: ...

    @property
    def after(self) -> Univariate: ...

    def after_given(self, s: ArrayLike) -> Univariate: ...

    def rvs(self, size: tuple[int, ...], random_state: Seed) -> Array: ...

    def rvs_scheduled(self, s: ArrayLike, random_state: Seed) -> Array: ...

    def rvs_conditional(self, s: ArrayLike, random_state: Seed) -> Array: ...


class JointLaw(ABC):
    """A distribution of (S, R). Subclasses supply the mathematics."""

    _parameters: tuple[Array, ...] = ()
    _block = 1024  # rows evaluated at once

    @property
    @abstractmethod
    def before(self) -> Univariate:
        """The distribution of S, with `pdf`, `logpdf`, `cdf`, `sf`, `mean` and `var`."""

    @property
    @abstractmethod
    def after(self) -> Univariate:
        """The distribution of R, with the same methods as `before`."""

    @property
    @abstractmethod
    def position(self) -> Univariate:
        """The distribution of X(0), the position at the intervention."""

    @abstractmethod
    def position_given(self, s: ArrayLike) -> Univariate:
        """Return the distribution of X(0) for a unit that had run for `s`."""

    @abstractmethod
    def after_given(self, s: ArrayLike) -> Univariate:
        """Return the distribution of R for a unit that had run for `s`."""

    def logpdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        """Return the log density of the pair.

        Parameters
        ----------
        s, r : array_like
            Times before and after the intervention. A zero in one of them gives the limit.

        Returns
        -------
        ndarray
            -inf for a negative or infinite time and for s = r = 0; NaN where a time is NaN.
        """
        s, r = self._times(s, r)
        outside = (s < 0) | (r < 0) | ((s == 0) & (r == 0)) | np.isinf(s) | np.isinf(r)
        return self._evaluate(self._logpdf, s, r, outside, -np.inf)

    def pdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        """Return the density of the pair; see `logpdf`."""
        return np.exp(self.logpdf(s, r))

    def log_censored(self, s: ArrayLike, r: ArrayLike) -> Array:
        """Return the log likelihood of a row with S = `s` whose event had not come by `r`.

        This is the density of S times P(R > r | S = s), and -inf for a negative time.
        """
        s, r = self._times(s, r)
        outside = (s < 0) | (r < 0) | np.isinf(s) | np.isinf(r)
        return self._evaluate(self._log_censored, s, r, outside, -np.inf)

    def cdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        """Return P(S ≤ `s`, R ≤ `r`)."""
        s, r = self._times(s, r)
        outside = (s <= 0) | (r <= 0) | np.isinf(s) | np.isinf(r)
        value = self._evaluate(self._cdf, s, r, outside, 0.0)
        if np.isposinf(s).any():
            value = np.where(np.isposinf(s), self.after.cdf(r), value)
        if np.isposinf(r).any():
            value = np.where(np.isposinf(r), self.before.cdf(s), value)
        return np.clip(value, 0, 1)

    def rvs(self, size: int | tuple[int, ...] | None = None, random_state: Seed = None) -> Array:
        """Draw pairs from the stationary design.

        Parameters
        ----------
        size : int or tuple of int, optional
            How many pairs. The default is one for each set of parameters.
        random_state : int or numpy.random.Generator, optional
            Seed for the draws.

        Returns
        -------
        ndarray
            Shape `size` + (2,), with S and R on the last axis.
        """
        batch = check_shapes(*self._parameters)
        if size is None:
            shape = batch
        elif isinstance(size, tuple | list):
            shape = size
        else:
            shape = (size,)
        shape = tuple(check_count("size", length, least=0) for length in shape)
        if check_shapes(np.broadcast_to(0, shape), *self._parameters) != shape:
            raise InputError(f"size={size} must end with the parameters' shape, {batch}.")
        return self._draw(generator(random_state), shape)

    def rvs_scheduled(self, s: ArrayLike, random_state: Seed = None) -> Array:
        """Draw one unit, followed from its start, for each planned time of intervention `s`.

        Returns
        -------
        ndarray
            Pairs on the last axis. A unit that ended before its intervention has its whole
            lifetime in place of s, and NaN for r.
        """
        return self._draw_scheduled(generator(random_state), self._checked_s(s))

    def rvs_conditional(self, s: ArrayLike, random_state: Seed = None) -> Array:
        """Draw R for units known to survive to `s`, and return the pairs on the last axis."""
        s = self._checked_s(s)
        return np.stack([s, self._draw_after(generator(random_state), s)], axis=-1)

    def mean(self) -> Array:
        """Return the means of S and R, on the last axis."""
        return np.stack(np.broadcast_arrays(self.before.mean(), self.after.mean()), axis=-1)

    def cov(self) -> Array:
        """Return the covariance matrix of (S, R), on the last two axes."""
        cross = self._covariance()
        entries = np.broadcast_arrays(self.before.var(), cross, cross, self.after.var())
        return np.stack(entries, axis=-1).reshape(*entries[0].shape, 2, 2)

    def cv(self) -> Array:
        """Return the coefficients of variation of S and R, on the last axis."""
        return np.sqrt(np.diagonal(self.cov(), axis1=-2, axis2=-1)) / self.mean()

    def corr(self) -> Array:
        """Return the correlation of S and R."""
        return self._covariance() / np.sqrt(self.before.var()) / np.sqrt(self.after.var())

    _logpdf: Callable[..., Array]
    _log_censored: Callable[..., Array]
    _cdf: Callable[..., Array]

    @abstractmethod
    def _covariance(self) -> Array: ...

    @abstractmethod
    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array: ...

    @abstractmethod
    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array: ...

    @abstractmethod
    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array: ...

    def _checked_s(self, s: ArrayLike) -> Array:
        s = as_positive("s", s, or_zero=True)
        return np.broadcast_to(s, check_shapes(s, *self._parameters))

    def _times(self, s: ArrayLike, r: ArrayLike) -> tuple[Array, Array]:
        s = as_floats("s", s)
        r = as_floats("r", r)
        check_shapes(s, r, *self._parameters)
        return s, r

    def _evaluate(
        self, function: Callable[..., Array], s: Array, r: Array, outside: Array, fill: float
    ) -> Array:
        missing = np.isnan(s) | np.isnan(r)
        skip = outside | missing
        value = in_blocks(function, s, r, *self._parameters, size=self._block, skip=skip)
        # The formulas overflow only where the true value is far below the smallest float.
        return np.select([missing, outside | np.isnan(value)], [np.nan, fill], value)[()]
