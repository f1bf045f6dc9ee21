"""The declared priors as variables of a PyMC model."""

import inspect
import sys
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms
from pymc.logprob.transforms import ArcsinhTransform

from .. import _compat
from .._families.links import ASINH, LOG, LOGIT
from .._families.parameters import Normal, Uniform
from .._laws.numerics import Array
from .._laws.ops import Value
from .._specification.layout import Layout
from .._specification.priors import HalfNormal, declared, in_order_of_drawing, users_centre
from .._specification.specification import Specification
from .._specification.users_priors import UsersPrior


def _asinh_normal(name: str, centre: Value, sd: Value) -> Value:
    def sinh_of_normal(centre: Value, sd: Value, size: Value) -> Value:
        return pt.sinh(pm.Normal.dist(centre, sd, size=size))

    return pm.CustomDist(
        name,
        pt.as_tensor(centre).astype("float64"),
        sd,
        dist=sinh_of_normal,
        class_name="AsinhNormal",
        default_transform=ArcsinhTransform(),
    )


_NORMAL_THROUGH = {
    LOG: pm.LogNormal,
    # PyMC 6 gives it no transform of its own.
    LOGIT: partial(pm.LogitNormal, default_transform=transforms.logodds),
    ASINH: _asinh_normal,
}


def _moved(layout: Layout, prior: Normal, named: dict[str, Value]) -> Value:
    """Return what the coefficients add to a prior's mean, on the inner scale."""
    return sum(named[term] * layout.to_inner(term, np.array(x)) for term, x in prior.moves_with)


def variables_with_priors(spec: Specification) -> dict[str, Value]:
    layout = spec.layout
    named: dict[str, Value] = {}
    for name, prior in in_order_of_drawing(declared(spec)).items():
        match prior:
            case Normal() if prior.degrees < np.inf:
                step = prior  # a curve's steps share a prior, and become one vector below
            case Normal() if name in layout.coefficients:
                mean = _moved(layout, prior, named) * layout.to_user(name, np.array(1.0))
                named[name] = pm.Normal(name, mean, layout.to_user(name, prior.sd))
            case Normal():
                link = layout.link(name)
                kind = _NORMAL_THROUGH[link]
                if prior.follows:
                    followed = pt.log(link.exp_of_forward(named[prior.follows]))
                else:
                    followed = 0.0
                followed += _moved(layout, prior, named)
                # As an array, or PyTensor would keep a round number in single precision.
                sd = np.array(prior.sd)
                named[name] = kind(name, users_centre(layout, name, prior) + followed, sd)
            case HalfNormal():
                named[name] = pm.HalfNormal(name, prior.scale)
            case Uniform():
                named[name] = pm.Uniform(name, *prior.support)
            case UsersPrior():
                named[name] = _users_variable(name, prior)
    if layout.family.is_curve:
        nu = np.array(step.degrees)
        scale = np.array(step.sd)
        steps = pm.StudentT("drift_ratio_step", nu=nu, sigma=scale, dims="window")
        named["drift_ratio"] = pm.Deterministic("drift_ratio", steps.cumsum().exp(), dims="window")
    elif layout.family.windows is not None:
        ratios = pt.stack([named[name] for name in layout.family.drift_ratios])
        named["drift_ratio"] = pm.Deterministic("drift_ratio", ratios, dims="window")
    return named


def _users_variable(name: str, prior: UsersPrior) -> Value:
    """Return a variable with the user's prior: PyMC's version if it agrees, otherwise PreliZ's."""
    quartiles = prior.quantiles(np.array([0.25, 0.5, 0.75]))
    if _pymc_agrees(prior, quartiles):
        return prior.distribution.to_pymc(name)

    def draw(*_: Any, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        return prior.quantiles(rng.random(size or ()))

    return pm.CustomDist(
        name,
        logp=lambda value: _log_density(prior, value),
        random=draw,
        support_point=lambda variable, size: pt.full_like(variable, quartiles[1]),
        default_transform=_transform(*prior.support),
    )


def _pymc_agrees(prior: UsersPrior, points: Array) -> bool:
    """Return whether PyMC's version of the prior has PreliZ's density at these points.

    PyMC lacks some families, and parametrizes others differently.
    """
    if prior.kind == "Mixture":  # PyMC finds no transform if the supports differ
        return False
    if any(part.parts or not _pymc_agrees(part, points) for part in prior.parts):
        return False
    try:
        with _compat.PYTENSOR_LOCK, pm.Model(model=None):
            theirs = pm.logp(prior.distribution.to_pymc("trial"), points).eval(mode="FAST_COMPILE")
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return False
    return np.allclose(theirs, prior.log_density(points), atol=1e-6)


def _log_density(prior: UsersPrior, value: Value) -> Value:
    lower, upper = prior.support
    inside = (value >= lower) & (value <= upper)
    # Outside its support a formula may give NaN, which would spoil a mixture's gradient.
    value = pt.switch(inside, value, float(prior.quantiles(np.array(0.5))))
    match prior.kind:
        case "Mixture":
            parts = zip(prior.distribution.weights, prior.parts, strict=True)
            terms = [np.log(weight) + _log_density(part, value) for weight, part in parts]
            result = pt.logsumexp(pt.stack(terms), axis=0)
        case "Truncated":
            result = _log_density(prior.parts[0], value) - prior.log_mass_kept
        case _:
            formula = inspect.unwrap(sys.modules[type(prior.distribution).__module__].ptd_logpdf)
            names = list(inspect.signature(formula).parameters)[1:]
            given = (pt.constant(getattr(prior.distribution, x), dtype="float64") for x in names)
            result = formula(value, *given)
    return pt.switch(inside, result, -np.inf)


def _transform(lower: float, upper: float) -> Any:
    if np.isinf(upper) and lower in (0, -np.inf):
        return transforms.log if lower == 0 else None
    return transforms.Interval(*(bound if np.isfinite(bound) else None for bound in (lower, upper)))
