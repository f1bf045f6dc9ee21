"""The types of the functions that a search maximizes and a sampler samples."""

from collections.abc import Callable
from typing import TypeAlias

from .._laws.numerics import Array

Evaluated: TypeAlias = tuple[Array, Array]  # values (k,) and gradients (k, p)
# Takes points (k, p), and the data set of each (k,).
Objective: TypeAlias = Callable[[Array, Array], Evaluated]
Step: TypeAlias = Callable[[Array], tuple[float, Array]]  # value and gradient at one point
