"""Weibull and lognormal lifetime distributions, for units that are followed from their start.

Each is a *standard* law of z = log(t / scale) / spread. An intervention changes only the scale.
"""

from abc import abstractmethod
from typing import Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .joint import JointLaw
from .numerics import Array
from .univariate import Univariate


class LifetimeLaw(JointLaw):
    """A lifetime distribution, with only the methods of `JointLaw` that a life test needs."""

    def __init__(self, scale: Array, spread: Array, scale_after: Array) -> None:
        self._parameters = tuple(np.broadcast_arrays(scale, spread, scale_after))

    @staticmethod
    @abstractmethod
    def log_standard_survival(z: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def standard_quantile(log_survival: Array) -> Array:
        """Return the z at which `log_standard_survival` has this value."""

    @staticmethod
    @abstractmethod
    def log_standard_moment(power: Array) -> Array:
        """Return the log of the mean of exp(power × z)."""

    @staticmethod
    @abstractmethod
    def mean_fraction_beyond(z: Array, spread: Array) -> Array:
        """Return the fraction of the area under the survival curve that lies beyond z."""

    @property
    def before(self) -> Univariate:
        return _Age(type(self), *self._parameters[:2])

    def _log_survival(self, s: ArrayLike) -> Array:
        scale, spread, _ = self._parameters
        with np.errstate(divide="ignore", over="ignore"):
            return self.log_standard_survival(np.log(np.asarray(s) / scale) / spread)

    def _lifetime_beyond(self, rng: np.random.Generator, s: Array) -> Array:
        scale, spread, _ = self._parameters
        log_survival = self._log_survival(s) - rng.standard_exponential(s.shape)
        with np.errstate(over="ignore"):
            return scale * np.exp(spread * self.standard_quantile(log_survival))

    def _time_after(self, lifetime: Array, s: Array) -> Array:
        scale, _, scale_after = self._parameters
        return np.maximum(lifetime - s, 0) * (scale_after / scale)

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        lifetime = self._lifetime_beyond(rng, np.zeros_like(s))
        r = np.where(lifetime >= s, self._time_after(lifetime, s), np.nan)
        return np.stack([np.minimum(s, lifetime), r], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        return self._time_after(self._lifetime_beyond(rng, s), s)

    def _unsupported(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("A life test has no pair (S, R).")

    after = position = property(_unsupported)  # type: ignore[assignment]
    position_given = after_given = _evaluate = _covariance = _draw = _unsupported


class _Age(Univariate):
    """The age at a random moment of a renewal process, with density survival / mean lifetime."""

    def __init__(self, law: type[LifetimeLaw], scale: Array, spread: Array) -> None:
        super().__init__(scale, spread)
        self._law = law

    def _logpdf(self, t: Array, scale: Array, spread: Array) -> Array:
        log_mean = np.log(scale) + self._law.log_standard_moment(spread)
        return self._law.log_standard_survival(np.log(t / scale) / spread) - log_mean

    def _sf(self, t: Array, scale: Array, spread: Array) -> Array:
        return self._law.mean_fraction_beyond(np.log(t / scale) / spread, spread)

    def _cdf(self, t: Array, scale: Array, spread: Array) -> Array:
        return 1 - self._sf(t, scale, spread)

    def _moment(self, power: int) -> Array:
        scale, spread = self._parameters
        log_moment = self._law.log_standard_moment
        return (
            scale**power
            * np.exp(log_moment((power + 1) * spread) - log_moment(spread))
            / (power + 1)
        )

    def mean(self) -> Array:
        return self._moment(1)

    def var(self) -> Array:
        return self._moment(2) - self.mean() ** 2


class WeibullLaw(LifetimeLaw):
    """The Weibull distribution, whose spread is one over the shape."""

    @staticmethod
    def log_standard_survival(z: Array) -> Array:
        return -np.exp(z)

    @staticmethod
    def standard_quantile(log_survival: Array) -> Array:
        return np.log(-log_survival)

    @staticmethod
    def log_standard_moment(power: Array) -> Array:
        return special.gammaln(1 + power)

    @staticmethod
    def mean_fraction_beyond(z: Array, spread: Array) -> Array:
        # Where exp(z) underflows, the survival curve is 1 so far.
        early = -np.expm1(np.minimum(z, 0) * spread - special.gammaln(1 + spread))
        return np.where(np.exp(z) > 0, special.gammaincc(spread, np.exp(z)), early)


class LognormalLaw(LifetimeLaw):
    """The lognormal distribution, whose scale is the median and spread the sd of the log."""

    @staticmethod
    def log_standard_survival(z: Array) -> Array:
        return special.log_ndtr(-z)

    @staticmethod
    def standard_quantile(log_survival: Array) -> Array:
        return -special.ndtri_exp(log_survival)

    @staticmethod
    def log_standard_moment(power: Array) -> Array:
        return power**2 / 2

    @staticmethod
    def mean_fraction_beyond(z: Array, spread: Array) -> Array:
        return special.ndtr(spread - z) - np.exp(spread * z - spread**2 / 2 + special.log_ndtr(-z))
