"""The mean number of failures of maintained units, as fitted and as observed."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.fit import Fit
from .._inference.mcmc.draws import Draws
from .._intervals import DEFAULT_LEVEL
from .._plots import drawing
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .actions import maintenance_of
from .trend import mean_failures, units_observed
from .wear import fitted_mean_failures

_DRAWS = 200
_POINTS = 200
_FEWEST_UNITS = 5  # the curves stop where fewer are observed, unless there never were more


def draw_failures(fit: Fit, ax: Axes | None) -> Axes:
    source = fit._source
    spec = source.spec
    maintenance = maintenance_of(spec)
    counts = spec.rows.counts
    ends = maintenance.stop[maintenance.is_last]
    observed_at_ends = units_observed(maintenance, counts, ends)
    end = ends[observed_at_ends >= min(_FEWEST_UNITS, observed_at_ends.max())].max()
    times = np.linspace(0, end, _POINTS)
    theta = source.thinned(_DRAWS) if isinstance(source, Draws) else source.theta[None]
    curves = fitted_mean_failures(spec, maintenance, theta, times)
    fitted = pd.DataFrame(band(curves, DEFAULT_LEVEL), times, CREDIBLE_COLUMNS)
    failures = maintenance.stop[maintenance.failed & (maintenance.stop <= end)]
    if len(failures) < 5 * _POINTS:  # so that each step is drawn where it is
        times = np.union1d([0, end], failures)
    observed = mean_failures(maintenance, counts, times, DEFAULT_LEVEL)

    xlabel = drawing.time_label("time since new", spec.time_unit)
    ax = drawing.axes(ax, xlabel=xlabel, ylabel="mean number of failures")
    limits = (times, observed["lower"], observed["upper"])
    ax.fill_between(*limits, step="post", color=drawing.GREY, alpha=0.15, lw=0)
    ax.step(times, observed["estimate"], where="post", color="black", lw=1, label="Nelson-Aalen")
    drawing.draw_band(ax, fitted, drawing.BLUE, "fitted")
    ax.margins(x=0)
    ax.set_ylim(bottom=0)
    ax.legend(frameon=False, loc="upper left", title="shaded: 95% limits", alignment="left")
    return ax
