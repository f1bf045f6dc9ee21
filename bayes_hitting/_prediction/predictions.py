"""The time left for one unit, with and without the intervention."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri

from .._display import Block, Heading, Result, percent
from .._errors import InputError, check_probability, counted, refuse_units
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array, as_positive
from .._specification.specification import Specification
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from .._words import note_on_unit
from .effects import (
    CREDIBLE_COLUMNS,
    MOST_CURVES,
    band,
    extrapolates,
    mean_times,
    most_draws,
)
from .new_units import NewUnit, NewUnits
from .survival import survival_curves

_POINTS_PER_DECADE = 30
_SCALES_WITH_CURE = np.array([1, 1e4])  # in typical lifetimes; they stand in for the mean times
_ARMS = ["with", "without"]
_MOST_UNITS_SHOWN = 10
_NOTE_ON_CURE = (
    "A time of inf means that so many units are cured that the quantile is never reached."
)


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """The result of `Posterior.predict`.

    Each table has the posterior `median`, `lower` and `upper` limit, under the top-level columns
    `with` and `without` the intervention. For several units, each table's index starts with `row`.

    Attributes
    ----------
    survival : DataFrame
        P(R > r) at each time r after the intervention.
    quantiles : DataFrame
        The time by which the event has come with each probability.
    mean : DataFrame
        One row: the mean of R. With `cure=True` it and the quantiles are infinite in the draws
        where too many units never have their event.
    draws : xarray.Dataset
        `survival`, `quantiles` and `mean` in up to 1,000 draws. Their dimensions are `chain`,
        `draw`, `row` if there are several units, `intervention`, and `time` or `probability`.
    s : float or Series
        How long each unit has run.
    level : float
        Probability of the credible intervals.
    warnings : list of str
        Warnings about this result.
    """

    survival: pd.DataFrame
    quantiles: pd.DataFrame
    mean: pd.DataFrame
    draws: xr.Dataset
    s: float | pd.Series
    level: float
    warnings: list[WarningRecord]
    _notes: list[str]
    _time_unit: str | None

    def _body(self) -> list[Block]:
        if isinstance(self.s, pd.Series):
            heading = f"Time to the event for {counted(len(self.s), 'unit')}"
            table = self._for_several_units(self.s)
        else:
            heading = f"Time to the event for a unit that has run for s = {self.s:g}"
            table = self._named(self.mean, self.quantiles)
        return [
            Heading(heading),
            *self._notes,
            *note_on_unit(self._time_unit),
            table,
            f"With and without the intervention; posterior medians and {percent(self.level)} "
            "credible intervals. The curves are in .survival.",
        ]

    def _named(self, mean: pd.DataFrame, quantiles: pd.DataFrame) -> pd.DataFrame:
        quantiles = quantiles.rename(index=lambda probability: f"{percent(probability)} quantile")
        if np.isfinite(mean.fillna(0)).all(axis=None):
            return pd.concat([mean, quantiles])
        return quantiles

    def _for_several_units(self, s: pd.Series) -> pd.DataFrame:
        tables = []
        for row, time in s.head(_MOST_UNITS_SHOWN).items():
            own = self._named(*(x.xs(row, level="row") for x in (self.mean, self.quantiles)))
            tables.append(own.set_axis([f"{row} (s = {time:g}): {name}" for name in own.index]))
        return pd.concat(tables)


def side_by_side(values: Sequence[Array], index: pd.Index, level: float) -> pd.DataFrame:
    """Tabulate medians and intervals with and without the intervention.

    Each of the two arrays in `values` has the shape (draws, rows).
    """
    names = pd.MultiIndex.from_product([_ARMS, CREDIBLE_COLUMNS])
    return pd.DataFrame(np.hstack([band(value, level) for value in values]), index, names)


def checked_quantiles(quantiles: Sequence[float]) -> Array:
    refuse_units("quantiles", quantiles)
    probabilities = np.array([check_probability("Each quantile", q) for q in np.ravel(quantiles)])
    if not probabilities.size or np.abs(probabilities - 0.5).max() > 0.4999:
        raise InputError(
            "quantiles= needs one probability or more, each between 0.0001 and 0.9999."
        )
    return probabilities


class _Unit:
    """One unit's parameters in each draw, with and without the intervention."""

    def __init__(self, spec: Specification, theta: Array, new: NewUnit) -> None:
        self._spec = spec
        self._s = np.array([new.s])
        logs = new.target.logs(spec, theta)[:, None]
        self._arms = [logs, spec.family.without_intervention(logs)]
        self.means = [mean_times(spec, arm[:, 0], self._s) for arm in self._arms]

    def survival(self, times: Array) -> list[Array]:
        return [survival_curves(self._spec, arm, self._s, times)[:, 0] for arm in self._arms]

    def quantiles(self, probabilities: Array) -> list[Array]:
        scales = self.means
        if self._spec.family.can_cure:
            scales = [self._spec.family.time_scale * _SCALES_WITH_CURE] * 2
        pairs = zip(self._arms, scales, strict=True)
        return [_quantiles(self._spec, *pair, self._s, probabilities) for pair in pairs]

    def warnings(self) -> list[WarningRecord]:
        spec = self._spec
        if self._s[0] > (longest := spec.rows.total.max()):
            fact = f"No unit in the data ran beyond {longest:g}, so this extrapolates."
            return [WarningRecord(Kind.EXTRAPOLATION, fact)]
        if spec.family.can_cure or not extrapolates(spec, self._arms[0][:, 0], self._s, self.means):
            return []
        return [
            WarningRecord(
                Kind.EXTRAPOLATION,
                f"No unit was followed beyond r = {spec.rows.r_end.max():g}, so the mean and the "
                "later quantiles rest on extrapolation.",
                "Read the survival curve up to there instead.",
            )
        ]


