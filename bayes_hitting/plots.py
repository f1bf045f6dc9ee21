"""Plots of results. Each takes `ax` to draw into, and returns the axes or the figure.

For trace, rank and pair plots, pass `posterior.idata` to ArviZ.
"""

from collections import abc as _abc
from typing import TYPE_CHECKING, Any

import numpy as _np
import pandas as _pd
from matplotlib import ticker as _ticker
from scipy import special as _special

from . import _errors
from ._api import comparison as _comparison
from ._api.estimate import BaseEstimate as _BaseEstimate
from ._api.estimate import Estimate as _Estimate
from ._api.fit import Fit as _Fit
from ._api.posterior import Posterior as _Posterior
from ._diagnostics.fit_check import Check as _Check
from ._laws import numerics as _numerics
from ._laws import wiener as _wiener
from ._life_tests import life_plot as _life_plot
from ._life_tests import probability_plot as _probability_plot
from ._life_tests import survival_plot as _survival_plot
from ._life_tests.model import LifeTestModel as _LifeTestModel
from ._life_tests.stresses import Stresses as _Stresses
from ._maintenance import plots as _maintenance_plots
from ._maintenance.model import MaintenanceModel as _MaintenanceModel
from ._plots import arms as _arms
from ._plots import drawing as _draw
from ._plots import fits as _data
from ._plots import predictive as _predictive
from ._plots.pairs import PairPlots as _PairPlots
from ._prediction.predictions import Prediction as _Prediction
from ._spike_trains import screen_plots as _screen_plots
from ._spike_trains.model import TrainModel as _TrainModel
from ._spike_trains.plots import TrainPlots as _TrainPlots
from ._verdict.verdict import Verdict as _Verdict

if TYPE_CHECKING:
    from collections.abc import Mapping

    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "bayes_factor_curve",
    "effect",
    "estimates",
    "failures",
    "hazard",
    "joint",
    "life",
    "paths",
    "population",
    "prediction",
    "predictive",
    "probability",
    "profile",
    "residuals",
    "response",
    "survival",
]


def _expect(result: object, source: str, kind: Any) -> None:
    if not isinstance(result, kind):
        raise _errors.InputError(f"This plot takes {source}, not {type(result).__name__}.")


def _fit_in(result: "_Fit | _Verdict") -> _Fit:
    """Return the fit itself, or the one that a verdict shows."""
    _expect(result, "the result of sample(), mle(), map() or verdict()", _Fit | _Verdict)
    if isinstance(result, _Verdict):
        return result._account.found.shown.fit
    return result


def _refuse_segments(fit: object) -> None:
    if not isinstance(fit, _Fit):
        return
    if isinstance(fit.model, _LifeTestModel):
        raise _errors.InputError("Segments have no such plot. Use plots.survival or plots.life.")
    if isinstance(fit.model, _MaintenanceModel):
        raise _errors.InputError("Maintained units have no such plot. Use plots.failures.")


def _plots_of_pairs(fit: _Fit) -> _PairPlots:
    _refuse_segments(fit)
    return _TrainPlots(fit) if isinstance(fit.model, _TrainModel) else _PairPlots(fit)


def joint(fit: "_Posterior | _Estimate", ax: "Axes | None" = None) -> "Axes":
    """Draw the pairs over the fitted density: of (S, R) if stationary, otherwise of R given S."""
    _refuse_segments(fit)
    _expect(fit, "the result of sample(), mle() or map()", _Posterior | _Estimate)
    s, r, density, is_joint, rows, note = _data.fitted_density(fit)
    ax = _draw.axes(ax, xlabel="time before the intervention, s", ylabel="time after it, r")
    top = _np.nanquantile(density, 0.995)
    levels = _np.linspace(0.02, 1, 9) * top
    filled = ax.contourf(s, r, density, levels, cmap="Blues", extend="max")
    stretched = _draw.scale_if_skewed(ax.xaxis, rows.s), _draw.scale_if_skewed(ax.yaxis, rows.r)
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
        ax.scatter(censored.s, censored.r, 24, _draw.ORANGE, marker="^", label="censored", **dots)
        ax.legend(framealpha=0.9)
    if note:
        ax.set_title(note, fontsize="small")
    return ax


