"""Weibull and lognormal lives, for units that are followed from their start.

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
    """Of the methods of a `JointLaw` it has those that a life test needs. It has no position."""

    def __init__(self, scale: Array, spread: Array, scale_after: Array) -> None:
        self._parameters = tuple(np.broadcast_arrays(scale, spread, scale_after))

    @staticmethod
    @abstractmethod
    def log_standard_survival(z: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def standard_quantile(log_survival: Array) -> Array:
        """The reverse of `log_standard_survival`."""

    @staticmethod
    @abstractmethod
    def log_standard_moment(power: Array) -> Array:
        """The log of the mean of exp(power × z)."""

    @staticmethod
    @abstractmethod
    def mean_share_beyond(z: Array, spread: Array) -> Array:
        """The share of the mean life that is lived after z."""

    @property
    def before(self) -> Univariate:
        return _Age(type(self), *self._parameters[:2])

    def _log_survival(self, s: ArrayLike) -> Array:
        scale, spread, _ = self._parameters
        with np.errstate(divide="ignore", over="ignore"):
            return self.log_standard_survival(np.log(np.asarray(s) / scale) / spread)

    def _life_beyond(self, rng: np.random.Generator, s: Array) -> Array:
        scale, spread, _ = self._parameters
        log_survival = self._log_survival(s) - rng.standard_exponential(s.shape)
        with np.errstate(over="ignore"):
            return scale * np.exp(spread * self.standard_quantile(log_survival))

    def _time_after(self, life: Array, s: Array) -> Array:
        scale, _, scale_after = self._parameters
        return np.maximum(life - s, 0) * (scale_after / scale)

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        life = self._life_beyond(rng, np.zeros_like(s))
        r = np.where(life >= s, self._time_after(life, s), np.nan)
        return np.stack([np.minimum(s, life), r], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        return self._time_after(self._life_beyond(rng, s), s)

    def _lacking(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise NotImplementedError("A life test has no pair (S, R).")

    after = position = property(_lacking)  # type: ignore[assignment]
    position_given = after_given = _evaluate = _covariance = _draw = _lacking


class _Age(Univariate):
    """At a random moment. Its density is the survival curve over the mean life."""

    def __init__(self, law: type[LifetimeLaw], scale: Array, spread: Array) -> None:
        super().__init__(scale, spread)
        self._law = law

    def _logpdf(self, t: Array, scale: Array, spread: Array) -> Array:
        log_mean = np.log(scale) + self._law.log_standard_moment(spread)
        return self._law.log_standard_survival(np.log(t / scale) / spread) - log_mean

    def _sf(self, t: Array, scale: Array, spread: Array) -> Array:
        return self._law.mean_share_beyond(np.log(t / scale) / spread, spread)

    def _cdf(self, t: Array, scale: Array, spread: Array) -> Array:
        return 1 - self._sf(t, scale, spread)

    def _moment(self, power: int) -> Array:
        scale, spread = self._parameters
        of_life = self._law.log_standard_moment
        return scale**power * np.exp(of_life((power + 1) * spread) - of_life(spread)) / (power + 1)

    def mean(self) -> Array:
        return self._moment(1)

    def var(self) -> Array:
        return self._moment(2) - self.mean() ** 2


class WeibullLaw(LifetimeLaw):
    """Its spread is one over the shape."""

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
    def mean_share_beyond(z: Array, spread: Array) -> Array:
        # Where exp(z) underflows, the survival curve is 1 so far.
        early = -np.expm1(np.minimum(z, 0) * spread - special.gammaln(1 + spread))
        return np.where(np.exp(z) > 0, special.gammaincc(spread, np.exp(z)), early)


class LognormalLaw(LifetimeLaw):
    """Its scale is the median, and its spread the standard deviation of the log."""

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
    def mean_share_beyond(z: Array, spread: Array) -> Array:
        return special.ndtr(spread - z) - np.exp(spread * z - spread**2 / 2 + special.log_ndtr(-z))
