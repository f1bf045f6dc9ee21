"""The fit check's count of failures, in periods of the time since new with equal exposure."""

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
from .actions import maintenance_of
from .trend import units_observed


class CountsSinceNew:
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
