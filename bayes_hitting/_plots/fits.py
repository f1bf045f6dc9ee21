"""The numbers behind the plots."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._api.estimate import BaseEstimate
from .._api.fit import Fit
from .._api.posterior import Posterior
from .._data.rows import Outcome, Rows
from .._errors import InputError, check_choice
from .._families.parameters import Normal
from .._inference.mcmc.draws import Draws
from .._inference.optimize.profile import profile_deviance, profile_intervals
from .._intervals import DEFAULT_LEVEL
from .._laws.numerics import Array, thinned
from .._likelihood.likelihood import likelihood_of
from .._nonparametric.arms import default_horizon
from .._nonparametric.kaplan_meier import survival_of
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.populations import population, representative_treated
from .._prediction.survival import survival_curves
from .._prediction.target import Target
from .._specification.layout import DRIFT_RATIO
from .._specification.priors import draw_theta

_DRAWS_OF_GAIN = 500
_SKEWED = 10  # times are skewed if the largest is this many times the median


class FittedDensity(NamedTuple):
    s: Array
    r: Array
    density: Array  # (r, s)
    is_joint: bool  # if not, it is the density of R given S
    rows: Rows  # the rows in which an intervention came
    note: str  # says how many other rows are not shown


def fitted_density(fit: Fit) -> FittedDensity:
    """Return the fitted density on a grid over the data, averaged over the rows' covariates."""
    spec, theta = fit._spec, fit._theta
    rows = spec.rows.typical[spec.rows.typical.interrupted]
    is_joint = spec.design.at_random_moment
    s, s_width = _grid(rows.s, 70, not is_joint)
    r, r_width = _grid(rows.r, 80, False)
    grid = Rows.alike(np.tile(s, len(r)), np.repeat(r, len(s)), Outcome.EVENT_AFTER)
    shown = spec
    if not is_joint:
        shown = replace(spec, design=spec.design.with_s_given(survived_to_s=True))
    logs = spec.layout.row_logs(theta, representative_treated(spec, 200))
    density = np.exp(likelihood_of(shown, grid, of_logs=True).pointwise(logs)).mean(axis=0)
    density = density.reshape(len(r), len(s))
    # On a stretched axis the density must be stretched too, or it would not follow the points.
    if r_width:
        density *= np.hypot(r, r_width)[:, None]
    if s_width and is_joint:
        density *= np.hypot(s, s_width)
    note = ""
    if hidden := spec.rows.typical.n - rows.n:
        words = spec.design.wording.words
        note = f"{hidden} {words.units} with no {words.onset} are not shown"
    return FittedDensity(s, r, density, is_joint, rows, note)


def linear_width(times: Array) -> float | None:
    """Return where an axis should turn from linear to logarithmic, or None if there is no skew."""
    positive = times[times > 0]
    if not positive.size or positive.max() < _SKEWED * np.median(positive):
        return None
    return float(np.quantile(positive, 0.1))


def _grid(times: Array, count: int, may_zoom: bool) -> tuple[Array, float | None]:
    top = 1.1 * (times.max() or 1.0)
    if width := linear_width(times):
        return width * np.sinh(np.linspace(0.02, np.arcsinh(top / width), count)), width
    is_narrow = may_zoom and np.ptp(times) < 0.2 * times.max()
    return np.linspace(0.8 * times.min() if is_narrow else 1e-3 * top, top, count), None


def survival_before(fit: Fit, level: float) -> tuple[pd.Series, pd.DataFrame] | None:
    """Return the Kaplan-Meier and fitted survival curves before any intervention.

    The result is None unless units are followed from their start.
    """
    spec = fit._spec
    if not (spec.design.includes_untreated and spec.rows.s.any()):
        return None
    before = Rows.of(
        spec.rows.s,
        np.full_like(spec.rows.s, np.nan),
        spec.rows.event_observed & ~spec.rows.treated,
    )
    times = _times_to_draw(spec.rows.s)
    chosen = thinned(spec.rows.members, 100)
    logs = spec.family.without_intervention(spec.layout.row_logs(_points(fit), chosen))
    curves = survival_curves(spec, logs, np.zeros(logs.shape[1]), times).mean(axis=1)
    fitted = pd.DataFrame(band(curves, level), times, CREDIBLE_COLUMNS)
    return survival_of(
        replace(before, weight=spec.rows.weight, precision=spec.rows.precision)
    ), fitted


def _points(fit: Fit) -> Array:
    source = fit._source
    if isinstance(source, Draws):
        return source.thinned(150)
    if not source.converged:
        raise InputError("The fit did not converge, so it has no curves to draw.")
    return fit._theta[None]


def _times_to_draw(times: Array) -> Array:
    return np.append(0, _grid(times, 50, False)[0] / 1.1)


