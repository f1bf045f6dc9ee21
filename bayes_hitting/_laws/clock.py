"""The law of (S, R) when the intervention changes the speed of time, window by window.

A unit ends once its own clock has run for as long as it would have lasted with no intervention.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .joint import JointLaw
from .numerics import Array, as_floats, log_integral
from .precision import DOUBLE
from .univariate import Univariate

_TAIL_STEPS = 4.0 ** np.arange(-2, 10)  # in mean times: where an integral's pieces end


@dataclass(frozen=True, eq=False)
class UnitsClock:
    """The last axis of both is the windows'."""

    bounds: Array  # from 0 to infinity
    ratios: Array  # the speed between each two

    @cached_property
    def _stretches(self) -> list[tuple[Array, Array, Array]]:
        """Each window's start, width and ratio."""
        parts = (self.bounds[..., :-1], np.diff(self.bounds), self.ratios)
        return list(zip(*(np.moveaxis(x, -1, 0) for x in parts), strict=True))

    def reading(self, r: ArrayLike) -> Array:
        """What it shows after r. A negative time stays negative."""
        r = as_floats("The argument", r)
        parts = (ratio * np.clip(r - start, 0, width) for start, width, ratio in self._stretches)
        return sum(parts, np.minimum(r, 0))

    def time_until(self, reading: Array) -> Array:
        time = np.zeros(())
        for _, width, ratio in self._stretches[:-1]:
            time = time + np.minimum(reading / ratio, width)
            reading = np.maximum(reading - ratio * width, 0)
        return time + reading / self.ratios[..., -1]

    def log_speed(self, r: ArrayLike) -> Array:
        edges = DOUBLE.latest(self.bounds[..., 1:-1])
        passed = np.sum(as_floats("The argument", r)[..., None] > edges, axis=-1, keepdims=True)
        held = passed == np.arange(self.ratios.shape[-1])
        return (held * np.log(self.ratios)).sum(axis=-1)


class _OnClock(Univariate):
    """The time until the clock shows a value that has the law `steady`."""

    def __init__(self, steady: Univariate, clock: UnitsClock) -> None:
        self._steady, self._clock = steady, clock

    def logpdf(self, x: ArrayLike) -> Array:
        return self._steady.logpdf(self._clock.reading(x)) + self._clock.log_speed(x)

    def cdf(self, x: ArrayLike) -> Array:
        return self._steady.cdf(self._clock.reading(x))

    def sf(self, x: ArrayLike) -> Array:
        return self._steady.sf(self._clock.reading(x))

    def mean(self) -> Array:
        return self._weighted_area(np.ones_like)

    def var(self) -> Array:
        return self._weighted_area(lambda r: 2 * r) - self.mean() ** 2

    def _weighted_area(self, weight: Callable[[Array], Array]) -> Array:
        """Under the survival curve."""
        mean, spread = self._steady.mean(), np.sqrt(self._steady.var())
        readings = [np.maximum(mean - 4 * spread, 0), *(mean + x * spread for x in _TAIL_STEPS)]
        *features, end = (np.atleast_1d(self._clock.time_until(x)) for x in readings)
        features += [np.full_like(end, edge) for edge in self._clock.bounds[1:-1]]
        with np.errstate(divide="ignore"):
            area = log_integral(lambda r: np.log(weight(r) * self.sf(r)), 0 * end, end, features)
        return np.exp(area).reshape(np.shape(mean))[()]


class ClockLaw(JointLaw):
    """The law of a fit with a response. It has the methods of `HittingTimes`, but no `cov`."""

    def __init__(self, untouched: JointLaw, clock: UnitsClock) -> None:
        self._untouched, self._clock = untouched, clock
        self._parameters = untouched._parameters

    def __repr__(self) -> str:
        ratios, starts = self._clock.ratios, self._clock.bounds[..., :-1]
        return f"{self._untouched}, with the drift ratios {ratios} from the times {starts}"

    def entered_at(self, entry: Array) -> "ClockLaw":
        """For units that start so long after the intervention."""
        bounds = np.maximum(self._clock.bounds - entry[..., None], 0)
        return ClockLaw(self._untouched, replace(self._clock, bounds=bounds))

    @property
    def before(self) -> Univariate:
        return self._untouched.before

    @property
    def after(self) -> Univariate:
        # With no effect R has the law of S, whose forms are the simpler.
        return _OnClock(self._untouched.before, self._clock)

    def after_given(self, s: ArrayLike) -> Univariate:
        return _OnClock(self._untouched.after_given(s), self._clock)

    @property
    def position(self) -> Univariate:
        return self._untouched.position

    def position_given(self, s: ArrayLike) -> Univariate:
        return self._untouched.position_given(s)

    def logpdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        return self._untouched.logpdf(s, self._clock.reading(r)) + self._clock.log_speed(r)

    def log_censored(self, s: ArrayLike, r: ArrayLike) -> Array:
        return self._untouched.log_censored(s, self._clock.reading(r))

    def cdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        return self._untouched.cdf(s, self._clock.reading(r))

    def _covariance(self) -> NoReturn:
        raise InputError("With a response cov, cv and corr have no closed form. Use rvs().")

    def _retimed(self, pairs: Array) -> Array:
        return np.stack([pairs[..., 0], self._clock.time_until(pairs[..., 1])], axis=-1)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return self._retimed(self._untouched._draw(rng, size))

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        return self._retimed(self._untouched._draw_scheduled(rng, s))

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        return self._clock.time_until(self._untouched._draw_after(rng, s))
