"""The specification as an ordinary `pm.Model`, in the user's units."""

import inspect
import math
import sys
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .. import _compat
from .._display import variable_name
from .._families.family import Family
from .._families.parameters import ASINH, LOG, LOGIT, Normal, Uniform
from .._families.restored import FRAILTY, Restored
from .._laws.numerics import Array
from .._laws.ops import Value
from .._specification.layout import DRIFT_RATIO, Floor, Layout
from .._specification.priors import (
    HalfNormal,
    Marginal,
    declared,
    in_order_of_drawing,
    users_centre,
)
from .._specification.specification import Specification
from .._specification.users_priors import UsersPrior
from .pairs import Pairs, SummedPairs, as_observed, plan_shown_by

_NAME = "pairs"
_INVERSE = {LOG: pt.exp, LOGIT: pt.sigmoid, ASINH: pt.sinh}


def build_pymc_model(spec: Specification) -> pm.Model:
    rows = spec.rows
    coords: dict[str, Any] = {"row": np.arange(rows.n), "time": ["s", "r"]}
    if spec.groups is not None:
        coords["group"] = list(spec.groups.cat.categories)
    if rows.event_observed.all():
        extras = {}
    else:
        extras = {"event": rows.event_observed.astype(float)}
    if (windows := spec.family.windows) is not None:
        coords["window"] = windows.labels
    with pm.Model(coords=coords) as model:
        named = variables_with_priors(spec)
        if spec.has_drift_ratio and DRIFT_RATIO not in named:
            _route_through_ratio(spec.family, named)
        parameters = _row_parameters(spec.layout, named)
        for name in spec.family.derived:
            pm.Deterministic(name, spec.family.derive(name, named.__getitem__))
        if spec.floor is not None:
            pm.Potential("floor", _log_floor(spec.floor, spec.layout, named))
        if windows is not None:
            extras["speeds"] = named["drift_ratio"]
            extras["entry"] = np.array(rows.r_start)
        if spec.layout.terms_on_clock is not None:
            extras["speeds"] = _speeds_from_covariates(spec.layout, named)
        if isinstance(spec.family, Restored):
            restorations = spec.family.restorations(named.__getitem__)
            extras["ages"] = spec.family.record.ages(extras["speeds"], restorations)
        if FRAILTY in named:
            extras["frailty"] = named[FRAILTY]
        if rows.weight is not None:
            extras["count"] = rows.weight.astype(float)
        extras |= plan_shown_by(rows.pairs(), spec.design)
        _distribution(spec, tuple(extras)).variable(
            partial(pm.CustomDist, _NAME),
            [*parameters, pt.constant(spec.family.threshold, dtype="float64"), *extras.values()],
            observed=as_observed(rows.pairs()),
            dims=("row", "time"),
        )
    return model


def _route_through_ratio(family: Family, named: dict[str, Value]) -> None:
    """Let the likelihood depend on the drift ratio, so that `pm.do` can set it."""
    after = family.drift_after
    before = named[str(after.replaces)]
    ratio = pm.Deterministic(DRIFT_RATIO, (named[after.name] / before) ** family.ratio_power)
    named[after.name] = before * ratio**family.ratio_power


def _log_floor(floor: Floor, layout: Layout, named: dict[str, Value]) -> Value:
    base = [
        pt.log(named[name]) - layout.log_unit(name) if weight else 0.0
        for name, weight in zip(layout.base, floor.direction, strict=True)
    ]
    return -(floor.depth(pt.stack(base)) ** 2) / 2


def _distribution(spec: Specification, extras: tuple[str, ...]) -> Pairs:
    if spec.rows.is_exact and spec.layout.terms_on_clock is None:
        return Pairs(spec.family, spec.design, extras, _NAME, spec.traits)
    return SummedPairs(spec.family, spec.design, extras, _NAME, spec.traits, spec)


def _speeds_from_covariates(layout: Layout, named: dict[str, Value]) -> Value:
    terms = layout.clock_loading[len(layout.base) :]
    scaled = zip(layout.coefficients, layout.spreads, terms, strict=True)
    shifts = (named[name] * (spread * x) for name, spread, x in scaled)
    return pt.exp(sum(shifts, pt.zeros(terms.shape[1])))


def _row_parameters(layout: Layout, named: dict[str, Value]) -> list[Value]:
    """Return each row's parameters, by applying the layout's log-linear map in the user's units."""
    parameters = []
    steady = layout.family.parameters[: len(layout.family.steady.parameters)]
    for parameter, powers in zip(steady, layout.loading.T, strict=False):
        value = named.get(parameter.name)
        if value is None:
            factors = zip(layout.base, powers, strict=False)
            value = math.prod(named[name] ** int(power) for name, power in factors if power)
            is_listed = parameter.name in layout.parameters
            if is_listed:
                value = pm.Deterministic(parameter.name, value)
        parameters.append(value)

    spreads = zip(layout.coefficients, layout.spreads, strict=True)
    shifts = [pt.atleast_1d(named[name] * spread) for name, spread in spreads]
    shifts += [pt.zeros(1) for _ in layout.pooled]
    for block in layout.pooled:
        z = pm.Normal(f"group_{block}_z", dims="group")
        shifts.append(pm.Deterministic(f"group_{block}", named[f"sd_{block}"] * z, dims="group"))
    if not layout.columns.size:
        return parameters
    theta = pt.concatenate([pt.zeros(len(layout.base)), *shifts])
    weights = layout.values[..., None] * layout.loading[layout.columns, : len(steady)]
    multipliers = pt.exp((theta[layout.columns][..., None] * weights).sum(axis=1))
    return [value * multipliers[:, i] for i, value in enumerate(parameters)]


# The declared priors as variables of a PyMC model. Each free variable is on the scale that NUTS
# samples, and the parameter is a deterministic of it. `pm.find_MAP` leaves out the Jacobians of
# transforms, so only then does it find the mode of `map()`.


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
