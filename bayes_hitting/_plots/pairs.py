"""The design-specific plots for pairs, which the other designs override."""

from itertools import cycle

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .._prediction.response import windows_of
from . import drawing, fits

_LEVEL = 0.95
_BEFORE = "time from the start, before any intervention"
_SHOWN_QUANTILE = 0.98  # of r, up to which the response is drawn


class PairPlots:
    """The plots of a fit to pairs. Trains and life tests override what differs."""

    size_of_response = drawing.USUAL_SIZE

    def __init__(self, fit: Posterior | Estimate) -> None:
        self.fit = fit
        self.spec = fit._source.spec

    def survival(self, ax: Axes | None) -> Axes:
        observed, fitted = fits.survival_after(self.fit, _LEVEL)
        before = fits.survival_before(self.fit, _LEVEL)
        ax = drawing.axes(ax, drawing.USUAL_SIZE if before is None else (9, 3.8))
        drawing.draw_observed(ax, observed)
        drawing.draw_arms(ax, fitted, self.spec.time_unit)
        ax.set(ylabel="proportion with no event", ylim=(0, 1.02))
        drawing.scale_if_skewed(ax.xaxis, observed.index.to_numpy())
        if before is not None:
            _add_time_before(ax, *before)
        return ax

    def rivals(self, named: list[tuple[str, Posterior | Estimate]], ax: Axes | None) -> Axes:
        """Draw each fit's curves, with no bands, over the Kaplan-Meier curves that they share."""
        self.spec.design.restrictions.require("predict()")
        after = [fits.survival_after(fit, _LEVEL) for _, fit in named]
        before = list(filter(None, (fits.survival_before(fit, _LEVEL) for _, fit in named)))
        ax = drawing.axes(ax, (9, 3.8) if before else drawing.USUAL_SIZE)
        panels = {ax: [(observed, fitted["with"]) for observed, fitted in after]}
        ax.set_xlabel(drawing.time_label("time after the intervention, r", self.spec.time_unit))
        if before:
            left = drawing.split(ax, [1, 1], down=False, own=1)[0]
            panels[drawing.axes(left, xlabel=_BEFORE)] = list(before)
        for panel, curves in panels.items():
            observed = curves[0][0]
            drawing.draw_observed(panel, observed)
            for (name, _), (_, fitted), colour in zip(named, curves, cycle(drawing.COLOURS)):
                panel.plot(fitted.index, fitted["median"], color=colour, label=drawing.plain(name))
            panel.set(ylabel="proportion with no event", ylim=(0, 1.02))
            panel.margins(x=0)
            drawing.scale_if_skewed(panel.xaxis, observed.index.to_numpy())
        ax.legend(frameon=False)
        return ax

    @property
    def end_of_response(self) -> float:
        """The time after the intervention at which the plot ends."""
        rows = self.spec.rows
        last_edge = windows_of(self.spec).starts[-1]
        return max(1.15 * last_edge, np.quantile(rows.r[rows.treated], _SHOWN_QUANTILE))

    def panels_of_response(self, ax: Axes, with_curve: bool) -> list[Axes]:
        """Return the axes of the response, and any that show the data below it."""
        return [ax]


def _add_time_before(ax: Axes, observed: pd.Series, band: pd.DataFrame) -> None:
    left = drawing.split(ax, [1, 1], down=False, own=1)[0]
    drawing.axes(left, xlabel=_BEFORE)
    drawing.draw_observed(left, observed)
    drawing.draw_band(left, band, drawing.ORANGE, "fitted", "--")
    left.set(ylabel=ax.get_ylabel(), ylim=ax.get_ylim(), xlim=(0, band.index[-1]))
    drawing.scale_if_skewed(left.xaxis, observed.index.to_numpy())
    left.legend(frameon=False)
