"""A compiled density as a `pm.Model`, for `pm.find_MAP` and for PyMC's own sampler.

Both compile whatever model they get at every call. Wrapping the ready density in an Op leaves
them nothing to compile but the call.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from .. import _compat  # first, so that ArviZ is imported quietly

# isort: split
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from .._laws.numerics import Array, Step

POINT = "point"


@_compat.with_gradient
class _ValueAndGradient(Op):
    def __init__(self, function: Step) -> None:
        self._function = function
        self._last: tuple[bytes, tuple[float, Array]] | None = None

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [pt.dscalar(), inputs[0].type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        # PyMC 5 asks for the value and the gradient in two calls.
        if self._last is None or self._last[0] != inputs[0].tobytes():
            self._last = inputs[0].tobytes(), self._function(inputs[0])
        value, gradient = self._last[1]
        finite = np.isfinite(value + gradient.sum())
        outputs[0][0] = np.array(value if finite else -np.inf)
        if finite:
            outputs[1][0] = gradient.copy()
        else:
            outputs[1][0] = np.zeros_like(gradient)

    def _gradient(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        return [upstream[0] * outputs[1]]


@contextmanager
def as_pymc_model(function: Step, size: int) -> Iterator[pm.Model]:
    with (
        _compat.PYTENSOR_LOCK,
        pytensor.config.change_flags(mode="FAST_COMPILE", floatX="float64"),
        pm.Model(model=None) as model,
    ):
        point = pm.Flat(POINT, shape=size)
        pm.Potential("density", _ValueAndGradient(function)(point)[0])  # type: ignore[index]
        yield model
