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
from .._inference.optimize.constraints import Constraint, maximize_under
from .._inference.optimize.newton import Optimum
from .._inference.optimize.point_estimate import PointFit
from .._inference.optimize.profile import Profiled, intervals_of, profile_intervals
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, normal_critical_value, wald_intervals
from .._laws.numerics import Array, as_positive
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .._warnings import WarningRecord
from .extrapolation import (
    name_of_quantile,
    notes_on_early_tail,
    notes_on_late_tail,
    notes_on_stresses,
)
from .stresses import Schedule, Stresses, schedule_of, tested_terms

MOST_DRAWS = 10_000
_NO_TIMES = np.empty(0)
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
    _summary: "Summariser"
    _schedule: Schedule
    _times: Array

    @cached_property
    def survival(self) -> pd.DataFrame:  # which is slow to profile
        return self._summary.survival(self._schedule, self._times)

    @cached_property
    def draws(self) -> xr.Dataset | None:
        fit, schedule = self._summary.fit, self._schedule
        if not isinstance(fit, Draws):
            return None
        chosen = fit.by_chain(MOST_DRAWS)
        theta = chosen.theta
        probabilities = self.quantiles.index.to_numpy()
        variables = {
            "mean": ([], schedule.mean(theta)[:, 0]),
            "quantiles": (["probability"], schedule.quantiles(theta, probabilities)),
            "survival": (["time"], schedule.survival(theta, self._times)),
        }
        labels, tested = tested_terms(fit.spec, fit.centre)
        if labels:
            variables["acceleration"] = (["stress"], schedule.acceleration(theta, tested))
        return chosen.labelled(
            variables, probability=probabilities, time=self._times, stress=labels
        )

    def _body(self) -> list[Block]:
        spec = self._schedule.spec
        named = self.quantiles.rename(index=name_of_quantile)
        blocks: list[Block] = [Heading(f"Life {self._schedule.describe()}")]
        blocks += note_on_unit(spec.time_unit)
        blocks.append(pd.concat([self.mean.to_frame().T, named]))
        if len(self.acceleration):
            blocks += ["Acceleration factors of the tested stresses:", self.acceleration]
        blocks.append(
            f"The intervals are {percent(self.level)} {self._summary.kind}, if the life is "
            f"{IN_WORDS[spec.family.arguments.distribution]}. B10 is the time by which 10% of the "
            "units have failed. The curve is in .survival."
        )
        return blocks


class Summariser:
    """Gives estimates with credible intervals, or for a point estimate with Wald's."""

    def __init__(self, fit: Draws | PointFit, level: float = DEFAULT_LEVEL) -> None:
        self.spec = fit.spec
        self.level = check_probability("level", level)
        self.fit = fit
        if isinstance(fit, Draws):
            self.centre = fit.centre
            self.columns = CREDIBLE_COLUMNS
            self.kind = "credible intervals"
        else:
            self.centre = fit.theta
            self.columns = INTERVAL_COLUMNS
            self.kind = "Wald intervals, on the log scale"

    def table(self, quantities: Quantities, index: pd.Index | Array | list[str]) -> pd.DataFrame:
        return pd.DataFrame(self._intervals(quantities), index, self.columns)

    def _intervals(self, quantities: Quantities) -> Array:
        if isinstance(self.fit, Draws):
            return band(quantities(self.fit.thinned(MOST_DRAWS)), self.level)
        logs, errors = self.fit.delta_method(lambda theta: np.log(quantities(theta)), scale=1.0)
        with np.errstate(over="ignore"):
            return np.exp(wald_intervals(logs, errors, self.level))

    def mean(self, schedule: Schedule) -> Array:
        return self._intervals(schedule.mean)[0]

    def lives(self, schedule: Schedule, probabilities: Array, times: Array = _NO_TIMES) -> Array:
        """Return a row for each quantile and then for each reliability, with its interval."""
        return self._intervals(
            lambda x: np.hstack([schedule.quantiles(x, probabilities), schedule.survival(x, times)])
        )

    def survival(self, schedule: Schedule, times: Array) -> pd.DataFrame:
        index = pd.Index(times, name="time")
        if isinstance(self.fit, Draws):
            return self.table(partial(schedule.survival, times=times), index)
        # Invert the quantiles' intervals, since those of a probability are poor in the tails.
        _, earliest, latest = self.lives(schedule, ndtr(_PROBITS)).T
        lower = _survival_from(np.minimum.accumulate(earliest[::-1])[::-1], times)
        upper = _survival_from(np.maximum.accumulate(latest), times)
        (estimate,) = schedule.survival(self.centre[None], times)
        table = [estimate, np.minimum(lower, estimate), np.maximum(upper, estimate)]
        return pd.DataFrame(np.transpose(table), index, self.columns)


def _survival_from(quantiles: Array, times: Array) -> Array:
    """Interpolate the survival function at `times` from its quantiles at `_PROBITS`."""
    if not np.isfinite(quantiles).all():
        return np.full_like(times, np.nan)
    with np.errstate(divide="ignore"):
        return ndtr(-np.interp(np.log(times), np.log(quantiles), _PROBITS, -np.inf, np.inf))


