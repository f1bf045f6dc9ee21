"""What a family's formulas are written with: elementary functions, and the likelihood's terms.

The formulas use nothing else, so each is written once. `_likelihood.compiling` gives Numba the
same names, which makes the very same functions compile to machine code.
"""

import sys
from collections.abc import Callable
from enum import IntEnum
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from scipy import special

from .numerics import Array

Value: TypeAlias = Any  # a float, a NumPy array or a PyTensor tensor


def is_tensor(*values: Value) -> bool:
    graph = sys.modules.get("pytensor.graph.basic")
    return graph is not None and any(isinstance(value, graph.Variable) for value in values)


def _either(numeric: Callable[..., Value]) -> Callable[..., Value]:
    def function(*values: Value) -> Value:
        if is_tensor(*values):
            return getattr(sys.modules["pytensor.tensor"], numeric.__name__)(*values)
        return numeric(*values)

    return function


arcsinh = _either(np.arcsinh)
exp = _either(np.exp)
expm1 = _either(np.expm1)
log = _either(np.log)
sqrt = _either(np.sqrt)
erfcx = _either(special.erfcx)
where = _either(np.where)


def larger(x: Value, y: Value) -> Value:
    # Unlike PyTensor's maximum, a tie sends the gradient down one side only.
    return where(x > y, x, y)


def smaller(x: Value, y: Value) -> Value:
    return where(x < y, x, y)


def held_fixed(x: Value) -> Value:
    """Hide `x` from automatic differentiation."""
    if is_tensor(x):
        return sys.modules["pytensor.gradient"].disconnected_grad(x)
    return x


def for_one_row(loop: Callable[..., Value]) -> Callable[[Any], Any]:
    """Give a formula that needs whole arrays a form on single numbers, for the compiler."""

    def mark(formula: Any) -> Any:
        formula.for_one_row = loop
        return formula

    return mark


def scaled(values: tuple[Value, ...], factor: Value) -> tuple[Value, ...]:
    return tuple(factor * value for value in values)


class Term(IntEnum):
    """A factor of the likelihood of a unit followed from its start, with intervention due at s."""

    EVENT_AFTER = 0  # the density of surviving to s, and ending r later
    SURVIVAL_AFTER = 1  # the probability of surviving to s, and longer than r after it
    EVENT_BEFORE = 2  # the density of ending at s, with no intervention
    SURVIVAL_BEFORE = 3  # the probability of surviving to s
    MEAN_LIFETIME = 4  # with no intervention

    @property
    def time_power(self) -> int:
        """The power of the unit of time that the term carries."""
        return {Term.EVENT_AFTER: -1, Term.EVENT_BEFORE: -1, Term.MEAN_LIFETIME: 1}.get(self, 0)


# Takes s, r and a tuple of parameters, and uses only arithmetic and the elementary functions.
# Returns the term's log, followed by its derivative in the log of each parameter.
Formula: TypeAlias = Callable[[Value, Value, tuple[Value, ...]], tuple[Value, ...]]
# Takes a term, s and r for n rows. Returns the logs (n,), and derivatives (parameters or 0, n).
SolvedTerms: TypeAlias = Callable[[Term, Array, Array], tuple[Array, Array]]


class Formulas(NamedTuple):
    """A closed form for each `Term`, in that order."""

    event_after: Formula
    survival_after: Formula
    event_before: Formula
    survival_before: Formula
    mean_lifetime: Formula
