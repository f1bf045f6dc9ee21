"""A whole step of NUTS as a C function, which the sampler calls on its own threads.

The function takes its arrays through one pointer, to a table of their addresses and shapes.
`step_template` is a template, which `kernel` copies for each family.
"""

import ctypes
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .._laws.numerics import Array
from . import group_map, vector_math
from .compiling import c_function
from .kernel_inputs import KernelInputs
from .vector_math import inlined

_DOUBLES = numba.types.CPointer(numba.float64)
_STEP_TYPE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_COPY_TYPE = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
_SUCCESS = 0
_DIVERGENCE = 1
LOG_LIKELIHOOD: Any = None  # filled in for each family


class Priors(NamedTuple):
    """All but the likelihood. Matrices come both ways round, so that their loops vectorise."""

    centre: Array  # the named part of y is centre + root @ white
    root: Array
    root_transposed: Array
    whiten: Array  # the default priors' z-scores are theta @ whiten - offsets
    whiten_transposed: Array
    offsets: Array
    degrees: Array
    tabulated: Array  # the positions of the other priors' parameters
    axes: Array  # and their tables
    pieces: Array
    information: Array  # the `GroupMap`
    pull: Array


# An entry holds an array's address, and then its shape.
_TABLE = np.dtype([(x, np.int64, 4) for x in (*Priors._fields, *KernelInputs._fields, "weights")])


@intrinsic
def _as_pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@inlined
def _vector(entry: Array, kind: Any = np.float64) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1],), kind)


@inlined
def _matrix(entry: Array, kind: Any = np.float64) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1], entry[2]), kind)


@inlined
def _stack(entry: Array, kind: Any = np.float64) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1], entry[2], entry[3]), kind)


@inlined
def _kernel_inputs(at: Any) -> KernelInputs:
    return KernelInputs(
        s=_matrix(at.s),
        r=_matrix(at.r),
        powers=_stack(at.powers, np.int8),
        base_size=_vector(at.base_size, np.int64)[0],
        loading=_matrix(at.loading),
        columns=_matrix(at.columns, np.int64),
        values=_matrix(at.values),
        windows=_stack(at.windows, np.int64),
        times=_stack(at.times),
        widths=_vector(at.widths),
        clock_loading=_matrix(at.clock_loading),
    )


@inlined
def _add_product(total: Array, vector: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        factor = vector[i]
        for j in range(matrix.shape[1]):
            total[j] += factor * matrix[i, j]


@inlined
def _look_up(axis: Array, pieces: Array, y: float, which: int) -> tuple[float, float]:
    """One of a `Table`'s two curves, and its derivative. NaN beyond the table."""
    ratio = (y - axis[0]) / axis[1]
    place = (math.asinh(ratio) - axis[2]) / axis[3]
    if not 0 <= place < len(pieces):
        return np.nan, np.nan
    t = (place - int(place)) * axis[3]
    c = pieces[int(place), 4 * which : 4 * which + 4]
    slope = ((3 * c[0] * t + 2 * c[1]) * t + c[2]) / (axis[1] * math.sqrt(1 + ratio * ratio))
    return ((c[0] * t + c[1]) * t + c[2]) * t + c[3], slope


def step_template(
    unsigned_size: int, point: Any, gradient_out: Any, value_out: Any, user: Any
) -> int:
    """The log density of the whitened coordinates, up to a constant, and its gradient."""
    at = numba.carray(user, 1, _TABLE)[0]
    centre = _vector(at.centre)
    offsets = _vector(at.offsets)
    degrees = _vector(at.degrees)
    tabulated = _vector(at.tabulated, np.int64)
    axes = _matrix(at.axes)
    pieces = _stack(at.pieces)
    information = _stack(at.information)
    pull = _stack(at.pull)
    weights = _matrix(at.weights)[0]
    inputs = _kernel_inputs(at)
    named = len(centre)
    size: Any = np.int64(unsigned_size)
    white = numba.carray(point, (size,))
    by_white = numba.carray(gradient_out, (size,))

    scratch = np.zeros(2 * size + named + len(offsets))
    theta = scratch[:size]
    by_theta = scratch[size : 2 * size]
    y = scratch[2 * size : 2 * size + named]
    z = scratch[2 * size + named :]
    _add_product(y, white, _matrix(at.root_transposed))
    for i in range(named):
        y[i] += centre[i]
    for i in range(size):
        theta[i] = y[i] if i < named else white[i]
    for k, i in enumerate(tabulated):
        theta[i] = _look_up(axes[k], pieces[k], y[i], 0)[0]

    if len(pull):
        value = group_map.to_effects(information, pull, theta)
    else:
        value = 0.0
    value += LOG_LIKELIHOOD(inputs, np.int64(0), weights, theta, by_theta, z[:0])
    if len(pull):
        group_map.pull_back(information, pull, theta, by_theta)

    _add_product(z, theta, _matrix(at.whiten))
    for i in range(len(z)):  # and each z gives way to the derivative in it
        score = z[i] - offsets[i]
        if degrees[i] == np.inf:
            value = value - 0.5 * score**2
            z[i] = -score
        else:
            value -= (degrees[i] + 1) / 2 * vector_math.log(1 + score**2 / degrees[i])
            z[i] = -score * (degrees[i] + 1) / (degrees[i] + score**2)
    _add_product(by_theta, z, _matrix(at.whiten_transposed))
    for k, i in enumerate(tabulated):
        log_prior, slope = _look_up(axes[k], pieces[k], y[i], 1)
        by_theta[i] = by_theta[i] * _look_up(axes[k], pieces[k], y[i], 0)[1] + slope
        value += log_prior

    checksum = value
    for i in range(size):
        by_white[i] = 0.0 if i < named else by_theta[i]
        checksum += by_theta[i]
    _add_product(by_white, by_theta, _matrix(at.root))
    value_out[0] = value
    if math.isfinite(checksum):
        return _SUCCESS
    return _DIVERGENCE


def _copy(size: int, same_size: int, point: Any, out: Any, user: Any) -> int:
    """What the sampler keeps of a draw: the point itself."""
    for i in range(size):
        out[i] = point[i]
    return _SUCCESS


class NativeStep:
    """A compiled `step_template` with its arrays. Python can call it too, as any `Step`."""

    def __init__(
        self, step: Callable[..., int], priors: Priors, inputs: KernelInputs, weights: Array
    ) -> None:
        self.function = c_function(step, _STEP_TYPE)
        self.copier = c_function(_copy, _COPY_TYPE)
        # Kept here, as the table holds only their addresses.
        self._arrays = [np.ascontiguousarray(x) for x in (*priors, *inputs, weights)]
        self.table = np.zeros(1, _TABLE).view(np.int64).reshape(-1, 4)
        for entry, array in zip(self.table, self._arrays, strict=True):
            entry[: 1 + array.ndim] = array.ctypes.data, *array.shape
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        self._call = prototype(self.function.address)
        self._address = self.table.ctypes.data

    def __call__(self, white: Array) -> tuple[float, Array]:
        size = len(white)
        cells = np.empty(2 * size + 1)  # the point, the gradient and the value
        cells[:size] = white
        first = cells.ctypes.data
        self._call(size, first, first + 8 * size, first + 16 * size, self._address)
        return cells[-1], cells[size:-1]
