"""Plots of what a fit predicts: simulated studies, and the curves of new units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import _compat
from .._errors import InputError
from .._hypotheses.model_free import cox_hazard_ratio
from .._laws.numerics import Array, thinned
from .._nonparametric.kaplan_meier import KaplanMeier
from .._prediction.predictions import Prediction
from . import drawing

_MOST_STUDIES = 60
_MOST_UNITS = 10
_MOST_BANDS = 4  # units
_LARGEST_RATIO = 30  # of hazards, beyond which a curve leaves the plot
_LABELS = {
    "s": "time before the intervention, s",
    "r": "time after the intervention, r",
    "lifetime": "time from the start, s + r",
}


def draw_predictive(idata: Any, group: str) -> Figure:
    name = f"{group}_predictive"
    groups = _compat.groups_of(idata) if hasattr(idata, "observed_data") else {}
    if name not in groups:
        raise InputError(f"This plot takes the result of sample_{name}(), which has {name!r}.")
    simulated = groups[name]
    observed = groups["observed_data"]
    has_s = np.any(observed["pairs"].sel(time="s"))
    times = [time for time in _LABELS if time in simulated]

    figure, axes = drawing.panels(1, len(times), (4.6, 3.5))
    for ax, time in zip(axes, times, strict=True):
        is_whole_life = time == "r" and not has_s and len(times) == 1
        drawing.axes(ax, xlabel="time" if is_whole_life else _LABELS[time])
        for i, curve in enumerate(_curves(simulated, time)):
            label = None if i else f"studies from the {group}"
            ax.step(*curve, where="post", color=drawing.BLUE, alpha=0.25, lw=0.8, label=label)
        for curve in _curves(observed, time):
            ax.step(*curve, where="post", color="black", label="observed")
            if group == "prior" and (positive := curve[0][curve[0] > 0]).size:
                ax.set_xscale("log")
                ax.set_xlim(positive.min() / 10, positive.max() * 10)
            elif end := float(np.nanmax(observed[time])):
                ax.set_xlim(0, 1.02 * end)
        ax.set_ylim(0, 1.02)
    axes[0].set_ylabel("proportion with no event")
    axes[0].legend(frameon=False)
    return figure


def _curves(group: xr.Dataset, time: str) -> Iterator[tuple[Array, Array]]:
    """Yield the Kaplan-Meier curve of one time in each of a few studies."""
    rows = group.sizes["row"]
    studies = thinned(group["pairs"].to_numpy().reshape(-1, rows, 2), _MOST_STUDIES)
    outcomes = thinned(group["event"].to_numpy().reshape(-1, rows), _MOST_STUDIES)
    for pairs, events in zip(studies, outcomes, strict=True):
        s, r = pairs.T
        times = {"s": s, "r": r, "lifetime": s + np.nan_to_num(r)}[time]
        if time == "s":  # which is never censored
            events = np.ones_like(events)
        if (is_known := ~np.isnan(times)).any():
            curve = KaplanMeier(times[is_known], events[is_known])
            yield np.append(0, curve.times), curve.steps(np.ones(is_known.sum()))


def draw_survival(predicted: Prediction, ax: Axes | None) -> Axes:
    survival = _in_order(predicted.survival)
    ax = drawing.axes(ax)
    _draw_arms(ax, predicted, survival)
    ax.set(ylabel="proportion with no event", ylim=(0, 1.02))
    return ax


def draw_hazards(predicted: Prediction) -> Figure:
    # At 0 a hazard can be 0 or infinite, and so their ratio anything.
    hazard = _in_order(predicted.hazard.query("r > 0"))
    ratio = _in_order(predicted.hazard_ratio.query("r > 0"))
    figure, (left, right) = drawing.panels(1, 2, (4.6, 3.6), share_y=False)
    _draw_arms(drawing.axes(left, ylabel="hazard"), predicted, hazard)
    left.set_ylim(0, 2 * np.nanmax(hazard.iloc[:, [0, 3]]))
    drawing.axes(right, xlabel=left.get_xlabel(), ylabel="hazard ratio, with over without")
    _draw_units(right, predicted, ratio, "-", "the model")
    if (cox := cox_hazard_ratio(predicted._fit.spec)) is not None:
        right.axhspan(cox["lower"], cox["upper"], color=drawing.GREY, alpha=0.12, lw=0)
        right.axhline(cox["estimate"], color="black", lw=1, ls="--", label="Cox's constant ratio")
    right.axhline(1, color=drawing.GREY, lw=1, ls=":")
    middles = np.append(ratio.iloc[:, 0].clip(1 / _LARGEST_RATIO, _LARGEST_RATIO), 1)
    right.set_ylim(np.nanmin(middles) / 3, np.nanmax(middles) * 3)
    drawing.plain_log_axis(right.yaxis)
    right.margins(x=0)
    right.legend(frameon=False)
    return figure


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    if table.index.get_level_values("r").nunique() < 2:
        raise InputError("There are too few times for a curve. Leave times= out of predict().")
    return table.sort_index(level="r", sort_remaining=False)


def _draw_arms(ax: Axes, predicted: Prediction, table: pd.DataFrame) -> None:
    if isinstance(predicted.s, pd.Series):
        _draw_units(ax, predicted, pd.DataFrame(table["with"]), "-", "")
        _draw_units(ax, predicted, pd.DataFrame(table["without"]), "--", None)
        ax.plot([], [], "--", color=drawing.GREY, lw=1, label="without the intervention")
    else:
        ax.set_title(f"A unit that has run for s = {predicted.s:g}")
        drawing.draw_arms(ax, table)
    ax.set_xlabel(drawing.time_label(_LABELS["r"], predicted._fit.spec.time_unit))
    ax.margins(x=0)
    ax.legend(frameon=False)


def _draw_units(
    ax: Axes, predicted: Prediction, table: pd.DataFrame, style: str, label: str | None
) -> None:
    """Draw each unit's curve. Several are labelled by their rows, unless `label` is None."""
    if not isinstance(predicted.s, pd.Series):
        drawing.draw_band(ax, table, drawing.BLUE, label, style)
        return
    for i, (row, time) in enumerate(predicted.s.head(_MOST_UNITS).items()):
        own = pd.DataFrame(table.xs(row, level="row"))
        name = None if label is None else drawing.plain(f"row {row}, s = {time:g}")
        if len(predicted.s) <= _MOST_BANDS:
            drawing.draw_band(ax, own, f"C{i}", name, style)
        else:
            ax.plot(own.index, own.iloc[:, 0], style, color=f"C{i}", label=name)
