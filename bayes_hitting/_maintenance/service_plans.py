"""The expected number of failures of a new unit, if it is serviced at regular intervals."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike
from scipy.special import gammainc, gammaincinv

from .._api.posterior import BasePosterior
from .._data import columns
from .._display import Block, Heading, Result, listed, note_on_unit, number, percent
from .._errors import InputError, check_positive, check_probability, shown
from .._families.lifetime_distributions import IN_WORDS
from .._inference.mcmc.draws import Draws
from .._laws.numerics import Array, Seed, as_floats, generator
from .._laws.virtual_age import Maintenance
from .._life_tests.stresses import schedule_of, tested_stresses
from .._prediction.effects import CREDIBLE_COLUMNS, band
from .._prediction.target import Target
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord, issue_warnings
from .actions import (
    action_named,
    columns_since_first,
    frailty_variance,
    maintenance_of,
    restorations_at,
)
from .wear import HazardTable

_DRAWS = 1000
_UNITS = 200  # simulated for each draw
_MOST_SERVICES = 500
_MOST_FAILURES = 500  # of an average unit; a draw with more counts as infinite
_LEAST_FRAILTY = 1e-12
_FAR_BEYOND = 2.0  # as a factor on the data's range of intervals


@dataclass(frozen=True, repr=False, eq=False)
class ServicePlans(Result):
    """The result of `MaintenancePosterior.expected_failures`.

    Attributes
    ----------
    table : DataFrame
        A row for each `interval`: the number of `services` before the time, and the `median`,
        `lower` and `upper` limit of the expected number of failures of one unit.
    draws : xarray.Dataset
        `expected_failures` over `chain`, `draw` and `interval`, from which to work out costs.
    time, level : float
        The time up to which failures count, and the probability of the credible intervals.
    warnings : list of str
        Warnings about this result, including how far it extrapolates.
    """

    table: pd.DataFrame
    draws: xr.Dataset
    time: float
    level: float
    warnings: list[WarningRecord]
    _assumed: str
    _time_unit: str | None

    def _body(self) -> list[Block]:
        table = self.table.rename(
            index=lambda x: "no service" if np.isinf(x) else f"every {x:.10g}"
        )
        note = (
            f"These are means for one new unit, with {percent(self.level)} credible intervals, "
            f"{self._assumed}."
        )
        if np.isinf(self.draws["expected_failures"]).any():
            note += f" A draw with over {_MOST_FAILURES} failures is cut short, as inf."
        heading = Heading(f"Expected failures by time {self.time:.10g}")
        return [heading, *note_on_unit(self._time_unit), table, note]


class MaintenancePosterior(BasePosterior):
    """The posterior of maintained units. It has all that `BasePosterior` has."""

    def expected_failures(
        self,
        time: float,
        intervals: ArrayLike | None = None,
        *,
        action: str | None = None,
        at: Mapping[str, Any] | None = None,
        level: float = 0.95,
        random_seed: Seed = 0,
    ) -> ServicePlans:
        """Return a new unit's expected number of failures under each of several service intervals.

        Each failure gets the data's usual repair.

        Parameters
        ----------
        time : float
            The time up to which failures are counted.
        intervals : array_like, optional
            The times between services, where `np.inf` means none. The default is the data's median
            interval, half and twice that, and none.
        action : str, optional
            The kind of service. The default is the most frequent.
        at : dict, optional
            A value for each of the formula's columns. One that marks the time since the first
            service is left out, as it follows the plan.
        level : float, default 0.95
            Probability of the credible intervals, which are equal-tailed.
        random_seed : int or numpy.random.Generator, default 0
            Seed for the simulated units.
        """
        plans = service_plans(
            self._draws, time, intervals, action, Target(at, rng=generator(random_seed)), level
        )
        return issue_warnings(plans, self.warnings)


def service_plans(
    draws: Draws,
    time: float,
    intervals: ArrayLike | None,
    action: str | None,
    target: Target,
    level: float,
) -> ServicePlans:
    spec = draws.spec
    maintenance = maintenance_of(spec)
    time = check_positive("time", time)
    level = check_probability("level", level)
    service = None
    if action is not None or maintenance.services:
        service = action_named(spec, action)
    seen = _intervals_seen(maintenance, service)
    intervals = _checked_intervals(intervals, seen, time)

    chosen = draws.by_chain(_DRAWS)
    schedules = [_times_of_services(interval, time) for interval in intervals]
    typical = _NewUnits(spec, draws.centre[None], service, target, time)
    if any(np.isinf(typical.mean_failures(x)).all() for x in schedules):
        raise InputError(
            f"A unit would fail over {_MOST_FAILURES} times by time {time:g}, which is too many "
            "to simulate. Check the unit of time, or give a shorter one."
        )
    units = _NewUnits(spec, chosen.theta, service, target, time)
    means = np.column_stack([units.mean_failures(x) for x in schedules])
    index = pd.Index(intervals, name="interval")
    table = pd.DataFrame(band(means, level), index, CREDIBLE_COLUMNS)
    table.insert(0, "services", [len(x) for x in schedules])

    repair = _usual_repair(maintenance)
    repairs = [repr(x) for x, count in zip(maintenance.actions, repair, strict=True) if count]
    distribution = IN_WORDS[spec.family.arguments.distribution]
    after_failure = f"the action {listed(repairs)}" if repairs else "a minimal repair"
    assumed = f"if the distribution is {distribution} and each failure gets {after_failure}"
    labelled = chosen.labelled({"expected_failures": (["interval"], means)}, interval=intervals)
    warnings = _notes_on_extrapolation(maintenance, time, intervals, seen)
    return ServicePlans(table, labelled, time, level, warnings, assumed, spec.time_unit)


def _intervals_seen(maintenance: Maintenance, service: str | None) -> Array:
    """Return the time to each such service from the one before it, or from new."""
    if service is None:
        return np.empty(0)
    is_done = maintenance.done[:, maintenance.actions.index(service)] > 0
    times = maintenance.stop[is_done]
    is_first = np.diff(maintenance.unit[is_done], prepend=-1) != 0
    return np.where(is_first, times, np.diff(times, prepend=0))


def _checked_intervals(intervals: ArrayLike | None, seen: Array, time: float) -> Array:
    if intervals is None and not seen.size:
        return np.array([np.inf])
    if intervals is None:
        intervals = float(f"{np.median(seen):.2g}") * np.array([0.5, 1, 2, np.inf])
    found = pd.unique(as_floats("intervals", intervals).ravel())
    if not (found.size and (found > 0).all()):
        raise InputError(f"intervals= must be positive times, or np.inf; not {shown(intervals)}.")
    if not seen.size and np.isfinite(found).any():
        raise InputError(
            "The data hold no planned service, so they do not say what one does. Leave out "
            "intervals=, or name with action= a repair that a service would be like."
        )
    if time / found.min() > _MOST_SERVICES:
        raise InputError(
            f"An interval of {found.min():g} makes over {_MOST_SERVICES} services by time "
            f"{time:g}. Check its unit, or give a shorter time."
        )
    return found


def _times_of_services(interval: float, time: float) -> Array:
    count = int(np.ceil(round(time / interval, 9))) - 1  # one at the very end would change nothing
    return interval * np.arange(1, count + 1)


def _usual_repair(maintenance: Maintenance) -> Array:
    """Return how often each repair was done, at the commonest kind of failure."""
    at_failures = maintenance.done[maintenance.failed & ~maintenance.is_last]
    at_failures = at_failures * ~np.isin(maintenance.actions, maintenance.services)
    if not at_failures.size:
        return np.zeros(len(maintenance.actions), dtype=int)
    patterns, counts = np.unique(at_failures, axis=0, return_counts=True)
    return patterns[counts.argmax()]


class _NewUnits:
    """Simulated units under each draw, which run until a time and get the usual repair."""

    def __init__(
        self, spec: Specification, theta: Array, service: str | None, target: Target, time: float
    ) -> None:
        record = maintenance_of(spec)
        self.time = time
        self.rng = target.rng
        # Before and after the first service, of shape (draws, 2).
        self.speeds = spec.layout.speeds(theta, _terms(spec, service, target))
        self.hazards = HazardTable(spec, theta, time * self.speeds.max(axis=1))
        kept = 1 - np.reshape(restorations_at(spec, theta), (len(record.actions), len(theta)))
        self.kept_by_repair = np.prod(kept.T ** _usual_repair(record), axis=1)
        self.kept_by_service = np.prod(kept[[x == service for x in record.actions]], axis=0)
        self.frailties = np.ones((len(theta), _UNITS))
        if (variance := frailty_variance(spec, theta)) is not None:
            self.frailties = _gamma_strata(1 / variance)

    def mean_failures(self, services: Array) -> Array:
        """Return the mean of the units' cumulative hazards under each draw.

        That has the same mean as their number of failures, and far less noise.
        """
        count = len(self.speeds)
        draw = np.repeat(np.arange(count), _UNITS)
        frailty = self.frailties.ravel()
        age = np.zeros(len(draw))
        total = np.zeros(len(draw))
        for period, length in enumerate(np.diff([0, *services, self.time])):
            wear_left = length * self.speeds[draw, min(period, 1)]
            running = np.flatnonzero(np.isfinite(total))
            while running.size:
                own = draw[running]
                so_far = self.hazards.hazard(own, age[running])
                to_end = self.hazards.hazard(own, age[running] + wear_left[running]) - so_far
                to_failure = _stratified_exponentials(own, self.rng) / frailty[running]
                total[running] += np.minimum(to_failure, to_end)

                fails = to_failure < to_end
                survivors = running[~fails]
                age[survivors] += wear_left[survivors]
                running = running[fails]
                failing_age = self.hazards.age(own[fails], (so_far + to_failure)[fails])
                wear_left[running] -= failing_age - age[running]
                age[running] = failing_age * self.kept_by_repair[own[fails]]
                total[running[total[running] > _MOST_FAILURES]] = np.inf
                running = running[np.isfinite(total[running]) & (wear_left[running] > 0)]
            age *= self.kept_by_service[draw]
        return (frailty * total).reshape(count, _UNITS).mean(axis=1)


def _gamma_strata(shape: Array) -> Array:
    """Return the frailty's mean in each of its equally likely parts, so that the tail counts."""
    edges = gammaincinv(shape, np.linspace(0, 1, _UNITS + 1))
    return np.maximum(_UNITS * np.diff(gammainc(shape + 1, edges)), _LEAST_FRAILTY)


