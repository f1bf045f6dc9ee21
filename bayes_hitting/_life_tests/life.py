"""The lifetime of a unit of a life test, at a given stress or under a new schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._display import Block, Heading, Result, percent
from .._errors import check_probability
from .._families.lifetime_distributions import IN_WORDS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._intervals import wald_intervals
from .._laws.numerics import Array, as_positive
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.predictions import checked_quantiles
from .._warnings import WarningRecord
from .._words import note_on_unit
from .extrapolation import (
    name_of_quantile,
    warnings_about_early_tail,
    warnings_about_late_tail,
    warnings_about_stresses,
)
from .life_profiles import level_for_few_failures, profiled_lives, profiled_mean
from .stresses import Stresses, schedule_of, tested_terms
from .under_schedule import UnderSchedule

_MOST_DRAWS = 10_000
_PROBITS = np.linspace(-5.5, 5.5, 111)
_OTHERS_DIFFER = "Other distributions may differ widely there: verdict(at=...) allows for them."

# Maps theta of shape (points, p) to positive quantities of shape (points, q).
Quantities = Callable[[Array], Array]


@dataclass(frozen=True, repr=False, eq=False)
class Life(Result):
    """The result of `Posterior.life` or `Estimate.life`.

    Each quantity has a posterior `median` (or an `estimate`), and a `lower` and `upper` limit.

    Attributes
    ----------
    mean : Series
        The mean life.
    quantiles : DataFrame
        The time by which each proportion of the units has failed. 0.1 gives the B10 life.
    survival : DataFrame
        The reliability: the probability of surviving to each time.
    acceleration : DataFrame
        The acceleration factor of each tested stress: the mean life at the stress asked for,
        divided by the mean life at the tested stress.
    draws : xarray.Dataset
        Those four over `chain` and `draw`, by `probability`, `time` and `stress`. It is None for a
        point estimate.
    level : float
        Probability, or nominal coverage, of the intervals.
    warnings : list of str
        Warnings about this result, including how far it extrapolates.
    """

    mean: pd.Series
    quantiles: pd.DataFrame
    acceleration: pd.DataFrame
    level: float
    warnings: list[WarningRecord]
    _conditions: str
    _kind: str  # of the intervals
    _distribution: str  # in words
    _time_unit: str | None
    _survival: Callable[[], pd.DataFrame]  # which is slow to profile
    _draws: Callable[[], xr.Dataset] | None

    @cached_property
    def survival(self) -> pd.DataFrame:
        return self._survival()

    @cached_property
    def draws(self) -> xr.Dataset | None:
        return None if self._draws is None else self._draws()

    def _body(self) -> list[Block]:
        named = self.quantiles.rename(index=name_of_quantile)
        blocks: list[Block] = [Heading(f"Life {self._conditions}")]
        blocks += note_on_unit(self._time_unit)
        blocks.append(pd.concat([self.mean.to_frame().T, named]))
        if len(self.acceleration):
            blocks += ["Acceleration factors of the tested stresses:", self.acceleration]
        blocks.append(
            f"The intervals are {percent(self.level)} {self._kind}, if the life is "
            f"{self._distribution}. B10 is the time by which 10% of the units have failed. The "
            "curve is in .survival."
        )
        return blocks


class Summariser:
    """Gives estimates and intervals, from posterior draws or from a maximum-likelihood fit."""

    def __init__(self, fit: Draws | PointFit, level: float) -> None:
        self.spec = fit.spec
        self.level = check_probability("level", level)
        self.spec.design.restrictions.require("life()")
        self.fit = fit
        if isinstance(fit, Draws):
            self.centre = fit.centre
            self.columns = CREDIBLE_COLUMNS
            self.kind = "credible intervals"
        else:
            self.centre = fit.theta
            self.columns = ["estimate", "lower", "upper"]
            self.kind = "Wald intervals, on the log scale"

    def table(
        self, quantities: Quantities, index: pd.Index | Array | list[str] | None
    ) -> pd.DataFrame:
        if isinstance(self.fit, Draws):
            found = band(quantities(self.fit.thinned(_MOST_DRAWS)), self.level)
        else:
            logs, errors = self.fit.delta_method(lambda theta: np.log(quantities(theta)), scale=1.0)
            with np.errstate(over="ignore"):
                found = np.exp(wald_intervals(logs, errors, self.level))
        return pd.DataFrame(found, index, self.columns)

    def mean(self, unit: UnderSchedule) -> pd.Series:
        return self.table(unit.mean, ["mean"]).iloc[0]

    def quantiles(self, unit: UnderSchedule, probabilities: Array) -> pd.DataFrame:
        index = pd.Index(probabilities, name="probability")
        return self.table(lambda theta: unit.quantiles(theta, probabilities), index)

    def survival(self, unit: UnderSchedule, times: Array) -> pd.DataFrame:
        index = pd.Index(times, name="time")
        if isinstance(self.fit, Draws):
            return self.table(lambda theta: np.exp(-unit.hazards(theta, times)), index)
        # Invert the quantiles' intervals, since those of a probability are poor in the tails.
        _, earliest, latest = self.quantiles(unit, ndtr(_PROBITS)).T.to_numpy()
        lower = _survival_from(np.minimum.accumulate(earliest[::-1])[::-1], times)
        upper = _survival_from(np.maximum.accumulate(latest), times)
        estimate = np.exp(-unit.hazards(self.centre[None], times))[0]
        table = [estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]
        return pd.DataFrame(np.transpose(table), index, self.columns)


class Profiler(Summariser):
    """Gives a maximum-likelihood fit's lives the profile intervals that a verdict reports."""

    fit: PointFit

    def __init__(self, fit: PointFit, level: float) -> None:
        super().__init__(fit, level)
        self.kind = "profile-likelihood intervals (Wald's on the log scale for the factors)"
        self._level = level_for_few_failures(fit.spec, self.level)

    def mean(self, unit: UnderSchedule) -> pd.Series:
        return pd.Series(profiled_mean(self.fit, unit, self._level), self.columns, name="mean")

    def quantiles(self, unit: UnderSchedule, probabilities: Array) -> pd.DataFrame:
        found = profiled_lives(self.fit, unit, probabilities, np.empty(0), self._level)
        return pd.DataFrame(found, pd.Index(probabilities, name="probability"), self.columns)


