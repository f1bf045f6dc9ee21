"""Priors on one parameter that are not normal: a user's, a restoration's, or the groups' spread."""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import expit, logit

from .._families.parameters import Uniform
from .._laws.numerics import Array
from .layout import Layout
from .priors import HalfNormal
from .users_priors import UsersPrior

_STENCIL = np.array([0.0, 1e-5, -1e-5])
_PIECES = 2000  # in a table
_HALF_RANGE = 8.0  # in t: a table extends to sinh(8), or 1500, standard deviations
_FARTHEST = 90.0  # in y, from a table's centre
_TABLE_TOLERANCE = 1e-6  # in the log density, and relative to its fall from the centre
_NEGLIGIBLE_FALL = 500.0


class Table(NamedTuple):
    """Theta and the log density, as cubic pieces in t, where y = centre + scale × sinh(t)."""

    axis: Array  # the centre, the scale, the first piece's t, and the pieces' width
    pieces: Array  # (pieces, 2, 4), the highest power first


class Marginal:
    """A prior, with the map from y that keeps its parameter within its bounds."""

    def __init__(self, layout: Layout, name: str, prior: UsersPrior | HalfNormal | Uniform) -> None:
        self.layout = layout
        self.name = name
        self.prior = prior
        self.index = layout.names.index(name)
        bounds = layout.to_inner(name, np.array(prior.support))
        self.lower, self.upper = bounds
        self.bounded = np.isfinite(bounds)

    def constrain(self, y: Array) -> tuple[Array, Array]:
        """Return theta, and its derivative in y."""
        if self.bounded.all():
            width = self.upper - self.lower
            return self.lower + width * expit(y), width * expit(y) * expit(-y)
        if self.bounded[0]:
            return self.lower + np.logaddexp(0, y), expit(y)
        if self.bounded[1]:
            return self.upper - np.logaddexp(0, -y), expit(-y)
        return y, np.ones_like(y)

    def unconstrain(self, theta: Array) -> Array:
        if self.bounded.all():
            return logit((theta - self.lower) / (self.upper - self.lower))
        if not self.bounded.any():
            return theta
        if self.bounded[0]:
            inside = theta - self.lower
        else:
            inside = self.upper - theta
        outward = inside + np.log(-np.expm1(-inside))
        return outward if self.bounded[0] else -outward

    def central(self, theta: Array) -> Array:
        """Clip theta to the prior's central 96% interval, which is a safe place to start."""
        middle = self.layout.to_inner(self.name, self.prior.quantiles(np.array([0.02, 0.98])))
        return np.clip(theta, *middle)

    def _values(self, y: Array) -> Array:
        """Return theta and the log density, stacked on a new last axis."""
        theta, derivative = self.constrain(y)
        value = self.prior.log_density(self.layout.to_user(self.name, theta))
        jacobian = derivative * self.layout.derivative(self.name, theta)
        return np.column_stack([theta, value + np.log(jacobian)])

    def log_density(self, y: Array) -> tuple[Array, Array]:
        """Return the log density and its derivative in y.

        PreliZ has no derivatives. A finite difference serves, as NUTS needs only the value exact.
        """
        values = self._values((y[:, None] + _STENCIL).ravel())[:, 1]
        centre, above, below = values.reshape(-1, 3).T
        return centre, (above - below) / (2 * _STENCIL[1])

    def tabulated(self, centre: float, scale: float) -> Table | None:
        """Return a spline table for compiled code, or None if none fits, as at a jump or kink."""
        half_range = min(_HALF_RANGE, np.arcsinh(_FARTHEST / scale))
        t = np.linspace(-half_range, half_range, 2 * _PIECES + 1)
        with np.errstate(all="ignore"):
            values = self._values(centre + scale * np.sinh(t))
            falls = values[_PIECES, 1] - values[:, 1]
        # The table stops where the density has long vanished, and must have no hole before that.
        finite = np.flatnonzero(falls[::2] < 1e6 * _NEGLIGIBLE_FALL)
        if len(finite) < 4 or np.ptp(finite) >= len(finite):
            return None
        kept = slice(2 * finite[0], 2 * finite[-1] + 1)
        t = t[kept]
        values = values[kept]
        falls = falls[kept]
        if not np.isfinite(values).all():
            return None
        spline = CubicSpline(t[::2], values[::2])
        errors = np.abs(spline(t) - values).max(axis=1) / (1 + falls**2)
        if (errors[falls < _NEGLIGIBLE_FALL] > _TABLE_TOLERANCE).any():
            return None
        pieces = np.full((_PIECES, 2, 4), np.nan)
        pieces[: len(finite) - 1] = spline.c.transpose(1, 2, 0)
        return Table(np.array([centre, scale, t[0], t[2] - t[0]]), pieces)
