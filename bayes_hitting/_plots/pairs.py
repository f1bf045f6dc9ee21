"""The design-specific plots for pairs, which the other designs override."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .._errors import InputError
from .._prediction.response import windows_of
from . import drawing, fits

_LEVEL = 0.95
_SHOWN_QUANTILE = 0.98  # of r, up to which the response is drawn


class PairPlots:
    """The plots of a fit to pairs. Trains and life tests override what differs."""

    size_of_response = drawing.USUAL_SIZE

    def __init__(self, fit: Posterior | Estimate) -> None:
        self.fit = fit
        self.spec = fit._source.spec

    def survival(self, ax: Axes | None) -> Axes:
        if not isinstance(self.fit, Posterior):
            raise InputError("This plot takes the result of sample(), not Estimate.")
        observed, fitted = fits.survival_after(self.fit, _LEVEL)
        before = fits.survival_before(self.fit, _LEVEL)
        ax = drawing.axes(ax, drawing.USUAL_SIZE if before is None else (9, 3.8))
        drawing.draw_observed(ax, observed)
        drawing.draw_arms(ax, fitted, self.spec.time_unit)
        drawing.scale_if_skewed(ax.xaxis, observed.index.to_numpy())
        if before is not None:
            _add_time_before(ax, *before)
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
    drawing.axes(left, xlabel="time from the start, before any intervention")
    drawing.draw_observed(left, observed)
    drawing.draw_band(left, band, drawing.ORANGE, "fitted", "--")
    left.set(ylabel=ax.get_ylabel(), ylim=ax.get_ylim(), xlim=(0, band.index[-1]))
    drawing.scale_if_skewed(left.xaxis, observed.index.to_numpy())
    left.legend(frameon=False)
