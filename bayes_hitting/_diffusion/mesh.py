"""Choose how far down a diffusion's grid must reach, and where its elements' edges lie."""

import math
from collections.abc import Sequence

import numpy as np

from .._errors import InputError
from .._laws.numerics import Array
from .process import Diffusion

NEGLIGIBLE = 1e-11  # the proportion of the time that a path may spend below the grid

# The walk down from the start. Lengths are in spans, from the start to the threshold.
_MOST_STEPS = 3000
_STEP_GROWTH = 1.6
_APPROACH = 0.7  # the fraction of the way to a lower bound that one step may cover
_AT_BOUND = 1e-6
_FARTHEST = 1e14
_NEAREST_TO_ZERO = 1e-60
_LARGEST_LOG_TIME = 250.0
# A step's average is trusted while the variance and the scale density change no more than this.
_VARIANCE_FACTOR = 4.0
_LOG_SCALE_CHANGE = 3.0

# How wide an element may be, for about four digits at the degrees in use.
_ELEMENTS_IN_SPAN = 2.5  # at the least
_FRONT_WIDTHS = 2.2
_ELEMENTS_PER_E_FOLD = 0.6  # of the distance from the threshold
_LOG_VARIANCE_CHANGE = 1.8
_MOST_ELEMENTS = 400


def lowest_point(
    process: Diffusion, start: float, threshold: float, lower: float, negligible: float
) -> float:
    """Walk down from the start until the time that is spent further down is negligible.

    That time is proportional to the speed density exp(∫ 2 drift / var) / var, and the mean passage
    time is finite exactly if its integral is.
    """
    span = threshold - start
    reflects = np.isfinite(lower) and max(np.ravel(process._at(np.array([lower])))) > 0
    x = start
    step = span / 20
    log_scale = 0.0
    log_time = -np.inf
    for _ in range(_MOST_STEPS):
        if reflects and x - lower <= _AT_BOUND * span:
            break
        step = min(step, (x - lower) * _APPROACH)
        drift, var = process._at(x - step * np.linspace(0, 1, 9))
        if not (np.isfinite(drift[0] + var[0]) and var[0] > 0) or step < 1e-15 * abs(x):
            break
        with np.errstate(all="ignore"):
            pull = 2 * drift / var * step
        is_steady = var.min() > var.max() / _VARIANCE_FACTOR
        if not (is_steady and np.abs(pull).max() < _LOG_SCALE_CHANGE):
            step /= 2
            continue
        log_scale -= pull.mean()
        log_time_here = log_scale + math.log(step) - math.log(var.mean())
        log_time = np.logaddexp(log_time, log_time_here)
        x = x - step
        step = step * _STEP_GROWTH
        if log_time_here < log_time + math.log(negligible):
            return x
        is_lost = x < start - _FARTHEST * span or 0 < abs(x) < _NEAREST_TO_ZERO * span
        if not reflects and (is_lost or log_time > _LARGEST_LOG_TIME):
            break
    if reflects:
        return lower
    raise InputError(
        "The mean passage time is infinite, or too heavy-tailed to compute: nothing brings the "
        f"process back from far below (it was followed down to x = {x:.3g}). Give it a positive "
        "drift there and a positive variance, or a reflecting bound with lower=."
    )


