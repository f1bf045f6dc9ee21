"""The law of (S, R) when a proportion of the lifetimes is exponential."""

from typing import NoReturn

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit

from .._errors import InputError
from .law import JointLaw, Univariate
from .lifetimes import LifetimeLaw
from .numerics import Array
from .wiener import HittingTimes


class _Exponential(Univariate):
    def _logpdf(self, t: Array, rate: Array) -> Array:
        return np.log(rate) - rate * t

    def _cdf(self, t: Array, rate: Array) -> Array:
        return -np.expm1(-rate * t)

    def _sf(self, t: Array, rate: Array) -> Array:
        return np.exp(-rate * t)

    def mean(self) -> Array:
        return 1 / self._parameters[0]

    def var(self) -> Array:
        return self.mean() ** 2


def _mixed(log_odds: Array, main: Array, background: Array) -> Array:
    return expit(-log_odds) * main + expit(log_odds) * background


def _log_mixed(log_odds: Array, main: Array, background: Array) -> Array:
    with np.errstate(invalid="ignore"):
        return np.logaddexp(log_expit(-log_odds) + main, log_expit(log_odds) + background)


class _Mixture(Univariate):
    def __init__(self, log_odds: Array, main: Univariate, background: Univariate) -> None:
        self._log_odds = log_odds
        self._parts = (main, background)

    def logpdf(self, x: ArrayLike) -> Array:
        return _log_mixed(self._log_odds, *(part.logpdf(x) for part in self._parts))

    def cdf(self, x: ArrayLike) -> Array:
        return _mixed(self._log_odds, *(part.cdf(x) for part in self._parts))

    def sf(self, x: ArrayLike) -> Array:
        return _mixed(self._log_odds, *(part.sf(x) for part in self._parts))

    def mean(self) -> Array:
        return _mixed(self._log_odds, *(part.mean() for part in self._parts))

    def var(self) -> Array:
        mean = self.mean()
        with np.errstate(invalid="ignore"):
            spread = _mixed(
                self._log_odds, *(x.var() + (x.mean() - mean) ** 2 for x in self._parts)
            )
        return np.where(np.isinf(mean), np.inf, spread)[()]


class BackgroundLaw(JointLaw):
    """The law of a fit with a background. It has the methods of `HittingTimes`, but no position."""

    def __init__(
        self, main: HittingTimes | LifetimeLaw, log_odds: Array, rate1: Array, rate2: Array
    ) -> None:
        self._main = main
        self._parameters = (log_odds, rate1, rate2)
        self._before = _Exponential(rate1)
        self._after = _Exponential(rate2)

    def __repr__(self) -> str:
        log_odds, rate, _ = self._parameters
        return f"{self._main}, with background_share={expit(log_odds)} and background_rate={rate}"

    def _log_odds_given(self, s: ArrayLike) -> Array:
        """Return the log odds of the background among the units that survive to s."""
        log_odds, rate, _ = self._parameters
        return log_odds - rate * np.asarray(s) - self._main._log_survival(s)

    @property
    def _log_odds(self) -> Array:
        """The background's log odds at a random moment, which weights each part by its mean."""
        return self._parameters[0] + self._main.before.logpdf(0) - self._before.logpdf(0)

    @property
    def before(self) -> Univariate:
        return _Mixture(self._log_odds, self._main.before, self._before)

    @property
    def after(self) -> Univariate:
        return _Mixture(self._log_odds, self._main.after, self._after)

    def after_given(self, s: ArrayLike) -> Univariate:
        log_odds = self._log_odds_given(s := self._checked_s(s))
        # The main part rejects an s that it cannot survive to, and there it has no weight.
        reachable = np.where(expit(-log_odds) > 0, s, 0)
        return _Mixture(log_odds, self._main.after_given(reachable), self._after)

    @property
    def position(self) -> NoReturn:
        raise InputError(
            "The position is not defined with background=True, because a background unit has none."
        )

    def position_given(self, s: ArrayLike) -> Univariate:
        return self.position

    def logpdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        background = self._before.logpdf(s) + self._after.logpdf(r)
        return _log_mixed(self._log_odds, self._main.logpdf(s, r), background)

    def log_censored(self, s: ArrayLike, r: ArrayLike) -> Array:
        background = self._before.logpdf(s) + self._after.logpdf(r) - self._after.logpdf(0)
        return _log_mixed(self._log_odds, self._main.log_censored(s, r), background)

    def cdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        background = self._before.cdf(s) * self._after.cdf(r)
        return _mixed(self._log_odds, self._main.cdf(s, r), background)

    def _covariance(self) -> Array:
        main = self._main._covariance() + self._main.before.mean() * self._main.after.mean()
        product = _mixed(self._log_odds, main, self._before.mean() * self._after.mean())
        return product - self.before.mean() * self.after.mean()

    def _memoryless(self, rng: np.random.Generator, shape: tuple[int, ...]) -> list[Array]:
        return [rng.standard_exponential(shape) / rate for rate in self._parameters[1:]]

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        chosen = np.asarray(rng.random(size) < expit(self._log_odds))[..., None]
        background = np.stack(self._memoryless(rng, size), axis=-1)
        return np.where(chosen, background, self._main._draw(rng, size))

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        chosen = np.asarray(rng.random(s.shape) < expit(self._parameters[0]))[..., None]
        lifetime, r = self._memoryless(rng, s.shape)
        background = np.stack([np.minimum(lifetime, s), np.where(lifetime > s, r, np.nan)], axis=-1)
        return np.where(chosen, background, self._main._draw_scheduled(rng, s))

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        chosen = rng.random(s.shape) < expit(self._log_odds_given(s))
        main = self._main._draw_after(rng, np.where(chosen, 0, s))
        return np.where(chosen, self._memoryless(rng, s.shape)[1], main)
