"""Collect the figures that a verdict leads with, from the results that hold them."""

from dataclasses import replace

import numpy as np

from ..._api.estimate import Estimate
from ..._api.posterior import Posterior
from ..._nonparametric.hazard_ratios import HAZARD_RATIO
from ..._nonparametric.horizon import SLIVER
from ..._nonparametric.restricted_means import FEWEST_UNITS, GAIN
from ..._nonparametric.results import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from ..._prediction.cures import CURED
from ..._prediction.effects import band
from ..._prediction.response import Response
from ..._prediction.time_gained import time_gained
from ..._specification.specification import Specification
from ..estimates import Figure, Limits
from ..evidence import Evidence

LANDMARKS = ("latency", "peak_time", "peak", "duration")
BASELINE = "baseline_rate"
_Estimates = dict[str, Limits | None]


def horizon_of_model(asked: float, model_free: float | None) -> float:
    """Return the horizon of the model-free estimate, unless that has shrunk to a sliver."""
    if model_free is None or model_free < SLIVER * asked:
        return asked
    return model_free


def horizons_of(found: Evidence) -> dict[str, float]:
    """Return each row of the restricted time gained, with its horizon."""
    own = found._horizon
    if found._at_usable_horizon is not None and (usable := found._at_usable_horizon.horizon):
        return {GAIN: own, _gain_at(usable): usable}
    if found.model_free_effect is None or found.model_free_effect.horizon in (None, own):
        return {GAIN: own}
    return {GAIN: found.model_free_effect.horizon or own, _gain_at(own): own}


def _gain_at(horizon: float) -> str:
    return f"{GAIN}[{horizon:g}]"


def figures_of(found: Evidence) -> dict[str, Figure]:
    """Those of the effect come first, and then those of the covariates."""
    spec = found.model._spec
    second = _model_free(found)
    model = _times_gained(found) | landmarks_of(found.response) | _of_drift(found)
    if has_too_few_units(spec):
        model = {name: x and Limits(x.estimate, np.nan, np.nan) for name, x in model.items()}
    if BASELINE not in second:
        model.pop("peak_time", None)
    elif spec.layout.columns.size:  # the model's peak is then that of one kind of trial
        model.pop("peak", None)
    first = [HAZARD_RATIO, *horizons_of(found), *LANDMARKS]
    return {
        name: Figure(model.get(name), second.get(name), found._level)
        for name in dict.fromkeys([*first, *second, *model])
        if model.get(name) or second.get(name)
    }


def has_too_few_units(spec: Specification) -> bool:
    """Whether so few units were seen with or without the intervention that no interval holds."""
    if not (spec.design.has_intervention and spec.design.has_independent_rows):
        return False
    sizes = (spec.rows.counts @ side for side in (spec.rows.treated, spec.rows.s > 0))
    return any(0 < size < FEWEST_UNITS for size in sizes)


def with_richer_response(
    figures: dict[str, Figure], response: Response | None, is_reliable: bool
) -> dict[str, Figure]:
    """Add the response of a richer model, where the user's own has none."""
    joined = dict(figures)
    for name, limits in landmarks_of(response).items():
        if name != "peak_time" or name in figures:
            joined[name] = replace(
                figures.get(name, Figure()),
                model=limits,
                model_is_reliable=is_reliable,
                is_of_richer_model=True,
            )
    return joined


def landmarks_of(response: Response | None) -> _Estimates:
    if response is None:
        return {}
    values = (response.latency, response._peak_time, response.peak, response.duration)
    return {name: Limits.of(x) for name, x in zip(LANDMARKS, values, strict=True) if x is not None}


def _model_free(found: Evidence) -> _Estimates:
    estimates: _Estimates = {}
    if (usable := found._at_usable_horizon) is not None and usable.horizon is not None:
        estimates[_gain_at(usable.horizon)] = Limits.of(usable.table.loc[GAIN])
    if found.model_free_effect is None:
        return estimates
    table = found.model_free_effect.table
    names = [name for name in table.index if not name.startswith("restricted_mean")]
    # The observed rate has a response only if the deciding test sees one.
    if found.model_free_test is None or found.model_free_test.pvalue > SIGNIFICANCE_LEVEL:
        names = [name for name in names if name not in LANDMARKS]
    return estimates | {name: Limits.of(table.loc[name]) for name in names}


def _fit_of(found: Evidence) -> Posterior | Estimate:
    fit = found.posterior or found.estimate
    assert fit is not None
    return fit


def _times_gained(found: Evidence) -> _Estimates:
    spec = found.model._spec
    # For whole trains the time to the next event is no headline.
    if not (
        spec.design.offers("effect()") and spec.sees_effect and spec.design.has_independent_rows
    ):
        return {}
    effect = found.effect
    gains = {}
    for name, horizon in horizons_of(found).items():
        # With covariates `effect` is for one kind of unit, and this figure for all the treated.
        if effect is not None and effect.horizon == horizon and not spec.layout.columns.size:
            gains[name] = Limits.of(effect.table.loc[GAIN])
        else:
            gains[name] = Limits.of(time_gained(_fit_of(found)._source, horizon, found._level))
    return gains


def _of_drift(found: Evidence) -> _Estimates:
    """The drift ratio or the shares cured, and the formulas' coefficients."""
    spec = found.model._spec
    fit = _fit_of(found)
    estimates: _Estimates = {}
    has_ratio = spec.design.offers("effect()") and spec.sees_effect
    has_ratio &= spec.family.has_one_drift_ratio
    if isinstance(fit, Posterior):
        if found.effect is not None and has_ratio:
            estimates["drift_ratio"] = Limits.of(found.effect.table.loc["drift_ratio"])
        if found.effect is not None and spec.family.can_cure and not spec.layout.columns.size:
            estimates |= {name: Limits.of(found.effect.table.loc[name]) for name in CURED}
        for name in spec.layout.coefficients:
            estimates[name] = Limits.of(
                band(spec.layout.value(name, fit._draws.flat), found._level)
            )
    elif fit.converged:
        if has_ratio and not fit._fit.at_boundary(["drift_ratio"]):
            ratio = float(spec.layout.value("drift_ratio", fit._fit.theta))
            estimates["drift_ratio"] = Limits.of([ratio, *fit._limits_of_drift_ratio(found._level)])
        for name in spec.layout.coefficients:
            if name not in fit.at_boundary:
                estimates[name] = Limits.of(fit._table_at(found._level).loc[name, INTERVAL_COLUMNS])
    return estimates