class Profiler(Summariser):
    """Gives a maximum-likelihood fit profile intervals, widened for few failures."""

    fit: PointFit

    def __init__(self, fit: PointFit, level: float) -> None:
        super().__init__(fit, level)
        self.kind = "profile-likelihood intervals (Wald's on the log scale for the factors)"
        self._level = _level_for_few_failures(fit.spec, self.level)

    def mean(self, schedule: Schedule) -> Array:
        def log_mean(theta: Array) -> Array:
            return np.log(schedule.mean(theta))

        def constraint(theta: Array, values: Array, _: Array) -> Array:
            return values - log_mean(theta)[:, 0]

        return self._profiled(log_mean, constraint, is_hazard=np.array([False]))[0]

    def lives(self, schedule: Schedule, probabilities: Array, times: Array = _NO_TIMES) -> Array:
        """Profile points on the curve of the log cumulative hazard against the log time.

        A quantile fixes the hazard and is profiled in the time, and a reliability the other way
        round.
        """
        is_quantile = np.arange(len(probabilities) + len(times)) < len(probabilities)
        fixed = np.log(np.append(-np.log1p(-probabilities), times))

        def constraint(theta: Array, values: Array, which: Array) -> Array:
            log_times = np.where(is_quantile[which], values, fixed[which])
            log_hazards = np.where(is_quantile[which], fixed[which], values)
            hazards = schedule.hazards(theta, np.exp(log_times)[:, None])[:, 0]
            return np.log(np.maximum(hazards, _LEAST_HAZARD)) - log_hazards

        def logs(theta: Array) -> Array:
            hazards = np.maximum(schedule.hazards(theta, times), _LEAST_HAZARD)
            return np.log(np.hstack([schedule.quantiles(theta, probabilities), hazards]))

        table = self._profiled(logs, constraint, is_hazard=~is_quantile)
        return np.where(is_quantile[:, None], table, np.exp(-table[:, [0, 2, 1]]))

    def parameters(self, names: list[str]) -> Array:
        fit, layout = self.fit, self.spec.layout
        _, widening = self._errors_and_widening(np.array([layout.direction(x) for x in names]))
        limits = profile_intervals(fit, names, self._level, widening)
        rows = zip(names, limits, strict=True)
        return np.array(
            [[layout.value(x, fit.theta), *layout.to_user(x, ends)] for x, ends in rows]
        )

    def _profiled(self, logs: Quantities, constraint: Constraint, is_hazard: Array) -> Array:
        """Return the estimates and intervals of positive quantities, profiled in their `logs`."""
        fit = self.fit
        estimates, gradients = fit.with_gradients(logs)
        table = np.column_stack([estimates, np.full((len(estimates), 2), np.nan)])
        is_lost = is_hazard & (estimates < np.log(_LEAST_RESOLVED_HAZARD))
        (usable,) = np.nonzero(np.isfinite(estimates) & ~is_lost)

        def best_fit(values: Array, which: Array, near: Array) -> Optimum:
            return maximize_under(fit.likelihood, constraint, values, usable[which], near)

        if fit.converged and usable.size:
            errors, widening = self._errors_and_widening(gradients[usable])
            bounds = estimates[usable, None] + [-_FARTHEST, _FARTHEST]
            bounds[is_hazard[usable], 0] = np.log(_LEAST_RESOLVED_HAZARD)
            quantities = Profiled(estimates[usable], errors, bounds, best_fit)
            critical = normal_critical_value(self._level) + widening
            table[usable, 1:] = intervals_of(fit, quantities, critical)
        table[is_lost, 1] = -np.inf
        with np.errstate(over="ignore"):
            return np.exp(table)

    def _errors_and_widening(self, gradients: Array) -> tuple[Array, Array]:
        """Return rough standard errors, and how many of them to add to each lower and upper limit.

        The fitted spread is too small, which inflates the low quantiles. As in restricted maximum
        likelihood, each term of the location restores one log of the spread. The limit on the side
        to which that would move a quantity goes further out, by the same number of standard errors.
        """
        layout = self.spec.layout
        log_spreads = np.log(layout.family.lifetime_cv(layout.base_logs(np.eye(layout.size))))
        correction = (1 + len(layout.coefficients)) * log_spreads
        curvature, axes = np.linalg.eigh(self.fit.optimum.information)
        root = axes / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))  # of the covariance
        errors = np.linalg.norm(gradients @ root, axis=1)
        with np.errstate(invalid="ignore"):
            biases = np.nan_to_num(gradients @ root @ (correction @ root) / errors)
        return errors, np.clip(np.outer(biases, [-1, 1]), 0, _MOST_BIAS)


def _level_for_few_failures(spec: Specification, level: float) -> float:
    """Return the level at which a profile interval matches Student's t interval.

    The match is for a normal regression with as many observations as there are failures.
    """
    failures = spec.rows.counts @ spec.rows.event_observed
    freedom = max(failures - len(spec.layout.coefficients) - 1, 1)
    deviance = max(failures, 2) * np.log1p(stdtrit(freedom, (1 - level) / 2) ** 2 / freedom)
    return float(chdtr(1, deviance))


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
    spec, centre = fit.spec, summary.centre
    probabilities = checked_quantiles(quantiles)
    schedule = schedule_of(spec, at)
    if times is None:
        times = np.linspace(0, schedule.quantiles(centre[None], np.array([0.99]))[0, 0], 101)
    times = as_positive("times", times, or_zero=True).ravel()
    labels, tested = tested_terms(spec, centre)
    warnings = notes_on_stresses(schedule, centre) + notes_on_late_tail(spec, centre, asked=1.0)
    # A verdict only notes this, as it allows for the other distributions.
    for note in notes_on_early_tail(spec, centre, probabilities):
        warnings.append(WarningRecord(note.kind, note.fact, _OTHERS_DIFFER))
    index = pd.Index(probabilities, name="probability")
    return Life(
        mean=pd.Series(summary.mean(schedule), summary.columns, name="mean"),
        quantiles=pd.DataFrame(summary.lives(schedule, probabilities), index, summary.columns),
        acceleration=summary.table(partial(schedule.acceleration, tested=tested), labels),
        level=summary.level,
        warnings=warnings,
        _summary=summary,
        _schedule=schedule,
        _times=times,
    )
