"""A user's PreliZ prior as a variable of a PyMC model."""

import inspect
import sys
from typing import Any

from .. import _compat

# isort: split
import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions import transforms

from .._laws.numerics import Array
from .._laws.ops import Value
from . import priors


def variable_with_prior(name: str, prior: Any) -> Value:
    """PyMC's own distribution where it is the same one, and else PreliZ's formula."""
    quartiles = priors.quantiles(prior, np.array([0.25, 0.5, 0.75]))
    if _pymc_agrees(prior, quartiles):
        return prior.to_pymc(name)

    def draw(*_: Any, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        return priors.quantiles(prior, rng.random(size or ()))

    return pm.CustomDist(
        name,
        logp=lambda value: _log_density(prior, value),
        random=draw,
        support_point=lambda variable, size: pt.full_like(variable, quartiles[1]),
        default_transform=_transform(*priors.support(prior)),
    )


def _pymc_agrees(prior: Any, points: Array) -> bool:
    """PyMC lacks some families, and gives the parameters of others another meaning."""
    if type(prior).__name__ == "Mixture":  # PyMC finds no transform if the supports differ
        return False
    inner = getattr(prior, "dist", None)
    if inner is not None and (hasattr(inner, "dist") or not _pymc_agrees(inner, points)):
        return False
    try:
        with _compat.PYTENSOR_LOCK, pm.Model(model=None):
            theirs = pm.logp(prior.to_pymc("trial"), points).eval(mode="FAST_COMPILE")
    except (AttributeError, TypeError, ValueError, NotImplementedError):
        return False
    return np.allclose(theirs, priors.log_density(prior, points), atol=1e-6)


def _log_density(prior: Any, value: Value) -> Value:
    lower, upper = priors.support(prior)
    inside = (value >= lower) & (value <= upper)
    # Outside its support a formula may give NaN, which would spoil a mixture's gradient.
    value = pt.switch(inside, value, float(priors.quantiles(prior, np.array(0.5))))
    match type(prior).__name__:
        case "Mixture":
            parts = zip(prior.weights, prior.dist, strict=True)
            terms = [np.log(weight) + _log_density(part, value) for weight, part in parts]
            result = pt.logsumexp(pt.stack(terms), axis=0)
        case "Truncated":
            median = priors.quantiles(prior, np.array([0.5, 0.5]))
            gain = priors.log_density(prior, median) - priors.log_density(prior.dist, median)
            result = _log_density(prior.dist, value) + gain[0]
        case _:
            formula = inspect.unwrap(sys.modules[type(prior).__module__].ptd_logpdf)
            names = list(inspect.signature(formula).parameters)[1:]
            result = formula(
                value, *(pt.constant(getattr(prior, x), dtype="float64") for x in names)
            )
    return pt.switch(inside, result, -np.inf)


def _transform(lower: float, upper: float) -> Any:
    if np.isinf(upper) and lower in (0, -np.inf):
        return transforms.log if lower == 0 else None
    return transforms.Interval(*(bound if np.isfinite(bound) else None for bound in (lower, upper)))
