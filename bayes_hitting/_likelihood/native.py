"""The sampler's log density and gradient as a C function, which NUTS calls on its own threads.

The function takes its arrays through one pointer, to a table of their addresses and shapes.
`kernel` copies the two templates for each family.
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
from .cell_kernel import CellTable
from .compiling import c_function
from .kernel_inputs import KernelInputs
from .vector_math import inlined

_DOUBLES = numba.types.CPointer(numba.float64)
_STEP_TYPE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.types.voidptr)
_COPY_TYPE = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.types.voidptr)
_SUCCESS = 0
_DIVERGENCE = 1
# `kernel` fills these in, by name, for each family.
LOG_LIKELIHOOD: Any = None
LOG_POSTERIOR: Any = None


class Components(NamedTuple):
    """The arrays of a `Mixture`, from which `warp` defines the sampler's coordinates."""

    centres: Array
    roots: Array
    roots_transposed: Array
    inverse_roots: Array
    log_heights: Array  # each component's weight over its volume, in logs
    log_volumes: Array


class Priors(NamedTuple):
    """The priors as arrays. A matrix comes with its transpose, so that both products vectorise."""

    whiten: Array  # the default priors' z-scores are theta @ whiten - offsets
    whiten_transposed: Array
    offsets: Array
    degrees: Array
    tabulated: Array  # the positions in theta of the parameters that have other priors
    axes: Array  # this and the next are the `Table` of each such prior
    pieces: Array
    floor_direction: Array  # this and the next are the `Floor`; empty if there is none
    floor_offset: float
    information: Array  # this and the next are the `GroupMap`
    pull: Array


# An entry holds an array's address, and then its shape.
_ENTRIES = (
    *Components._fields,
    *Priors._fields,
    *KernelInputs._fields,
    *CellTable._fields,
    "orders",
    "weights",
)
_TABLE = np.dtype([(name, np.int64, 4) for name in _ENTRIES])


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
        outcome=_matrix(at.outcome, np.int8),
        powers=_matrix(at.powers, np.int8),
        base_size=_vector(at.base_size, np.int64)[0],
        loading=_matrix(at.loading),
        columns=_matrix(at.columns, np.int64),
        values=_matrix(at.values),
        windows=_stack(at.windows, np.int64),
        times=_stack(at.times),
        widths=_vector(at.widths),
        clock_loading=_matrix(at.clock_loading),
        entry_time=_matrix(at.entry_time),
    )


@inlined
def _cell_table(at: Any) -> CellTable:
    return CellTable(
        counts=_vector(at.counts),
        quick=_matrix(at.quick, np.int64),
        finer=_matrix(at.finer, np.int64),
        factors=_vector(at.factors),
        least_relative_drop=_vector(at.least_relative_drop),
        from_zero=_vector(at.from_zero),
        lacks_finer=_vector(at.lacks_finer),
    )


@inlined
def _add_product(total: Array, vector: Array, matrix: Array) -> None:
    for i in range(matrix.shape[0]):
        factor = vector[i]
        for j in range(matrix.shape[1]):
            total[j] += factor * matrix[i, j]


@inlined
def _look_up(axis: Array, pieces: Array, y: float, which: int) -> tuple[float, float]:
    """Interpolate one of a `Table`'s two curves and its derivative; NaN outside the table."""
    ratio = (y - axis[0]) / axis[1]
    place = (math.asinh(ratio) - axis[2]) / axis[3]
    if not 0 <= place < len(pieces):
        return np.nan, np.nan
    t = (place - int(place)) * axis[3]
    c = pieces[int(place), 4 * which : 4 * which + 4]
    derivative = ((3 * c[0] * t + 2 * c[1]) * t + c[2]) / (axis[1] * math.sqrt(1 + ratio * ratio))
    return ((c[0] * t + c[1]) * t + c[2]) * t + c[3], derivative


@inlined
def _log_floor(direction: Array, offset: float, theta: Array, by_theta: Array) -> float:
    """Return the log of the `Floor`'s penalty, and add its gradient to `by_theta`."""
    depth = offset
    for i in range(len(direction)):
        depth -= direction[i] * theta[i]
    depth = max(depth, 0.0)
    for i in range(len(direction)):
        by_theta[i] += depth * direction[i]
    return -0.5 * depth * depth


