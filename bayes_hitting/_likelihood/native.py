"""The sampler's log density and gradient as a C function, which NUTS calls on its own threads."""

import ctypes
import math
from functools import cache
from typing import Any, NamedTuple

import numba
import numpy as np

from .._laws.numerics import Array
from . import group_map, vector_math
from .compiling import (
    IndexVector,
    Matrix,
    Packed,
    Stack,
    Vector,
    c_function,
    caller,
    fingerprint_of,
    specialised,
    unpacker,
)
from .kernel import call_likelihood
from .kernel_call import KernelCall
from .vector_math import inlined

_DOUBLES = numba.types.CPointer(numba.float64)
_STEP_TYPE = numba.int64(numba.uint64, _DOUBLES, _DOUBLES, _DOUBLES, numba.intp)
_COPY_TYPE = numba.int64(numba.uint64, numba.uint64, _DOUBLES, _DOUBLES, numba.intp)
_POSTERIOR_TYPE = numba.float64(numba.int64, numba.float64[::1], numba.float64[::1])
_call_posterior = caller(_POSTERIOR_TYPE)
_SUCCESS = 0
_DIVERGENCE = 1

# `_compiled_posterior` fills this in, and Numba then skips the branches not taken.
HAS_GROUPS = False


class Components(NamedTuple):
    """The arrays of a `Mixture`, which define the sampler's Warp-U coordinates."""

    centres: Matrix
    roots: Stack
    roots_transposed: Stack
    inverse_roots: Stack
    log_heights: Vector  # each component's weight over its volume, in logs
    log_volumes: Vector


class Priors(NamedTuple):
    """The priors as arrays. A matrix comes with its transpose, so that both products vectorise."""

    whiten: Matrix  # the default priors' z-scores are theta @ whiten - offsets
    whiten_transposed: Matrix
    offsets: Vector
    degrees: Vector
    tabulated: IndexVector  # the positions in theta of the parameters that have other priors
    axes: Matrix  # this and the next are the `Table` of each such prior
    pieces: Stack
    floor_direction: Vector  # this and the next are the `Floor`; empty if there is none
    floor_offset: float
    information: Stack  # this and the next are the `GroupMap`
    pull: Stack


class _Target(NamedTuple):
    components: Components
    priors: Priors
    posterior: int  # the address of `_log_posterior`
    likelihood: int  # this and the next three are the `KernelCall`'s
    inputs: int
    order: IndexVector
    weights: Vector


_target_at = unpacker(_Target)


@inlined
def _zeros(size: int) -> Array:
    """Return `np.zeros(size)`, which itself takes far longer to compile."""
    zeros = np.empty(size)
    for i in range(size):
        zeros[i] = 0.0
    return zeros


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


def _log_posterior(address: int, y: Array, by_y: Array) -> float:
    """Return the log posterior density of y, up to a constant, and put its gradient in `by_y`."""
    _, priors, _, likelihood, inputs, order, weights = _target_at(address)
    offsets = priors.offsets
    degrees = priors.degrees
    tabulated = priors.tabulated
    axes = priors.axes
    pieces = priors.pieces

    scratch = _zeros(len(y) + len(offsets))
    theta = scratch[: len(y)]
    z = scratch[len(y) :]
    for i in range(len(y)):
        theta[i] = y[i]
        by_y[i] = 0.0
    for k, i in enumerate(tabulated):
        theta[i] = _look_up(axes[k], pieces[k], y[i], 0)[0]

    value = 0.0
    if HAS_GROUPS:
        value = group_map.to_effects(priors.information, priors.pull, theta)
    value += call_likelihood(likelihood, (inputs, 0, order, weights, theta, by_y, z[:0]))
    if HAS_GROUPS:
        group_map.pull_back(priors.information, priors.pull, theta, by_y)

    _add_product(z, theta, priors.whiten)
    for i in range(len(z)):  # each z is overwritten by the derivative with respect to it
        score = z[i] - offsets[i]
        if degrees[i] == np.inf:
            value -= 0.5 * score**2
            z[i] = -score
        else:
            value -= (degrees[i] + 1) / 2 * vector_math.log(1 + score**2 / degrees[i])
            z[i] = -score * (degrees[i] + 1) / (degrees[i] + score**2)
    _add_product(by_y, z, priors.whiten_transposed)
    value += _log_floor(priors.floor_direction, priors.floor_offset, theta, by_y)
    for k, i in enumerate(tabulated):
        log_prior, derivative = _look_up(axes[k], pieces[k], y[i], 1)
        by_y[i] = by_y[i] * _look_up(axes[k], pieces[k], y[i], 0)[1] + derivative
        value += log_prior
    return value


