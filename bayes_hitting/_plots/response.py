"""The drift ratio over time, with the latency or with the phases of a verdict."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.internals import Fit
from .._prediction.response import Response
from .._verdict.verdict import Verdict, evidence_of
from .._warnings import says_misfit
from . import drawing
from .designs import plots_for


def draw_verdict(verdict: Verdict, ax: Axes | None) -> Axes:
    fit = evidence_of(verdict).fit
    phases = None if verdict.model_free_effect is None else verdict.model_free_effect.phases
    if phases is None:
        return draw_fit(fit, verdict.response or fit.response(), ax)
    panels = _panels(fit, verdict.response, ax, evidence_of(verdict).model_is_reliable)
    _shade(panels, phases)
    return _with_legend(panels)


def draw_fit(fit: Fit, found: Response, ax: Axes | None) -> Axes:
    panels = _panels(fit, found, ax, not says_misfit(fit.warnings + found.warnings))
    if found.latency is not None:
        latency, earliest, latest = found.latency
        panels[0].axvspan(earliest, latest, color=drawing.ORANGE, alpha=0.22, lw=0)
        for panel in panels:
            label = f"fitted latency {latency:.3g}"
            panel.axvline(latency, color=drawing.ORANGE, lw=1, label=label)
    return _with_legend(panels)


def _panels(fit: Fit, found: Response | None, ax: Axes | None, fits: bool) -> list[Axes]:
    own = plots_for(fit)
    ax = drawing.axes(ax, own.size_of_response)
    if found is not None:
        _draw_curve(ax, found.table, own.end_of_response)
        if not fits:
            ax.set_title("The model does not fit: do not rely on its curve", fontsize="medium")
    panels = own.panels_of_response(ax, with_curve=found is not None)
    onset = own.spec.design.wording.words.onset
    panels[-1].set_xlabel(drawing.time_label(f"time after the {onset}", own.spec.time_unit))
    return panels


def _draw_curve(ax: Axes, table: pd.DataFrame, end: float) -> None:
    edges = np.append(table["start"], end)
    ratios = table.iloc[:, 2:5].to_numpy()
    observed = table.reindex(columns=["rate_ratio"]).to_numpy()
    both = np.hstack([ratios, observed])
    drawn = np.append(both[(both > 0) & np.isfinite(both)], 1)
    y_range = drawn.min() / 1.3, drawn.max() * 1.3
    # An interval that ends at zero or infinity runs off the axis.
    centre, lower, upper = np.clip(ratios, y_range[0] / 2, y_range[1] * 2).T
    ax.stairs(upper, edges, baseline=lower, fill=True, color=drawing.BLUE, alpha=0.22, lw=0)
    ax.stairs(
        centre, edges, baseline=None, color=drawing.BLUE, lw=1.5, label="drift ratio, 95% band"
    )
    if np.isfinite(observed).any():  # a window with no event is drawn at the bottom
        middles = (edges[:-1] + edges[1:]) / 2
        rates = np.maximum(observed[:, 0], y_range[0])
        ax.plot(middles, rates, "o", color="black", ms=2.5, clip_on=False, label="observed rate")
    ax.axhline(1, color=drawing.GREY, lw=1, ls=":")
    ax.set(xlim=(0, end), ylim=y_range, ylabel="drift ratio")
    drawing.plain_log_axis(ax.yaxis)


def _shade(panels: list[Axes], phases: pd.DataFrame) -> None:
    """Shade each phase in every panel, and draw its mean rate over the histogram."""
    end = panels[0].get_xlim()[1]
    for sign, start, stop, rate in phases[["sign", "start", "stop", "rate"]].to_numpy():
        colour, name = (drawing.ORANGE, "rise") if sign > 0 else (drawing.GREEN, "fall")
        stop = min(stop, end)
        for panel in panels:
            label = f"{name} from {start:.3g}"
            panel.axvspan(start, stop, color=colour, alpha=0.2, lw=0, zorder=0, label=label)
        panels[-1].hlines(rate, start, stop, color=colour, lw=2)


def _with_legend(panels: list[Axes]) -> Axes:
    ax = panels[0]
    if len(panels) == 1:
        ax.legend(frameon=False)
    elif ax.get_legend_handles_labels()[0]:
        # The baseline leaves the left of the curve's panel empty, but not that of a raster.
        ax.legend(loc="upper left", frameon=len(panels) < 3, fontsize="small")
    return ax
