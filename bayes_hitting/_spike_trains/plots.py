"""The plots of whole trains: a raster and a histogram go below the response."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes

from .._designs.structures import TrainStructure
from .._plots import drawing
from .._plots.pairs import PairPlots
from .trials import Trials

_MOST_VECTOR_MARKS = 5000


class TrainPlots(PairPlots):
    size_of_response = (6.5, 6.5)

    @property
    def end_of_response(self) -> float:
        assert self.spec.design.rate_ratios is not None
        return self.spec.design.rate_ratios.end

    def panels_of_response(self, ax: Axes, with_curve: bool) -> list[Axes]:
        assert isinstance(self.spec.design.structure, TrainStructure)
        trials = self.spec.design.structure.trials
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