def predict(
    draws: Draws, new: NewUnits, times: ArrayLike | None, quantiles: Sequence[float], level: float
) -> Prediction:
    check_probability("level", level)
    probabilities = checked_quantiles(quantiles)
    spec = draws.spec
    chosen = draws.by_chain(min(MOST_CURVES, most_draws(spec)))
    units = [_Unit(spec, chosen.theta, unit) for unit in new.units]
    if times is None:
        times = _default_times(spec, units)
    times = as_positive("times", times, or_zero=True).ravel()

    # Each has the shape (units, arms, draws, values).
    survival = np.array([unit.survival(times) for unit in units])
    percentiles = np.array([unit.quantiles(probabilities) for unit in units])
    means = np.array([unit.means for unit in units])[..., None]
    if not spec.identifies_effect:
        for values in (survival, percentiles, means):
            values[:, 1] = np.nan

    def table(values: Array, index: pd.Index) -> pd.DataFrame:
        tables = [side_by_side(list(arms), index, level) for arms in values]
        if new.labels is None:
            return tables[0]
        return pd.concat(tables, keys=new.labels, names=["row"])

    variables = {
        "survival": (["row", "intervention", "time"], np.moveaxis(survival, 2, 0)),
        "quantiles": (["row", "intervention", "probability"], np.moveaxis(percentiles, 2, 0)),
        "mean": (["row", "intervention"], np.moveaxis(means[..., 0], 2, 0)),
    }
    labelled = chosen.labelled(variables, intervention=_ARMS, time=times, probability=probabilities)
    s_values = [unit.s for unit in new.units]
    if new.labels is None:
        labelled = labelled.isel(row=0, drop=True)
    else:
        labelled = labelled.assign_coords(row=new.labels.to_numpy(), s=("row", s_values))

    notes = list(new.notes)
    if spec.family.can_cure:
        notes.append(_NOTE_ON_CURE)
        notes.append(f"Times beyond r = {spec.rows.r_end.max():g} rest on extrapolation.")
    if len(units) > _MOST_UNITS_SHOWN:
        notes.append(f"Only the first {_MOST_UNITS_SHOWN} are shown; .quantiles has all.")
    return Prediction(
        survival=table(survival, pd.Index(times, name="r")),
        quantiles=table(percentiles, pd.Index(probabilities, name="probability")),
        mean=table(means, pd.Index(["mean"])),
        draws=labelled,
        s=s_values[0] if new.labels is None else pd.Series(s_values, new.labels, name="s"),
        level=level,
        warnings=list(dict.fromkeys(warning for unit in units for warning in unit.warnings())),
        _notes=notes,
        _time_unit=spec.time_unit,
    )


def _default_times(spec: Specification, units: list[_Unit]) -> Array:
    if spec.family.can_cure:
        end = spec.design.simulator.follow_up(spec.rows).max()
    else:
        end = 3 * max(np.median(mean) for unit in units for mean in unit.means)
    return np.linspace(0, end, 101)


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
