"""The survival and the response of a fit to pairs."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.estimate import Estimate
from .._api.fit import Fit
from .._api.posterior import Posterior
from .._data.rows import Rows
from .._intervals import DEFAULT_LEVEL
from .._nonparametric.kaplan_meier import survival_of
from .._prediction.response import Response, windows_of
from .._verdict.evidence import Evidence
from .._warnings import says_misfit
from . import drawing, fits

_SHOWN_QUANTILE = 0.98  # of r, up to which the response is drawn


class PairPlots:
    """The plots of a fit to pairs. A subclass may add panels of its data."""

    size_of_response = drawing.USUAL_SIZE

    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self.spec = fit._spec

    def survival(self, ax: Axes | None) -> Axes:
        ax, left = self._observed_survival(ax)
        drawing.draw_arms(ax, fits.survival_after(self.fit, DEFAULT_LEVEL))
        ax.legend(frameon=False)
        if left is not None:
            before = fits.survival_before(self.fit, DEFAULT_LEVEL)
            drawing.draw_band(left, before, drawing.ORANGE, "fitted", "--")
            left.legend(frameon=False)
        return ax

    def rivals(self, named: list[tuple[str, Fit]], ax: Axes | None) -> Axes:
        """Draw each fit's curves, with no bands, over the Kaplan-Meier curves that they share."""
        ax, left = self._observed_survival(ax)
        for (name, fit), colour in zip(named, cycle(drawing.COLOURS)):
            after = fits.survival_after(fit, DEFAULT_LEVEL)["with", "median"]
            ax.plot(after, color=colour, label=drawing.plain(name))
            if left is not None:
                before = fits.survival_before(fit, DEFAULT_LEVEL)["median"]
                left.plot(before, color=colour, label=drawing.plain(name))
        ax.legend(frameon=False)
        return ax

    def _observed_survival(self, ax: Axes | None) -> tuple[Axes, Axes | None]:
        """Draw the survival after the intervention, and to its left any from the units' start."""
        rows = self.spec.rows
        has_before = self.spec.design.includes_untreated and rows.s.any()
        ax = drawing.axes(ax, (9, 3.8) if has_before else drawing.USUAL_SIZE)
        after = drawing.time_label("time after the intervention, r", self.spec.time_unit)
        _draw_kaplan_meier(ax, rows[rows.interrupted], after)
        if not has_before:
            return ax, None
        left = drawing.split(ax, [1, 1], down=False, own=1)[0]
        before = Rows.of(rows.s, np.full_like(rows.s, np.nan), rows.event_observed & ~rows.treated)
        before = replace(before, weight=rows.weight, precision=rows.precision)
        _draw_kaplan_meier(left, before, "time from the start, before any intervention")
        return ax, left

    def response_of_verdict(self, found: Evidence, ax: Axes | None) -> Axes:
        return self.response(found.own.response, ax)

    def response(self, found: Response | None, ax: Axes | None) -> Axes:
        assert isinstance(self.fit, Posterior | Estimate)
        found = found or self.fit.response()
        panels = self._panels(found, ax, not says_misfit(self.fit.warnings + found.warnings))
        if found.latency is not None:
            latency, earliest, latest = found.latency
            panels[0].axvspan(earliest, latest, color=drawing.ORANGE, alpha=0.22, lw=0)
            for panel in panels:
                label = f"fitted latency {latency:.3g}"
                panel.axvline(latency, color=drawing.ORANGE, lw=1, label=label)
        return with_legend(panels)

    def _panels(self, found: Response | None, ax: Axes | None, fits: bool) -> list[Axes]:
        ax = drawing.axes(ax, self.size_of_response)
        if found is not None:
            _draw_curve(ax, found.table, self.end_of_response)
            if not fits:
                ax.set_title("The model does not fit: do not rely on its curve", fontsize="medium")
        panels = self.panels_of_response(ax, with_curve=found is not None)
        onset = self.spec.design.wording.words.onset
        panels[-1].set_xlabel(drawing.time_label(f"time after the {onset}", self.spec.time_unit))
        return panels

    @property
    def end_of_response(self) -> float:
        """The time after the intervention at which the plot ends."""
        rows = self.spec.rows
        last_edge = windows_of(self.spec).starts[-1]
        return max(1.15 * last_edge, np.quantile(rows.r[rows.treated], _SHOWN_QUANTILE))

    def panels_of_response(self, ax: Axes, with_curve: bool) -> list[Axes]:
        """Return the axes of the response, and any that show the data below it."""
        return [ax]


def _draw_kaplan_meier(ax: Axes, rows: Rows, label: str) -> None:
    observed = survival_of(rows)
    drawing.axes(ax, xlabel=label, ylabel="proportion with no event")
    ax.step(observed.index, observed, where="post", color="black", lw=1, label="Kaplan-Meier")
    ax.set_ylim(0, 1.02)
    ax.margins(x=0)
    drawing.scale_if_skewed(ax.xaxis, observed.index.to_numpy())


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


def with_legend(panels: list[Axes]) -> Axes:
    ax = panels[0]
    if len(panels) == 1:
        ax.legend(frameon=False)
    elif ax.get_legend_handles_labels()[0]:
        # The baseline leaves the left of the curve's panel empty, but not that of a raster.
        ax.legend(loc="upper left", frameon=len(panels) < 3, fontsize="small")
    return ax
