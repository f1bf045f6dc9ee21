"""The lifetime of a unit of a life test, at a given stress or under a new schedule."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import chdtr, ndtr, stdtrit

from .._display import Block, Heading, Result, note_on_unit, percent
from .._errors import check_probability
from .._families.lifetime_distributions import IN_WORDS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import Profiled, intervals_of, maximize_under
from .._intervals import normal_critical_value, wald_intervals
from .._laws.numerics import Array, as_positive
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .._warnings import WarningRecord
from .extrapolation import (
    name_of_quantile,
    warnings_about_early_tail,
    warnings_about_late_tail,
    warnings_about_stresses,
)
from .stresses import Stresses, UnderSchedule, schedule_of, tested_terms

_MOST_DRAWS = 10_000
_PROBITS = np.linspace(-5.5, 5.5, 111)
_OTHERS_DIFFER = "Other distributions may differ widely there: verdict(at=...) allows for them."

# Maps theta of shape (points, p) to positive quantities of shape (points, q).
Quantities = Callable[[Array], Array]
_LEAST_HAZARD = 1e-300
_LEAST_RESOLVED_HAZARD = 1e-13  # a smaller one is lost in rounding
_FARTHEST = 40.0  # from the estimate, on the log scale; a limit this far away is left open
_LEAST_CURVATURE = 0.25  # so that a flat direction counts as having a standard error of 2
_MOST_BIAS = 1.0  # in standard errors


@dataclass(frozen=True, repr=False, eq=False)
class Life(Result):
    """The result of `LifeTestPosterior.life` or `LifeTestEstimate.life`.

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


def profiled_lives(
    fit: PointFit, unit: UnderSchedule, probabilities: Array, times: Array, level: float
) -> Array:
    """Return a row for each quantile and then for each reliability, with its interval.

    Both are a point on the curve of the log cumulative hazard against the log time. A quantile
    fixes the hazard and is profiled in the time, and a reliability the other way round.
    """
    is_quantile = np.arange(len(probabilities) + len(times)) < len(probabilities)
    fixed = np.log(np.append(-np.log1p(-probabilities), times))

    def constraint(theta: Array, values: Array, which: Array) -> Array:
        log_times = np.where(is_quantile[which], values, fixed[which])
        log_hazards = np.where(is_quantile[which], fixed[which], values)
        hazards = unit.hazards(theta, np.exp(log_times)[:, None])[:, 0]
        return np.log(np.maximum(hazards, _LEAST_HAZARD)) - log_hazards

    def estimated(theta: Array) -> Array:
        hazards = np.maximum(unit.hazards(theta, times), _LEAST_HAZARD)
        return np.log(np.hstack([unit.quantiles(theta, probabilities), hazards]))

    estimates, gradients = fit.with_gradients(estimated)
    table = np.column_stack([estimates, np.full((len(estimates), 2), np.nan)])
    is_lost = ~is_quantile & (estimates < np.log(_LEAST_RESOLVED_HAZARD))
    (usable,) = np.nonzero(np.isfinite(estimates) & ~is_lost)
    if fit.converged and usable.size:
        errors, widening = errors_and_widening(fit, gradients[usable])
        bounds = estimates[usable, None] + [-_FARTHEST, _FARTHEST]
        bounds[~is_quantile[usable], 0] = np.log(_LEAST_RESOLVED_HAZARD)
        quantities = Profiled(
            estimates[usable],
            errors,
            bounds,
            lambda values, which, near: maximize_under(
                fit.likelihood, constraint, values, usable[which], near
            ),
        )
        table[usable, 1:] = intervals_of(fit, quantities, normal_critical_value(level) + widening)
    table[is_lost, 1] = -np.inf
    with np.errstate(over="ignore"):
        table = np.exp(table)
    return np.where(is_quantile[:, None], table, np.exp(-table[:, [0, 2, 1]]))


def profiled_mean(fit: PointFit, unit: UnderSchedule, level: float) -> Array:
    """Return the mean life and its interval."""

    def constraint(theta: Array, values: Array, _: Array) -> Array:
        return values - np.log(unit.mean(theta)[:, 0])

    estimate, gradient = fit.with_gradients(lambda theta: np.log(unit.mean(theta)))
    errors, widening = errors_and_widening(fit, gradient)
    mean = Profiled(
        estimate,
        errors,
        estimate[:, None] + [-_FARTHEST, _FARTHEST],
        partial(maximize_under, fit.likelihood, constraint),
    )
    limits = intervals_of(fit, mean, normal_critical_value(level) + widening)
    return np.exp(np.append(estimate, limits))


def errors_and_widening(fit: PointFit, gradients: Array) -> tuple[Array, Array]:
    """Return rough standard errors, and how many of them to add to each lower and upper limit.

    The fitted spread is too small, which inflates the low quantiles. As in restricted maximum
    likelihood, each term of the location restores one log of the spread. The limit on the side to
    which that would move a quantity goes further out, by the same number of standard errors.
    """
    layout = fit.spec.layout
    log_spreads = np.log(layout.family.lifetime_cv(layout.base_logs(np.eye(layout.size))))
    correction = (1 + len(layout.coefficients)) * log_spreads
    curvature, axes = np.linalg.eigh(fit.optimum.information)
    root = axes / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))  # of the covariance
    errors = np.linalg.norm(gradients @ root, axis=1)
    with np.errstate(invalid="ignore"):
        biases = np.nan_to_num(gradients @ root @ (correction @ root) / errors)
    return errors, np.clip(np.outer(biases, [-1, 1]), 0, _MOST_BIAS)


def level_for_few_failures(spec: Specification, level: float) -> float:
    """Return the level at which a profile interval matches Student's t interval.

    The match is for a normal regression with as many observations as there are failures.
    """
    failures = spec.rows.counts @ spec.rows.event_observed
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))
