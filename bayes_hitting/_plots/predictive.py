"""Plots of what a fit predicts: simulated studies, and the curves of several new units."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from .. import _compat
from .._errors import InputError
from .._laws.numerics import Array, thinned
from .._nonparametric.kaplan_meier import KaplanMeier
from . import drawing

_MOST_STUDIES = 60
_MOST_UNITS = 10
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
        ax.set_ylim(0, 1.02)
    axes[0].set_ylabel("proportion with no event")
    axes[0].legend(frameon=False, loc="lower left")
    return figure


def _curves(group: xr.Dataset, time: str) -> Iterator[tuple[Array, Array]]:
    """Yield the Kaplan-Meier curve of one time in each of a few studies."""
    rows = group.sizes["row"]
    studies = [
        thinned(group[x].to_numpy().reshape(-1, rows), _MOST_STUDIES) for x in (time, "event")
    ]
    for times, events in zip(*studies, strict=True):
        if time == "s":  # which is never censored
            events = np.ones_like(events)
        if (is_known := ~np.isnan(times)).any():
            curve = KaplanMeier(times[is_known], events[is_known])
            yield np.append(0, curve.times), curve.steps(np.ones(is_known.sum()))


def draw_units(
    survival: pd.DataFrame, s: pd.Series, time_unit: str | None, ax: Axes | None
) -> Axes:
    xlabel = drawing.time_label(_LABELS["r"], time_unit)
    ax = drawing.axes(ax, xlabel=xlabel, ylabel="proportion with no event")
    for i, (row, time) in enumerate(s.head(_MOST_UNITS).items()):
        curves = survival.xs(row, level="row")
        label = drawing.plain(f"row {row}, s = {time:g}")
        ax.plot(curves.index, curves["with", "median"], color=f"C{i}", label=label)
        ax.plot(curves.index, curves["without", "median"], "--", color=f"C{i}", lw=1)
    ax.plot([], [], "--", color=drawing.GREY, lw=1, label="without the intervention")
    ax.set_ylim(0, 1.02)
    ax.margins(x=0)
    ax.legend(frameon=False)
    return ax