def _survival_from(quantiles: Array, times: Array) -> Array:
    """Interpolate the survival function at `times` from its quantiles at `_PROBITS`."""
    if not np.isfinite(quantiles).all():
        return np.full_like(times, np.nan)
    with np.errstate(divide="ignore"):
        return ndtr(-np.interp(np.log(times), np.log(quantiles), _PROBITS, -np.inf, np.inf))


def life(
    fit: Draws | PointFit,
    at: Stresses,
    times: ArrayLike | None,
    quantiles: Sequence[float],
    level: float,
) -> Life:
    if isinstance(fit, PointFit) and fit.density is None:
        summary: Summariser = Profiler(fit, level)
    else:
        summary = Summariser(fit, level)
    spec = summary.spec
    probabilities = checked_quantiles(quantiles)
    unit = UnderSchedule(spec, schedule_of(spec, at))
    if times is None:
        times = np.linspace(0, unit.quantiles(summary.centre[None], np.array([0.99]))[0, 0], 101)
    times = as_positive("times", times, or_zero=True).ravel()
    labels, tested = tested_terms(spec, summary.centre)
    warnings = warnings_about_stresses(spec, summary.centre, unit.schedule)
    warnings += warnings_about_late_tail(spec, summary.centre)
    # A verdict only notes this, as it allows for the other distributions.
    for note in warnings_about_early_tail(spec, summary.centre, probabilities):
        warnings.append(WarningRecord(note.kind, note.fact, _OTHERS_DIFFER))
    all_draws = None
    if isinstance(fit, Draws):
        all_draws = partial(_labelled, fit, unit, probabilities, times, labels, tested)
    return Life(
        mean=summary.mean(unit),
        quantiles=summary.quantiles(unit, probabilities),
        _survival=partial(summary.survival, unit, times),
        acceleration=summary.table(lambda theta: unit.acceleration(theta, tested), labels),
        level=summary.level,
        warnings=warnings,
        _conditions=unit.schedule.describe(),
        _kind=summary.kind,
        _distribution=IN_WORDS[spec.family.arguments.distribution],
        _time_unit=spec.time_unit,
        _draws=all_draws,
    )


def _labelled(
    draws: Draws,
    unit: UnderSchedule,
    probabilities: Array,
    times: Array,
    stresses: list[str],
    terms: Array,
) -> xr.Dataset:
    """Return `Life.draws`. `stresses` label the tested ones, whose formula's `terms` are given."""
    chosen = draws.by_chain(_MOST_DRAWS)
    theta = chosen.theta
    variables = {
        "mean": ([], unit.mean(theta)[:, 0]),
        "quantiles": (["probability"], unit.quantiles(theta, probabilities)),
        "survival": (["time"], np.exp(-unit.hazards(theta, times))),
    }
    if stresses:
        variables["acceleration"] = (["stress"], unit.acceleration(theta, terms))
    return chosen.labelled(variables, probability=probabilities, time=times, stress=stresses)
