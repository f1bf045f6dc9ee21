"""Plots of results. Those that return axes take `ax` to draw into, and the rest return a figure.

For trace, rank and pair plots, pass `posterior.idata` to ArviZ.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import chdtri

from ._api.comparison import check_comparable
from ._api.estimate import BaseEstimate, Estimate
from ._api.fit import Fit
from ._api.posterior import Posterior
from ._diagnostics.fit_check import Check
from ._errors import InputError, check_choice, check_count, check_probability
from ._laws.numerics import Seed, generator
from ._laws.wiener import HittingTimes, sample_path
from ._life_tests import life_plot, probability_plot, survival_plot
from ._life_tests.model import LifeTestModel
from ._life_tests.stresses import Stresses
from ._maintenance.model import MaintenanceModel
from ._maintenance.plots import draw_failures
from ._plots import drawing
from ._plots.arms import draw_verdict
from ._plots.fits import draw_effect, draw_joint, labels_of, main_parameters, profile_curve
from ._plots.pairs import PairPlots
from ._plots.predictive import draw_hazards, draw_predictive, draw_survival
from ._prediction.predictions import Prediction
from ._spike_trains import screen_plots
from ._spike_trains.model import TrainModel
from ._spike_trains.plots import TrainPlots
from ._verdict.verdict import Verdict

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


def __dir__() -> list[str]:
    return __all__


def _expect(result: object, source: str, kind: Any) -> None:
    if not isinstance(result, kind):
        raise InputError(f"This plot takes {source}, not {type(result).__name__}.")


def _fit_in(result: Fit | Verdict) -> Fit:
    """Return the fit itself, or the one that a verdict shows."""
    _expect(result, "the result of sample(), mle(), map() or verdict()", Fit | Verdict)
    if isinstance(result, Verdict):
        return result._account.found.shown.fit
    return result


def _refuse_segments(fit: object) -> None:
    if not isinstance(fit, Fit):
        return
    if isinstance(fit.model, LifeTestModel):
        raise InputError("Segments have no such plot. Use plots.survival or plots.life.")
    if isinstance(fit.model, MaintenanceModel):
        raise InputError("Maintained units have no such plot. Use plots.failures.")


def _plots_of_pairs(fit: Fit) -> PairPlots:
    _refuse_segments(fit)
    return TrainPlots(fit) if isinstance(fit.model, TrainModel) else PairPlots(fit)


def joint(fit: Posterior | Estimate, ax: Axes | None = None) -> Axes:
    """Draw the pairs over the fitted density: of (S, R) if stationary, otherwise of R given S."""
    _refuse_segments(fit)
    _expect(fit, "the result of sample(), mle() or map()", Posterior | Estimate)
    return draw_joint(fit, ax)


def survival(posterior: Fit | Verdict | Mapping[Any, Fit], ax: Axes | None = None) -> Axes:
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
    if isinstance(posterior, Mapping):
        check_comparable(posterior)
        named = _named_fits((posterior,))
        if isinstance(named[0][1].model, LifeTestModel):
            return survival_plot.draw_rivals(named, ax)
        return _plots_of_pairs(named[0][1]).rivals(named, ax)
    fit = _fit_in(posterior)
    if isinstance(fit.model, LifeTestModel):
        return survival_plot.draw_survival(fit, ax)
    plots = _plots_of_pairs(fit)
    if isinstance(posterior, Verdict):
        return draw_verdict(posterior._account.found, ax)
    return plots.survival(ax)


def life(
    fit: Fit | Verdict, at: Stresses = None, stress: str | None = None, ax: Axes | None = None
) -> Axes:
    """Draw a life test's B10 and median life against one stress, with 95% bands and the units.

    The axes are scaled to linearize the formula. A unit that had steps, or other values of the
    other stresses, is drawn at the time that would have caused the same wear.

    `at` is a dict: the plot extends to its value of that stress, and holds the other stresses at
    their values in it.
    `stress` is by default the formula's first numeric column.
    For a verdict it draws the best distribution.
    """
    return life_plot.draw_life(*_life_test(fit, at), stress, ax)


def probability(fit: Fit | Verdict, at: Stresses = None, ax: Axes | None = None) -> Axes:
    """Draw a life test's probability plot, on which the fit's distribution is a straight line.

    Each stress has its failures, its line and a 95% band, and `at` adds the use stress. With steps,
    or more than ten levels, the failures are drawn at their equivalent times at one stress.
    For a verdict it draws the best distribution.
    """
    return probability_plot.draw_probability(*_life_test(fit, at), ax)


def failures(fit: Fit | Verdict, ax: Axes | None = None) -> Axes:
    """Draw the fitted mean number of failures of maintained units, and Nelson and Aalen's estimate.

    The fitted curve adds up the failure rate that the model gives each unit under observation, from
    that unit's own repairs and services. Both have pointwise 95% bands, but a point estimate has
    none. For a verdict it draws the fit that it reports: the best distribution's maximum.
    """
    model = _fit_in(fit).model
    _expect(model, "maintained units, from Model.from_segments with action=", MaintenanceModel)
    if isinstance(fit, Verdict):
        return draw_failures(fit._account.found.own.maximum, ax)
    return draw_failures(fit, ax)


def _life_test(result: Fit | Verdict, at: Stresses) -> tuple[Fit, Stresses]:
    """Return the fit to draw and the use stress, which by default is a verdict's own."""
    fit = _fit_in(result)
    _expect(fit.model, "a life test, from Model.from_segments with no action=", LifeTestModel)
    if at is None and isinstance(result, Verdict):
        return fit, result._account.found.question.at
    return fit, at


