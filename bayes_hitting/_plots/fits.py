"""A fit's density and its effect against the prior, and the numbers behind its other plots."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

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
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.populations import population, representative_treated
from .._prediction.survival import survival_curves
from .._prediction.target import Target
from .._specification.layout import DRIFT_RATIO
from .._specification.priors import draw_theta
from . import drawing

_DRAWS_OF_GAIN = 500


def draw_joint(fit: Fit, ax: Axes | None) -> Axes:
    """Draw the pairs over the fitted density, which is averaged over the rows' covariates."""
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

    ax = drawing.axes(ax, xlabel="time before the intervention, s", ylabel="time after it, r")
    top = np.nanquantile(density, 0.995)
    levels = np.linspace(0.02, 1, 9) * top
    filled = ax.contourf(s, r, density, levels, cmap="Blues", extend="max")
    stretched = drawing.scale_if_skewed(ax.xaxis, rows.s), drawing.scale_if_skewed(ax.yaxis, rows.r)
    if is_joint:
        label = "fitted density"
    else:
        label = "fitted density of r given s"
    if any(stretched):
        label += ", on these axes"
    ax.figure.colorbar(filled, ax=ax, label=label, format="%.1e", ticks=levels[::2])
    events = rows[rows.event_observed]
    censored = rows[~rows.event_observed]
    dots: dict[str, Any] = {"edgecolors": "white", "linewidths": 0.3}
    ax.scatter(events.s, events.r, 12, "black", label="event", rasterized=rows.n > 5000, **dots)
    if censored.n:
        ax.scatter(censored.s, censored.r, 24, drawing.ORANGE, marker="^", label="censored", **dots)
        ax.legend(framealpha=0.9)
    if hidden := spec.rows.typical.n - rows.n:
        words = spec.design.wording.words
        ax.set_title(
            f"{hidden} {words.units} with no {words.onset} are not shown", fontsize="small"
        )
    return ax


def _grid(times: Array, count: int, may_zoom: bool) -> tuple[Array, float | None]:
    top = 1.1 * (times.max() or 1.0)
    if width := drawing.linear_width(times):
        return width * np.sinh(np.linspace(0.02, np.arcsinh(top / width), count)), width
    is_narrow = may_zoom and np.ptp(times) < 0.2 * times.max()
    return np.linspace(0.8 * times.min() if is_narrow else 1e-3 * top, top, count), None


def survival_before(fit: Fit, level: float) -> pd.DataFrame:
    """Return the fitted survival before any intervention, averaged over the covariates."""
    spec = fit._spec
    times = _times_to_draw(spec.rows.s)
    chosen = thinned(spec.rows.members, 100)
    logs = spec.family.without_intervention(spec.layout.row_logs(_points(fit), chosen))
    curves = survival_curves(spec, logs, np.zeros(logs.shape[1]), times).mean(axis=1)
    return pd.DataFrame(band(curves, level), times, CREDIBLE_COLUMNS)


def _points(fit: Fit) -> Array:
    source = fit._source
    if isinstance(source, Draws):
        return source.thinned(150)
    if not source.converged:
        raise InputError("The fit did not converge, so it has no curves to draw.")
    return fit._theta[None]


def _times_to_draw(times: Array) -> Array:
    return np.append(0, _grid(times, 50, False)[0] / 1.1)


def survival_after(fit: Fit, level: float, end: float | None = None) -> pd.DataFrame:
    """Return the fitted survival of R with and without the intervention, averaged over the rows."""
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
    return pd.DataFrame(np.hstack([band(curve, level) for curve in curves]), times, names)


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


def draw_effect(fit: Posterior, ax: Axes | None) -> Axes:
    """Draw the prior and posterior densities of the log drift ratio, or of the time gained."""
    from scipy import stats

    draws = fit._draws
    spec = draws.spec
    if spec.family.windows is not None:
        raise InputError("With a response there is no single drift ratio. Use plots.response.")
    is_ratio = not spec.family.can_cure
    if is_ratio:
        prior = _prior_of_log_ratio(draws)
        values = draws.flat @ spec.layout.direction(DRIFT_RATIO)
        label = r"drift ratio, $\mu_2 / \mu_1$"
        ax = drawing.axes(ax, xlabel=label, ylabel="density of the log ratio")
        ax.set_title("".join(Target().describe(spec)), fontsize="small")
    else:
        horizon = default_horizon(spec.rows)
        of_prior = draw_theta(spec, _DRAWS_OF_GAIN, np.random.default_rng(0))
        gains, values = (
            population(spec, theta, draws.centre, Target(), horizon).gain(horizon)
            for theta in (of_prior, draws.thinned(_DRAWS_OF_GAIN))
        )
        prior = stats.gaussian_kde(gains[np.isfinite(gains)])
        ax = drawing.axes(ax, xlabel=f"time gained within {horizon:g}", ylabel="density")
    margin = (3 if is_ratio else 2) * values.std()
    grid = np.linspace(min(values.min(), 0) - margin, max(values.max(), 0) + margin, 500)
    posterior = stats.gaussian_kde(values)(grid)
    x = np.exp(grid) if is_ratio else grid
    ax.fill_between(x, posterior, color=drawing.BLUE, alpha=0.22, lw=0)
    ax.plot(x, posterior, color=drawing.BLUE, label="posterior")
    ax.plot(x, prior(grid), "--", color=drawing.ORANGE, label="prior")
    ax.axvline(1 if is_ratio else 0, color=drawing.GREY, lw=1, ls=":", label="no effect")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    if is_ratio:
        drawing.plain_log_axis(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def _prior_of_log_ratio(draws: Draws) -> Callable[[Array], Array]:
    from scipy import stats

    drift = draws.spec.family.drift_after
    match draws.density.normals.get(drift.name):
        case Normal(mean, sd, drift.replaces):
            return stats.norm(mean, sd).pdf
    theta = draw_theta(draws.spec, 4000, np.random.default_rng(0))
    return stats.gaussian_kde(theta @ draws.spec.layout.direction(DRIFT_RATIO))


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
