"""The time left for new units, with and without the intervention."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtri
from xarray.core import indexing

from .._display import Block, Heading, Result, note_on_unit, percent
from .._errors import InputError, check_probability, counted, refuse_units
from .._inference.mcmc.draws import ChainDraws, Draws
from .._inference.optimize.point_estimate import PointFit
from .._intervals import INTERVAL_COLUMNS, wald_intervals
from .._laws.numerics import Array, as_positive
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord
from .effects import CREDIBLE_COLUMNS, MOST_CURVES, band, most_draws
from .populations import mean_times
from .survival import own_log_hazards, own_survival_curves, survival_curves
from .target import NewUnits

# Takes points of theta and some of the units. Returns the shape (points, units, arms, values), or
# for a ratio (points, units, values).
Quantity: TypeAlias = Callable[[Array, slice], Array]

_VALUES_AT_ONCE = 200  # units times times, for each draw
_POINTS_PER_DECADE = 30
_WIDEST_RANGE = (1e-10, 1e10)  # of a quantile, in typical lifetimes
_NEGLIGIBLE = 1e-8  # a smaller cumulative hazard may be numerical noise, whose log has any slope
_ARMS = ["with", "without"]
_DEFAULT_TIMES = 101
_MOST_VALUES = 50_000  # units times times; their draws take 0.8 GB
_MOST_UNITS_SHOWN = 10
_NOTE_ON_CURE = (
    "A time of inf means that so many units are cured that the quantile is never reached. Only a "
    "posterior gives it an interval."
)


@dataclass(frozen=True)
class Forecast:
    spec: Specification
    new: NewUnits
    times: Array
    probabilities: Array

    def batches(self, most: int | None = None) -> Iterator[slice]:
        """Yield the first `most` units a few at a time, so that the memory is bounded."""
        count = len(self.new.s[:most])
        size = max(_VALUES_AT_ONCE // len(self.times), 1)
        for first in range(0, count, size):
            yield slice(first, min(first + size, count))

    def survival(self, theta: Array, units: slice) -> Array:
        curves = self._over_time(own_survival_curves, theta, units)
        return np.where(self.times == 0, np.ceil(curves), curves)

    def cumulative_hazard(self, theta: Array, units: slice) -> Array:
        with np.errstate(divide="ignore"):
            found = -np.log(self.survival(theta, units))
        return np.where(found < _NEGLIGIBLE, 0, found)

    def hazard(self, theta: Array, units: slice) -> Array:
        return np.exp(self._over_time(own_log_hazards, theta, units))

    def hazard_ratio(self, theta: Array, units: slice) -> Array:
        logs = self._over_time(own_log_hazards, theta, units)
        with np.errstate(all="ignore"):
            return np.exp(logs[:, :, 0] - logs[:, :, 1])

    def mean(self, theta: Array, units: slice) -> Array:
        return self._unit_by_unit(
            lambda logs, s: mean_times(self.spec, logs, s)[:, None], theta, units
        )

    def quantiles(self, theta: Array, units: slice) -> Array:
        return self._unit_by_unit(self._quantiles, theta, units)

    def _by_arm(self, compute: Callable[[Array], Array], theta: Array, units: slice) -> Array:
        logs = self.new.logs(self.spec, theta, units)
        found = np.stack([compute(logs), compute(self.spec.family.without_intervention(logs))], 2)
        if not self.spec.identifies_effect:  # it would only repeat the default prior
            found[:, :, 1] = np.nan
        return found

    def _over_time(self, curves: Callable[..., Array], theta: Array, units: slice) -> Array:
        s = np.tile(self.new.s[units], len(theta))

        def compute(logs: Array) -> Array:
            flat = curves(self.spec, logs.reshape(len(s), -1), s, self.times)
            return flat.reshape(len(theta), -1, len(self.times))

        return self._by_arm(compute, theta, units)

    def _unit_by_unit(
        self, of_unit: Callable[[Array, Array], Array], theta: Array, units: slice
    ) -> Array:
        def compute(logs: Array) -> Array:
            each = [of_unit(logs[:, i], np.array([s])) for i, s in enumerate(self.new.s[units])]
            return np.stack(each, axis=1)

        return self._by_arm(compute, theta, units)

    def _quantiles(self, logs: Array, s: Array) -> Array:
        """Invert each point's curve on a grid, where its probit is nearly linear in log time."""
        spec = self.spec
        wanted = self.probabilities
        coarse = spec.family.time_scale * np.geomspace(*_WIDEST_RANGE, 60)
        ended = 1 - survival_curves(spec, logs[:, None], s, coarse)[:, 0]
        first = max(int(np.argmax(ended.max(axis=0) >= wanted.min())) - 1, 0)
        last = np.argmax(ended.min(axis=0) >= wanted.max()) or -1
        count = max(150, round(_POINTS_PER_DECADE * np.log10(coarse[last] / coarse[first])))
        grid = np.geomspace(coarse[first], coarse[last], count)
        if (windows := spec.family.windows) is not None:  # the curve bends at each edge
            grid = np.union1d(grid, windows.edges)
        ended = 1 - survival_curves(spec, logs[:, None], s, grid)[:, 0]
        probits = ndtri(np.clip(ended, 1e-9, 1 - 1e-9))
        targets = ndtri(wanted)
        return np.exp([np.interp(targets, row, np.log(grid), right=np.inf) for row in probits])