def _terms(spec: Specification, service: str | None, target: Target) -> Array:
    """Return the formula's terms before and after the first service, as two rows."""
    maintenance = maintenance_of(spec)
    data = tested_stresses(spec)
    before = {}
    after = {}
    for kinds in [*zip(maintenance.services), maintenance.services]:
        first_after = int(maintenance.since_first(*kinds).argmax())
        for name in columns_since_first(spec, *kinds):
            before[name] = data[name].iloc[0]
            after[name] = data[name].iloc[first_after if service in kinds else 0]

    at = dict(target.checked_values(spec))
    for name in before:
        if columns.has_column(at, name):
            raise InputError(f"{shown(name)} follows the plan of services. Leave it out of at=.")
    return np.vstack([schedule_of(spec, at | marks).terms for marks in (before, after)])


def _stratified_exponentials(draw: Array, rng: np.random.Generator) -> Array:
    """Return standard exponential variates, spread evenly over the units of each (sorted) draw."""
    sizes = np.bincount(draw)
    ranks = np.empty(len(draw))
    ranks[np.argsort(draw + rng.random(len(draw)))] = np.arange(len(draw))
    ranks -= (np.cumsum(sizes) - sizes)[draw]
    return -np.log1p(-(ranks + rng.random(len(draw))) / sizes[draw])


def _notes_on_extrapolation(
    maintenance: Maintenance, time: float, intervals: Array, seen: Array
) -> list[WarningRecord]:
    facts = []
    if time > (longest := maintenance.stop.max()):
        facts.append(f"No unit was observed beyond time {number(longest)}.")
    if seen.size and (intervals < seen.min() / _FAR_BEYOND).any():
        facts.append(f"No service came after less than {number(seen.min())}.")
    period = np.cumsum(np.roll(maintenance.is_serviced | maintenance.is_last, 1))
    unserviced = np.bincount(period, maintenance.lengths).max()
    if seen.size and min(intervals.max(), time) > unserviced:
        facts.append(f"No unit ran for over {number(unserviced)} without a service.")
    if not facts:
        return []
    advice = "Such plans rest on the model's form, which the intervals take as known."
    return [WarningRecord(Kind.EXTRAPOLATION, " ".join(facts), advice, is_note=True)]
