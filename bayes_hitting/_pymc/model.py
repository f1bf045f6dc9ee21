"""The specification as an ordinary `pm.Model`, in the user's units."""

import math
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._families.family import Family
from .._families.restored import FRAILTY, Restored
from .._laws.ops import Value
from .._specification.layout import DRIFT_RATIO, Floor, Layout
from .._specification.specification import Specification
from .pairs import Pairs, as_observed, plan_shown_by
from .priors import variables_with_priors
from .summed import SummedPairs

_NAME = "pairs"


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
