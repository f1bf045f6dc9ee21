"""What the plots share: colours, axes, bands, and users' text made safe."""

import re
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes
from scipy.interpolate import make_interp_spline

from .._errors import printable
from .._laws.numerics import Array

# Okabe and Ito's colours, which readers with colour blindness can tell apart.
BLUE = "#0072b2"
ORANGE = "#d55e00"
GREEN = "#009e73"
GREY = "#555555"
COLOURS = (BLUE, ORANGE, GREEN, "#cc79a7", "#e69f00", "#56b4e9")
USUAL_SIZE = (5.5, 3.8)
_TITLE_WIDTH = 20  # characters
_SKEWED = 10  # times are skewed if the largest is this many times the median


def panels(
    down: int, across: int, size: tuple[float, float], share_y: bool = True
) -> tuple[Any, list[Axes]]:
    """Return a new figure and its panels, each of which has this `size` in inches."""
    figure = plt.figure(figsize=(across * size[0], down * size[1]), layout="constrained")
    return figure, list(figure.subplots(down, across, sharey=share_y, squeeze=False).flat)


def axes(ax: Axes | None, size: tuple[float, float] = USUAL_SIZE, **labels: str) -> Axes:
    if ax is None:
        ax = panels(1, 1, size)[1][0]
    ax.spines[["top", "right"]].set_visible(False)
    ax.set(**labels)
    return ax


def plain(name: str) -> str:
    """Keep Matplotlib from reading dollar signs as mathematics, or hiding a label such as "_a"."""
    return re.sub("^_", " _", printable(name).replace("$", r"\$"))


def short_lines(name: str) -> str:
    """Wrap a title to fit a narrow panel, after a bracket, a colon or a space where possible."""
    lines = [""]
    for part in re.findall(r"[^\[: ]{1,18}[\[: ]?|.", printable(name)):
        if len(lines[-1] + part) > _TITLE_WIDTH:
            lines.append("")
        lines[-1] += part
    return "\n".join(map(plain, lines))


def time_label(text: str, time_unit: str | None) -> str:
    if time_unit is None:
        return text
    return f"{text} ({time_unit})"


def plain_log_axis(axis: Any) -> None:
    axis.axes.set(**{f"{axis.axis_name}scale": "log"})
    low, high = axis.get_view_interval()
    if high / low < 6:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high / low < 500 else (1,)))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())


def set_scale_from_table(axis: Any, values: Array, positions: Array) -> None:
    """Scale an axis by linear interpolation and extrapolation. Both arrays must increase."""
    forward = make_interp_spline(values, positions, k=1)
    inverse = make_interp_spline(positions, values, k=1)
    getattr(axis.axes, f"set_{axis.axis_name}scale")("function", functions=(forward, inverse))


def linear_width(times: Array) -> float | None:
    """Return where an axis should turn from linear to logarithmic, or None if there is no skew."""
    positive = times[times > 0]
    if not positive.size or positive.max() < _SKEWED * np.median(positive):
        return None
    return float(np.quantile(positive, 0.1))


def scale_if_skewed(axis: Any, times: Array) -> bool:
    """Give skewed times an axis that is linear near zero and logarithmic beyond."""
    if not (width := linear_width(times)):
        return False
    getattr(axis.axes, f"set_{axis.axis_name}scale")("asinh", linear_width=width)
    lowest, highest = np.log10([0.7 * width, times.max()])
    powers = 10.0 ** np.arange(np.floor(lowest), highest)
    ticks = np.outer(powers, [1, 3] if highest - lowest < 2.5 else [1]).ravel()
    axis.set_major_locator(ticker.FixedLocator([0, *ticks[ticks >= 0.7 * width]]))
    axis.set_major_formatter("{x:g}")
    axis.set_minor_locator(ticker.NullLocator())
    getattr(axis.axes, f"set_{axis.axis_name}lim")(0, 1.1 * times.max())
    return True


def split(ax: Axes, sizes: list[int], down: bool, own: int) -> list[Axes]:
    """Split the space of `ax` into a row or column of panels, with `ax` at index `own`."""
    if (place := ax.get_subplotspec()) is None:
        x, y, width, height = ax.get_position().bounds
        place = ax.figure.add_gridspec(left=x, bottom=y, right=x + width, top=y + height)[0]
    if down:
        grid = place.subgridspec(len(sizes), 1, height_ratios=sizes)
    else:
        grid = place.subgridspec(1, len(sizes), width_ratios=sizes)
    ax.set_subplotspec(grid[own])
    return [ax if i == own else ax.figure.add_subplot(grid[i]) for i in range(len(sizes))]


def draw_band(
    ax: Axes, band: pd.DataFrame, colour: str, label: str | None, style: str = "-"
) -> None:
    ax.fill_between(band.index, band["lower"], band["upper"], color=colour, alpha=0.22, lw=0)
    ax.plot(band.index, band.iloc[:, 0], style, color=colour, label=label)


def draw_arms(ax: Axes, curves: pd.DataFrame) -> None:
    for arm, colour, style in (("with", BLUE, "-"), ("without", ORANGE, "--")):
        draw_band(ax, pd.DataFrame(curves[arm]), colour, f"{arm} the intervention", style)
