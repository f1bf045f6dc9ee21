"""The numbers behind the plots."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from .._data.rows import PAIR, Rows
from .._errors import InputError
from .._inference.likelihood import likelihood_of
from .._inference.point_estimate import PointFit
from .._inference.profile import profile_deviance, profile_limits
from .._laws import simulation
from .._laws.numerics import Array
from .._laws.wiener import HittingTimes
from .._specification.priors import normal_priors, quantiles
from .._specification.specification import Specification
from .effects import side_by_side, spread_of_ages
from .replicates import kaplan_meier
from .survival import survival_curves, untouched

if TYPE_CHECKING:
    from .._inference.draws import Draws


def density_grid(spec: Specification, theta: Array) -> tuple[Array, Array, Array]:
    """The fitted density over the data's range, averaged over the rows' covariates.

    It is the joint density in the stationary design, and that of R given S in the others.
    """
    rows = spec.rows[spec.rows.reached]
    narrow = np.ptp(rows.s) < 0.2 * rows.s.max() and spec.design != "stationary"
    s = np.linspace(0.8 * rows.s.min() if narrow else 0, 1.1 * rows.s.max() or 1.0, 70)
    r = np.linspace(1e-3, 1.1, 80) * (rows.r.max() or 1.0)
    grid = Rows(np.tile(s, len(r)), np.repeat(r, len(s)), np.full(s.size * r.size, PAIR))
    design = "stationary" if spec.design == "stationary" else "conditional"
    plain = replace(spec, design=design, structure="free", covariates={}, groups=None)
    logs = spec.layout.row_logs(theta, spread_of_ages(spec, 200))
    density = np.exp(likelihood_of(plain, grid).pointwise(logs)).mean(axis=0)
    return s, r, density.reshape(len(r), len(s))


def observed_and_fitted_survival(draws: "Draws", level: float) -> tuple[pd.Series, pd.DataFrame]:
    """Kaplan-Meier for R, and the model's curves averaged over the rows' own s and covariates."""
    spec = draws.spec
    rows, chosen = spec.rows[spec.rows.reached], spread_of_ages(spec, 100)
    steps, survival = kaplan_meier(rows.r, rows.seen)
    theta = draws.thinned(150)
    logs = spec.layout.row_logs(theta, chosen)
    times = np.linspace(0, rows.r.max(), 50)
    arms = (logs, untouched(logs))
    curves = [survival_curves(spec, arm, spec.rows.s[chosen], times).mean(axis=1) for arm in arms]
    observed = pd.Series(np.append(1.0, survival), np.append(0.0, steps))
    return observed, side_by_side(curves, pd.Index(times), level)


def drift_ratio_densities(draws: "Draws") -> pd.DataFrame:
    """Prior and posterior density of the log drift ratio, indexed by the ratio."""
    from scipy import stats

    spec = draws.spec
    posterior = draws.flat @ spec.layout.direction("drift_ratio")
    normals = normal_priors(spec)
    if "mu2" in normals:
        prior = stats.norm(0, normals["mu2"].sd).pdf
    else:
        # The drifts are independent here: every pair of their quantiles is equally likely.
        shares = (np.arange(150) + 0.5) / 150
        before = (
            spec.layout.to_inner("mu1", quantiles(spec.priors["mu1"], shares))
            if "mu1" in spec.priors
            else stats.norm(normals["mu1"].mean, normals["mu1"].sd).ppf(shares)
        )
        after = spec.layout.to_inner("mu2", quantiles(spec.priors["mu2"], shares))
        prior = stats.gaussian_kde(np.subtract.outer(after, before).ravel())
    margin = 3 * posterior.std()
    grid = np.linspace(min(posterior.min(), 0) - margin, max(posterior.max(), 0) + margin, 500)
    densities = {"prior": prior(grid), "posterior": stats.gaussian_kde(posterior)(grid)}
    return pd.DataFrame(densities, index=np.exp(grid))


def profile_curve(fit: PointFit, name: str) -> pd.Series:
    """The deviance over a range a little wider than the 95% interval."""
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


def sample_path(law: HittingTimes, rng: np.random.Generator, steps: int = 300) -> pd.Series:
    """One exact path of the stationary design, indexed by the time since the intervention."""

    def bridge(distance: float, var: float, times: Array) -> Array:
        """The distance left, on a passage that ends at the last time: a Bessel bridge."""
        moves = rng.standard_normal((len(times) - 1, 3)) * np.sqrt(var * np.diff(times))[:, None]
        walk = np.vstack([np.zeros(3), np.cumsum(moves, axis=0)])
        share = (times / times[-1])[:, None]
        return np.linalg.norm(walk - share * walk[-1] + (1 - share) * [distance, 0, 0], axis=1)

    total = float(simulation.length_biased_time(rng, (), law.mu1, law.var1, law.threshold))
    before = np.linspace(0, total * rng.random(), steps)
    first = bridge(law.threshold, law.var1, np.append(before, total))[:-1]
    r = float(simulation.passage_time(rng, (), law.mu2, law.var2, first[-1]))
    after = np.linspace(0, r, steps)
    left = np.append(first, bridge(first[-1], law.var2, after)[1:])
    return pd.Series(law.threshold - left, np.append(before - before[-1], after[1:]))
