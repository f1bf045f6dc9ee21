"""The plots of whole trains: a raster and a histogram go below the response."""

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from .._plots import drawing
from .._plots.pairs import PairPlots, with_legend
from .._verdict.evidence import Evidence
from .specification import TrainSpecification
from .trials import Trials

_MOST_VECTOR_MARKS = 5000


class TrainPlots(PairPlots):
    size_of_response = (6.5, 6.5)

    @property
    def trials(self) -> Trials:
        assert isinstance(self.spec, TrainSpecification)
        return self.spec.trials

    @property
    def end_of_response(self) -> float:
        return self.trials.span[1]

    def response_of_verdict(self, found: Evidence, ax: Axes | None) -> Axes:
        """Shade the phases that the verdict reports, in place of the model's latency."""
        assert found.model_free_effect is not None
        assert found.model_free_effect.phases is not None
        panels = self._panels(found.own.response, ax, found.model_is_reliable)
        _shade(panels, found.model_free_effect.phases)
        return with_legend(panels)

    def panels_of_response(self, ax: Axes, with_curve: bool) -> list[Axes]:
        trials = self.trials
        end = self.end_of_response
        start = max(trials.span[0], -end)
        panels = drawing.split(ax, [3, 2, 2] if with_curve else [1, 1], down=True, own=0)
        raster, histogram = panels[-2:]
        _draw_raster(raster, trials, start)
        _draw_histogram(histogram, trials, start, end)
        for panel in panels:
            panel.axvline(0, color=drawing.GREY, lw=1, ls=":")
            panel.set_xlim(start, end)
            panel.tick_params(labelbottom=panel is histogram)
        return panels


def _draw_raster(ax: Axes, trials: Trials, start: float) -> None:
    shown = trials.times >= start
    ax.plot(
        trials.times[shown],
        trials.trial[shown] + 1,
        "|",
        color="black",
        ms=np.clip(100 / len(trials.windows), 1, 8),
        mew=0.6,
        rasterized=shown.sum() > _MOST_VECTOR_MARKS,
    )
    drawing.axes(ax, ylabel="trial").set_ylim(len(trials.windows) + 0.5, 0.5)
    ax.yaxis.set_major_locator(ticker.MaxNLocator(4, integer=True, min_n_ticks=1))


def _draw_histogram(ax: Axes, trials: Trials, start: float, end: float) -> None:
    width = end / np.clip(round(2 * np.sqrt(np.sum(trials.times > 0))), 10, 80)
    if trials.grid is not None:  # a narrower bin could hold none of its points
        width = max(width, trials.grid.step)
    edges = width * np.arange(np.ceil(start / width), round(end / width) + 1)
    ax.stairs(trials.rate(edges[:-1], edges[1:]), edges, fill=True, color=drawing.GREY)
    drawing.axes(ax, ylabel="events per unit of time")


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
