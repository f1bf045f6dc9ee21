"""The numbers behind the plots."""

from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from .._data.rows import Outcome, Rows
from .._designs import CONDITIONAL
from .._designs.kaplan_meier import kaplan_meier
from .._errors import InputError, check_choice
from .._families.family import Normal
from .._inference.likelihood import likelihood_of
from .._inference.profile import profile_deviance, profile_limits
from .._laws.numerics import Array
from .._prediction.effects import side_by_side, spread_of_ages
from .._prediction.survival import survival_curves
from .._specification.priors import draw_theta

if TYPE_CHECKING:
    from .._prediction.checks import Check
    from .estimate import Estimate
    from .posterior import Posterior


class FittedDensity(NamedTuple):
    s: Array
    r: Array
    density: Array  # (r, s)
    is_joint: bool  # or else that of R given S
    rows: Rows


def fitted_density(fit: "Posterior | Estimate") -> FittedDensity:
    """Over the data's range, averaged over the rows' covariates."""
    spec, theta = fit._centre()
    rows, is_joint = spec.rows[spec.rows.reached], spec.design.at_random_moment
    narrow = np.ptp(rows.s) < 0.2 * rows.s.max() and not is_joint
    s = np.linspace(0.8 * rows.s.min() if narrow else 0, 1.1 * rows.s.max() or 1.0, 70)
    r = np.linspace(1e-3, 1.1, 80) * (rows.r.max() or 1.0)
    grid = Rows.alike(np.tile(s, len(r)), np.repeat(r, len(s)), Outcome.ENDED_AFTER)
    shown = spec if is_joint else replace(spec, design=CONDITIONAL)
    logs = spec.layout.row_logs(theta, spread_of_ages(spec, 200))
    density = np.exp(likelihood_of(shown, grid, of_logs=True).pointwise(logs)).mean(axis=0)
    return FittedDensity(s, r, density.reshape(len(r), len(s)), is_joint, spec.rows)


def survival_after(posterior: "Posterior", level: float) -> tuple[pd.Series, pd.DataFrame]:
    """Kaplan-Meier for R, and the model's curves averaged over the rows' own s and covariates."""
    spec = posterior._draws.spec
    rows, chosen = spec.rows[spec.rows.reached], spread_of_ages(spec, 100)
    steps, survival = kaplan_meier(rows.r, rows.seen)
    logs = spec.layout.row_logs(posterior._draws.thinned(150), chosen)
    times = np.linspace(0, rows.r.max(), 50)
    arms = (logs, spec.family.untouched(logs))
    curves = [survival_curves(spec, arm, spec.rows.s[chosen], times).mean(axis=1) for arm in arms]
    observed = pd.Series(np.append(1.0, survival), np.append(0.0, steps))
    return observed, side_by_side(curves, pd.Index(times), level)


def residual_curves(check: "Check") -> dict[str, pd.DataFrame]:
    return check._curves


def label(fit: "Posterior | Estimate") -> str:
    return fit._label


def drift_ratio_densities(fit: "Posterior") -> pd.DataFrame:
    """Prior and posterior density of the log drift ratio, indexed by the ratio."""
    from scipy import stats

    spec, direction = fit._draws.spec, fit._draws.spec.layout.direction("drift_ratio")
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


def profile_curve(estimate: "Estimate", name: str) -> pd.Series:
    """The deviance over a range a little wider than the 95% interval."""
    check_choice("name", name, estimate._profiled_names())
    fit = estimate._fit
    if not fit.converged:
        raise InputError("The fit did not converge, so it has no profile likelihood.")
    layout = fit.spec.layout
    centre = float(layout.direction(name) @ fit.theta)
    lower, upper = profile_limits(fit, [name], 0.995)[0]
    inside = np.clip(centre, -5, 5)
    upper = upper if np.isfinite(upper) else np.fmax(inside, np.nan_to_num(lower, neginf=-5)) + 3
    lower = lower if np.isfinite(lower) else min(inside, upper) - 5
    if name in layout.coefficients or upper - lower > 20:
        targets = np.linspace(lower, upper, 60)
    else:
        targets = np.log(np.linspace(np.exp(lower), np.exp(upper), 60))
    return pd.Series(profile_deviance(fit, name, targets), layout.to_user(name, targets), name=name)
