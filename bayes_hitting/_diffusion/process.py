"""A diffusion, given by its drift and variance, and its generator on spectral elements."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cache
from typing import Self

import numpy as np
from numpy.polynomial import legendre
from numpy.typing import ArrayLike

from .._errors import InputError, check_finite, check_positive, shown
from .._laws.numerics import Array


@dataclass(frozen=True)
class Diffusion:
    """The process dX = drift(X) dt + sqrt(var(X)) dW.

    Parameters
    ----------
    drift, var : callable or float
        Smooth, vectorised functions of x, or constants. `var` is σ²(x).
    """

    drift: Callable[[Array], ArrayLike] | float
    var: Callable[[Array], ArrayLike] | float
    _floor: float = field(default=-np.inf, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        if not callable(self.drift):
            check_finite("drift, if not a function of x,", self.drift)
        if not callable(self.var):
            check_positive("var, if not a function of x,", self.var)

    @classmethod
    def ornstein_uhlenbeck(cls, mu: float, leak: float, var: float) -> Self:
        """Return the leaky integrator: drift `mu - leak * x`, and a constant variance."""
        mu = check_finite("mu", mu)
        leak = check_positive("leak", leak, or_zero=True)
        return cls(np.polynomial.Polynomial([mu, -leak]), check_positive("var", var))

    @classmethod
    def feller(cls, mu: float, leak: float, var: float) -> Self:
        """Return the square-root process on x ≥ 0: drift `mu - leak * x`, variance `var * x`."""
        mu = check_positive("mu", mu)
        leak = check_positive("leak", leak, or_zero=True)
        variance = np.polynomial.Polynomial([0, check_positive("var", var)])
        return cls(np.polynomial.Polynomial([mu, -leak]), variance, _floor=0.0)

    def _at(self, x: Array) -> tuple[Array, Array]:
        """Return the drift and the variance at each point."""
        return _evaluated("drift", self.drift, x), _evaluated("var", self.var, x)


def _evaluated(name: str, function: Callable[[Array], ArrayLike] | float, x: Array) -> Array:
    try:
        with np.errstate(all="ignore"):
            if callable(function):
                values = function(x.copy())
            else:
                values = function
        return np.zeros(x.shape) + np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must take an array of positions and return one number for each, but it "
            f"failed with {shown(str(error))}. Write it with NumPy functions."
        ) from error


@cache
def _reference_element(degree: int) -> tuple[Array, Array, Array, Array]:
    """Return Gauss-Lobatto nodes and weights, the basis as Legendre series, and its derivative."""
    top = legendre.Legendre.basis(degree)
    nodes = np.concatenate([[-1], top.deriv().roots().real, [1]])
    basis = np.linalg.inv(legendre.legvander(nodes, degree))
    derivative = legendre.legvander(nodes, degree - 1) @ legendre.legder(basis)
    derivative -= np.diag(derivative.sum(axis=1))
    return nodes, 2 / (degree * (degree + 1) * top(nodes) ** 2), basis, derivative


class Elements:
    """Piecewise polynomials between some edges, given by their values at the nodes `x`.

    Neighbouring elements share a node. The node at the threshold, where every solution is zero,
    is left out. `weights` integrate over the nodes, and `origin` is the node at the start.
    """

    def __init__(self, edges: Array, start: float, degree: int) -> None:
        self.edges = edges
        self.degree = degree
        nodes, weights, _, _ = _reference_element(degree)
        self._half_widths = np.diff(edges) / 2
        self._nodes_of = degree * np.arange(len(edges) - 1)[:, None] + np.arange(degree + 1)
        self.x = (edges[:-1, None] + self._half_widths[:, None] * (nodes[:-1] + 1)).ravel()
        own_weights = np.outer(self._half_widths, weights)
        self.weights = np.bincount(self._nodes_of.ravel(), own_weights.ravel())[:-1]
        self.origin = degree * int(np.searchsorted(edges, start))

    def generator(self, drift: Array | float, var: Array | float) -> Array:
        """Return the matrix of drift u' + var u'' / 2, reflecting below and absorbing above."""
        _, weights, _, derivative = _reference_element(self.degree)
        first, second = np.zeros((2, len(self.x) + 1, len(self.x) + 1))
        advection = weights[:, None] * derivative
        stiffness = derivative.T * weights @ derivative
        for members, half in zip(self._nodes_of, self._half_widths, strict=True):
            block = (slice(members[0], members[-1] + 1),) * 2
            first[block] += advection
            second[block] -= stiffness / (2 * half)
        by_row = [(coefficient / self.weights)[:, None] for coefficient in (drift, var)]
        return by_row[0] * first[:-1, :-1] + by_row[1] * second[:-1, :-1]

    def basis(self, x: Array, integrated: bool = False) -> Array:
        """Return each basis function at each x, or its integral up to x: shape (points, nodes)."""
        series = _reference_element(self.degree)[2]
        if integrated:
            series = legendre.legint(series, lbnd=-1)
        values = np.zeros((len(x), len(self.x) + 1))
        for members, left, right in zip(self._nodes_of, self.edges, self.edges[1:], strict=False):
            local = legendre.legval(np.clip(2 * (x - left) / (right - left) - 1, -1, 1), series).T
            if integrated:
                scale = (right - left) / 2
            else:
                scale = ((x >= left) & (x < right))[:, None]
            values[:, members] += local * scale
        return values[:, :-1]
