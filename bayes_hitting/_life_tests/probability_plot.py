"""The probability plot of a life test, on the paper that makes the fitted distribution straight."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib import colormaps, ticker
from matplotlib.axes import Axes
from matplotlib.colors import to_hex
from scipy.special import ndtr

from .._api.fit import Fit
from .._data.rows import Rows
from .._display import number
from .._errors import InputError
from .._families.lifetime_distributions import IN_WORDS
from .._laws.numerics import Array
from .._plots import drawing
from .._specification.formula import bare_name
from .._specification.specification import Specification
from .life_estimates import Summariser
from .specification import segments_of
from .stresses import Schedule, Stresses, as_tested, at_reference, label_of, schedule_of
from .survival_plot import observed_survival, rows_at_reference

_MARKERS = "os^Dv<>ph*d"  # distinct and drawn hollow, so that none hides another
_MOST_LEVELS = 10
_PAPER = ndtr(np.linspace(-5, 5, 401))  # the probabilities at which the axis is tabulated
_POINTS = 40
_LONGEST_NAME = 24
_MOST_COEFFICIENTS = 4  # in the box of parameters
# In order of priority, since ticks that would crowd earlier ones are dropped.
_TICKS = (0.1, 0.5, 0.01, 0.9, 0.001, 0.99, 1e-4, 0.05, 0.2, 0.02, 0.7, 0.3, 0.005, 0.002, 0.95)
_LEAST_TICK_GAP = 0.05  # as a fraction of the axis
_LOWEST_SHOWN = 0.01  # or lower, if the data go lower
_HIGHEST_SHOWN = 0.5
_BAND_OPACITY = 0.15
_ALL_BANDS_OPACITY = 0.7  # where they all overlap
_SIZE = (7.5, 4.4)
_NEGLIGIBLE_FALL = 1e-4  # Turnbull's iteration leaves such tiny steps in the survival curve


class Level(NamedTuple):
    label: str
    schedule: Schedule
    failed: pd.Series  # the proportion failed by each failure time


def plotting_positions(rows: Rows, schedule: Schedule, theta: Array) -> pd.Series:
    """Return the proportion failed at the middle of each Kaplan-Meier step, or at inspections."""
    survival = observed_survival(rows, schedule, theta)
    falls = -survival.diff()
    failed = 1 - survival
    if not rows.is_interval.any():
        failed -= falls / 2
    is_drawn = (falls > _NEGLIGIBLE_FALL / rows.units) & (failed < 1 - _NEGLIGIBLE_FALL)
    return failed[is_drawn & (failed > _NEGLIGIBLE_FALL / rows.units) & (survival.index > 0)]


def levels_of(spec: Specification, theta: Array) -> tuple[list[Level], bool]:
    """Return the stress levels, mildest first, and whether they were pooled.

    With steps or many levels, all units are converted to equivalent times at one stress.
    """
    rows = spec.rows
    segments = segments_of(spec)
    histories = segments.histories
    speeds = spec.layout.window_speeds(theta)
    distinct, first, level = np.unique(speeds, return_index=True, return_inverse=True)
    level_of_history = level[histories.first_windows]
    if len(distinct) <= _MOST_LEVELS and (level == level_of_history[histories.history]).all():
        levels = []
        for i, segment in enumerate(segments.segment[first]):
            schedule = as_tested(spec, [segment])
            label = label_of(schedule.stresses.iloc[0]) if spec.covariates else "fitted"
            own = rows[level_of_history[rows.history] == i]
            levels.append(Level(label, schedule, plotting_positions(own, schedule, theta)))
        return levels, False

    (speeds,) = spec.layout.speeds(theta[None], spec.covariates["drift"].matrix)
    failing = np.flatnonzero(segments.failures_by_segment(rows))
    typical = failing[np.argsort(speeds[failing])[len(failing) // 2]]
    schedule = as_tested(spec, [typical])
    failed = plotting_positions(rows_at_reference(spec, theta), at_reference(spec), theta)
    failed.index = failed.index / speeds[typical]
    return [Level(f"all, as if at {label_of(schedule.stresses.iloc[0])}", schedule, failed)], True


def draw_probability(fit: Fit, at: Stresses, ax: Axes | None) -> Axes:
    summary = Summariser(fit._source)
    spec = summary.spec
    heights = _paper(summary)
    levels, is_pooled = levels_of(spec, summary.centre)
    colours = _colours(len(levels))
    if at is not None:
        use = schedule_of(spec, at)
        levels.insert(0, Level(f"use {use.describe()}", use, pd.Series(dtype=float)))
        colours.insert(0, "black")
    positions = np.concatenate([level.failed for level in levels])
    lowest = max(min(positions.min(initial=1) / 1.5, _LOWEST_SHOWN), _PAPER[0])
    highest = min(max(1 - (1 - positions.max(initial=0)) / 1.5, _HIGHEST_SHOWN), _PAPER[-1])

    ax = drawing.axes(ax, _SIZE, xscale="log", ylabel="proportion failed")
    _set_paper(ax, heights, lowest, highest)
    scale = ax.yaxis.get_transform()
    bottom, top = scale.transform([lowest, highest])
    probabilities = scale.inverted().transform(np.linspace(bottom, top, _POINTS))
    opacity = min(_BAND_OPACITY, _ALL_BANDS_OPACITY / len(levels))
    times_drawn = []
    for level, colour, marker in zip(levels, colours, _MARKERS, strict=False):
        centre, lower, upper = summary.lives(level.schedule, probabilities).T
        ax.fill_betweenx(probabilities, lower, upper, color=colour, alpha=opacity, lw=0)
        ax.plot(centre, probabilities, color=colour, lw=1.3, label=drawing.plain(level.label))
        ax.plot(level.failed.index, level.failed, marker, color=colour, ms=5.5, mfc="none")
        times_drawn += [centre.min(), centre.max(), *level.failed.index]
    ax.set_xlim(min(times_drawn) / 2, max(times_drawn) * 2)
    ax.set_xlabel("equivalent time" if is_pooled else "time")
    name = IN_WORDS[spec.family.arguments.distribution]
    if spec.family.arguments.background:
        name += " with a background"
    title = f"{name[0].upper()}{name[1:]}, with 95% bands"
    if spec.rows.entry_time is not None:
        title += "\nThe points take the failures before entry from the fit"
    ax.set_title(title, fontsize="medium")
    _add_parameters(ax, summary)
    ax.grid(color="0.92", lw=0.6)
    ax.set_axisbelow(True)
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def _colours(count: int) -> list[str]:
    if count <= len(drawing.COLOURS):
        return list(drawing.COLOURS[:count])
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 0.9, count))]


def _paper(summary: Summariser) -> Array:
    """Return the height of each probability of `_PAPER`: the log of its fitted quantile."""
    with np.errstate(all="ignore"):
        (heights,) = np.log(at_reference(summary.spec).quantiles(summary.centre[None], _PAPER))
        if not (np.diff(heights) > 0).all():
            raise InputError(
                "There is no probability plot, as the fitted lives have no spread or no end. If "
                "the failures are tied, give resolution= or earliest=."
            )
    return heights


def _add_parameters(ax: Axes, summary: Summariser) -> None:
    layout = summary.spec.layout

    def line(name: str, label: str) -> str:
        if len(label) > _LONGEST_NAME:
            label = f"{label[: _LONGEST_NAME - 2]}.."
        return f"{drawing.plain(label)} = {number(float(layout.value(name, summary.centre)), 3)}"

    lines = [line(name, name) for name in reversed(layout.base)]
    if layout.coefficients:
        lines = ["At the mean stress:", *lines, "Coefficients:"]
        lines += [line(name, bare_name(name)) for name in layout.coefficients[:_MOST_COEFFICIENTS]]
    box = {"boxstyle": "round", "facecolor": "white", "edgecolor": "0.7"}
    ax.text(1.03, 0.02, "\n".join(lines), transform=ax.transAxes, fontsize="small", bbox=box)


def _set_paper(ax: Axes, heights: Array, lowest: float, highest: float) -> None:
    drawing.set_scale_from_table(ax.yaxis, _PAPER, heights)
    ax.set_ylim(lowest, highest)
    bottom, top = np.interp([lowest, highest], _PAPER, heights)
    ticks: dict[float, float] = {}
    for probability in _TICKS:
        height = np.interp(probability, _PAPER, heights)
        gaps = np.abs(height - np.array(list(ticks.values())))
        if lowest <= probability <= highest and (gaps > _LEAST_TICK_GAP * (top - bottom)).all():
            ticks[probability] = height
    ax.yaxis.set_major_locator(ticker.FixedLocator(sorted(ticks)))
    ax.yaxis.set_major_formatter(lambda probability, _: f"{100 * probability:g}%")
