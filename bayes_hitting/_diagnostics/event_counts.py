"""Observed against expected numbers of events, over the follow-up.

A unit's expected count is its cumulative hazard over its time at risk. The follow-up is cut into
parts, since an excess in one of them hardly shows in the total or in the residuals, and yet it
biases an effect. The untreated and the treated each get parts with equal expected counts.
Maintained units get periods of the time since new, each with the same time under observation.
"""

from dataclasses import replace
from itertools import chain, pairwise
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._designs.residuals import Residual
from .._display import number
from .._errors import counted
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification
from .residuals import Residuals

_PARTS = ("early in", "rather early in", "rather late in", "late in")  # the follow-up
DEGREES_OF_FREEDOM = 2 * len(_PARTS)  # if no parameter had been fitted
_LEAST_PROBABILITY = 1e-12


class _Counts(NamedTuple):
    observed: Array  # (sets, parts)
    expected: Array
    openings: list[str]  # of a sentence on each part

    @property
    def chi_squared_terms(self) -> Array:
        return (self.observed - self.expected) ** 2 / (self.expected + 1)


def _of_side(whose: str, residual: Residual, rows: Rows) -> _Counts:
    ended = rows.event_observed & (rows.treated == (residual.column == "r"))
    cdf = np.where(ended, (residual.value + residual.upper) / 2, residual.value)
    order = np.argsort(cdf, axis=-1)
    cdf, units, ended = (
        np.take_along_axis(np.broadcast_to(x, order.shape), order, axis=-1)
        for x in (cdf, residual.used * rows.counts, ended)
    )
    hazards = -np.log(np.maximum(1 - cdf, _LEAST_PROBABILITY))
    at_risk = np.cumsum(units[:, ::-1], axis=-1)[:, ::-1]
    so_far = np.cumsum(at_risk * np.diff(hazards, prepend=0), axis=-1)
    expected = np.maximum(so_far[:, -1:], _LEAST_PROBABILITY) / len(_PARTS)
    parts = np.minimum(so_far // expected, len(_PARTS) - 1)
    observed = [np.sum(units * ended * (parts == part), axis=-1) for part in range(len(_PARTS))]
    openings = [f"{when.capitalize()} their follow-up the {whose}" for when in _PARTS]
    return _Counts(np.transpose(observed), np.tile(expected, len(_PARTS)), openings)


def _since_new(spec: Specification, record: Maintenance, theta: Array, rows: Rows) -> _Counts:
    edges = _periods(record, spec.rows)
    start = record.start[rows.history]
    fitted = FittedProbabilities(spec, theta)
    observed = []
    expected = []
    for edge in [*edges[1:-1], np.inf]:
        so_far = np.clip(edge - start, 0, rows.r)
        survival = fitted.conditional_survival(replace(rows, r=so_far))
        hazards = -np.log(np.maximum(survival, _LEAST_PROBABILITY))
        expected.append(np.sum(rows.counts * hazards, axis=-1))
        observed.append(np.sum(rows.counts * rows.event_observed * (so_far == rows.r), axis=-1))
    openings = [f"From {number(a, 3)} to {number(b, 3)} the units" for a, b in pairwise(edges)]
    return _Counts(
        np.diff(np.transpose(observed), prepend=0),
        np.diff(np.transpose(expected), prepend=0),
        openings,
    )


def _periods(record: Maintenance, rows: Rows) -> Array:
    """Return the edges that cut the units' whole time under observation into equal parts."""
    is_last = record.is_last[rows.history]
    ends = np.append(0, record.stop[rows.history][is_last])
    order = np.argsort(ends)
    units = np.append(0, rows.counts[is_last])[order]
    exposure = np.cumsum(np.cumsum(units[::-1])[::-1] * np.diff(ends[order], prepend=0))
    return np.interp(np.linspace(0, exposure[-1], DEGREES_OF_FREEDOM + 1), exposure, ends[order])


def _counts(spec: Specification, theta: Array, found: Residuals, rows: Rows) -> _Counts | None:
    if (record := spec.design.structure.maintenance) is not None:
        return _since_new(spec, record, theta, rows)
    if not (sides := spec.design.residuals.counted_events(found)):
        return None
    observed, expected, openings = zip(*(_of_side(*x, rows) for x in sides.items()), strict=True)
    return _Counts(np.hstack(observed), np.hstack(expected), list(chain(*openings)))


def imbalances(spec: Specification, theta: Array, found: Residuals, rows: Rows) -> Array:
    """Return sqrt(chi-squared / units), which shrinks with n as a distance does.

    The shape is (sets, 1), or (sets, 0) in a design that counts no events.
    """
    if (counts := _counts(spec, theta, found, rows)) is None:
        return np.empty((len(theta), 0))
    return np.sqrt(counts.chi_squared_terms.sum(axis=1, keepdims=True) / rows.units)


def worst_in_words(spec: Specification, theta: Array, found: Residuals) -> str:
    counts = _counts(spec, theta, found, spec.rows[None])
    assert counts is not None
    worst = counts.chi_squared_terms[0].argmax()
    return (
        f"{counts.openings[worst]} had {counted(int(counts.observed[0, worst]), 'event')}, where "
        f"the model expects {counts.expected[0, worst]:.0f}."
    )
