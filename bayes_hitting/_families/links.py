"""How a parameter is mapped to the whole real line."""

from collections.abc import Callable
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
