"""A family's parameters, and what follows from how it declares them.

A family works on the *inner scale*, where the threshold is 1 and time is in units of `time_scale`.
`logs` are its parameters there, each through its link, along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .._laws.numerics import Array
from .._laws.ops import Value, arcsinh, exp

_Map: TypeAlias = Callable[[Array | float], Array]


class Link(NamedTuple):
    name: str
    lower: float  # the bounds of the parameter
    upper: float
    forward: _Map
    inverse: _Map
    derivative: _Map  # the derivative of `inverse`
    exp_of_forward: Callable[[Value], Value]  # what a formula takes, such as the odds of a weight


def _itself(value: Value) -> Value:
    return value


def _odds(probability: Value) -> Value:
    return probability / (1 - probability)


def _expit_derivative(log_odds: Array | float) -> Array:
    return special.expit(log_odds) * special.expit(-log_odds)


def _exp_of_asinh(value: Value) -> Value:
    return exp(arcsinh(value))


LOG = Link("log", 0.0, np.inf, np.log, np.exp, np.exp, _itself)
LOGIT = Link("logit", 0.0, 1.0, special.logit, special.expit, _expit_derivative, _odds)
ASINH = Link("asinh", -np.inf, np.inf, np.arcsinh, np.sinh, np.cosh, _exp_of_asinh)


class Normal(NamedTuple):
    """A prior on the inner scale, through the link. Its mean may follow an earlier parameter."""

    mean: float
    sd: float
    follows: str | None = None
    degrees: float = np.inf  # of freedom. With few it has Student's heavy tails, and the scale `sd`
    moves_with: tuple[tuple[str, float], ...] = ()  # coefficients, and what each adds to the mean


class Uniform(NamedTuple):
    """A flat prior on a proportion itself, for which both ends are real possibilities."""

    support: tuple[float, float] = (0.0, 1.0)

    def log_density(self, values: Array) -> Array:
        return np.zeros_like(values)

    def quantiles(self, probabilities: Array) -> Array:
        return probabilities

    def __str__(self) -> str:
        return "Uniform(0, 1)"


class Parameter(NamedTuple):
    name: str  # empty for one that only the formulas need, and no result lists
    prior: Normal | Uniform
    unit: tuple[int, int] = (0, -1)  # the powers of the threshold and of time
    blocks: tuple[str, ...] = ()  # the formulas that multiply it: "drift", "effect" or "noise"
    replaces: str | None = None  # the parameter whose place it takes at the intervention
    ratio: str | None = None  # the name of its ratio to that one; one is the `speed_ratio`
    link: Link = LOG
    auxiliary: bool = False  # the data need not inform it
    power: float = 1.0  # of its formulas' factors; a time has -1, as they speed it up


class Coordinate(NamedTuple):
    """A number that a fit is free to choose."""

    loading: Array  # what it adds to each of the `logs`
    prior: Normal | Uniform


@dataclass(frozen=True, kw_only=True)
class Parameterization(ABC):
    """What `_specification` needs to map free coordinates to the `logs`, and to report them."""

    threshold: float = 1.0
    time_scale: float = 1.0
    unchanged: frozenset[str] = frozenset()  # parameters that equal those that they replace

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @cached_property
    def quantities(self) -> dict[str, Array]:
        """What can be reported, as combinations of the `logs`."""
        names = [parameter.name for parameter in self.parameters]
        axes = dict(zip(names, np.eye(len(names)), strict=True))
        ratios = {}
        for parameter in self.parameters:
            if parameter.ratio and parameter.replaces:
                change = axes[parameter.name] - axes[parameter.replaces]
                is_a_time = parameter.unit[1] > 0  # which falls as the speed rises
                ratios[parameter.ratio] = -change if is_a_time else change
        return axes | ratios

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        free = self._untied_coordinates()
        for parameter in self.parameters:
            if parameter.name in self.unchanged & free.keys() and parameter.replaces:
                loading, prior = free[parameter.replaces]
                own = free.pop(parameter.name)
                free[parameter.replaces] = Coordinate(loading + own.loading, prior)
        return free

    def _untied_coordinates(self) -> dict[str, Coordinate]:
        return {x.name: Coordinate(self.quantities[x.name], x.prior) for x in self.parameters}

    @cached_property
    def log_units(self) -> Array:
        """The shift that takes `logs` from the inner scale to the user's units."""
        powers = np.array([parameter.unit for parameter in self.parameters])
        return powers @ np.log([self.threshold, self.time_scale])

    def block_loading(self, block: str) -> Array:
        """Return what a term of the named formula, or a group's effect, adds to each of `logs`."""
        return np.array([x.power * (block in x.blocks) for x in self.parameters])

    @property
    def derived(self) -> tuple[str, ...]:
        """The names of the reported quantities that are not linear in the `logs`."""
        return ()

    def derive(self, name: str, value_of: Callable[[str], Value]) -> Value:
        """Compute a `derived` quantity from parameters in the user's units, arrays or tensors."""
        raise NotImplementedError