def prediction(predicted: Prediction, ax: Axes | None = None) -> Axes:
    """Draw a unit's survival with and without the intervention, with credible intervals.

    For several units it draws the first ten, with bands if there are at most four.
    """
    _expect(predicted, "the result of predict()", Prediction)
    return draw_survival(predicted, ax)


def hazard(predicted: Prediction) -> Figure:
    """Draw the hazards with and without the intervention, and their ratio over time.

    For scheduled pairs a dashed line and a grey band give Cox's constant ratio, if there is one.
    Several units are drawn as in `prediction`.
    """
    _expect(predicted, "the result of predict()", Prediction)
    return draw_hazards(predicted)


def effect(posterior: Posterior, ax: Axes | None = None) -> Axes:
    """Draw the drift ratio's posterior against its prior, at the covariates' reference values.

    With `cure=True` it draws the restricted time gained by the treated units instead.
    """
    _refuse_segments(posterior)
    _expect(posterior, "the result of sample()", Posterior)
    return draw_effect(posterior, ax)


def response(fit: Fit | Verdict, ax: Axes | None = None) -> Axes:
    """Draw the drift ratio over time, with its 95% band and the latency.

    For whole trains the dots are the observed rate over its baseline, and two more panels show the
    raster and the histogram of the events. For a verdict on trains it shades the phases that the
    verdict reports, in place of the model's latency.
    """
    plots = _plots_of_pairs(_fit_in(fit))
    if isinstance(fit, Verdict):
        return plots.response_of_verdict(fit._account.found, ax)
    return plots.response(None, ax)


def population(
    table: pd.DataFrame, level: float = 0.05, ax: Axes | None = None, kind: str = "bars"
) -> Axes:
    """Draw the responses that `bh.screen` found, sorted by latency.

    With `kind="bars"`, each row with a q-value of at most `level` is a bar from its latency to the
    end of its first phase, coloured by its peak. The black lines are the latencies' 95% confidence
    intervals.

    With `kind="heatmap"`, each unit with such a row is a line: its rate less its baseline, over its
    largest such change. There is a panel for each condition, and the first panel is returned.
    """
    _expect(table, "the result of bh.screen()", pd.DataFrame)
    check_choice("kind", kind, ("bars", "heatmap"))
    screen_plots.check_columns(table)
    draw = screen_plots.draw_heat_map if kind == "heatmap" else screen_plots.draw_population
    return draw(table, check_probability("level", level), ax)


def residuals(check: Check) -> Figure:
    """Draw how far the residuals' CDF is from uniform, within the model's pointwise 95% band."""
    _expect(check, "the result of posterior.check()", Check)
    curves = check._curves
    figure, axes = drawing.panels(1, len(curves), (4.2, 3.4))
    for ax, (name, curve) in zip(axes, curves.items(), strict=True):
        distance, pvalue = check.table.loc[name]
        title = f"{name}: distance {distance:.3f}, p = {pvalue:.2g}"
        drawing.axes(ax, xlabel="residual", title=title)
        band = (curve.index, curve["lower"], curve["upper"])
        ax.fill_between(
            *band, color=drawing.GREY, alpha=0.2, lw=0, label="95% range under the model"
        )
        ax.plot(curve.index, curve["observed"], color=drawing.BLUE, label="observed")
        ax.margins(x=0)
    axes[0].set_ylabel("CDF minus uniform")
    # Inside the axes, the band's own swatch would vanish against it.
    entries = axes[0].get_legend_handles_labels()
    figure.legend(*entries, frameon=False, loc="outside lower center", ncols=2, fontsize="small")
    return figure


def profile(estimate: BaseEstimate, name: str = "drift_ratio", ax: Axes | None = None) -> Axes:
    """Draw the profile deviance of a parameter or of "drift_ratio", with the 95% cut-off."""
    _expect(estimate, "the result of mle()", BaseEstimate)
    curve = profile_curve(estimate, name)
    ax = drawing.axes(ax, xlabel=drawing.plain(name), ylabel="twice the fall in log-likelihood")
    ax.plot(curve.index, curve, color=drawing.BLUE, label="profile")
    ax.axhline(chdtri(1, 0.05), color=drawing.GREY, lw=1, ls="--", label="95% cut-off")
    ax.set_ylim(0, 8)
    ax.legend(frameon=False)
    return ax


