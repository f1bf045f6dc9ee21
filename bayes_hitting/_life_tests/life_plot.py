"""The life against one stress, with the data, on axes that linearize the formula."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from matplotlib import ticker
from matplotlib.axes import Axes

from .._api.fit import Fit
from .._data import columns
from .._errors import InputError, check_choice
from .._laws.numerics import Array
from .._plots import drawing
from .._specification.specification import Specification
from .extrapolation import tested_range
from .life_estimates import Summariser
from .specification import segments_of
from .stresses import Stresses, at_reference, numeric_stresses, schedule_of, tested_stresses
from .survival_plot import rows_at_reference

_QUANTILES = {"B10": (0.1, drawing.ORANGE), "median": (0.5, drawing.BLUE)}
_POINTS = 40
_SIZE = (6.5, 4.2)
_MOST_COUNTS = 20  # with more marks than this, their counts are not written


class _Slice:
    """The formula along one stress, with the other stresses held fixed."""

    def __init__(self, spec: Specification, stress: str | None, at: Stresses) -> None:
        numeric = numeric_stresses(spec)
        if not numeric:
            raise InputError("The formula has no numeric stress to draw. Use plots.probability.")
        if stress is None:
            stress = numeric[0]
        check_choice("stress", stress, numeric)
        if isinstance(at, pd.Series):
            at = at.to_dict()
        if not (at is None or isinstance(at, Mapping)):
            raise InputError(
                "This plot takes a dict of constant stresses as at=. For steps, use life()."
            )
        given = dict(at or {})
        is_asked = columns.has_column(given, stress)
        if not is_asked:
            given[stress] = tested_stresses(spec)[stress].min()
        self.stress = stress
        self._formula = spec.covariates["drift"]
        self._held = schedule_of(spec, given).stresses
        self.asked = float(columns.numeric(self._held[stress])[0]) if is_asked else None

    def terms(self, values: Array) -> Array:
        return self._formula.rows_along(dict(self._held.iloc[0]), self.stress, values)


def draw_life(fit: Fit, at: Stresses, stress: str | None, ax: Axes | None) -> Axes:
    summary = Summariser(fit._source)
    spec = summary.spec
    along = _Slice(spec, stress, at)
    low, high = tested_range(spec, summary.centre, along.stress)
    units = _units(summary, along)
    shown = [low, high, *units["stress"], low if along.asked is None else along.asked]
    grid = np.linspace(min(shown), max(shown), _POINTS)
    terms = along.terms(grid)

    def life_quantiles(probability: float, theta: Array) -> Array:
        lives = at_reference(spec).quantiles(theta, np.array([probability]))
        return lives / spec.layout.speeds(theta, terms)

    has_steps = segments_of(spec).histories.longest_history > 1
    are_actual_times = not has_steps and tested_stresses(spec).shape[1] == 1
    ax = drawing.axes(ax, _SIZE, xlabel=drawing.plain(along.stress), yscale="log")
    ax.set_ylabel("life" if are_actual_times else "life, and the units' equivalent times")
    _straighten(ax, grid, np.log(spec.layout.speeds(summary.centre[None], terms)[0]))
    ax.axvspan(low, high, color=drawing.GREY, alpha=0.1, lw=0, label="tested range")
    for name, (probability, colour) in _QUANTILES.items():
        drawing.draw_band(
            ax, summary.table(partial(life_quantiles, probability), grid), colour, name
        )
    _draw_units(ax, units)
    if spec.rows.entry_time is not None:
        ax.set_title("Units that failed before entry are missing from the marks", fontsize="medium")
    if along.asked is not None:
        ax.axvline(along.asked, color=drawing.GREY, lw=1, ls=":", label="use")
    ax.legend(frameon=False, fontsize="small")
    return ax


def _units(summary: Summariser, along: _Slice) -> pd.DataFrame:
    """Return each unit's last value of the stress, and its equivalent time at that stress."""
    spec = summary.spec
    last = segments_of(spec).last_segments
    values = tested_stresses(spec)[along.stress].to_numpy()[last]
    (speeds,) = spec.layout.speeds(summary.centre[None], along.terms(values))
    lower, upper = rows_at_reference(spec, summary.centre).bounds
    event_observed = spec.rows.event_observed
    table = pd.DataFrame(
        {"stress": values, "event_observed": event_observed, "count": spec.rows.counts}
    )
    table["lower"] = lower / speeds
    table["upper"] = np.where(event_observed, upper, lower) / speeds
    return table.groupby(["stress", "event_observed", "lower", "upper"], as_index=False).sum()


def _draw_units(ax: Axes, units: pd.DataFrame) -> None:
    failed = units[units["event_observed"]]
    censored = units[~units["event_observed"]]
    ax.plot(failed["stress"], failed["upper"], "x", color="black", ms=5, mew=0.9, label="failed")
    inspected = failed[(failed["lower"] < failed["upper"]) & (failed["lower"] > 0)]
    ax.plot([inspected["stress"]] * 2, inspected[["lower", "upper"]].T, color="black", lw=0.7)
    if len(censored):
        style = {"color": drawing.GREEN, "mfc": "none", "ms": 6, "label": "censored"}
        ax.plot(censored["stress"], censored["upper"], "^", **style)  # type: ignore[arg-type]
    counted = units[units["count"] > 1]
    if len(counted) <= _MOST_COUNTS:
        for stress, time, count in counted[["stress", "upper", "count"]].to_numpy():
            ax.annotate(
                f"{count:.0f}",
                (stress, time),
                (5, -3),
                textcoords="offset points",
                fontsize="x-small",
            )


def _straighten(ax: Axes, grid: Array, log_speeds: Array) -> None:
    """Scale the stress axis to linearize the formula, unless the formula is not monotone."""
    rises = np.diff(log_speeds) * np.sign(log_speeds[-1] - log_speeds[0])
    if not (rises > 0).all():
        return
    drawing.set_scale_from_table(ax.xaxis, grid, np.append(0, np.cumsum(rises)))
    ticks = ticker.MaxNLocator(7, steps=[1, 2, 2.5, 5, 10]).tick_values(grid[0], grid[-1])
    ax.xaxis.set_major_locator(
        ticker.FixedLocator([*ticks[(ticks >= grid[0]) & (ticks <= grid[-1])]])
    )
