"""The responses of a screen, sorted by latency."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm

from .._errors import InputError
from .._plots import drawing

_NEEDED = ["qvalue", "latency", "latency_lower", "latency_upper", "peak", "peak_time", "duration"]
_LARGEST_RATIO = 16  # the end of the colour scale
_MOST_NAMES = 40
_MARGIN = 1.1


def check_columns(table: pd.DataFrame) -> None:
    if missing := [name for name in _NEEDED if name not in table]:
        raise InputError(
            f"This plot takes the result of bh.screen() without phases=, which has {missing[0]!r}."
        )


def draw_population(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    found = table[(table["qvalue"] <= level) & table["latency"].notna()]
    found = found.sort_values("latency", kind="stable")
    height = float(np.clip(1.5 + 0.14 * len(found), 3, 7))
    ax = drawing.axes(ax, (6.5, height), xlabel="time after the onset")
    ax.set_title(f"{len(found)} of {len(table)} rows respond, at q ≤ {level:g}", fontsize="medium")
    if found.empty:
        ax.set_yticks([])
        return ax

    ends = found["latency"] + found["duration"]
    known = np.concatenate([ends, found["latency_upper"], found["peak_time"]])
    right = _MARGIN * known[np.isfinite(known)].max()
    scale = ScalarMappable(LogNorm(1 / _LARGEST_RATIO, _LARGEST_RATIO), colormaps["coolwarm"])
    colours = scale.to_rgba(found["peak"].clip(1 / _LARGEST_RATIO, _LARGEST_RATIO).to_numpy())
    rows = np.arange(len(found))
    ax.barh(rows, ends.clip(upper=right) - found["latency"], 0.9, found["latency"], color=colours)
    is_crowded = len(found) > _MOST_NAMES
    width = 0.4 if is_crowded else 1.0
    ax.hlines(rows, found["latency_lower"], found["latency_upper"], color="black", lw=width)
    ax.plot(found["latency"], rows, "o", color="black", ms=3 * width)
    ax.set(xlim=(0, right), ylim=(len(found) - 0.4, -0.6))
    if is_crowded:
        ax.set_ylabel("responses, by latency")
    else:
        names = found.index.to_frame().astype(str).agg(", ".join, axis=1)
        ax.set_yticks(rows, [drawing.plain(name) for name in names], fontsize="small")
    bar = ax.figure.colorbar(scale, ax=ax, label="peak, over the baseline", extend="both")
    bar.set_ticks([1 / 16, 1 / 4, 1, 4, 16], labels=["1/16", "1/4", "1", "4", "16"])
    bar.minorticks_off()
    return ax