def survival(
    posterior: "_Fit | _Verdict | Mapping[Any, _Fit]",
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw survival with and without the intervention, as observed and as fitted.

    For a verdict on pairs it draws both nonparametric curves, with pointwise bands, censoring marks
    and the numbers at risk. The model's curves are dashed.

    For a fit it draws the Kaplan-Meier curve of R against the fitted and the counterfactual
    survival, with a posterior's 95% credible bands. In the scheduled design a panel to the left
    shows the time before the intervention. For a dict of fits to the same pairs, as `compare`
    takes, it draws each one's curve.

    For a life test it draws the fit against the data, or a verdict's best distribution. For
    maintained units, use `failures`.
    """
    if isinstance(posterior, _abc.Mapping):
        _comparison.check_comparable(posterior)
        named = _named_fits((posterior,))
        if isinstance(named[0][1].model, _LifeTestModel):
            return _survival_plot.draw_rivals(named, ax)
        return _plots_of_pairs(named[0][1]).rivals(named, ax)
    fit = _fit_in(posterior)
    if isinstance(fit.model, _LifeTestModel):
        return _survival_plot.draw_survival(fit, ax)
    plots = _plots_of_pairs(fit)
    if isinstance(posterior, _Verdict):
        return _arms.draw_verdict(posterior._account.found, ax)
    return plots.survival(ax)


def life(
    fit: "_Fit | _Verdict",
    at: _Stresses = None,
    stress: str | None = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw a life test's B10 and median life against one stress, with 95% bands and the units.

    The axes are scaled to linearize the formula. A unit that had steps, or other values of the
    other stresses, is drawn at the time that would have caused the same wear.

    `at` is a dict: the plot extends to its value of that stress, and holds the other stresses at
    their values in it.
    `stress` is by default the formula's first numeric column.
    For a verdict it draws the best distribution.
    """
    return _life_plot.draw_life(*_life_test(fit, at), stress, ax)


def probability(fit: "_Fit | _Verdict", at: _Stresses = None, ax: "Axes | None" = None) -> "Axes":
    """Draw a life test's probability plot, on which the fit's distribution is a straight line.

    Each stress has its failures, its line and a 95% band, and `at` adds the use stress. With steps,
    or more than ten levels, the failures are drawn at their equivalent times at one stress.
    For a verdict it draws the best distribution.
    """
    return _probability_plot.draw_probability(*_life_test(fit, at), ax)


def failures(fit: "_Fit | _Verdict", ax: "Axes | None" = None) -> "Axes":
    """Draw the fitted mean number of failures of maintained units, and Nelson and Aalen's estimate.

    The fitted curve adds up the failure rate that the model gives each unit under observation, from
    that unit's own repairs and services. Both have pointwise 95% bands, but a point estimate has
    none. For a verdict it draws the best distribution.
    """
    fit = _fit_in(fit)
    _expect(fit.model, "maintained units, from Model.from_segments with action=", _MaintenanceModel)
    return _maintenance_plots.draw_failures(fit, ax)


def _life_test(result: "_Fit | _Verdict", at: _Stresses) -> tuple[_Fit, _Stresses]:
    """Return the fit to draw and the use stress, which by default is a verdict's own."""
    fit = _fit_in(result)
    _expect(fit.model, "a life test, from Model.from_segments with no action=", _LifeTestModel)
    if at is None and isinstance(result, _Verdict):
        return fit, result._account.found.question.at
    return fit, at


def prediction(predicted: _Prediction, ax: "Axes | None" = None) -> "Axes":
    """Draw a unit's survival with and without the intervention, with credible intervals.

    For several units it draws the first ten, with bands if there are at most four.
    """
    _expect(predicted, "the result of predict()", _Prediction)
    return _predictive.draw_survival(predicted, ax)


def hazard(predicted: _Prediction) -> "Figure":
    """Draw the hazards with and without the intervention, and their ratio over time.

    For scheduled pairs a dashed line and a grey band give Cox's constant ratio, if there is one.
    Several units are drawn as in `prediction`.
    """
    _expect(predicted, "the result of predict()", _Prediction)
    return _predictive.draw_hazards(predicted)


def effect(posterior: _Posterior, ax: "Axes | None" = None) -> "Axes":
    """Draw the drift ratio's posterior against its prior, at the covariates' reference values.

    With `cure=True` it draws the restricted time gained by the treated units instead.
    """
    _refuse_segments(posterior)
    _expect(posterior, "the result of sample()", _Posterior)
    if posterior._spec.family.can_cure:
        densities = _data.densities_of_time_gained(posterior)
        ax = _draw.axes(
            ax, xlabel=f"time gained within {densities.columns.name:g}", ylabel="density"
        )
        no_effect = 0
    else:
        densities = _data.drift_ratio_densities(posterior)
        label = r"drift ratio, $\mu_2 / \mu_1$"
        ax = _draw.axes(ax, xlabel=label, ylabel="density of the log ratio")
        no_effect = 1
    ax.fill_between(densities.index, densities["posterior"], color=_draw.BLUE, alpha=0.22, lw=0)
    ax.plot(densities.index, densities["posterior"], color=_draw.BLUE, label="posterior")
    ax.plot(densities.index, densities["prior"], "--", color=_draw.ORANGE, label="prior")
    ax.axvline(no_effect, color=_draw.GREY, lw=1, ls=":", label="no effect")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    if not posterior._spec.family.can_cure:
        _draw.plain_log_axis(ax.xaxis)
    ax.legend(frameon=False)
    return ax


def response(fit: "_Fit | _Verdict", ax: "Axes | None" = None) -> "Axes":
    """Draw the drift ratio over time, with its 95% band and the latency.

    For whole trains the dots are the observed rate over its baseline, and two more panels show the
    raster and the histogram of the events. For a verdict on trains it shades the phases that the
    verdict reports, in place of the model's latency.
    """
    plots = _plots_of_pairs(_fit_in(fit))
    if isinstance(fit, _Verdict):
        return plots.response_of_verdict(fit._account.found, ax)
    return plots.response(None, ax)


def population(
    table: _pd.DataFrame, level: float = 0.05, ax: "Axes | None" = None, kind: str = "bars"
) -> "Axes":
    """Draw the responses that `bh.screen` found, sorted by latency.

    With `kind="bars"`, each row with a q-value of at most `level` is a bar from its latency to the
    end of its first phase, coloured by its peak. The black lines are the latencies' 95% confidence
    intervals.

    With `kind="heatmap"`, each unit with such a row is a line: its rate less its baseline, over its
    largest such change. There is a panel for each condition, and the first panel is returned.
    """
    _expect(table, "the result of bh.screen()", _pd.DataFrame)
    _errors.check_choice("kind", kind, ("bars", "heatmap"))
    _screen_plots.check_columns(table)
    draw = _screen_plots.draw_heat_map if kind == "heatmap" else _screen_plots.draw_population
    return draw(table, _errors.check_probability("level", level), ax)


def residuals(check: _Check) -> "Figure":
    """Draw how far the residuals' CDF is from uniform, within the model's pointwise 95% band."""
    _expect(check, "the result of posterior.check()", _Check)
    curves = check._curves
    figure, axes = _draw.panels(1, len(curves), (4.2, 3.4))
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        distance, pvalue = check.table.loc[name]
        title = f"{name}: distance {distance:.3f}, p = {pvalue:.2g}"
        _draw.axes(ax, xlabel="residual", title=title)
        band = (curve.index, curve["lower"], curve["upper"])
        ax.fill_between(*band, color=_draw.GREY, alpha=0.2, lw=0, label="95% range under the model")
        ax.plot(curve.index, curve["observed"], color=_draw.BLUE, label="observed")
        ax.margins(x=0)
    axes[0].set_ylabel("CDF minus uniform")
    # Inside the axes, the band's own swatch would vanish against it.
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, frameon=False, loc="outside lower center", ncols=2, fontsize="small")
    return figure


