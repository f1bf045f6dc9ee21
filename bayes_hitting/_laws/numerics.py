"""Array tools and types that all layers share: argument checks, integration in logs, inversion."""

import math
import os
from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import special

from .._errors import InputError, refuse_units, shown

Array: TypeAlias = NDArray[Any]
EVEN_STRIDES = (0.7548776662, 0.5698402910)  # their multiples fill the unit square evenly
Seed: TypeAlias = int | np.random.Generator | np.random.SeedSequence | None

# A tanh-sinh rule on (0, 1). Its nodes crowd at both ends, where the callers put every feature.
_steps = np.arange(-75, 76) / 24
_NODES = special.expit(np.pi * np.sinh(_steps))
_LOG_WEIGHTS = np.log(np.pi / 24 * np.cosh(_steps) * _NODES * _NODES[::-1])
Evaluated: TypeAlias = tuple[Array, Array]  # values (k,) and gradients (k, p)
# Takes points (k, p), and the data set of each (k,).
Objective: TypeAlias = Callable[[Array, Array], Evaluated]
Step: TypeAlias = Callable[[Array], tuple[float, Array]]  # value and gradient at one point


def as_floats(name: str, value: ArrayLike) -> Array:
    refuse_units(name, value)
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numeric, not {shown(value)}.") from None
    if isinstance(value, np.ma.MaskedArray):
        return np.where(value.mask, np.nan, array)
    return array


def as_positive(name: str, value: ArrayLike, *, or_zero: bool = False) -> Array:
    array = as_floats(name, value)
    valid = np.isfinite(array) & ((array >= 0) if or_zero else (array > 0))
    if not valid.all():
        if or_zero:
            expected = "zero or positive"
        else:
            expected = "positive"
        raise InputError(f"{name} must be {expected} and finite, not {shown(array[~valid][0])}.")
    return array


def check_shapes(*arrays: Array) -> tuple[int, ...]:
    shapes = [array.shape for array in arrays]
    try:
        return np.broadcast_shapes(*shapes)
    except ValueError:
        raise InputError(f"Arguments of shapes {shapes} do not broadcast together.") from None


def generator(seed: Seed) -> np.random.Generator:
    try:
        return np.random.default_rng(seed)
    except (TypeError, ValueError):
        raise InputError(
            f"A seed must be a non-negative integer, a NumPy Generator or None, not {shown(seed)}."
        ) from None


def usable_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thinned(values: Array, most: int) -> Array:
    """Return at most `most` of the values, evenly spaced along the first axis."""
    return values[:: math.ceil(len(values) / most)]


def in_blocks(
    function: Callable[..., Array], *arrays: Array, size: int = 1024, skip: Array | bool = False
) -> Array:
    """Apply a function to broadcast arrays a block at a time, to bound the nodes' memory.

    The result is NaN where `skip` is true.
    """
    shape = check_shapes(*arrays)
    flat = [np.broadcast_to(array, shape).ravel() for array in arrays]
    wanted = np.flatnonzero(~np.broadcast_to(skip, shape))
    result = np.full(flat[0].size, np.nan)
    with np.errstate(all="ignore"):
        for start in range(0, wanted.size, size):
            block = wanted[start : start + size]
            result[block] = function(*(array[block] for array in flat))
    return result.reshape(shape)[()]


def gauss_legendre(count: int) -> tuple[Array, Array]:
    """Return the nodes and weights of the Gauss-Legendre rule on (0, 1)."""
    points, weights = np.polynomial.legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


def log_integral(
    log_integrand: Callable[[Array], Array], lower: Array, upper: Array, features: Sequence[Array]
) -> Array:
    """Return the log of an integral between two bounds, taken in pieces that end at each feature.

    The bounds and features have shape (n,); the integrand sees shape (pieces, nodes, n).
    """
    edges = np.sort(np.clip(np.broadcast_arrays(lower, upper, *features), lower, upper), axis=0)
    width = np.diff(edges, axis=0)[:, None]
    points = edges[:-1, None] + width * _NODES[:, None]
    terms = log_integrand(points) + np.log(width) + _LOG_WEIGHTS[:, None]
    # Only the ends of the support, which carry no mass, can give NaN.
    return special.logsumexp(np.where(np.isnan(terms), -np.inf, terms), axis=(0, 1))


def around(centre: Array, width: Array) -> list[Array]:
    """Return the break points that isolate a peak or a step of the given width."""
    return [centre - 9 * width, centre, centre + 9 * width]


def bisect_in_logs(is_below: Callable[[Array], Array], guess: Array, steps: int = 56) -> Array:
    """Find where `is_below` turns false, within a factor e^40 of a positive guess."""
    middle = np.log(guess)
    step = 40.0
    for _ in range(steps):
        step /= 2
        middle = middle + np.where(is_below(np.exp(middle)), step, -step)
    return np.exp(middle)