def posterior_template(at: Any, y: Array, by_y: Array) -> float:
    """Return the log posterior density of y, up to a constant, and put its gradient in `by_y`."""
    offsets = _vector(at.offsets)
    degrees = _vector(at.degrees)
    tabulated = _vector(at.tabulated, np.int64)
    axes = _matrix(at.axes)
    pieces = _stack(at.pieces)
    information = _stack(at.information)
    pull = _stack(at.pull)
    order = _matrix(at.orders, np.int64)[0]

    scratch = np.zeros(len(y) + len(offsets))
    theta = scratch[: len(y)]
    z = scratch[len(y) :]
    for i in range(len(y)):
        theta[i] = y[i]
        by_y[i] = 0.0
    for k, i in enumerate(tabulated):
        theta[i] = _look_up(axes[k], pieces[k], y[i], 0)[0]

    value = 0.0
    if len(pull):
        value = group_map.to_effects(information, pull, theta)
    value += LOG_LIKELIHOOD(
        _kernel_inputs(at),
        _cell_table(at),
        np.int64(0),
        order,
        _vector(at.weights),
        theta,
        by_y,
        z[:0],
    )
    if len(pull):
        group_map.pull_back(information, pull, theta, by_y)

    _add_product(z, theta, _matrix(at.whiten))
    for i in range(len(z)):  # each z is overwritten by the derivative with respect to it
        score = z[i] - offsets[i]
        if degrees[i] == np.inf:
            value -= 0.5 * score**2
            z[i] = -score
        else:
            value -= (degrees[i] + 1) / 2 * vector_math.log(1 + score**2 / degrees[i])
            z[i] = -score * (degrees[i] + 1) / (degrees[i] + score**2)
    _add_product(by_y, z, _matrix(at.whiten_transposed))
    value += _log_floor(_vector(at.floor_direction), _vector(at.floor_offset)[0], theta, by_y)
    for k, i in enumerate(tabulated):
        log_prior, derivative = _look_up(axes[k], pieces[k], y[i], 1)
        by_y[i] = by_y[i] * _look_up(axes[k], pieces[k], y[i], 0)[1] + derivative
        value += log_prior
    return value


@inlined
def _log_responsibility(at: Any, own: int, y: Array, by_y: Array) -> float:
    """Return the log probability of component `own` given y, and add its gradient to `by_y`."""
    centres = _matrix(at.centres)
    inverse_roots = _stack(at.inverse_roots)
    count, named = centres.shape
    logs = _vector(at.log_heights).copy()
    gradients = np.zeros((count, named))
    for k in range(count):
        for i in range(named):
            score = 0.0
            for j in range(named):
                score += inverse_roots[k, i, j] * (y[j] - centres[k, j])
            logs[k] -= 0.5 * score * score
            for j in range(named):
                gradients[k, j] -= score * inverse_roots[k, i, j]
    top = logs[0]
    for k in range(count):
        top = max(top, logs[k])
    total = 0.0
    for k in range(count):
        total += math.exp(logs[k] - top)
    for k in range(count):
        factor = (k == own) - math.exp(logs[k] - top) / total
        for j in range(named):
            by_y[j] += factor * gradients[k, j]
    return logs[own] - top - math.log(total)


def step_template(
    unsigned_size: int, point: Any, gradient_out: Any, value_out: Any, user: Any
) -> int:
    """Write out the log density of the coordinates in `warp`, and its gradient; return a status."""
    at = numba.carray(user, 1, _TABLE)[0]
    centres = _matrix(at.centres)
    count, named = centres.shape
    size: Any = np.int64(unsigned_size)
    z = numba.carray(point, (size,))
    by_z = numba.carray(gradient_out, (size,))
    scratch = np.empty((3, size))
    y = scratch[0]
    by_y = scratch[1]
    own_by_z = scratch[2]

    total = -np.inf
    for i in range(size):
        by_z[i] = 0.0
    for k in range(count):
        for i in range(size):
            y[i] = centres[k, i] if i < named else z[i]
        _add_product(y, z, _stack(at.roots_transposed)[k])
        value = LOG_POSTERIOR(at, y, by_y) + _vector(at.log_volumes)[k]
        if count > 1:
            value += _log_responsibility(at, k, y, by_y)
        checksum = value
        for i in range(size):
            own_by_z[i] = 0.0 if i < named else by_y[i]
            checksum += by_y[i]
        if not math.isfinite(checksum):
            continue
        _add_product(own_by_z, by_y, _stack(at.roots)[k])
        total = np.logaddexp(total, value)
        weight = math.exp(value - total)  # this component's, in the sum so far
        for i in range(size):
            by_z[i] += weight * (own_by_z[i] - by_z[i])
    value_out[0] = total
    return _SUCCESS if total > -np.inf else _DIVERGENCE


def _copy(size: int, same_size: int, point: Any, out: Any, user: Any) -> int:
    """Copy the point, which is all that the sampler stores of a draw."""
    for i in range(size):
        out[i] = point[i]
    return _SUCCESS


class NativeStep:
    """A compiled `step_template` with its arrays. Python can also call it, as a `Step`."""

    def __init__(
        self,
        step: Callable[..., int],
        components: Components,
        priors: Priors,
        inputs: KernelInputs,
        cells: CellTable,
        orders: Array,
        weights: Array,
    ) -> None:
        self.function = c_function(step, _STEP_TYPE)
        self.copier = c_function(_copy, _COPY_TYPE)
        # Kept here, as the table holds only their addresses.
        self._arrays = [
            np.ascontiguousarray(x)
            for x in (*components, *priors, *inputs, *cells, orders, weights)
        ]
        self.table = np.zeros(1, _TABLE).view(np.int64).reshape(-1, 4)
        for entry, array in zip(self.table, self._arrays, strict=True):
            entry[: 1 + array.ndim] = array.ctypes.data, *array.shape
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        self._call = prototype(self.function.address)
        self._address = self.table.ctypes.data

    def __call__(self, white: Array) -> tuple[float, Array]:
        size = len(white)
        buffer = np.empty(2 * size + 1)  # the point, the gradient and the value
        buffer[:size] = white
        first = buffer.ctypes.data
        self._call(size, first, first + 8 * size, first + 16 * size, self._address)
        return buffer[-1], buffer[size:-1]
