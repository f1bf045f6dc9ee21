"""The survival plot of a life test, and the numbers behind it."""

from dataclasses import replace
from itertools import cycle
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.fit import Fit
from .._data.rows import Rows
from .._laws.numerics import Array
from .._nonparametric.kaplan_meier import survival_of
from .._plots import drawing
from .._specification.specification import Specification
from .life_estimates import Summariser
from .specification import segments_of
from .stresses import Schedule, as_tested, at_reference, label_of

_MOST_CURVES = 6
_POINTS = 80
_ENOUGH_AT_RISK = 5
_EQUIVALENT_TIME = "equivalent time at the covariates' means"


class Curve(NamedTuple):
    label: str
    observed: pd.Series
    fitted: pd.DataFrame
    steps: tuple[float, ...]


def draw_survival(fit: Fit, ax: Axes | None) -> Axes:
    ax = drawing.axes(ax)
    curves, is_pooled = fitted_survival(fit)
    is_alone = len(curves) == 1
    for curve, colour in zip(curves, drawing.COLOURS, strict=False):
        label = "fitted" if is_alone else drawing.plain(curve.label)
        drawing.draw_band(ax, curve.fitted, colour, label)
        (line,) = ax.step(curve.observed.index, curve.observed, where="post", lw=1, color=colour)
        if is_alone:
            line.set(color="black", label="observed")
        if fit._spec.rows.is_interval.any():  # between inspections nothing is known
            line.set(marker="o", markersize=4, linestyle="")
        ax.vlines(curve.steps, 0, 1.02, color=colour, lw=0.8, ls=":")
    time = _EQUIVALENT_TIME if is_pooled else "time"
    ax.set_xlabel(drawing.time_label(time, fit._spec.time_unit))
    ax.set(ylabel="proportion surviving", ylim=(0, 1.02))
    ax.set_xlim(left=0)
    if is_alone:
        ax.legend(frameon=False)
    else:  # several curves leave no corner free
        ax.legend(
            frameon=False,
            title="fitted, with the data",
            fontsize="small",
            loc="lower center",
            bbox_to_anchor=(0.5, 1),
            ncols=2,
        )
    return ax


def draw_rivals(named: list[tuple[str, Fit]], ax: Axes | None) -> Axes:
    ax = drawing.axes(ax, ylabel="proportion surviving")
    for (name, fit), colour in zip(named, cycle(drawing.COLOURS)):
        curves, is_pooled = fitted_survival(fit)
        for i, (_, observed, fitted, _) in enumerate(curves):
            label = None if i else drawing.plain(name)
            ax.plot(fitted.index, fitted.iloc[:, 0], color=colour, label=label)
            # In equivalent time, each fit puts the failures in other places.
            of_data = colour if is_pooled else "black"
            ax.step(observed.index, observed, where="post", lw=0.8, color=of_data)
    time = _EQUIVALENT_TIME if is_pooled else "time"
    ax.set(xlabel=drawing.time_label(time, fit._spec.time_unit), ylim=(0, 1.02))
    ax.legend(frameon=False)
    return ax


def rows_at_reference(spec: Specification, theta: Array) -> Rows:
    """Return the rows with the times that would cause the same wear at the reference stress."""
    rows = spec.rows
    clock = segments_of(spec).histories.clock(spec.layout.window_speeds(theta), rows.history)
    lower, upper = map(clock.reading, rows.bounds)
    on_clock = replace(rows, r=lower, width=upper - lower, resolution=0.0)
    if rows.entry_time is None:
        return on_clock
    return replace(on_clock, entry_time=clock.reading(rows.entry_time))


def observed_survival(rows: Rows, schedule: Schedule, theta: Array) -> pd.Series:
    """Return the nonparametric survival curve, in a form that can be set against the fitted one.

    With delayed entry the data show survival only from when a few units are at risk. The curve
    then starts there, at the fitted survival.
    """
    if rows.entry_time is None:
        return survival_of(rows)
    lower = replace(rows, resolution=0.0).bounds[0]
    entries = np.unique(rows.entry_time)
    entered = np.bincount(np.searchsorted(entries, rows.entry_time), rows.counts, len(entries) + 1)
    left = np.bincount(np.searchsorted(entries, lower, "right"), rows.counts, len(entries) + 1)
    at_risk = np.cumsum(entered - left)[:-1]
    first = entries[np.argmax(at_risk >= min(_ENOUGH_AT_RISK, at_risk.max()))]
    if not first:
        return survival_of(rows)
    later = replace(rows, entry_time=np.maximum(rows.entry_time, first))[lower >= first]
    curve = survival_of(later)
    curve = pd.concat([pd.Series([1.0], [first]), curve[curve.index > first]])
    return curve * schedule.survival(theta[None], np.array([first]))[0, 0]


def fitted_survival(fit: Fit) -> tuple[list[Curve], bool]:
    """Return a survival curve for each schedule, and whether the schedules were pooled.

    Schedules that are too many, or that start at the same stress, share one curve in equivalent
    time.
    """
    summary = Summariser(fit._source)
    spec, centre, rows = summary.spec, summary.centre, summary.spec.rows
    segments = segments_of(spec)
    histories = segments.histories
    count = len(histories.first_windows)
    first_terms = spec.layout.clock_loading[:, histories.first_windows]
    if count > _MOST_CURVES or np.unique(first_terms, axis=1).shape[1] < count:
        on_clock = rows_at_reference(spec, centre)
        observed = observed_survival(on_clock, at_reference(spec), centre)
        times = np.linspace(0, on_clock.bounds[1].max(), _POINTS)
        return [Curve("", observed, summary.survival(at_reference(spec), times), ())], True

    curves = []
    for history in range(count):
        own = rows[rows.history == history]
        windows = histories.history == history
        steps = tuple(histories.starts[windows][1:])
        schedule = as_tested(spec, segments.segment[windows].tolist(), steps)
        times = np.union1d(np.linspace(0, own.bounds[1].max(), _POINTS), steps)
        label = label_of(schedule.stresses.iloc[0]) if spec.covariates else ""
        if steps:
            label = f"from {label}"
        observed = observed_survival(own, schedule, centre)
        curves.append(Curve(label, observed, summary.survival(schedule, times), steps))
    return curves, False
