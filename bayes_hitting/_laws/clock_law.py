"""The law of (S, R) when the speed of time changes, window by window.

A unit ends once its own clock has run for as long as it would have survived at the usual speed.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .clock import Clock
from .law import JointLaw, Univariate
from .lifetimes import LifetimeLaw
from .numerics import Array, as_floats, bisect_in_logs, log_integral
from .virtual_age import Maintenance
from .wiener import HittingTimes

_TAIL_STEPS = 4.0 ** np.arange(-2, 10)  # where an integral's pieces end, in sds above the mean
_HALVINGS = 31  # of the range about the observed segment's wear, in which a draw is sought


def _as_times(values: ArrayLike) -> Array:
    return as_floats("The argument", values)


class _OnClock(Univariate):
    """The time until the clock shows a value that has the law `steady`."""

    def __init__(self, steady: Univariate, clock: Clock) -> None:
        self._steady = steady
        self._clock = clock

    def logpdf(self, x: ArrayLike) -> Array:
        x = _as_times(x)
        return self._steady.logpdf(self._clock.reading(x)) + self._clock.log_speed(x)

    def cdf(self, x: ArrayLike) -> Array:
        return self._steady.cdf(self._clock.reading(_as_times(x)))

    def sf(self, x: ArrayLike) -> Array:
        return self._steady.sf(self._clock.reading(_as_times(x)))

    def mean(self) -> Array:
        return self._weighted_area(np.ones_like)

    def var(self) -> Array:
        return self._weighted_area(lambda r: 2 * r) - self.mean() ** 2

    def _weighted_area(self, weight: Callable[[Array], Array]) -> Array:
        """Return the integral of the weight times the survival function."""
        mean = self._steady.mean()
        spread = np.sqrt(self._steady.var())
        readings = [np.maximum(mean - 4 * spread, 0), *(mean + x * spread for x in _TAIL_STEPS)]
        *features, end = (np.atleast_1d(self._clock.time_until(x)) for x in readings)
        features += [np.full_like(end, edge) for edge in self._clock.bounds[1:-1]]
        with np.errstate(divide="ignore"):
            area = log_integral(
                lambda r: np.log(weight(r) * self.sf(r)), np.zeros_like(end), end, features
            )
        return np.exp(area).reshape(np.shape(mean))[()]


class ClockLaw(JointLaw):
    """The law of a fit with a response. It has the methods of `HittingTimes`, but no `cov`."""

    def __init__(self, without_intervention: JointLaw, clock: Clock) -> None:
        self._without_intervention = without_intervention
        self._clock = clock
        self._parameters = without_intervention._parameters

    def __repr__(self) -> str:
        ratios = self._clock.speeds
        starts = self._clock.bounds[..., :-1]
        return (
            f"{self._without_intervention}, with the drift ratios {ratios} from the times {starts}"
        )

    def entered_at(self, entry: Array) -> "ClockLaw":
        """Return the law of units whose entry time is this long after the intervention."""
        return ClockLaw(self._without_intervention, replace(self._clock, entry=entry))

    @property
    def before(self) -> Univariate:
        return self._without_intervention.before

    @property
    def after(self) -> Univariate:
        # With no effect R has the law of S, whose forms are the simpler.
        return _OnClock(self._without_intervention.before, self._clock)

    def after_given(self, s: ArrayLike) -> Univariate:
        return _OnClock(self._without_intervention.after_given(s), self._clock)

    @property
    def position(self) -> Univariate:
        return self._without_intervention.position

    def position_given(self, s: ArrayLike) -> Univariate:
        return self._without_intervention.position_given(s)

    def logpdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        r = _as_times(r)
        log_density = self._without_intervention.logpdf(s, self._clock.reading(r))
        return log_density + self._clock.log_speed(r)

    def log_censored(self, s: ArrayLike, r: ArrayLike) -> Array:
        return self._without_intervention.log_censored(s, self._clock.reading(_as_times(r)))

    def cdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        return self._without_intervention.cdf(s, self._clock.reading(_as_times(r)))

    def _covariance(self) -> NoReturn:
        raise InputError(
            "cov(), cv() and corr() have no closed form in a model with response=. Estimate them "
            "from the draws of rvs()."
        )

    def _retimed(self, pairs: Array) -> Array:
        return np.stack([pairs[..., 0], self._clock.time_until(pairs[..., 1])], axis=-1)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        return self._retimed(self._without_intervention._draw(rng, size))

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        return self._retimed(self._without_intervention._draw_scheduled(rng, s))

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        return self._clock.time_until(self._without_intervention._draw_after(rng, s))


class LawOfSurvivors(ClockLaw):
    """The law of the whole lifetimes of untreated units, given survival to their entry times."""

    def __init__(self, without_intervention: JointLaw, clock: Clock, entry_time: Array) -> None:
        super().__init__(without_intervention, clock)
        self._entry_time = entry_time

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        readings = self._clock.reading(s + self._entry_time)
        ends = readings + self._without_intervention._draw_after(rng, readings)
        return np.stack(np.broadcast_arrays(s, self._clock.time_until(ends)), axis=-1)


class LawFromAge(ClockLaw):
    """The law of the time to the next failure, for units that start at a virtual age."""

    def __init__(self, without_intervention: JointLaw, clock: Clock, age: Array) -> None:
        super().__init__(without_intervention, clock)
        self._age = age

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        left = self._without_intervention._draw_after(rng, s + self._age)
        return np.stack(np.broadcast_arrays(s, self._clock.time_until(left)), axis=-1)


class FrailLaw(ClockLaw):
    """The law of each row's segment, given its unit's observed past.

    `ages` and the clock's `speeds` have the record's segments on their last axis.
    """

    def __init__(
        self,
        life: JointLaw,
        clock: Clock,
        record: Maintenance,
        segment: Array,
        ages: Array,
        speeds: Array,
        variance: Array,
    ) -> None:
        super().__init__(life, clock)
        assert isinstance(life, HittingTimes | LifetimeLaw)
        self._log_survival = life._log_survival
        wear = speeds * record.lengths
        with np.errstate(invalid="ignore"):
            hazards = np.nan_to_num(life._log_survival(ages) - life._log_survival(ages + wear))
        # The frailty is still gamma, given the past.
        self._shape = (1 / variance + record.total_before(record.failed))[..., segment]
        self._rate = (1 / variance + record.total_before(hazards))[..., segment]
        self._age = ages[..., segment]
        self._wear = wear[..., segment]

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        log_survival = self._log_survival
        with np.errstate(all="ignore"):
            frailty = rng.standard_gamma(self._shape + s) / self._rate
            target = log_survival(self._age) - rng.standard_exponential(frailty.shape) / frailty
        # By bisection, as the inverse Gaussian has no quantiles in closed form.
        left = bisect_in_logs(lambda t: log_survival(self._age + t) > target, self._wear, _HALVINGS)
        return np.stack(np.broadcast_arrays(s, self._clock.time_until(left)), axis=-1)
