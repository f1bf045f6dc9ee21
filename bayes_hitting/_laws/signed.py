"""The law of a unit that is followed from its start, if a drift may point away from the threshold.

Such a unit may never end. One that does end has moved as if its drift pointed the other way.
"""

from typing import Any, NamedTuple, NoReturn

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .margins import AfterGiven
from .numerics import Array
from .simulation import FirstPassage
from .univariate import Univariate
from .wiener import HittingTimes

_LEAST_PULL = 1e-30  # drift times distance over variance; the draws need it to be positive
NO_RANDOM_MOMENT = (
    "a cured unit never has its event, so the process does not restart and has no random moment"
)


class SignedPassage(NamedTuple):
    """The first passage over a distance of a Brownian motion with a drift of either sign."""

    mu: Array
    var: Array
    distance: Array

    @property
    def probability_of_cure(self) -> Array:
        return -np.expm1(2 * np.minimum(self.mu, 0) * self.distance / self.var)

    @property
    def if_it_ends(self) -> FirstPassage:
        least = _LEAST_PULL * self.var / self.distance
        return FirstPassage(np.maximum(np.abs(self.mu), least), self.var, self.distance)

    def time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        time = self.if_it_ends.time(rng, size)
        return np.where(rng.random(size) < self.probability_of_cure, np.inf, time)

    def distance_if_never(self, rng: np.random.Generator, s: Array) -> Array:
        """Draw the distance from the threshold at time s, for a unit that never ends.

        It is the length of a drifting motion in three dimensions, which starts on a sphere with
        the von Mises-Fisher distribution (Rogers and Pitman, 1981).
        """
        mu, var, distance = self.if_it_ends
        pull = mu * distance / var
        cosine = np.clip(1 + np.log1p(rng.random(s.shape) * np.expm1(-2 * pull)) / pull, -1, 1)
        noise = np.sqrt(var * s) * rng.standard_normal((3, *s.shape))
        along = distance * cosine + mu * s + noise[0]
        across = distance * np.sqrt(1 - cosine**2) + noise[1]
        return np.sqrt(along**2 + across**2 + noise[2] ** 2)


class _AfterGiven(AfterGiven):
    """The law of R given S = s, whose moments are infinite unless the drift after is positive."""

    def mean(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._always_ends, super().mean(), np.inf)[()]

    def var(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._always_ends, super().var(), np.inf)[()]

    @property
    def _always_ends(self) -> Array:
        _, _, _, mu2, _, _ = self._parameters
        return mu2 > 0


class SignedHittingTimes(HittingTimes):
    """The law of a fit with `cure=True`. A time is infinite if the event never comes.

    It has only the methods of `HittingTimes` that take s as given.
    """

    def __init__(self, mu1: Array, var1: Array, mu2: Array, var2: Array, threshold: float) -> None:
        self._parameters = tuple(np.array(x, float) for x in (mu1, var1, mu2, var2, threshold))

    def __repr__(self) -> str:
        return f"Signed{super().__repr__()}"

    def after_given(self, s: ArrayLike) -> Univariate:
        return _AfterGiven(self._reachable(s), *self._parameters)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            f"This needs the stationary design, but {NO_RANDOM_MOMENT}. Use after_given(s), "
            "position_given(s), rvs_scheduled(s) or rvs_conditional(s)."
        )

    before = after = position = property(_refuse)  # type: ignore[assignment]
    _evaluate = _covariance = _draw = _refuse

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        total = SignedPassage(*self._before_intervention()).time(rng, s.shape)
        is_treated = total > s
        r = self._time_after(rng, total, np.where(is_treated, s, 0.0))
        return np.stack([np.minimum(s, total), np.where(is_treated, r, np.nan)], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        before = SignedPassage(*self._before_intervention())
        log_survival = self._log_survival(self._reachable(s))
        total = np.maximum(before.if_it_ends.time_beyond(rng, s), np.nextafter(s, np.inf))
        never_ends = rng.random(s.shape) * np.exp(log_survival) < before.probability_of_cure
        return self._time_after(rng, np.where(never_ends, np.inf, total), s)

    def _time_after(self, rng: np.random.Generator, total: Array, s: Array) -> Array:
        """Draw R for units that would have taken `total` with no intervention at s."""
        before = SignedPassage(*self._before_intervention())
        ends = np.isfinite(total)
        on_the_way = before.if_it_ends.distance_left(rng, np.where(ends, total, 0.0), s / total)
        left = np.where(ends, on_the_way, before.distance_if_never(rng, s))
        return SignedPassage(self.mu2, self.var2, left).time(rng, s.shape)