class Prediction(Result):
    """The result of `Posterior.predict` or `Estimate.predict`.

    Each table is computed when it is first read. It has the posterior `median`, `lower` and `upper`
    limit, or for a point estimate the `estimate` and its Wald interval. All but `hazard_ratio` have
    those under the top-level columns `with` and `without` the intervention. For several units, each
    table's index starts with `row`.

    Attributes
    ----------
    s : float or Series
        How long each unit has run.
    level : float
        Probability of the intervals.
    warnings : list of str
        Warnings about this result.
    """

    def __init__(
        self,
        fit: Draws | PointFit,
        new: NewUnits,
        times: ArrayLike | None,
        quantiles: Sequence[float],
        level: float,
    ) -> None:
        self._fit = fit
        self._new = new
        self._times = _checked_times(fit.spec.rows.r_end.max(), len(new.s), times)
        self._probabilities = checked_quantiles(quantiles)
        self._forecast = Forecast(fit.spec, new, self._times, self._probabilities)
        self.level = check_probability("level", level)
        self.s: float | pd.Series = float(new.s[0])
        if new.labels is not None:
            self.s = pd.Series(new.s, new.labels, name="s")
        self.warnings = new.warnings + self._warnings_about_times()

    @cached_property
    def survival(self) -> pd.DataFrame:
        """P(R > r) at each time r after the intervention."""
        index = pd.Index(self._times, name="r")
        if isinstance(self._fit, Draws):
            return self._table(self._forecast.survival, index)
        table = self._table(self._forecast.cumulative_hazard, index)
        survival = np.exp(-table.to_numpy()[:, [0, 2, 1, 3, 5, 4]])  # which swaps the limits
        return pd.DataFrame(survival, table.index, table.columns)

    @cached_property
    def hazard(self) -> pd.DataFrame:
        """The hazard at each time r after the intervention."""
        return self._table(self._forecast.hazard, pd.Index(self._times, name="r"))

    @cached_property
    def hazard_ratio(self) -> pd.DataFrame:
        """The hazard with the intervention over that without it, at each time."""
        return self._table(self._forecast.hazard_ratio, pd.Index(self._times, name="r"))

    @cached_property
    def quantiles(self) -> pd.DataFrame:
        """The time by which the event has come with each probability."""
        index = pd.Index(self._probabilities, name="probability")
        return self._table(self._forecast.quantiles, index)

    @cached_property
    def mean(self) -> pd.DataFrame:
        """One row: the mean of R. It and the quantiles are inf where too many units are cured."""
        return self._table(self._forecast.mean, pd.Index(["mean"]))

    @cached_property
    def draws(self) -> xr.Dataset | None:
        """Each table's quantity in up to 1,000 draws, or None for a point estimate.

        The dimensions are `chain`, `draw`, `row` if there are several units, `intervention`, and
        `time` or `probability`. A variable is computed when it is first read.
        """
        if not isinstance(self._fit, Draws):
            return None
        forecast = self._forecast
        variables = {
            "survival": (forecast.survival, ["intervention", "time"]),
            "hazard": (forecast.hazard, ["intervention", "time"]),
            "hazard_ratio": (forecast.hazard_ratio, ["time"]),
            "quantiles": (forecast.quantiles, ["intervention", "probability"]),
            "mean": (forecast.mean, ["intervention"]),
        }
        labels = self._new.labels
        found = xr.Dataset(coords={"chain": self._chosen.chains, "draw": self._chosen.numbers})
        found = found.assign_coords(
            intervention=_ARMS, time=self._times, probability=self._probabilities
        )
        if labels is not None:
            found = found.assign_coords(row=labels.to_numpy(), s=("row", self._new.s))
        for name, (quantity, own) in variables.items():
            dimensions = [x for x in ("chain", "draw", "row", *own) if x in found.dims]
            shape = tuple(found.sizes[x] for x in dimensions)
            values = _WhenRead(forecast, quantity, self._chosen.theta, shape)
            found[name] = xr.Variable(dimensions, indexing.LazilyIndexedArray(values))
        # Loading what is cheap gives ordinary arrays in ordinary use.
        return found.load() if len(self._new.s) <= _MOST_UNITS_SHOWN else found

    @cached_property
    def _chosen(self) -> ChainDraws:
        assert isinstance(self._fit, Draws)
        return self._fit.by_chain(min(MOST_CURVES, most_draws(self._fit.spec)))

    def _intervals(self, quantity: Quantity, units: slice) -> Array:
        """Return a positive quantity's estimate and limits, on a new last axis."""
        if isinstance(self._fit, Draws):
            return band(quantity(self._chosen.theta, units), self.level)
        (estimates,) = quantity(self._fit.theta[None], units)
        logs, errors = self._fit.delta_method(
            lambda theta: np.log(quantity(theta, units)).reshape(len(theta), -1), scale=1.0
        )
        errors[logs == np.inf] = np.nan  # no slope there says how far away a finite value is
        with np.errstate(over="ignore"):
            return np.exp(wald_intervals(logs, errors, self.level)).reshape(*estimates.shape, 3)

    def _table(self, quantity: Quantity, index: pd.Index, most: int | None = None) -> pd.DataFrame:
        batches = self._forecast.batches(most)
        found = np.concatenate([self._intervals(quantity, units) for units in batches])
        columns = pd.Index(CREDIBLE_COLUMNS if isinstance(self._fit, Draws) else INTERVAL_COLUMNS)
        if found.ndim == 4:
            found = found.swapaxes(1, 2)
            columns = pd.MultiIndex.from_product([_ARMS, columns])
        if self._new.labels is not None:
            index = pd.MultiIndex.from_product([self._new.labels[:most], index])
        return pd.DataFrame(found.reshape(len(index), -1), index, columns)

    def _warnings_about_times(self) -> list[WarningRecord]:
        rows = self._fit.spec.rows
        if self._new.s.max() > (longest := rows.total.max()):
            fact = f"No unit in the data ran beyond {longest:g}, so this extrapolates."
        elif self._times.max() > (longest := rows.r_end.max()):
            fact = f"No unit was followed beyond r = {longest:g}, so later times extrapolate."
        else:
            return []
        return [WarningRecord(Kind.EXTRAPOLATION, fact)]

    def _body(self) -> list[Block]:
        spec = self._fit.spec
        notes = [*self._new.notes, *note_on_unit(spec.time_unit)]
        if spec.family.can_cure:
            notes.append(_NOTE_ON_CURE)
        names = pd.Index([f"{percent(x)} quantile" for x in self._probabilities])
        table = self._table(self._forecast.quantiles, names, _MOST_UNITS_SHOWN)
        mean = self._table(self._forecast.mean, pd.Index(["mean"]), _MOST_UNITS_SHOWN)
        if np.isfinite(mean.fillna(0)).all(axis=None):
            table = pd.concat([mean, table])
        if isinstance(self.s, pd.Series):
            heading = f"Time to the event for {counted(len(self.s), 'unit')}"
            table = table.loc[self.s.index[:_MOST_UNITS_SHOWN]]
            table.index = pd.Index([f"{row} (s = {self.s[row]:g}): {x}" for row, x in table.index])
            if len(self.s) > _MOST_UNITS_SHOWN:
                notes.append(f"Only the first {_MOST_UNITS_SHOWN} are shown; .quantiles has all.")
        else:
            heading = f"Time to the event for a unit that has run for s = {self.s:g}"
        kind = "credible" if isinstance(self._fit, Draws) else "Wald"
        closing = (
            f"With and without the intervention, with {percent(self.level)} {kind} intervals. "
            f"Times beyond r = {spec.rows.r_end.max():g} rest on extrapolation. The curves are in "
            ".survival, .hazard and .hazard_ratio."
        )
        return [Heading(heading), *notes, table, closing]


