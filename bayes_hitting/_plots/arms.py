"""A verdict's plot: both nonparametric survival curves, with the model's laid over them."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from .._api.estimate import BaseEstimate
from .._display import percent
from .._errors import InputError
from .._laws.numerics import Array, thinned
from .._nonparametric.arms import Arm, Arms, FollowUp
from .._nonparametric.results import arms_of
from .._verdict.evidence import Evidence
from . import drawing, fits

_SIZE = (6.5, 4.8)
_EVEN_TIMES = 100
_MOST_EVENT_TIMES = 400  # more are thinned before the curves are evaluated
_MOST_MARKS = 400
_COLOURS = {"with": drawing.BLUE, "without": drawing.ORANGE}
_NO_CURVES = (
    "This verdict has no nonparametric survival curves. To draw the model's, pass "
    "verdict.posterior."
)


def draw_verdict(found: Evidence, ax: Axes | None) -> Axes:
    effect = found.model_free_effect
    fit = found.own.fit
    arms = arms_of(effect)
    if effect is None or arms is None:
        raise InputError(_NO_CURVES)
    level = found.question.level
    sides = {"with": arms.treated, "without": arms.untreated}
    times = _times_to_draw(arms)
    ax = drawing.axes(ax, _SIZE, ylabel="proportion with no event")
    for (side, arm), band in zip(sides.items(), _bands(arms, times, level), strict=True):
        _draw_arm(ax, band, arm.follow_up, _COLOURS[side], f"{side} the intervention")
    if not isinstance(fit, BaseEstimate) or fit.converged:
        fitted = fits.survival_after(fit, level, times[-1])
        for side, colour in _COLOURS.items():
            ax.plot(fitted.index, fitted[side, "median"], "--", color=colour, lw=1)
        label = "the model" if found.model_is_reliable else "the model (unreliable)"
        ax.plot([], [], "--", color=drawing.GREY, lw=1, label=label)
    if effect.horizon is not None:
        ax.axvline(effect.horizon, color=drawing.GREY, lw=1, ls=":", label="horizon")
    ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
    ax.set_xlabel(drawing.time_label("time after the intervention", found.spec.time_unit))
    ax.legend(frameon=False, title=f"{percent(level)} pointwise bands", alignment="left")
    ax.set_title(arms.note.replace(". ", ".\n"), fontsize="small", loc="left", color=drawing.GREY)
    _write_numbers_at_risk(ax, sides, arms.rows.counts)
    return ax


def _times_to_draw(arms: Arms) -> Array:
    follow_ups = (arms.treated.follow_up, arms.untreated.follow_up)
    end = max(x.times.max() for x in follow_ups)
    if np.isfinite(arms.max_follow_up):
        end = min(end, max(arms.max_follow_up, arms.treated.follow_up.times.max()))
    events = np.unique(np.concatenate([x.times[x.event_observed] for x in follow_ups]))
    events = np.append(0, events[(events > 0) & (events < end)])
    last_times = np.clip([x.times.max() for x in follow_ups], 0, end)
    even = np.linspace(0, end, _EVEN_TIMES)
    return np.unique(np.concatenate([thinned(events, _MOST_EVENT_TIMES), last_times, even]))


def _bands(arms: Arms, times: Array, level: float) -> list[pd.DataFrame]:
    """Return each arm's curve over its follow-up, with log(-log) pointwise confidence intervals."""
    both = (arms.treated, arms.untreated)
    curves, margins = arms.with_margins(
        lambda counts: np.array([arm.survival(counts, times) for arm in both]),
        level,
        np.random.default_rng(0),  # so that a verdict always draws the same plot
    )
    bands = []
    for arm, curve, margin in zip(both, curves, margins, strict=True):
        with np.errstate(all="ignore"):
            power = np.exp(np.nan_to_num(margin / (curve * -np.log(curve)), posinf=0))
            band = {"estimate": curve, "lower": curve**power, "upper": curve ** (1 / power)}
        is_known = (times <= max(arm.follow_up.times.max(), 0)) | (curve == 0)
        bands.append(pd.DataFrame(band, times)[is_known])
    return bands


def _draw_arm(ax: Axes, band: pd.DataFrame, units: FollowUp, colour: str, label: str) -> None:
    outline = (band.index, band["lower"], band["upper"])
    ax.fill_between(*outline, step="post", color=colour, alpha=0.18, lw=0)
    ax.step(band.index, band["estimate"], where="post", color=colour, label=label)
    censored = np.unique(units.times[units.censored & (units.times >= 0)])
    if censored.size:
        marked = thinned(censored, _MOST_MARKS)
        heights = band["estimate"].to_numpy()[band.index.searchsorted(marked, "right") - 1]
        ax.plot(marked, heights, "|", color=colour, ms=6, mew=0.8)


def _write_numbers_at_risk(ax: Axes, sides: dict[str, Arm], counts: Array) -> None:
    start, end = ax.get_xlim()
    ticks = [tick for tick in ax.get_xticks() if start <= tick <= end]
    ax.set_xticks(ticks)

    def write(text: str, x: float, line: int, shift: float = 0, **style: str) -> None:
        ax.annotate(
            text,
            (x, 0),
            (shift, -44 - 13 * line),
            xycoords=("data", "axes fraction"),
            textcoords="offset points",
            annotation_clip=False,
            fontsize="small",
            **style,  # type: ignore[arg-type]
        )

    write("at risk", start, 0, shift=-20, ha="right")
    for line, (side, arm) in enumerate(sides.items(), start=1):
        write(side, start, line, shift=-20, ha="right", color=_COLOURS[side])
        own = counts[arm.follow_up.members]
        for tick in ticks:
            write(f"{own @ (arm.follow_up.times >= tick)}", tick, line, ha="center")