def survival_after(
    fit: Fit, level: float, end: float | None = None
) -> tuple[pd.Series, pd.DataFrame]:
    """Return the Kaplan-Meier curve of R, and the fitted curves averaged over s and covariates."""
    spec = fit._spec
    rows = spec.rows[spec.rows.interrupted]
    chosen = representative_treated(spec, 100)
    logs = spec.layout.row_logs(_points(fit), chosen)
    times = _times_to_draw(rows.bounds[1])
    if end is not None:
        times = np.union1d(times, np.linspace(0, end, 20))
    if (windows := spec.family.windows) is not None:  # the curves bend at each edge
        times = np.union1d(times, windows.starts[windows.starts < times[-1]])
    arms = (logs, spec.family.without_intervention(logs))
    curves = [survival_curves(spec, arm, spec.rows.s[chosen], times).mean(axis=1) for arm in arms]
    names = pd.MultiIndex.from_product([["with", "without"], CREDIBLE_COLUMNS])
    fitted = pd.DataFrame(np.hstack([band(curve, level) for curve in curves]), times, names)
    return survival_of(rows), fitted


def main_parameters(fit: Fit) -> pd.DataFrame:
    """Return each estimate with its 95% interval, but for the many windows of a curve."""
    source = fit._source
    spec = source.spec
    table = fit.summary()
    table = table[[table.columns[0], "lower", "upper"]]
    if spec.family.is_curve:
        return table.drop(list(spec.family.drift_ratios))
    if isinstance(source, Draws) and spec.has_drift_ratio:
        ratios = spec.layout.value(DRIFT_RATIO, source.flat)
        table.loc[DRIFT_RATIO] = [ratios.mean(), *band(ratios, DEFAULT_LEVEL)[1:]]
    return table


def labels_of(fits: Sequence[Fit]) -> list[str]:
    """Return each fit's method, with its position if several share one."""
    methods = [fit._label for fit in fits]
    return [x if methods.count(x) == 1 else f"{x} {i}" for i, x in enumerate(methods, start=1)]


def drift_ratio_densities(fit: Posterior) -> pd.DataFrame:
    """Return the prior and posterior densities of the log drift ratio, indexed by the ratio."""
    from scipy import stats

    if fit._spec.family.windows is not None:
        raise InputError("With a response there is no single drift ratio. Use plots.response.")
    spec = fit._spec
    direction = fit._spec.layout.direction("drift_ratio")
    posterior = fit._draws.flat @ direction
    drift = spec.family.drift_after
    match fit._draws.density.normals.get(drift.name):
        case Normal(mean, sd, drift.replaces):
            prior = stats.norm(mean, sd).pdf
        case _:
            prior = stats.gaussian_kde(draw_theta(spec, 4000, np.random.default_rng(0)) @ direction)
    margin = 3 * posterior.std()
    grid = np.linspace(min(posterior.min(), 0) - margin, max(posterior.max(), 0) + margin, 500)
    densities = {"prior": prior(grid), "posterior": stats.gaussian_kde(posterior)(grid)}
    return pd.DataFrame(densities, index=np.exp(grid))


def densities_of_time_gained(fit: Posterior) -> pd.DataFrame:
    """Return the prior and posterior densities of the restricted time gained.

    The name of the column index is the horizon.
    """
    from scipy import stats

    draws = fit._draws
    horizon = default_horizon(draws.spec.rows)
    of_prior = draw_theta(draws.spec, _DRAWS_OF_GAIN, np.random.default_rng(0))
    prior, posterior = (
        population(draws.spec, theta, draws.centre, Target(), horizon).gain(horizon)
        for theta in (of_prior, draws.thinned(_DRAWS_OF_GAIN))
    )
    margin = 2 * posterior.std()
    grid = np.linspace(min(posterior.min(), 0) - margin, max(posterior.max(), 0) + margin, 500)
    densities = {
        "prior": stats.gaussian_kde(prior[np.isfinite(prior)])(grid),
        "posterior": stats.gaussian_kde(posterior)(grid),
    }
    return pd.DataFrame(densities, index=grid).rename_axis(columns=horizon)


def profile_curve(estimate: BaseEstimate, name: str) -> pd.Series:
    """Return the profile deviance over a range a little wider than the 95% interval."""
    check_choice("name", name, estimate._profiled_names())
    fit = estimate._fit
    if not fit.converged:
        raise InputError("The fit did not converge, so it has no profile likelihood.")
    layout = fit.spec.layout
    centre = float(layout.direction(name) @ fit.theta)
    lower, upper = profile_intervals(fit, [name], 0.995)[0]
    inside = np.clip(centre, -5, 5)
    if not np.isfinite(upper):
        upper = np.fmax(inside, np.nan_to_num(lower, neginf=-5)) + 3
    if not np.isfinite(lower):
        lower = min(inside, upper) - 5
    if name in layout.coefficients or upper - lower > 20:
        targets = np.linspace(lower, upper, 60)
    else:
        targets = np.log(np.linspace(np.exp(lower), np.exp(upper), 60))
    return pd.Series(profile_deviance(fit, name, targets), layout.to_user(name, targets), name=name)
