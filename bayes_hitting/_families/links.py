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
    lower: float  # the limits of the parameter
    upper: float
    forward: _Map
    inverse: _Map
    slope: _Map  # the derivative of `inverse`
    bend: _Map  # the derivative of the log of that
    exp_of_forward: Callable[[Value], Value]  # what a formula takes, as the odds of a share


def _itself(value: Value) -> Value:
    return value


def _odds(share: Value) -> Value:
    return share / (1 - share)


def _slope_of_share(log_odds: Array | float) -> Array:
    return special.expit(log_odds) * special.expit(-log_odds)


def _bend_of_share(log_odds: Array | float) -> Array:
    return 1 - 2 * special.expit(log_odds)


def _exp_of_asinh(value: Value) -> Value:
    return exp(arcsinh(value))


LOG = Link("log", 0.0, np.inf, np.log, np.exp, np.exp, np.ones_like, _itself)
LOGIT = Link(
    "logit", 0.0, 1.0, special.logit, special.expit, _slope_of_share, _bend_of_share, _odds
)
ASINH = Link("asinh", -np.inf, np.inf, np.arcsinh, np.sinh, np.cosh, np.tanh, _exp_of_asinh)
