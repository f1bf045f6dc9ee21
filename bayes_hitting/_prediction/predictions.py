"""The time left for one unit, with and without the intervention."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._display import Block, Heading, Result, percent
from .._errors import InputError, check_positive, check_probability, refuse_units
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array, as_positive
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .._words import note_on_unit
from .effects import CREDIBLE_COLUMNS, MOST_CURVES, affordable, band, extrapolates, mean_times
from .survival import survival_curves
from .target import Target

_POINTS_PER_DECADE = 30
_SCALES_WITH_CURE = np.array([1, 1e4])  # in typical lifetimes; they stand in for the mean times
_NOTE_ON_CURE = (
    "A time of inf means that so many units are cured that the quantile is never reached."
)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The result of `Posterior.predict`.

    Each table has the posterior `median`, `lower` and `upper` limit, under the top-level columns
    `with` and `without` the intervention.

    Attributes
    ----------
    survival : DataFrame
        P(R > r) at each time r after the intervention.
    quantiles : DataFrame
        The time by which the event has come with each probability.
    mean : DataFrame
        One row: the mean of R. With `cure=True` it and the quantiles are infinite in the draws
        where too many units never have their event.
    s, level : float
        How long the unit has run, and the probability of the credible intervals.
    warnings : list of str
        Warnings about this result.
    """

    survival: pd.DataFrame
    quantiles: pd.DataFrame
    mean: pd.DataFrame
    s: float
    level: float
    warnings: list[WarningRecord]
    _notes: list[str]
    _time_unit: str | None

    def _body(self) -> list[Block]:
        quantiles = self.quantiles.rename(
            index=lambda probability: f"{percent(probability)} quantile"
        )
        if np.isfinite(self.mean.fillna(0)).all(axis=None):
            quantiles = pd.concat([self.mean, quantiles])
        return [
            Heading(f"Time to the event for a unit that has run for s = {self.s:g}"),
            *self._notes,
            *note_on_unit(self._time_unit),
            quantiles,
            f"With and without the intervention; posterior medians and {percent(self.level)} "
            "credible intervals. The curves are in .survival.",
        ]


def side_by_side(values: Sequence[Array], index: pd.Index, level: float) -> pd.DataFrame:
    """Tabulate medians and intervals with and without the intervention.

    Each of the two arrays in `values` has the shape (draws, rows).
    """
    names = pd.MultiIndex.from_product([["with", "without"], CREDIBLE_COLUMNS])
    return pd.DataFrame(np.hstack([band(value, level) for value in values]), index, names)


def checked_quantiles(quantiles: Sequence[float]) -> Array:
    refuse_units("quantiles", quantiles)
    probabilities = np.array([check_probability("Each quantile", q) for q in np.ravel(quantiles)])
    if not probabilities.size or np.abs(probabilities - 0.5).max() > 0.4999:
        raise InputError("Give one quantile or more, each between 0.0001 and 0.9999.")
    return probabilities


def predict(
    draws: Draws,
    unit: Target,
    s: float,
    times: ArrayLike | None,
    quantiles: Sequence[float],
    level: float,
) -> Prediction:
    draws.spec.design.restrictions.require("predict()")
    s = check_positive("s", s, or_zero=True)
    check_probability("level", level)
    probabilities = checked_quantiles(quantiles)
    spec = draws.spec
    s_values = np.array([s])
    logs = unit.logs(spec, affordable(spec, draws.thinned(MOST_CURVES)))[:, None]
    arms = [logs, spec.family.without_intervention(logs)]
    means = [mean_times(spec, arm[:, 0], s_values)[:, None] for arm in arms]
    notes = unit.describe(spec)
    if spec.family.can_cure:
        notes.append(_NOTE_ON_CURE)
        end = spec.design.simulator.follow_up(spec.rows).max()
        scales = [spec.family.time_scale * _SCALES_WITH_CURE] * 2
    else:
        end = 3 * max(np.median(mean) for mean in means)
        scales = means
    if times is None:
        times = np.linspace(0, end, 101)
    times = as_positive("times", times, or_zero=True).ravel()

    warnings = []
    if s > (longest := spec.rows.total.max()):
        warnings.append(
            WarningRecord(
                Kind.EXTRAPOLATION,
                f"No unit in the data ran beyond {longest:g}, so this extrapolates.",
            )
        )
    elif spec.family.can_cure:
        notes.append(f"Times beyond r = {spec.rows.r_end.max():g} rest on extrapolation.")
    elif extrapolates(spec, logs[:, 0], s_values, [mean[:, 0] for mean in means]):
        warnings.append(
            WarningRecord(
                Kind.EXTRAPOLATION,
                f"No unit was followed beyond r = {spec.rows.r_end.max():g}, so the mean and the "
                "later quantiles rest on extrapolation.",
                "Read the survival curve up to there instead.",
            )
        )
    curves = [survival_curves(spec, arm, s_values, times)[:, 0] for arm in arms]
    percentiles = [
        _quantiles(spec, *pair, s_values, probabilities) for pair in zip(arms, scales, strict=True)
    ]
    if not spec.identifies_effect:
        for _, without in (curves, percentiles, means):
            without[:] = np.nan
    survival = side_by_side(curves, pd.Index(times, name="r"), level)
    by_probability = side_by_side(percentiles, pd.Index(probabilities, name="probability"), level)
    mean = side_by_side(means, pd.Index(["mean"]), level)

    return Prediction(survival, by_probability, mean, s, level, warnings, notes, spec.time_unit)


def _quantiles(
    spec: Specification, logs: Array, scales: Array, s_values: Array, probabilities: Array
) -> Array:
    """Invert each draw's curve on a grid, where its probit is nearly linear in log time."""
    coarse = np.geomspace(1e-8 * scales.min(), 2e4 * scales.max(), 40)
    ended = 1 - survival_curves(spec, logs, s_values, coarse)[:, 0]
    first = max(int(np.argmax(ended.max(axis=0) >= probabilities.min())) - 1, 0)
    last = np.argmax(ended.min(axis=0) >= probabilities.max()) or -1
    decades = np.log10(coarse[last] / coarse[first])
    grid = np.geomspace(coarse[first], coarse[last], max(150, round(_POINTS_PER_DECADE * decades)))
    if (windows := spec.family.windows) is not None:  # the curve bends at each edge
        grid = np.union1d(grid, windows.edges)
    probits = ndtri(np.clip(1 - survival_curves(spec, logs, s_values, grid)[:, 0], 1e-9, 1 - 1e-9))
    return np.exp(
        [np.interp(ndtri(probabilities), row, np.log(grid), right=np.inf) for row in probits]
    )
