"""The one declaration of a model's priors; see docs/guides/pymc.md.

The sampler's density, the PyMC model, prior draws and the printed list all come from `declared`.
A group's effect is normal about 0, with the spread that is declared here.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from scipy.special import betaln, ndtri

from .._families.parameters import Normal, Uniform
from .._laws.numerics import Array
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .layout import Layout
from .specification import Specification
from .users_priors import UsersPrior

LOG_ROOT_2PI = 0.5 * np.log(2 * np.pi)
_COEFFICIENT = Normal(0.0, 1.0)  # per spread of its column
_GROUP_SPREAD_SCALE = 0.5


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
            prior = _default(spec, name)
            if isinstance(prior, Normal):
                prior = prior._replace(sd=prior.sd * width)
            priors[name] = prior
        else:
            priors[name] = HalfNormal(_GROUP_SPREAD_SCALE * width)
    return priors


def _default(spec: Specification, name: str) -> Normal | Uniform:
    for_stresses = spec.stress_priors
    if name in spec.layout.coefficients:
        if for_stresses is None:
            return _COEFFICIENT
        later = for_stresses.shifts.get(name, {}).items()
        return _COEFFICIENT._replace(
            sd=for_stresses.coefficient_sds.get(name, _COEFFICIENT.sd),
            moves_with=tuple(pair for pair in later if pair[0] not in spec.dropped),
        )

    family = spec.family
    prior = family.coordinates[name].prior
    if for_stresses is None or isinstance(prior, Uniform):
        return prior
    time_power = family.quantities[name] @ [parameter.unit[1] for parameter in family.parameters]
    if not time_power:
        return prior
    # The parameter holds at the reference stress, and its prior where the failures were.
    centre = [pair for pair in for_stresses.centre.items() if pair[0] not in spec.dropped]
    shifts = [(term, time_power * mean) for term, mean in centre]
    prior = prior._replace(moves_with=tuple(shifts))
    if name in [parameter.name for parameter in family.parameters if parameter.auxiliary]:
        return prior
    return prior._replace(sd=for_stresses.speed_sd)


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
