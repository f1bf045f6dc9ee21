"""The responses of a screen, sorted by latency: as bars, or as a heat map of the rates."""

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm
from scipy.ndimage import gaussian_filter1d

from .._errors import InputError
from .._laws.numerics import Array
from .._plots import drawing
from .screen import RateCurve, curves_of

_NEEDED = ["qvalue", "latency", "latency_lower", "latency_upper", "peak", "peak_time", "duration"]
_LARGEST_RATIO = 16  # the end of the colour scale
_MOST_NAMES = 40
_MARGIN = 1.1
_SMOOTHING = 0.8  # in bins
_MOST_ACROSS = 8  # panels at their full width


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


def draw_heat_map(table: pd.DataFrame, level: float, ax: Axes | None) -> Axes:
    curves = curves_of(table)
    has_conditions = "pvalue_difference" in table
    units = table.index.droplevel(-1) if has_conditions else table.index
    unit_of_row, unit_names = units.factorize()
    conditions = table.index.get_level_values(-1) if has_conditions else pd.Index([""] * len(table))
    condition_of_row, condition_names = conditions.factorize(use_na_sentinel=False)

    # A unit has the same line in every panel, by its earliest response.
    latencies = table["latency"].where(table["qvalue"] <= level).to_numpy()
    order = (
        pd.Series(latencies).groupby(unit_of_row).min().dropna().sort_values(kind="stable").index
    )
    width = 2.0 + 4.5 * min(len(condition_names), _MOST_ACROSS) ** 0.55
    height = float(np.clip(1.8 + 0.14 * len(order), 3, 7))
    ax = drawing.axes(ax, (width, height))
    if order.empty:
        ax.set(title=f"No unit responds, at q ≤ {level:g}", yticks=[])
        return ax

    known = [curve for curve in curves if curve is not None]
    extent = max((curve.edges for curve in known), key=lambda edges: edges[1])
    times = _centres(RateCurve(extent, known[0].rates))
    changes = np.full((len(condition_names), len(unit_names), len(times)), np.nan)
    for row, (curve, baseline) in enumerate(zip(curves, table["baseline_rate"], strict=True)):
        if curve is not None:
            changes[condition_of_row[row], unit_of_row[row]] = _smoothed(curve, times) - baseline
    changes = changes[:, order]
    changes /= np.maximum(np.nanmax(np.abs(changes), axis=(0, 2), keepdims=True), 1e-300)

    panels = drawing.split(ax, [1] * len(condition_names), down=False, own=0)
    for panel, name, values in zip(panels, condition_names, changes, strict=True):
        image = panel.imshow(
            values,
            "RdBu_r",
            vmin=-1,
            vmax=1,
            aspect="auto",
            interpolation="nearest" if len(order) <= 5 * _MOST_NAMES else "antialiased",
            extent=(extent[0], extent[1], len(order) - 0.5, -0.5),
        )
        panel.axvline(0, color="black", lw=0.8, ls=":")
        panel.set_title(drawing.short_lines(str(name)), fontsize="medium")
        panel.set_facecolor("lightgrey")  # where there is no rate
        panel.locator_params(axis="x", nbins=4)
        if panel is not ax:
            panel.set_yticks([])
    panels[len(panels) // 2].set_xlabel("time after the onset")
    ax.set_ylabel(f"{len(order)} of {len(unit_names)} units, by latency")
    if len(order) <= _MOST_NAMES:
        names = unit_names[order].to_frame().astype(str).agg(", ".join, axis=1)
        ax.set_yticks(range(len(order)), [drawing.plain(x) for x in names], fontsize="small")
    label = "normalized change of rate"
    ax.figure.colorbar(image, cax=panels[-1].inset_axes((1.06, 0, 0.05, 1)), label=label)
    return ax


def _centres(curve: RateCurve) -> Array:
    edges = np.linspace(curve.edges[0], curve.edges[1], len(curve.rates) + 1)
    return (edges[:-1] + edges[1:]) / 2


def _smoothed(curve: RateCurve, times: Array) -> Array:
    """Return the rate at these times, or NaN where the trials were not recorded."""
    rates = np.array(curve.rates)
    is_known = np.isfinite(rates)
    if not is_known.any():
        return np.full(len(times), np.nan)
    smooth = gaussian_filter1d(rates[is_known], _SMOOTHING, mode="nearest")
    centres = _centres(curve)[is_known]
    margin = (times[1] - times[0]) / 2
    is_recorded = (times > centres[0] - margin) & (times < centres[-1] + margin)
    return np.where(is_recorded, np.interp(times, centres, smooth), np.nan)
