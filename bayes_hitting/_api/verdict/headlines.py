"""Collect the figures that a verdict leads with, from the results that hold them."""

import numpy as np

from ..._designs.mean_times import GAIN
from ..._designs.model_free import LEVEL, ModelFreeEffect, ModelFreeTest
from ..._prediction.cures import CURED
from ..._prediction.effects import Effect
from ..._prediction.response import Response
from ..._prediction.time_gained import time_gained
from ..estimate import Estimate
from ..posterior import Posterior
from .figures import Figure, Landmark, Limits

LANDMARKS = ("latency", "peak_time", "peak", "duration")
BASELINE = "baseline_rate"


def model_free_figures(
    second: ModelFreeEffect | None, test: ModelFreeTest | None
) -> dict[str, Figure]:
    """The hazard ratios. A horizon that cannot be used leaves the test's."""
    if second is not None:
        ratios = dict(second.table.filter(like="hazard_ratio", axis=0).T.items())
    elif test is not None and test.hazard_ratio is not None:
        ratios = {"hazard_ratio": test.hazard_ratio}
    else:
        return {}
    return {str(name): Figure(second=x) for name, row in ratios.items() if (x := Limits.of(row))}


def model_time_gained(
    fit: Posterior | Estimate, effect: Effect | None, horizon: float
) -> Limits | None:
    spec = fit._source.spec
    if not (spec.design.offers("effect()") and spec.sees_effect):
        return None
    if effect is not None and not spec.layout.columns.size:  # it is for every unit
        return Limits.of(effect.table.loc[GAIN])
    return Limits.of(time_gained(fit._source, horizon))


def figures_of_drift(fit: Posterior | Estimate, effect: Effect | None) -> dict[str, Figure]:
    """The drift ratio or the shares cured, and the formulas' coefficients."""
    spec = fit._source.spec
    found: dict[str, Limits | None] = {}
    has_one_ratio = spec.family.has_one_drift_ratio
    if isinstance(fit, Posterior):
        if effect is not None and has_one_ratio:
            found["drift_ratio"] = Limits.of(effect.table.loc["drift_ratio"])
        if effect is not None and spec.family.can_cure and not spec.layout.columns.size:
            found |= {name: Limits.of(effect.table.loc[name]) for name in CURED}
        for name in spec.layout.coefficients:
            values = spec.layout.value(name, fit._draws.flat)
            found[name] = Limits.of(np.quantile(values, [0.5, 0.025, 0.975]))
    elif fit.converged:
        if spec.design.offers("effect()") and spec.sees_effect and has_one_ratio:
            found["drift_ratio"] = _estimated_drift_ratio(fit)
        for name in set(spec.layout.coefficients) - set(fit.at_boundary):
            found[name] = Limits.of(fit._table.loc[name, ["estimate", "lower", "upper"]])
    order = ["drift_ratio", *CURED, *spec.layout.coefficients]
    return {name: Figure(model=x) for name in order if (x := found.get(name))}


def _estimated_drift_ratio(estimate: Estimate) -> Limits | None:
    fit = estimate._fit
    if fit.at_boundary(["drift_ratio"]):
        return None
    ratio = float(fit.spec.layout.value("drift_ratio", fit.theta))
    return Limits.of([ratio, *estimate._limits_of_drift_ratio()])


def observed_landmarks(
    second: ModelFreeEffect | None, test: ModelFreeTest | None
) -> dict[str, Limits]:
    """Of the observed rate. It has a response only if the deciding test sees one."""
    if second is None or BASELINE not in second.table.index:
        return {}
    names = [BASELINE]
    if test is not None and test.pvalue <= LEVEL:
        names += LANDMARKS
    return {name: limits for name in names if (limits := Limits.of(second.table.loc[name]))}


def figures_of_response(
    response: Response | None,
    observed: dict[str, Limits],
    *,
    model_fits: bool,
    has_terms: bool,
    is_richer: bool = False,
) -> dict[str, Figure]:
    """With formulas or groups the model's peak is that of one kind of trial, and so stays out."""
    by_model: dict[str, Limits | None] = {}
    if response is not None and response.latency is not None:
        assert response._peak_time is not None
        values = (response.latency, response._peak_time, response.peak, response.duration)
        by_model = {
            name: Limits.of(x) for name, x in zip(LANDMARKS, values, strict=True) if x is not None
        }
    if not observed:
        by_model.pop("peak_time", None)
    elif has_terms:
        by_model.pop("peak", None)
    # A bursty train can pass the fit check. Then it is the peak that gives the model away.
    peak = Landmark(
        by_model.get("peak"), observed.get("peak"), model_fits=model_fits, is_ratio=True
    )
    model_fits = model_fits and peak.agree is not False
    return {
        name: Landmark(
            model=by_model.get(name),
            second=observed.get(name),
            is_of_richer_model=is_richer,
            model_fits=model_fits,
            is_ratio=name == "peak",
        )
        for name in (*LANDMARKS, BASELINE)
        if by_model.get(name) or observed.get(name)
    }
