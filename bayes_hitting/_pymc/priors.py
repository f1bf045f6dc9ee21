"""The declared priors as variables of a PyMC model.

Each free variable is on the scale that NUTS samples, and the parameter is a deterministic of it.
`pm.find_MAP` leaves out the Jacobians of transforms, so only then does it find the mode of `map()`.
"""

import inspect
import sys
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .. import _compat
from .._display import variable_name
from .._families.parameters import ASINH, LOG, LOGIT, Normal, Uniform
from .._laws.numerics import Array
from .._laws.ops import Value
from .._specification.layout import DRIFT_RATIO, Layout
from .._specification.priors import (
    HalfNormal,
    Marginal,
    declared,
    in_order_of_drawing,
    users_centre,
)
from .._specification.specification import Specification
from .._specification.users_priors import UsersPrior

_INVERSE = {LOG: pt.exp, LOGIT: pt.sigmoid, ASINH: pt.sinh}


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
                named[name] = pm.Normal(variable_name(name), mean, layout.to_user(name, prior.sd))
            case Normal() if spec.has_drift_ratio and name == spec.family.drift_after.name:
                # The ratio comes first, so that `pm.do` can set it.
                ratio = _through_link(layout, DRIFT_RATIO, 0.0, prior.sd)
                before = named[str(prior.follows)]
                named[DRIFT_RATIO] = ratio
                named[name] = pm.Deterministic(name, before * ratio**spec.family.ratio_power)
            case Normal():
                centre = users_centre(layout, name, prior) + _moved(layout, prior, named)
                if prior.follows:
                    centre += pt.log(layout.link(name).exp_of_forward(named[prior.follows]))
                named[name] = _through_link(layout, name, centre, prior.sd)
            case HalfNormal():
                named[name] = pm.HalfNormal(name, prior.scale)
            case Uniform() | UsersPrior():
                named[name] = _through_bounds(Marginal(layout, name, prior))
    if layout.family.is_curve:
        nu = np.array(step.degrees)
        scale = np.array(step.sd)
        steps = pm.StudentT("drift_ratio_step", nu=nu, sigma=scale, dims="window")
        named["drift_ratio"] = pm.Deterministic("drift_ratio", steps.cumsum().exp(), dims="window")
    elif layout.family.windows is not None:
        ratios = pt.stack([named[name] for name in layout.family.drift_ratios])
        named["drift_ratio"] = pm.Deterministic("drift_ratio", ratios, dims="window")
    return named


def _through_link(layout: Layout, name: str, centre: Value, sd: float) -> Value:
    link = layout.link(name)
    # As an array, or PyTensor would keep a round number in single precision.
    free = pm.Normal(variable_name(f"{link.name}_{name}"), centre, np.array(sd))
    return pm.Deterministic(variable_name(name), _INVERSE[link](free))


def _through_bounds(marginal: Marginal) -> Value:
    """Return a parameter whose prior is on the parameter itself, as a user's is."""
    layout = marginal.layout
    name = marginal.name

    def logp(free: Value) -> Value:
        value = _constrained(marginal, free)
        log_jacobian = pt.log(pt.grad(value.sum(), free))
        if isinstance(marginal.prior, UsersPrior):
            return _log_density(marginal.prior, value) + log_jacobian
        return log_jacobian

    def quantiles(probabilities: Array) -> Array:
        return marginal.unconstrain(layout.to_inner(name, marginal.prior.quantiles(probabilities)))

    def draw(*_: Any, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
        return quantiles(rng.random(size or ()))

    median = quantiles(np.array(0.5))
    free = pm.CustomDist(
        f"unconstrained_{variable_name(name)}",
        logp=logp,
        random=draw,
        support_point=lambda variable, size: pt.full_like(variable, median),
    )
    return pm.Deterministic(
        variable_name(name), _constrained(marginal, _compat.without_notice_of_object_mode(free))
    )


def _constrained(marginal: Marginal, free: Value) -> Value:
    """Return the parameter in the user's units, by the map of `Marginal.constrain`."""
    layout = marginal.layout
    inner = free
    if marginal.bounded.all():
        inner = marginal.lower + (marginal.upper - marginal.lower) * pt.sigmoid(free)
    elif marginal.bounded[0]:
        inner = marginal.lower + pt.softplus(free)
    elif marginal.bounded[1]:
        inner = marginal.upper - pt.softplus(-free)
    if marginal.name in layout.coefficients:
        return inner * layout.to_user(marginal.name, np.array(1.0))
    return _INVERSE[layout.link(marginal.name)](inner + layout.log_unit(marginal.name))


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