def element_edges(
    processes: Sequence[Diffusion],
    bottom: float,
    start: float,
    threshold: float,
    density: float = 1.0,
    around_start: bool = False,
    finest: float = 0.01,
) -> Array:
    """Return edges that follow the solution's features: close at the threshold, wider away.

    Count the elements needed between many probes, and put an edge at each whole number. Only the
    position's density also needs fine ones `around_start`. `finest` is where the grading stops, as
    a fraction of the boundary layer's width.
    """
    probes = _probes(bottom, start, threshold)
    origin = int(np.searchsorted(probes, start))
    per_length = _ELEMENTS_IN_SPAN / (threshold - start) * (probes[1:] > start)
    for i, process in enumerate(processes):
        if around_start and i == 0:
            anchors = [-1, origin]
        else:
            anchors = [-1]
        for_fronts = _elements_for_fronts(process, probes, origin, anchors, finest)
        for_variance = _elements_for_variance(process, probes, start)
        per_length = np.max([per_length, for_fronts, for_variance], axis=0)

    count = np.append(0, np.cumsum(per_length * np.diff(probes))) * density
    edges = [np.array([bottom])]
    for first, last in ((0, origin), (origin, len(probes) - 1)):
        pieces = math.ceil(count[last] - count[first])
        if pieces > _MOST_ELEMENTS:
            raise InputError(
                "The process is too nearly deterministic for a grid: its variance is tiny compared "
                "with its drift. Check the units; for constant coefficients use HittingTimes."
            )
        if last > first:
            whole_numbers = np.linspace(count[first], count[last], pieces + 1)[1:-1]
            edges += [np.interp(whole_numbers, count, probes), probes[[last]]]
    return np.concatenate(edges)


def _probes(bottom: float, start: float, threshold: float) -> Array:
    """Return points that crowd toward the bottom, the start and the threshold."""
    half = np.geomspace(1e-9, 0.5, 250)
    fractions = np.concatenate([[0], half, 1 - half[-2::-1], [1]])
    span = threshold - start
    depth = start - bottom
    x = np.concatenate([bottom + depth * fractions, threshold - span * fractions])
    if 0 < bottom < 1e-6 * depth:  # a process that lives on a log scale near zero
        x = np.append(x, bottom + np.geomspace(1e-3 * bottom, 1e-9 * depth, 500))
    return np.unique(np.append(x[np.abs(x - start) > 1e-12 * span], start))


def _elements_for_fronts(
    process: Diffusion, probes: Array, origin: int, anchors: list[int], finest: float
) -> Array:
    """Return the elements per unit length that fronts spreading from the anchor probes need.

    A front that has come a distance y, in units of the noise, against a drift ν in the same units
    is about sqrt(y / ν) wide.
    """
    drift, var = checked_coefficients(process, (probes[1:] + probes[:-1]) / 2, strictly=True)
    noise = np.sqrt(var)
    speed = np.abs(drift) / noise
    y_of_probes = np.append(0, np.cumsum(np.diff(probes) / noise))
    y = (y_of_probes[1:] + y_of_probes[:-1]) / 2
    span = y_of_probes[-1] - y_of_probes[origin]
    needed = []
    for anchor in anchors:
        layer = finest * min(span, 1 / max(speed[min(anchor, len(y) - 1)], 1e-300))
        away = np.abs(y_of_probes[anchor] - y) + layer
        needed += [np.sqrt(speed / away) / _FRONT_WIDTHS, _ELEMENTS_PER_E_FOLD / away]
    return np.max(needed, axis=0) / noise


def _elements_for_variance(process: Diffusion, probes: Array, start: float) -> Array:
    """Return the elements per unit length that a vanishing variance needs, short of a true zero."""
    var = process._at(probes)[1]
    with np.errstate(all="ignore"):
        change = np.nan_to_num(np.abs(np.diff(np.log(var))), posinf=0)
    clear_of_zero = (probes[1:] + probes[:-1]) / 2 - probes[0] > 1e-5 * (probes[-1] - start)
    return change / np.diff(probes) / _LOG_VARIANCE_CHANGE * (var[0] > 0 or clear_of_zero)


def checked_coefficients(process: Diffusion, x: Array, strictly: bool) -> tuple[Array, Array]:
    drift, var = process._at(x)
    bad = ~np.isfinite(drift + var) | ((var <= 0) if strictly else (var < 0))
    if bad.any():
        raise InputError(
            f"At x = {x[bad][-1]:.6g}, which the process can reach, the drift is "
            f"{drift[bad][-1]:g} and the variance {var[bad][-1]:g}. Both must be finite and the "
            "variance positive: correct the functions, or bound the process with lower=."
        )
    return drift, var
