"""Choose the range and the elements, and discretise a diffusion's generator on them."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
from numpy.polynomial import legendre

from .._errors import InputError
from .._laws.numerics import Array
from .process import Diffusion

NEGLIGIBLE = 1e-11  # share of the time that a path may spend below the grid


def lowest_point(
    process: Diffusion, start: float, threshold: float, lower: float, negligible: float = NEGLIGIBLE
) -> float:
    """Walk down from the start until the time that is spent further down is negligible.

    That time is proportional to the speed density exp(∫ 2 drift / var) / var, and the mean passage
    time is finite exactly if its integral is.
    """
    span = threshold - start
    closed = np.isfinite(lower) and max(np.ravel(process._at(np.array([lower])))) > 0
    x, step, log_scale, log_mass = start, span / 20, 0.0, -np.inf
    shares = np.linspace(0, 1, 9)
    for _ in range(3000):
        if closed and x - lower <= 1e-6 * span:
            return lower
        step = min(step, (x - lower) * 0.7)
        drift, var = process._at(x - step * shares)
        if not (np.isfinite(drift[0] + var[0]) and var[0] > 0) or step < 1e-15 * abs(x):
            break
        with np.errstate(all="ignore"):
            pull = 2 * drift / var * step
        if not (var.min() > var.max() / 4 and np.abs(pull).max() < 3):
            step /= 2
            continue
        log_scale -= pull.mean()
        log_gain = log_scale + math.log(step) - math.log(var.mean())
        log_mass = np.logaddexp(log_mass, log_gain)
        x, step = x - step, step * 1.6
        if log_gain < log_mass + math.log(negligible):
            return x
        if (x < start - 1e14 * span or log_mass > 250 or 0 < abs(x) < 1e-60 * span) and not closed:
            break
    if closed:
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
    """Elements as wide as the solution's features: fine at the threshold, wider away from it.

    A front that has come a distance y, in units of the noise, against a drift ν in the same units
    is about sqrt(y / ν) wide. Only the position's density also needs them at the start.
    `finest` is where the grading stops, as a share of the boundary layer's width.
    """
    half = np.geomspace(1e-9, 0.5, 250)
    shares = np.concatenate([[0], half, 1 - half[-2::-1], [1]])
    span, depth = threshold - start, start - bottom
    deep = (
        np.geomspace(1e-3 * bottom, 1e-9 * depth, 500) if 0 < bottom < 1e-6 * depth else np.empty(0)
    )
    x = np.concatenate([bottom + depth * shares, bottom + deep, threshold - span * shares])
    x = np.unique(np.append(x[np.abs(x - start) > 1e-12 * span], start))
    middle, widths, origin = (x[1:] + x[:-1]) / 2, np.diff(x), int(np.searchsorted(x, start))
    needed = np.full(len(middle), 2.5 / (threshold - start)) * (middle > start)
    for i, process in enumerate(processes):
        drift, var = checked_coefficients(process, middle, strictly=True)
        noise = np.sqrt(var)
        speed = np.abs(drift) / noise
        passed = np.append(0, np.cumsum(widths / noise))
        y, whole = (passed[1:] + passed[:-1]) / 2, passed[-1] - passed[origin]
        for end, anchor in [(-1, passed[-1])] + [(origin, passed[origin])] * (
            around_start and not i
        ):
            layer = finest * min(whole, 1 / max(speed[min(end, len(y) - 1)], 1e-300))
            away = np.abs(anchor - y) + layer
            needed = np.maximum(needed, np.maximum(np.sqrt(speed / away) / 2.2, 0.6 / away) / noise)
        # A variance that dies away needs elements that shrink with it, short of a true zero.
        at_nodes = process._at(x)[1]
        with np.errstate(all="ignore"):
            shrinking = np.nan_to_num(np.abs(np.diff(np.log(at_nodes))), posinf=0) / widths / 1.8
        needed = np.maximum(needed, shrinking * (at_nodes[0] > 0 or middle - bottom > 1e-5 * span))

    count = np.append(0, np.cumsum(needed * widths)) * density
    edges = [np.array([bottom])]
    for first, last in [(0, origin), (origin, len(x) - 1)][int(origin == 0) :]:
        pieces = math.ceil(count[last] - count[first])
        if pieces > 400:
            raise InputError(
                "The process is too nearly deterministic for a grid: its variance is tiny beside "
                "its drift. Check the units; for constant coefficients use HittingTimes."
            )
        inner = np.interp(np.linspace(count[first], count[last], pieces + 1)[1:-1], count, x)
        edges += [inner, x[[last]]]
    return np.concatenate(edges)


def checked_coefficients(process: Diffusion, x: Array, strictly: bool) -> tuple[Array, Array]:
    drift, var = process._at(x)
    bad = ~np.isfinite(drift + var) | ((var <= 0) if strictly else (var < 0))
    if bad.any():
        raise InputError(
            f"At x = {x[bad][-1]:.6g}, which the process can reach, the drift is "
            f"{drift[bad][-1]:g} and the variance {var[bad][-1]:g}. Both must be finite and the "
            "variance positive: mend the functions, or bound the process with lower=."
        )
    return drift, var


@cache
def _reference_element(degree: int) -> tuple[Array, Array, Array, Array]:
    """Gauss-Lobatto nodes and weights, the basis as Legendre series, and its derivative."""
    top = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], top.deriv().roots().real, [1]])
    basis = np.linalg.inv(legendre.legvander(nodes, degree))
    derivative = legendre.legvander(nodes, degree - 1) @ legendre.legder(basis)
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, 2 / (degree * (degree + 1) * top(nodes) ** 2), basis, derivative


class Grid:
    """Spectral elements. The node at the threshold, where every solution is zero, is left out."""

    def __init__(self, edges: Array, start: float, degree: int) -> None:
        self.edges, self.degree = edges, degree
        nodes, weights, _, _ = _reference_element(degree)
        self._halves = np.diff(edges) / 2
        self._members = degree * np.arange(len(edges) - 1)[:, None] + np.arange(degree + 1)
        self.x = (edges[:-1, None] + self._halves[:, None] * (nodes[:-1] + 1)).ravel()
        self.weights = np.bincount(self._members.ravel(), np.outer(self._halves, weights).ravel())[
            :-1
        ]
        self.origin = degree * int(np.searchsorted(edges, start))

    def generator(self, drift: Array | float, var: Array | float) -> Array:
        """The matrix of drift u' + var u'' / 2, reflecting below and absorbing above."""
        _, weights, _, derivative = _reference_element(self.degree)
        first, second = np.zeros((2, len(self.x) + 1, len(self.x) + 1))
        advection, stiffness = weights[:, None] * derivative, derivative.T * weights @ derivative
        for members, half in zip(self._members, self._halves, strict=True):
            block = (slice(members[0], members[-1] + 1),) * 2
            first[block] += advection
            second[block] -= stiffness / (2 * half)
        by_row = [(coefficient / self.weights)[:, None] for coefficient in (drift, var)]
        return by_row[0] * first[:-1, :-1] + by_row[1] * second[:-1, :-1]

    def basis(self, x: Array, integrated: bool = False) -> Array:
        """Each node's basis function at each x, or its integral up to x: shape (points, nodes)."""
        series = _reference_element(self.degree)[2]
        series = legendre.legint(series, lbnd=-1) if integrated else series
        values = np.zeros((len(x), len(self.x) + 1))
        for members, left, right in zip(self._members, self.edges, self.edges[1:], strict=False):
            local = legendre.legval(np.clip(2 * (x - left) / (right - left) - 1, -1, 1), series).T
            scale = (right - left) / 2 if integrated else ((x >= left) & (x < right))[:, None]
            values[:, members] += local * scale
        return values[:, :-1]
