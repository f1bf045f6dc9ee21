"""Weibull and lognormal lifetime distributions, for units that are followed from their start.

Each is a *standard* law of z = log(t / scale) / spread. An intervention changes only the scale.
"""

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, NoReturn, TypeAlias

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._errors import InputError
from .formulas import ROOT_2PI, mills
from .law import JointLaw, Univariate
from .numerics import Array
from .ops import Formula, Formulas, Term, Value, exp, larger, log, smaller, where

LEAST_AGE = 1e-300  # in units of the scale; it stands in for 0
_LARGEST_EXPONENT = 600.0
_LOG_ROOT_2PI = math.log(ROOT_2PI)

# Takes the log of the age in units of the scale, and the second parameter. Returns the log survival
# or the log density of the log age, and then its derivatives in the logs of both.
_OfAge: TypeAlias = Callable[[Value, Value], tuple[Value, Value, Value]]
# The trapezoidal rule for a standard exponential variable, in its log.
_STEP = 0.25
_HAZARDS = np.exp(np.arange(-16, 5, _STEP))
_HAZARD_WEIGHTS = _STEP * _HAZARDS * np.exp(-_HAZARDS)


# The terms of Weibull and lognormal lifetimes, with their derivatives in the log-parameters. The
# parameters are the scale, the shape or the sd of the log, and the scale after the intervention.


def _weibull_survival(log_age: Value, shape: Value) -> tuple[Value, Value, Value]:
    z = shape * log_age
    hazard = exp(smaller(z, _LARGEST_EXPONENT))
    return -hazard, -hazard * shape, -hazard * z


def _weibull_density(log_age: Value, shape: Value) -> tuple[Value, Value, Value]:
    z = shape * log_age
    hazard = exp(smaller(z, _LARGEST_EXPONENT))
    return log(shape) + z - hazard, (1 - hazard) * shape, 1 + (1 - hazard) * z


def _lognormal_survival(log_age: Value, sd: Value) -> tuple[Value, Value, Value]:
    z = log_age / sd
    is_late = z > 0
    ratio = mills(where(is_late, z, -z))
    log_density = -0.5 * z * z - _LOG_ROOT_2PI
    density = exp(log_density)
    # In the right tail survival is the density times Mills' ratio, whose log does not underflow.
    factor = where(is_late, ratio, 1 - density * ratio)
    hazard = where(is_late, 1.0, density) / factor
    return log(factor) + where(is_late, log_density, 0.0), -hazard / sd, hazard * z


def _lognormal_density(log_age: Value, sd: Value) -> tuple[Value, Value, Value]:
    z = log_age / sd
    return -0.5 * z * z - _LOG_ROOT_2PI - log(sd), -z / sd, z * z - 1


def _formula(of_age: _OfAge, term: Term) -> Formula:
    ends_before = float(term is Term.EVENT_BEFORE)
    ends_after = float(term is Term.EVENT_AFTER)
    ends = ends_before + ends_after
    is_treated = float(term in (Term.EVENT_AFTER, Term.SURVIVAL_AFTER))

    def formula(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
        scale, second, scale_after = parameters
        before = s / scale
        after = is_treated * r / scale_after
        age = larger(before + after, LEAST_AGE)
        log_age = log(age)
        value, by_age, by_second = of_age(log_age, second)
        if ends:  # from the density of the log age to that of the time
            value = value - log_age - log(ends_before * scale + ends_after * scale_after)
            by_age = by_age - 1
        by_scale = -by_age * (before / age) - ends_before
        return value, by_scale, by_second, -by_age * (after / age) - ends_after

    formula.__qualname__ = f"{of_age.__qualname__}_{term.name}"  # Numba tells them apart by name
    return formula


def _no_mean_lifetime(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    """Return NaN: only the stationary design needs the mean, and it refuses these families."""
    return math.nan * parameters[0], 0.0, 0.0, 0.0


def _formulas(density: _OfAge, survival: _OfAge) -> Formulas:
    return Formulas(
        event_after=_formula(density, Term.EVENT_AFTER),
        survival_after=_formula(survival, Term.SURVIVAL_AFTER),
        event_before=_formula(density, Term.EVENT_BEFORE),
        survival_before=_formula(survival, Term.SURVIVAL_BEFORE),
        mean_lifetime=_no_mean_lifetime,
    )


WEIBULL = _formulas(_weibull_density, _weibull_survival)
LOGNORMAL = _formulas(_lognormal_density, _lognormal_survival)


class LifetimeLaw(JointLaw):
    """A lifetime distribution, for units that are followed from their start or from s."""

    def __init__(self, scale: Array, spread: Array, scale_after: Array) -> None:
        self._parameters = tuple(np.broadcast_arrays(scale, spread, scale_after))

    @staticmethod
    @abstractmethod
    def log_standard_survival(z: Array) -> Array: ...

    @staticmethod
    @abstractmethod
    def log_standard_density(z: Array) -> Array: ...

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

    def after_given(self, s: ArrayLike) -> Univariate:
        return _TimeLeft(type(self), self._checked_s(s), *self._parameters)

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
        raise InputError(
            "A Weibull or lognormal fit has no hidden position, and no intervention at a random "
            "moment. Use after_given(s), rvs_scheduled(s) or rvs_conditional(s)."
        )

    after = position = property(_unsupported)  # type: ignore[assignment]
    position_given = logpdf = log_censored = cdf = _covariance = _draw = _unsupported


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


class _TimeLeft(Univariate):
    """The time to the event after an intervention at s, given survival until then."""

    def __init__(self, law: type[LifetimeLaw], s: Array, *parameters: Array) -> None:
        super().__init__(s, *parameters)
        self._law = law

    def _log_survival(self, age: Array, spread: Array) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            return self._law.log_standard_survival(np.log(age) / spread)

    def _logpdf(self, r: Array, s: Array, scale: Array, spread: Array, after: Array) -> Array:
        age = np.maximum(s / scale + r / after, LEAST_AGE)
        density = self._law.log_standard_density(np.log(age) / spread)
        return density - np.log(age * spread * after) - self._log_survival(s / scale, spread)

    def _sf(self, r: Array, s: Array, scale: Array, spread: Array, after: Array) -> Array:
        later = self._log_survival(s / scale + r / after, spread)
        return np.exp(later - self._log_survival(s / scale, spread))

    def _cdf(self, r: Array, *parameters: Array) -> Array:
        return 1 - self._sf(r, *parameters)

    def _moment(self, power: int) -> Array:
        """Average over the further cumulative hazard, which is exponential, even far in a tail."""
        s, scale, spread, after = (x[..., None] for x in self._parameters)
        log_survival = self._log_survival(s / scale, spread) - _HAZARDS
        with np.errstate(over="ignore"):
            age = np.exp(spread * self._law.standard_quantile(log_survival))
            return (np.maximum(age - s / scale, 0) * after) ** power @ _HAZARD_WEIGHTS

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
    def log_standard_density(z: Array) -> Array:
        return z - np.exp(z)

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
    def log_standard_density(z: Array) -> Array:
        return -(z**2 + np.log(2 * np.pi)) / 2

    @staticmethod
    def standard_quantile(log_survival: Array) -> Array:
        return -special.ndtri_exp(log_survival)

    @staticmethod
    def log_standard_moment(power: Array) -> Array:
        return power**2 / 2

    @staticmethod
    def mean_fraction_beyond(z: Array, spread: Array) -> Array:
        return special.ndtr(spread - z) - np.exp(spread * z - spread**2 / 2 + special.log_ndtr(-z))
