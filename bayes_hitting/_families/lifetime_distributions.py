"""The three lifetime distributions. Stresses, or an intervention, set the speed of time."""

from abc import abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np

from .._data.rows import Rows
from .._display import Words
from .._laws import lifetimes as lifetime_formulas
from .._laws.lifetimes import LognormalLaw, WeibullLaw
from .._laws.numerics import Array
from .family import Family, FamilyArguments
from .parameters import Normal, Parameter
from .wiener import Wiener

# The distributions' names in printed results.
IN_WORDS = {"inverse_gaussian": "inverse Gaussian", "weibull": "Weibull", "lognormal": "lognormal"}
SHAPE_PARAMETERS = {"inverse_gaussian": "k", "weibull": "shape", "lognormal": "sd_of_log"}
# The priors put a lifetime's coefficient of variation near 1/2, as that of k does.
_LOG_SPREAD = np.log(1 / 2)
_FIRST_SPREADS = (0.1, 2.0)  # the least and the most from which a search starts
_SD_OF_LOG_EXPONENTIAL = np.pi / np.sqrt(6)


def with_intervention(distribution: str, threshold: float, time_scale: float) -> Family:
    kinds = {"weibull": Weibull, "lognormal": Lognormal}
    if distribution == "inverse_gaussian":
        return Wiener(variance="proportional", threshold=threshold, time_scale=time_scale)
    return kinds[distribution](threshold=threshold, time_scale=time_scale)


def lifetime_family(distribution: str, threshold: float, time_scale: float) -> Family:
    kinds = {"inverse_gaussian": InverseGaussian, "weibull": Weibull, "lognormal": Lognormal}
    return kinds[distribution](threshold=threshold, time_scale=time_scale).restricted("no_effect")


def _all_distributions(family: Family) -> dict[str, Family]:
    return {name: lifetime_family(name, family.threshold, family.time_scale) for name in IN_WORDS}


@dataclass(frozen=True, kw_only=True)
class InverseGaussian(Wiener):
    """The time that a Brownian motion takes to reach its threshold."""

    variance: str = "proportional"

    def rivals(self) -> dict[str, Family]:
        return _all_distributions(self)

    @property
    def simplification(self) -> str:
        return "try another distribution="

    def describe(self) -> list[str]:
        return ["inverse Gaussian distribution", f"threshold {self.threshold:g}"]

    def legend(self, words: Words) -> list[str]:
        own = "mu1 is the drift and var1 the variance, and the formula multiplies both"
        return [own, "k is var / mu"]


def _parameters(scale: str, second: str, spread_power: int) -> tuple[Parameter, ...]:
    of_second = Normal(spread_power * _LOG_SPREAD, 1.0)
    after = Parameter(f"{scale}_after", Normal(0.0, 1.0, scale), (0, 1), ("drift", "effect"))
    return (
        Parameter(scale, Normal(0.0, 1.5), (0, 1), ("drift",), power=-1),
        Parameter(second, of_second, (0, 0), ("noise",), power=spread_power / 2),
        after._replace(replaces=scale, ratio="drift_ratio", power=-1),
    )


@dataclass(frozen=True, kw_only=True)
class _LogLocationScale(Family):
    """A family whose parameters are a scale, one that sets the spread, and the scale after."""

    distribution: ClassVar[str]
    spread_power: ClassVar[int]  # the log lifetime's spread is the second parameter to this power
    has_exact_survival = True
    simplification = "try another distribution="
    restarts = np.array([[3.0, 0, 3], [-3, 0, -3]])

    @abstractmethod
    def _first_spread(self, sd_of_log: Array) -> Array: ...

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        mean = rows.total.sum(axis=1) / np.maximum(rows.event_observed.sum(axis=1), 1)
        logs = np.log(rows.total + 1e-6 * mean[:, None])
        spread = np.clip(self._first_spread(logs.std(axis=1)), *_FIRST_SPREADS)
        # Censored lifetimes look more alike than they are.
        spread = np.maximum(spread, 1 - rows.event_observed.mean(axis=1))
        return np.log([mean, spread**self.spread_power, mean]).T

    def lifetime_cv(self, logs: Array) -> Array:
        return np.exp(self.spread_power * logs[..., 1])

    @property
    def log_spread(self) -> Array:
        return np.array([1.0, self.spread_power, 0.0])

    def rivals(self) -> dict[str, Family]:
        if self.changes_nothing:
            return _all_distributions(self)
        each = {x: with_intervention(x, self.threshold, self.time_scale) for x in IN_WORDS}
        return each | {"no_effect": self.restricted("no_effect")}

    def restricted(self, null: str) -> Family:
        return super().restricted("no_effect" if null == "equal_drift" else null)

    @property
    def arguments(self) -> FamilyArguments:
        return replace(InverseGaussian().arguments, distribution=self.distribution)

    def describe(self) -> list[str]:
        return [f"{IN_WORDS[self.distribution]} distribution"]

    def _law_parameters(self, logs: Array) -> list[Array]:
        scale, second, scale_after = np.moveaxis(np.exp(logs + self.log_units), -1, 0)
        return [scale, second**self.spread_power, scale_after]


@dataclass(frozen=True, kw_only=True)
class Weibull(_LogLocationScale):
    distribution = "weibull"
    spread_power = -1
    parameters = _parameters("scale", "shape", spread_power)
    formulas = lifetime_formulas.WEIBULL

    def law(self, logs: Array) -> WeibullLaw:
        return WeibullLaw(*self._law_parameters(logs))

    def _first_spread(self, sd_of_log: Array) -> Array:
        return sd_of_log / _SD_OF_LOG_EXPONENTIAL

    def legend(self, words: Words) -> list[str]:
        return [
            "scale is the time by which 63% have had their event, and any formula divides it",
            "a shape above 1 is a rising hazard",
        ]


@dataclass(frozen=True, kw_only=True)
class Lognormal(_LogLocationScale):
    distribution = "lognormal"
    spread_power = 1
    parameters = _parameters("median", "sd_of_log", spread_power)
    formulas = lifetime_formulas.LOGNORMAL

    def law(self, logs: Array) -> LognormalLaw:
        return LognormalLaw(*self._law_parameters(logs))

    def _first_spread(self, sd_of_log: Array) -> Array:
        return sd_of_log

    def legend(self, words: Words) -> list[str]:
        return [
            "median is the median time to the event, and any formula divides it",
            "sd_of_log is the standard deviation of that time's natural log",
        ]