def profile(estimate: _BaseEstimate, name: str = "drift_ratio", ax: "Axes | None" = None) -> "Axes":
    """Draw the profile deviance of a parameter or of "drift_ratio", with the 95% cut-off."""
    _expect(estimate, "the result of mle()", _BaseEstimate)
    curve = _data.profile_curve(estimate, name)
    ax = _draw.axes(ax, xlabel=_draw.plain(name), ylabel="twice the fall in log-likelihood")
    ax.plot(curve.index, curve, color=_draw.BLUE, label="profile")
    ax.axhline(_special.chdtri(1, 0.05), color=_draw.GREY, lw=1, ls="--", label="95% cut-off")
    ax.set_ylim(0, 8)
    ax.legend(frameon=False)
    return ax


def estimates(*fits: "_Fit | Mapping[Any, _Fit]") -> "Figure":
    """Draw the estimates of several fits side by side, with 95% intervals.

    Give results of `map`, `mle` or `sample`, or one dict of them by name, as `compare` takes. It
    draws the parameters that all of them share, and every fit's coefficients.
    """
    named = _named_fits(fits)
    tables = [_data.main_parameters(fit) for _, fit in named]
    shared = [name for name in tables[0].index if all(name in table.index for table in tables)]
    names = list(
        dict.fromkeys(shared + [x for _, fit in named for x in fit._spec.layout.coefficients])
    )
    tables = [table.reindex(names) for table in tables]
    across = min(len(names), 5 if len(names) == 5 else 4)
    down = -(-len(names) // across)
    height = (
        1.9
        + 0.25 * max(len(named) - 3, 0)
        + 0.2 * max(len(_draw.short_lines(name).splitlines()) for name in names)
    )
    figure, axes = _draw.panels(down, across, (max(2.4, 4.4 / across), height))
    for ax, name in zip(axes, names, strict=False):
        _draw.axes(ax).set_title(_draw.short_lines(name), fontsize="medium")
        for i, table in enumerate(tables):
            colour = _draw.COLOURS[i % len(_draw.COLOURS)]
            ax.hlines(i, table.loc[name, "lower"], table.loc[name, "upper"], color=colour)
            ax.plot(table.loc[name].iloc[0], i, "o", color=colour)
        if name == "drift_ratio":
            ax.axvline(1, color=_draw.GREY, lw=1, ls=":")
        ax.set_yticks(range(len(named)), [_draw.plain(name) for name, _ in named])
        ax.set_ylim(len(named) - 0.5, -0.5)
        ax.xaxis.set_major_locator(_ticker.MaxNLocator(3))
    for ax in axes[len(names) :]:
        ax.remove()
    return figure


def _named_fits(fits: tuple[Any, ...]) -> list[tuple[str, Any]]:
    names = None
    if len(fits) == 1 and isinstance(fits[0], _abc.Mapping):
        names = [str(name) for name in fits[0]]
        fits = tuple(fits[0].values())
    for fit in fits or [None]:
        _expect(fit, "results of mle(), map() or sample()", _Fit)
    return list(zip(names or _data.labels_of(fits), fits, strict=True))


def predictive(idata: Any, group: str = "posterior") -> "Figure":
    """Draw the observed Kaplan-Meier curves over those of simulated studies.

    Unlike a plot of densities, this check holds with censoring. `idata` is the result of
    `sample_posterior_predictive`, or with `group="prior"` that of `sample_prior_predictive`.
    """
    _errors.check_choice("group", group, ("posterior", "prior"))
    return _predictive.draw_predictive(idata, group)


def bayes_factor_curve(curve: _pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the table from `Model.bayes_factor_curve`, with two Monte Carlo errors each way."""
    _expect(curve, "the result of model.bayes_factor_curve()", _pd.DataFrame)
    ax = _draw.axes(ax, xlabel="width of the effect prior (default 1)", ylabel=r"log $BF_{10}$")
    ax.errorbar(curve.index, curve["log_bf10"], 2 * curve["se"], fmt="o-", color=_draw.BLUE)
    ax.axhline(0, color=_draw.GREY, lw=1, ls=":")
    _draw.plain_log_axis(ax.xaxis)
    return ax


def paths(
    law: _wiener.HittingTimes,
    count: int = 4,
    random_seed: _numerics.Seed = None,
    ax: "Axes | None" = None,
) -> "Axes":
    """Draw paths of the hidden process, lined up at the intervention, and mark S and R on one."""
    _expect(law, "a HittingTimes law", _wiener.HittingTimes)
    rng = _numerics.generator(random_seed)
    sampled = (_wiener.sample_path(law, rng) for _ in range(_errors.check_count("count", count)))
    drawn = [_pd.Series(positions, times) for times, positions in sampled]
    drawn.sort(key=lambda path: abs(_np.log(-path.index[0] / path.index[-1])))
    ax = _draw.axes(ax, xlabel="time since the intervention", ylabel="hidden process")
    for i, path in enumerate(drawn):
        style: dict[str, Any] = {"lw": 0.8, "alpha": 0.3} if i else {"lw": 1.3}
        ax.plot(path.loc[:0.0], color=_draw.BLUE, label=None if i else "before", **style)
        ax.plot(path.loc[0.0:], color=_draw.ORANGE, label=None if i else "after", **style)
    ax.axhline(law.threshold, color="black", lw=1, label="threshold")
    ax.axvline(0, color=_draw.GREY, lw=1, ls=":")
    height = 1.07 * law.threshold
    for name, end in (("S", drawn[0].index[0]), ("R", drawn[0].index[-1])):
        arrow = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (0, height), (end, height), arrowprops=arrow)
        ax.text(end / 2, height + 0.02 * law.threshold, name, ha="center", va="bottom")
    ax.set_ylim(top=1.2 * law.threshold)
    ax.legend(frameon=False, loc="lower right")
    return ax
