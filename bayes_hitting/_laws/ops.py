"""Elementary functions that take NumPy arrays and PyTensor tensors alike.

The formulas use nothing else, so each is written once. `_likelihood.compiling` gives Numba the
same names, which makes the very same functions compile to machine code.
"""

import sys
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from scipy import special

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
