"""The specification as an ordinary `pm.Model`, in the user's units."""

from collections.abc import Callable

from .. import _compat  # noqa: F401  (first, so that ArviZ is imported quietly)

# isort: split
import numpy as np
import pymc as pm
import pytensor.tensor as pt

from .._data.rows import EARLY_CENSORED, EARLY_END
from .._laws.formulas import log_passage, log_survival
from .._laws.ops import Value
from .._laws.wiener import PARAMETERS
from . import priors
from .distribution import PerturbedWiener, log_from_start
from .pymc_priors import variable_with_prior
from .specification import Specification


def build_pymc_model(
    spec: Specification, log_likelihood: Callable[[list[Value]], Value] | None = None
) -> pm.Model:
    """`log_likelihood`, a function of the four parameters, replaces the Wiener one."""
    layout, rows = spec.layout, spec.rows
    coords = {"row": np.arange(rows.n), "time": ["s", "r"]}
    if spec.groups is not None:
        coords["group"] = list(spec.groups.cat.categories)
    with pm.Model(coords=coords) as model:
        named = _priors(spec)
        powers = layout.loading[: len(layout.base)].T
        law = []
        for name, row in zip(PARAMETERS, powers, strict=True):
            product = pt.mul(*(named[layout.base[i]] for i in np.flatnonzero(row)), 1.0)
            law.append(named[name] if name in named else pm.Deterministic(name, product))

        shifts = [
            pt.atleast_1d(named[name] * spread)
            for name, spread in zip(layout.coefficients, layout.spreads, strict=True)
        ]
        shifts += [pt.zeros(1) for _ in layout.pooled]
        for block in layout.pooled:
            z = pm.Normal(f"group_{block}_z", dims="group")
            shifts.append(
                pm.Deterministic(f"group_{block}", named[f"sd_{block}"] * z, dims="group")
            )
        if shifts:
            theta = pt.concatenate([pt.zeros(len(layout.base)), *shifts])
            weights = layout.values[..., None] * layout.loading[layout.columns]
            factors = pt.exp((theta[layout.columns][..., None] * weights).sum(axis=1))
            law = [value * factors[:, i] for i, value in enumerate(law)]
        if log_likelihood is None:
            _observe(spec, [*law, pt.constant(spec.threshold, dtype="float64")])
        else:
            pm.Potential("pairs", log_likelihood(law))
    return model


def _priors(spec: Specification) -> dict[str, Value]:
    layout, normals = spec.layout, priors.normal_priors(spec)
    named: dict[str, Value] = {}
    for name in layout.names:
        if name in spec.priors:
            named[name] = variable_with_prior(name, spec.priors[name])
        elif name in layout.coefficients:
            named[name] = pm.Normal(name, 0.0, layout.to_user(name, normals[name].sd))
        elif name in layout.base:
            prior = normals[name]
            centre = np.log(priors.median_factor(layout, name, prior))
            followed = pt.log(named[prior.follows]) if prior.follows else 0.0
            named[name] = pm.LogNormal(name, centre + followed, prior.sd)
        else:
            named[name] = pm.HalfNormal(name, priors.group_spread_scale(spec, name))
    return named


def _observe(spec: Specification, law: list[Value]) -> None:
    rows = spec.rows
    observed = {"observed": np.column_stack([rows.s, rows.r]), "dims": ("row", "time")}
    event = None if rows.seen.all() else rows.seen.astype(float)
    if spec.design == "stationary":
        PerturbedWiener("pairs", *law, event=event, **observed)
        return

    def logp(value: Value, *law: Value) -> Value:
        s, r = value[..., 0], value[..., 1]
        before = (law[0], law[1], law[4])
        term = log_from_start(s, pt.switch(rows.reached, r, s + 1), list(law), event)
        if spec.design == "conditional":
            return term - log_survival(s, *before)[0]
        ended = log_passage(pt.switch(rows.kind == EARLY_END, s, spec.time_scale), *before)[0]
        term = pt.switch(rows.kind == EARLY_END, ended, term)
        return pt.switch(rows.kind == EARLY_CENSORED, log_survival(s, *before)[0], term)

    pm.CustomDist("pairs", *law, logp=logp, signature="(),(),(),(),()->(2)", **observed)