@inlined
def _log_responsibility(address: int, own: int, y: Array, by_y: Array) -> float:
    """Return the log probability of component `own` given y, and add its gradient to `by_y`."""
    components = _target_at(address).components
    centres = components.centres
    inverse_roots = components.inverse_roots
    count, named = centres.shape
    logs = _zeros(count)
    gradients = _zeros(count * named)
    top = -np.inf
    for k in range(count):
        logs[k] = components.log_heights[k]
        for i in range(named):
            score = 0.0
            for j in range(named):
                score += inverse_roots[k, i, j] * (y[j] - centres[k, j])
            logs[k] -= 0.5 * score * score
            for j in range(named):
                gradients[k * named + j] -= score * inverse_roots[k, i, j]
        top = max(top, logs[k])
    total = 0.0
    for k in range(count):
        total += math.exp(logs[k] - top)
    for k in range(count):
        factor = (k == own) - math.exp(logs[k] - top) / total
        for j in range(named):
            by_y[j] += factor * gradients[k * named + j]
    return logs[own] - top - math.log(total)


def _step(unsigned_size: int, z: Any, by_z: Any, value_out: Any, address: int) -> int:
    """Write out the log density of the Warp-U coordinates, and its gradient; return a status."""
    target = _target_at(address)
    components = target.components
    count, named = components.centres.shape
    size: Any = np.int64(unsigned_size)
    y = _zeros(size)
    by_y = _zeros(size)
    total = -np.inf
    for i in range(size):
        by_z[i] = 0.0
    for k in range(count):
        for i in range(size):
            y[i] = components.centres[k, i] if i < named else z[i]
        for i in range(named):
            for j in range(named):
                y[j] += z[i] * components.roots_transposed[k, i, j]
        value = _call_posterior(target.posterior, (address, y, by_y)) + components.log_volumes[k]
        if count > 1:
            value += _log_responsibility(address, k, y, by_y)
        checksum = value
        own_by_z = y  # whose space is free now
        for i in range(size):
            own_by_z[i] = 0.0 if i < named else by_y[i]
            checksum += by_y[i]
        if not math.isfinite(checksum):
            continue
        _add_product(own_by_z, by_y, components.roots[k])
        total = np.logaddexp(total, value)
        weight = math.exp(value - total)  # this component's, in the sum so far
        for i in range(size):
            by_z[i] += weight * (own_by_z[i] - by_z[i])
    value_out[0] = total
    return _SUCCESS if total > -np.inf else _DIVERGENCE


def _copy(size: int, same_size: int, point: Any, out: Any, address: int) -> int:
    """Copy the point, which is all that the sampler stores of a draw."""
    for i in range(size):
        out[i] = point[i]
    return _SUCCESS


@cache
def _compiled_posterior(has_groups: bool) -> int:
    version = fingerprint_of(recipe=str(has_groups))
    function = specialised(_log_posterior, version, {"HAS_GROUPS": has_groups})
    return int(c_function(function, _POSTERIOR_TYPE).address)


class NativeStep:
    """The compiled `_step` with its arrays. Python can also call it, as a `Step`."""

    def __init__(self, components: Components, priors: Priors, call: KernelCall) -> None:
        version = fingerprint_of()
        self.function = c_function(specialised(_step, version, {}), _STEP_TYPE)
        self.copier = c_function(specialised(_copy, version, {}), _COPY_TYPE)
        self._arguments = (components, priors, call)  # which also keeps the call's arrays alive
        posterior = _compiled_posterior(len(priors.pull) > 0)
        of_kernel = (call.function, call.address, call.orders[0], call.weights)
        self._target = Packed(_Target(components, priors, posterior, *of_kernel))
        self.table = self._target.words
        prototype = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_uint64, *[ctypes.c_void_p] * 4)
        self._call = prototype(self.function.address)

    def __call__(self, white: Array) -> tuple[float, Array]:
        size = len(white)
        buffer = np.empty(2 * size + 1)  # the point, the gradient and the value
        buffer[:size] = white
        first = buffer.ctypes.data
        self._call(size, first, first + 8 * size, first + 16 * size, self._target.address)
        return buffer[-1], buffer[size:-1]

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return NativeStep, self._arguments  # a copy, as in another process, finds its own addresses
