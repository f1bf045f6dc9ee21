"""The cumulative hazard as a function of the virtual age, and the failures that it predicts."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._data.rows import Rows
from .._diagnostics.event_counts import DEGREES_OF_FREEDOM, EVENTS, LEAST_PROBABILITY, EventCounts
from .._display import number
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification
from .actions import frailty_variance, maintenance_of, virtual_ages
from .trend import units_observed

_POINTS = 600
_LOG_SPAN = 16.0  # of the tabulated ages
_LOG_HAZARD_RANGE = (-200.0, 200.0)
_ROW_OFFSET = 1000.0  # keeps the draws' tables apart, so that one interpolation serves them all


class HazardTable:
    """Each draw's cumulative hazard up to its own greatest age, and the inverse of that function.

    It is interpolated in the logs of both, which is exact for a Weibull distribution.
    """

    def __init__(self, spec: Specification, theta: Array, greatest_ages: Array) -> None:
        # The points crowd toward the greatest age, where a narrow distribution bends most.
        log_ages = np.log(greatest_ages)[:, None] - _LOG_SPAN * np.linspace(1, 0, _POINTS) ** 2
        logs = spec.family.to_steady(spec.layout.base_logs(theta))
        fitted = FittedProbabilities(replace(spec, family=spec.family.steady), logs, of_logs=True)
        with np.errstate(divide="ignore"):
            log_hazards = np.log(np.abs(fitted.log_survival(np.exp(log_ages))))
        log_hazards = np.maximum.accumulate(np.clip(log_hazards, *_LOG_HAZARD_RANGE), axis=1)
        self._log_ages = log_ages
        self._log_hazards = log_hazards

    def hazard(self, draw: Array, ages: Array) -> Array:
        found = _interpolated(draw, ages, self._log_ages, self._log_hazards)
        return np.where(ages > 0, found, 0.0)

    def age(self, draw: Array, hazards: Array) -> Array:
        return _interpolated(draw, hazards, self._log_hazards, self._log_ages)


def _interpolated(draw: Array, values: Array, log_inputs: Array, log_outputs: Array) -> Array:
    with np.errstate(divide="ignore"):
        logs = np.clip(np.log(values), log_inputs[draw, 0], log_inputs[draw, -1])
    joined = (log_inputs + _ROW_OFFSET * np.arange(len(log_inputs))[:, None]).ravel()
    return np.exp(np.interp(logs + _ROW_OFFSET * draw, joined, log_outputs.ravel()))


def fitted_mean_failures(
    spec: Specification, maintenance: Maintenance, theta: Array, times: Array
) -> Array:
    """Return what each draw expects of Nelson and Aalen's estimate, given the units' own pasts.

    `times` rise from 0, and the result has the shape (draws, times).
    """
    counts = spec.rows.counts
    # Between these edges the number of units under observation is constant.
    edges = np.union1d(times, maintenance.stop[maintenance.is_last])
    edges = edges[edges <= times[-1]]
    first = np.searchsorted(edges, maintenance.start, side="right") - 1
    beyond = np.minimum(np.searchsorted(edges, maintenance.stop), len(edges) - 1)
    sizes = np.maximum(beyond - first, 0)
    segment = np.repeat(np.arange(len(sizes)), sizes)
    period = first[segment] + np.arange(len(segment)) - (np.cumsum(sizes) - sizes)[segment]
    bounds = np.clip(
        edges[[period, period + 1]], maintenance.start[segment], maintenance.stop[segment]
    )
    elapsed = bounds - maintenance.start[segment]
    weights = counts[segment] / units_observed(maintenance, counts, edges[1:])[period]

    ages = virtual_ages(spec, theta)
    speeds = spec.layout.window_speeds(theta)
    curves = np.zeros((len(theta), len(edges)))
    ends = ages + speeds * maintenance.lengths
    table = HazardTable(spec, theta, ends.max(axis=1))
    variances = frailty_variance(spec, theta)
    earlier_failures = maintenance.total_before(maintenance.failed)[segment]
    for draw in range(len(theta)):
        reached = ages[draw, segment] + speeds[draw, segment] * elapsed
        earlier, later = table.hazard(np.array(draw), reached)
        expected = later - earlier
        if variances is not None:
            at_start, at_stop = table.hazard(np.array(draw), np.stack([ages[draw], ends[draw]]))
            so_far = earlier + (maintenance.total_before(at_stop - at_start) - at_start)[segment]
            shape = 1 / variances[draw]
            expected = (shape + earlier_failures) * np.log1p(expected / (shape + so_far))
        curves[draw, 1:] = np.cumsum(np.bincount(period, weights * expected, len(edges) - 1))
    return curves[:, np.searchsorted(edges, times)]


class CountsSinceNew:
    """The fit check's count of failures, in periods of the time since new with equal exposure."""

    name = EVENTS
    degrees_of_freedom = DEGREES_OF_FREEDOM

    def departures(self, spec: Specification, theta: Array, rows: Rows) -> Array:
        return _since_new(spec, theta, rows).departures(rows.units)

    def worst_in_words(self, spec: Specification, theta: Array) -> str:
        return _since_new(spec, theta, spec.rows[None]).worst_in_words()


def _since_new(spec: Specification, theta: Array, rows: Rows) -> EventCounts:
    record = maintenance_of(spec)
    edges = _periods(record, spec.rows)
    start = record.start[rows.history]
    fitted = FittedProbabilities(spec, theta)
    observed = []
    expected = []
    for edge in [*edges[1:-1], np.inf]:
        so_far = np.clip(edge - start, 0, rows.r)
        survival = fitted.conditional_survival(replace(rows, r=so_far))
        hazards = -np.log(np.maximum(survival, LEAST_PROBABILITY))
        expected.append(np.sum(rows.counts * hazards, axis=-1))
        observed.append(np.sum(rows.counts * rows.event_observed * (so_far == rows.r), axis=-1))
    openings = [f"From {number(a, 3)} to {number(b, 3)} the units" for a, b in pairwise(edges)]
    return EventCounts(
        np.diff(np.transpose(observed), prepend=0),
        np.diff(np.transpose(expected), prepend=0),
        openings,
    )


def _periods(record: Maintenance, rows: Rows) -> Array:
    """Return the edges that cut the units' whole time under observation into equal parts."""
    assert rows.history is not None
    counts = np.bincount(rows.history, rows.counts, len(record.stop))
    ends = np.union1d(0, record.stop[record.is_last])
    exposure = np.cumsum(units_observed(record, counts, ends) * np.diff(ends, prepend=0))
    return np.interp(np.linspace(0, exposure[-1], DEGREES_OF_FREEDOM + 1), exposure, ends)
