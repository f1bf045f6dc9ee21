"""Collect the rows of an intervention's table from the results that hold them."""

import numpy as np

from ..._api.estimate import Estimate
from ..._api.internals import draws_of, draws_or_maximum_of
from ..._inference.optimize.point_estimate import PointFit
from ..._intervals import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from ..._nonparametric.arms import FEWEST_UNITS, GAIN
from ..._nonparametric.cox import HAZARD_RATIO
from ..._prediction.effects import CURED, band, time_gained
from ..._prediction.response import Response
from ..._specification.specification import Specification
from ..estimates import Interval, ReportedEstimate
from .evidence import InterventionEvidence, name_of_gain_at

RESPONSE_FEATURES = ("latency", "peak_time", "peak", "half_width", "duration")
BASELINE = "baseline_rate"

_Intervals = dict[str, Interval | None]


def estimates_of(found: InterventionEvidence) -> dict[str, ReportedEstimate]:
    """Return the rows for the effect, and then those for the covariates."""
    model_free = _model_free(found)
    model = _times_gained(found) | _features_of(found.response) | _of_parameters(found)
    if has_too_few_units(found.spec):
        model = {name: x and Interval(x.estimate, np.nan, np.nan) for name, x in model.items()}
    if BASELINE in model_free and found.spec.layout.columns.size:
        model.pop("peak", None)  # which is then that of one kind of trial

    first = [HAZARD_RATIO, *found.horizons, *RESPONSE_FEATURES]
    return {
        name: ReportedEstimate(model.get(name), model_free.get(name), found.question.level)
        for name in dict.fromkeys([*first, *model_free, *model])
        if model.get(name) or model_free.get(name)
    }


def has_too_few_units(spec: Specification) -> bool:
    """Return whether so few units had the intervention, or went without, that no interval holds."""
    if not spec.design.has_independent_rows:
        return False
    sizes = (spec.rows.counts @ side for side in (spec.rows.treated, spec.rows.s > 0))
    return any(0 < size < FEWEST_UNITS for size in sizes)


def _features_of(response: Response | None) -> _Intervals:
    if response is None:
        return {}
    named = {"latency": response.latency, "peak": response.peak, "duration": response.duration}
    return {name: Interval.of(feature) for name, feature in named.items() if feature is not None}


def _model_free(found: InterventionEvidence) -> _Intervals:
    intervals: _Intervals = {}
    if (usable := found.at_usable_horizon) is not None and usable.horizon is not None:
        intervals[name_of_gain_at(usable.horizon)] = Interval.of(usable.table.loc[GAIN])
    if found.model_free_effect is None:
        return intervals
    table = found.model_free_effect.table
    names = [name for name in table.index if not name.startswith("restricted_mean")]
    # The observed rate has a response only if the deciding test sees one.
    if found.model_free_test is None or found.model_free_test.pvalue > SIGNIFICANCE_LEVEL:
        names = [name for name in names if name not in RESPONSE_FEATURES]
    return intervals | {name: Interval.of(table.loc[name]) for name in names}


def _times_gained(found: InterventionEvidence) -> _Intervals:
    spec = found.spec
    # For whole trains the time to the next event is of little interest.
    if not (spec.identifies_effect and spec.design.has_independent_rows):
        return {}
    effect = found.effect
    gains = {}
    for name, horizon in found.horizons.items():
        if effect is not None and effect.horizon == horizon:
            gains[name] = Interval.of(effect.table.loc[GAIN])
        else:
            gain = time_gained(draws_or_maximum_of(found.fit), horizon, found.question.level)
            gains[name] = Interval.of(gain)
    return gains


def _of_parameters(found: InterventionEvidence) -> _Intervals:
    """Return the drift ratio or the proportions cured, and the formulas' coefficients."""
    spec = found.spec
    level = found.question.level
    has_ratio = spec.identifies_effect and spec.family.drift_ratios == ("drift_ratio",)
    if isinstance(found.fit, Estimate):
        return _of_point_estimate(found.fit, has_ratio, level)

    assert found.effect is not None
    names = ["drift_ratio"] if has_ratio else []
    if spec.family.can_cure:
        names += CURED
    intervals = {name: Interval.of(found.effect.table.loc[name]) for name in names}
    for name in spec.layout.coefficients:
        draws = spec.layout.value(name, draws_of(found.fit).flat)
        intervals[name] = Interval.of(band(draws, level))
    return intervals


def _of_point_estimate(estimate: Estimate, has_ratio: bool, level: float) -> _Intervals:
    fit = draws_or_maximum_of(estimate)
    assert isinstance(fit, PointFit)
    names = [name for name in fit.spec.layout.coefficients if name not in estimate.at_boundary]
    if has_ratio and not fit.at_boundary(["drift_ratio"]):
        names.insert(0, "drift_ratio")
    if not (names and estimate.converged):
        return {}
    table = estimate.summary(level)[INTERVAL_COLUMNS]
    return {name: Interval.of(table.loc[name]) for name in names}