def estimates(*fits: Fit | Mapping[Any, Fit]) -> Figure:
    """Draw the estimates of several fits side by side, with 95% intervals.

    Give results of `map`, `mle` or `sample`, or one dict of them by name, as `compare` takes. It
    draws the parameters that all of them share, and every fit's ratios and coefficients.
    """
    named = _named_fits(fits)
    tables = [main_parameters(fit) for _, fit in named]
    shared = [name for name in tables[0].index if all(name in table.index for table in tables)]
    of_any = [name for table in tables for name in table.index]
    ratios = [name for name in of_any if name.startswith("drift_ratio")]
    coefficients = [name for _, fit in named for name in fit._spec.layout.coefficients]
    names = list(dict.fromkeys(shared + ratios + coefficients or of_any))
    tables = [table.reindex(names) for table in tables]
    across = min(len(names), 5 if len(names) == 5 else 4)
    down = -(-len(names) // across)
    height = (
        1.9
        + 0.25 * max(len(named) - 3, 0)
        + 0.2 * max(len(drawing.short_lines(name).splitlines()) for name in names)
    )
    figure, axes = drawing.panels(down, across, (max(2.4, 4.4 / across), height))
    for ax, name in zip(axes, names, strict=False):
        drawing.axes(ax).set_title(drawing.short_lines(name), fontsize="medium")
        for i, table in enumerate(tables):
            colour = drawing.COLOURS[i % len(drawing.COLOURS)]
            ax.hlines(i, table.loc[name, "lower"], table.loc[name, "upper"], color=colour)
            ax.plot(table.loc[name].iloc[0], i, "o", color=colour)
        if name == "drift_ratio":
            ax.axvline(1, color=drawing.GREY, lw=1, ls=":")
        ax.set_yticks(range(len(named)), [drawing.plain(name) for name, _ in named])
        ax.set_ylim(len(named) - 0.5, -0.5)
        ax.xaxis.set_major_locator(ticker.MaxNLocator(3))
    for ax in axes[len(names) :]:
        ax.remove()
    return figure


def _named_fits(fits: tuple[Any, ...]) -> list[tuple[str, Any]]:
    names = None
    if len(fits) == 1 and isinstance(fits[0], Mapping):
        names = [str(name) for name in fits[0]]
        fits = tuple(fits[0].values())
    for fit in fits or [None]:
        _expect(fit, "results of mle(), map() or sample()", Fit)
    return list(zip(names or labels_of(fits), fits, strict=True))


def predictive(idata: Any, group: str = "posterior") -> Figure:
    """Draw the observed Kaplan-Meier curves over those of simulated studies.

    Unlike a plot of densities, this check holds with censoring. `idata` is the result of
    `sample_posterior_predictive`, or with `group="prior"` that of `sample_prior_predictive`.
    """
    check_choice("group", group, ("posterior", "prior"))
    return draw_predictive(idata, group)


def bayes_factor_curve(curve: pd.DataFrame, ax: Axes | None = None) -> Axes:
    """Draw the table from `Model.bayes_factor_curve`, with two Monte Carlo errors each way."""
    _expect(curve, "the result of model.bayes_factor_curve()", pd.DataFrame)
    ax = drawing.axes(ax, xlabel="width of the effect prior (default 1)", ylabel=r"log $BF_{10}$")
    ax.errorbar(curve.index, curve["log_bf10"], 2 * curve["se"], fmt="o-", color=drawing.BLUE)
    ax.axhline(0, color=drawing.GREY, lw=1, ls=":")
    drawing.plain_log_axis(ax.xaxis)
    return ax


def paths(
    law: HittingTimes, count: int = 4, random_seed: Seed = None, ax: Axes | None = None
) -> Axes:
    """Draw paths of the hidden process, lined up at the intervention, and mark S and R on one."""
    _expect(law, "a HittingTimes law", HittingTimes)
    rng = generator(random_seed)
    sampled = (sample_path(law, rng) for _ in range(check_count("count", count)))
    drawn = [pd.Series(positions, times) for times, positions in sampled]
    drawn.sort(key=lambda path: abs(np.log(-path.index[0] / path.index[-1])))
    ax = drawing.axes(ax, xlabel="time since the intervention", ylabel="hidden process")
    for i, path in enumerate(drawn):
        style: dict[str, Any] = {"lw": 0.8, "alpha": 0.3} if i else {"lw": 1.3}
        ax.plot(path.loc[:0.0], color=drawing.BLUE, label=None if i else "before", **style)
        ax.plot(path.loc[0.0:], color=drawing.ORANGE, label=None if i else "after", **style)
    ax.axhline(law.threshold, color="black", lw=1, label="threshold")
    ax.axvline(0, color=drawing.GREY, lw=1, ls=":")
    height = 1.07 * law.threshold
    for name, end in (("S", drawn[0].index[0]), ("R", drawn[0].index[-1])):
        arrow = {"arrowstyle": "|-|,widthA=0.3,widthB=0.3", "shrinkA": 0, "shrinkB": 0}
        ax.annotate("", (0, height), (end, height), arrowprops=arrow)
        ax.text(end / 2, height + 0.02 * law.threshold, name, ha="center", va="bottom")
    ax.set_ylim(top=1.2 * law.threshold)
    ax.legend(frameon=False, loc="lower right")
    return ax
