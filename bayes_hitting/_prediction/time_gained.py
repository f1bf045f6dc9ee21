"""A model's estimate of the restricted time gained, averaged over the treated units."""

import numpy as np

from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._intervals import wald_intervals
from .._laws.numerics import Array, thinned
from .._specification.specification import Specification
from .effects import MOST_CURVES, MOST_UNITS_AVERAGED, band, most_draws, representative_treated
from .restricted_means import quadrature, restricted_means
from .survival import own_survival_curves

_MOST_UNITS = 2000  # from which a few are chosen to stand for all
_CHOSEN_UNITS = 32
_DRAWS_WITH_COVARIATES = 400


def time_gained(fit: Draws | PointFit, horizon: float, level: float) -> Array:
    """Return the restricted time gained, with its credible interval or Wald interval."""
    spec = fit.spec
    if isinstance(fit, Draws):
        most = MOST_CURVES
        if spec.layout.columns.size:
            most = _DRAWS_WITH_COVARIATES
        theta = thinned(fit.flat, min(most, most_draws(spec)))
        return band(gains_at(spec, theta, fit.centre, horizon), level)
    if not fit.converged:
        return np.full(3, np.nan)
    gain, error = fit.delta_method(
        lambda theta: gains_at(spec, theta, fit.theta, horizon)[:, None], scale=horizon
    )
    return wald_intervals(gain, error, level)[0]


def gains_at(spec: Specification, theta: Array, centre: Array, horizon: float) -> Array:
    """Return the treated units' mean restricted time gained at each theta."""
    if not spec.layout.columns.size:  # the units differ only in s
        logs = spec.layout.base_logs(theta)
        s_values = None
        if not spec.design.at_random_moment:
            s_values = spec.rows.s[representative_treated(spec, MOST_UNITS_AVERAGED)]
        untreated = restricted_means(
            spec, spec.family.without_intervention(logs), s_values, horizon
        )
        return restricted_means(spec, logs, s_values, horizon) - untreated

    units = representative_treated(spec, _MOST_UNITS)
    at_centre = _gain_of_each(spec, centre[None], units, horizon)[0]
    count = min(len(units), _CHOSEN_UNITS)
    chosen = np.argsort(at_centre)[((np.arange(count) + 0.5) * len(units) / count).astype(int)]
    correction = at_centre.mean() - at_centre[chosen].mean()
    return _gain_of_each(spec, theta, units[chosen], horizon).mean(axis=1) + correction


def _gain_of_each(spec: Specification, theta: Array, units: Array, horizon: float) -> Array:
    """Return each unit's restricted time gained at each theta, of shape (points, units)."""
    logs = spec.layout.row_logs(theta, units).reshape(len(theta) * len(units), -1)
    s_values = np.tile(spec.rows.s[units], len(theta))
    areas = []
    for arm in (logs, spec.family.without_intervention(logs)):
        times, weights = quadrature(spec, arm, spec.rows.s[units], horizon)
        areas.append(own_survival_curves(spec, arm, s_values, times) @ weights)
    return (areas[0] - areas[1]).reshape(len(theta), len(units))
