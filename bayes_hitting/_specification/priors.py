"""The one declaration of a model's priors; see docs/guides/pymc.md.

The sampler's density, the PyMC model, prior draws and the printed list all come from `declared`.
A group's effect is normal about 0, with the spread that is declared here.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.interpolate import CubicSpline
from scipy.special import betaln, expit, logit, ndtri

from .._families.parameters import Normal, Uniform
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord
from .layout import Layout
from .specification import Specification
from .users_priors import UsersPrior

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_GROUP_SPREAD_SCALE = 0.5
_STENCIL = np.array([0.0, 1e-5, -1e-5])
_PIECES = 2000  # in a table
_HALF_RANGE = 8.0  # in t: a table extends to sinh(8), or 1500, standard deviations
_FARTHEST = 90.0  # in y, from a table's centre
_TABLE_TOLERANCE = 1e-6  # in the log density, and relative to its fall from the centre
_NEGLIGIBLE_FALL = 500.0


class HalfNormal(NamedTuple):
    scale: float
    support: tuple[float, float] = (0.0, np.inf)

    def log_density(self, values: Array) -> Array:
        return np.log(2 / self.scale) - 0.5 * (values / self.scale) ** 2 - LOG_ROOT_2PI

    def quantiles(self, probabilities: Array) -> Array:
        return self.scale * ndtri(0.5 + probabilities / 2)

    def __str__(self) -> str:
        return f"HalfNormal({self.scale:g})"


# A `Normal` is on the inner scale. The others are on the parameter itself, in the user's units.
Prior: TypeAlias = Normal | HalfNormal | Uniform | UsersPrior


def log_density_of_z(z: Array, degrees: Array | float) -> tuple[Array, Array]:
    """Return Student's log density and its derivative; normal for infinite degrees of freedom."""
    if np.isinf(degrees).all():
        return -0.5 * z * z - LOG_ROOT_2PI, -z
    finite = np.where(np.isinf(degrees), 1.0, degrees)
    heavy = -(finite + 1) / 2 * np.log1p(z * z / finite) - betaln(finite / 2, 0.5)
    value = np.where(np.isinf(degrees), -0.5 * z * z - LOG_ROOT_2PI, heavy - np.log(finite) / 2)
    return value, -z * (1 + 1 / degrees) / (1 + z * z / degrees)


def declared(spec: Specification) -> dict[str, Prior]:
    layout = spec.layout
    priors: dict[str, Prior] = {}
    for name in layout.names:
        width = spec.widths.get(name, 1)
        if name in spec.priors:
            priors[name] = spec.priors[name]
        elif name in layout.base or name in layout.coefficients:
            prior = spec.default_prior(name)
            if isinstance(prior, Normal):
                prior = prior._replace(sd=prior.sd * width)
            priors[name] = prior
        else:
            priors[name] = HalfNormal(_GROUP_SPREAD_SCALE * width)
    return priors


def followed_direction(layout: Layout, prior: Normal) -> Array:
    """Return the vector whose product with theta is added to the prior's mean."""
    direction = np.zeros(layout.size)
    if prior.follows:
        direction += layout.direction(prior.follows)
    for name, weight in prior.moves_with:
        direction += weight * layout.direction(name)
    return direction


def in_order_of_drawing(priors: dict[str, Prior]) -> dict[str, Prior]:
    """Order the priors so that each comes after those that its mean depends on."""
    ordered: dict[str, Prior] = {}

    def add(name: str) -> None:
        prior = priors[name]
        for other, _ in prior.moves_with if isinstance(prior, Normal) else ():
            if other not in ordered:
                add(other)
        ordered[name] = prior

    for name in priors:
        add(name)
    return ordered


def users_centre(layout: Layout, name: str, prior: Normal) -> float:
    """Return a base prior's mean on the link scale in the user's units, less what it follows."""
    if prior.follows:
        followed = layout.log_unit(prior.follows)
    else:
        followed = 0.0
    return prior.mean + layout.log_unit(name) - followed


def _inner_mean(layout: Layout, prior: Normal, theta: Array) -> Array | float:
    if prior.follows or prior.moves_with:
        return prior.mean + theta @ followed_direction(layout, prior)
    return prior.mean


def log_priors(spec: Specification, theta: Array) -> dict[str, Array]:
    """Return the log prior density of each named parameter, in the user's units."""
    layout = spec.layout
    found = {}
    for i, (name, prior) in enumerate(declared(spec).items()):
        if isinstance(prior, Normal):
            z = (theta[..., i] - _inner_mean(layout, prior, theta)) / prior.sd
            width = prior.sd * layout.derivative(name, theta[..., i])
            found[name] = log_density_of_z(z, prior.degrees)[0] - np.log(width)
        else:
            found[name] = prior.log_density(layout.to_user(name, theta[..., i]))
    return found


def draw_theta(spec: Specification, count: int, rng: np.random.Generator) -> Array:
    layout = spec.layout
    theta = np.zeros((count, spec.layout.size))
    for name, prior in in_order_of_drawing(declared(spec)).items():
        i = layout.names.index(name)
        if isinstance(prior, Normal):
            is_heavy = prior.degrees < np.inf
            if is_heavy:
                z = rng.standard_t(prior.degrees, count)
            else:
                z = rng.standard_normal(count)
            theta[:, i] = _inner_mean(layout, prior, theta) + prior.sd * z
        else:
            theta[:, i] = layout.to_inner(name, prior.quantiles(rng.random(count)))
    for block in layout.pooled:
        spread = layout.value(f"sd_{block}", theta)[:, None]
        theta[:, layout.group_slice(block)] = rng.normal(0, spread, (count, layout.group_count))
    return theta


def describe(spec: Specification) -> pd.Series:
    """Describe each free parameter's prior, in the user's units."""
    layout = spec.layout
    lines = {}
    for name, prior in declared(spec).items():
        if not isinstance(prior, Normal):
            lines[name] = str(prior)
        elif prior.degrees < np.inf:  # one line serves all of a curve's windows
            step = f"StudentT(nu={prior.degrees:g}, scale={prior.sd:g})"
            lines["drift_ratio"] = f"from 1, with {step} steps in its log"
        elif name in layout.coefficients:
            lines[name] = f"Normal(0, sd={layout.to_user(name, prior.sd):.3g})"
            if prior.moves_with:
                lines[name] += " for its mean slope over the data"
        else:
            link = layout.link(name)
            median = f"{link.inverse(users_centre(layout, name, prior)):.3g}"
            if prior.follows:
                if median == f"{link.inverse(0.0):.3g}":
                    median = prior.follows
                else:
                    median = f"{median} * {prior.follows}"
            spread = f"sd of {link.name}={prior.sd:g}"
            lines[name] = f"{link.name.title()}Normal(median={median}, {spread})"
            if prior.moves_with:
                lines[name] += " at the events' mean covariates"
    return pd.Series(lines, name="prior")


def warnings_about_unused_priors(spec: Specification) -> list[WarningRecord]:
    """Warn of the user's priors for parameters that a derived model, such as a null, lacks."""
    unused = [name for name in spec.priors if name not in spec.layout.names]
    if not unused:
        return []
    warning = WarningRecord(
        Kind.UNUSED_PRIOR, f"It has no {', '.join(unused)}, so your prior for it is not used."
    )
    return [warning]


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