class _WhenRead(xr.backends.BackendArray):
    """The draws of a quantity, as an array that xarray computes only if it is read."""

    def __init__(
        self, forecast: Forecast, quantity: Quantity, theta: Array, shape: tuple[int, ...]
    ) -> None:
        self._forecast = forecast
        self._quantity = quantity
        self._theta = theta
        self.shape = shape
        self.dtype = np.dtype(float)

    @cached_property
    def _values(self) -> Array:
        batches = [self._quantity(self._theta, units) for units in self._forecast.batches()]
        return np.concatenate(batches, axis=1).reshape(self.shape)

    def __getitem__(self, key: indexing.ExplicitIndexer) -> Array:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(
            key, self.shape, support, self._values.__getitem__
        )


def checked_quantiles(quantiles: Sequence[float]) -> Array:
    refuse_units("quantiles", quantiles)
    probabilities = np.array([check_probability("Each quantile", q) for q in np.ravel(quantiles)])
    if not probabilities.size or np.abs(probabilities - 0.5).max() > 0.4999:
        raise InputError(
            "quantiles= needs one probability or more, each between 0.0001 and 0.9999."
        )
    return probabilities


def _checked_times(follow_up: float, units: int, times: ArrayLike | None) -> Array:
    if times is None:
        return np.linspace(0, follow_up, min(_DEFAULT_TIMES, _MOST_VALUES // units))
    checked = as_positive("times", times, or_zero=True).ravel()
    if not 0 < units * len(checked) <= _MOST_VALUES:
        raise InputError(
            f"{counted(units, 'unit')} at {counted(len(checked), 'time')} make "
            f"{units * len(checked):,} values, and there must be from 1 to {_MOST_VALUES:,}. Give "
            "other times=, or predict for a part of the units at a time."
        )
    return checked
