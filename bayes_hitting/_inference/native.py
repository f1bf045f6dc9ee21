"""A whole step of NUTS as a C function, which the sampler calls on its own threads.

The function takes its arrays through one pointer, to a table of their addresses and shapes.
`step_template` is a template, which `kernel` copies for each family.
"""

import ctypes
import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .._laws.numerics import Array
from . import group_map, vector_math
from .compiling import CompiledCallback
from .vector_math import inlined

_DOUBLES = numba.types.CPointer(numba.float64)
STEP_TYPE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_COPY_TYPE = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
_SUCCESS, _DIVERGENCE = 0, 1
_MOST_ARRAYS = 32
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


@intrinsic
def _as_pointer(typing_context: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.inttoptr(arguments[0], context.get_value_type(numba.types.voidptr))

    return numba.types.voidptr(address), generate


@inlined
def _vector(entry: Array, kind: Any) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1],), kind)


@inlined
def _matrix(entry: Array, kind: Any) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1], entry[2]), kind)


@inlined
def _stack(entry: Array, kind: Any) -> Array:
    return numba.carray(_as_pointer(entry[0]), (entry[1], entry[2], entry[3]), kind)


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
    t, c = (place - int(place)) * axis[3], pieces[int(place), 4 * which : 4 * which + 4]
    slope = ((3 * c[0] * t + 2 * c[1]) * t + c[2]) / (axis[1] * math.sqrt(1 + ratio * ratio))
    return ((c[0] * t + c[1]) * t + c[2]) * t + c[3], slope


def step_template(
    unsigned_size: int, point: Any, gradient_out: Any, value_out: Any, user: Any
) -> int:
    """The log density of the whitened coordinates, up to a constant, and its gradient."""
    table, real, whole = numba.carray(user, (_MOST_ARRAYS, 4), np.int64), np.float64, np.int64
    centre, root, root_t = _vector(table[0], real), _matrix(table[1], real), _matrix(table[2], real)
    whiten, whiten_t = _matrix(table[3], real), _matrix(table[4], real)
    offsets, degrees = _vector(table[5], real), _vector(table[6], real)
    tabulated, axes = _vector(table[7], whole), _matrix(table[8], real)
    pieces, information = _stack(table[9], real), _stack(table[10], real)
    pull = _stack(table[11], real)
    inputs = (
        _matrix(table[12], real), _matrix(table[13], real), _stack(table[14], np.int8),
        _vector(table[15], whole)[0], _matrix(table[16], real), _matrix(table[17], whole),
        _matrix(table[18], real), _stack(table[19], whole), _stack(table[20], real),
        _vector(table[21], real), _matrix(table[22], real),
    )  # fmt: skip
    weights, named = _matrix(table[23], real)[0], len(centre)
    size: Any = np.int64(unsigned_size)
    white, by_white = numba.carray(point, (size,)), numba.carray(gradient_out, (size,))

    scratch = np.zeros(2 * size + named + len(offsets))
    theta, by_theta = scratch[:size], scratch[size : 2 * size]
    y, z = scratch[2 * size : 2 * size + named], scratch[2 * size + named :]
    _add_product(y, white, root_t)
    for i in range(named):
        y[i] += centre[i]
    for i in range(size):
        theta[i] = y[i] if i < named else white[i]
    for k, i in enumerate(tabulated):
        theta[i] = _look_up(axes[k], pieces[k], y[i], 0)[0]

    value = group_map.to_effects(information, pull, theta) if len(pull) else 0.0
    value += LOG_LIKELIHOOD(inputs, np.int64(0), weights, theta, by_theta, z[:0])
    if len(pull):
        group_map.pull_back(information, pull, theta, by_theta)

    _add_product(z, theta, whiten)
    for i in range(len(z)):  # and each z gives way to the derivative in it
        score = z[i] - offsets[i]
        if degrees[i] == np.inf:
            value, z[i] = value - 0.5 * score**2, -score
        else:
            value -= (degrees[i] + 1) / 2 * vector_math.log(1 + score**2 / degrees[i])
            z[i] = -score * (degrees[i] + 1) / (degrees[i] + score**2)
    _add_product(by_theta, z, whiten_t)
    for k, i in enumerate(tabulated):
        log_prior, slope = _look_up(axes[k], pieces[k], y[i], 1)
        by_theta[i] = by_theta[i] * _look_up(axes[k], pieces[k], y[i], 0)[1] + slope
        value += log_prior

    checksum = value
    for i in range(size):
        by_white[i] = 0.0 if i < named else by_theta[i]
        checksum += by_theta[i]
    _add_product(by_white, by_theta, root)
    value_out[0] = value
    return _SUCCESS if math.isfinite(checksum) else _DIVERGENCE


def _copy(size: int, same_size: int, point: Any, out: Any, user: Any) -> int:
    """What the sampler keeps of a draw: the point itself."""
    for i in range(size):
        out[i] = point[i]
    return _SUCCESS


@cache
def copier() -> Any:
    return CompiledCallback(_copy, _COPY_TYPE).function


class NativeStep:
    """A compiled `step_template` with its arrays. Python can call it too, as any `Step`."""

    def __init__(self, function: Any, priors: Priors, likelihood: Sequence[Any]) -> None:
        self.function = function
        # Kept here, as the table holds only their addresses.
        self._arrays = [np.ascontiguousarray(x) for x in (*priors, *likelihood)]
        self.table = np.zeros((_MOST_ARRAYS, 4), dtype=np.int64)
        for entry, array in zip(self.table, self._arrays, strict=False):
            entry[: 1 + array.ndim] = array.ctypes.data, *array.shape
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        self._call, self._address = prototype(function.address), self.table.ctypes.data

    def __call__(self, white: Array) -> tuple[float, Array]:
        size = len(white)
        cells = np.empty(2 * size + 1)  # the point, the gradient and the value
        cells[:size], first = white, cells.ctypes.data
        self._call(size, first, first + 8 * size, first + 16 * size, self._address)
        return cells[-1], cells[size:-1]
