"""Observed against expected numbers of events, over the follow-up.

A unit's expected count is its cumulative hazard over its time at risk. The follow-up is cut into
parts, since an excess in one of them hardly shows in the total or in the residuals, and yet it
biases an effect. The untreated and the treated each get parts with equal expected counts.
"""

from itertools import chain
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._designs.residuals import Residual
from .._errors import counted
from .._laws.numerics import Array
from .._specification.specification import Specification
from .residuals import Residuals

EVENTS = "events seen and expected"
_PARTS = ("early in", "rather early in", "rather late in", "late in")  # the follow-up
DEGREES_OF_FREEDOM = 2 * len(_PARTS)  # if no parameter had been fitted
LEAST_PROBABILITY = 1e-12


class EventCounts(NamedTuple):
    observed: Array  # (sets, parts)
    expected: Array
    openings: list[str]  # of a sentence on each part

    @property
    def chi_squared_terms(self) -> Array:
        return (self.observed - self.expected) ** 2 / (self.expected + 1)

    def departures(self, units: int) -> Array:
        """Return sqrt(chi-squared / units), of shape (sets, 1)."""
        return np.sqrt(self.chi_squared_terms.sum(axis=1, keepdims=True) / units)

    def worst_in_words(self) -> str:
        worst = self.chi_squared_terms[0].argmax()
        return (
            f"{self.openings[worst]} had {counted(int(self.observed[0, worst]), 'event')}, where "
            f"the model expects {self.expected[0, worst]:.0f}."
        )


def _of_side(whose: str, residual: Residual, rows: Rows) -> EventCounts:
    ended = rows.event_observed & (rows.treated == (residual.column == "r"))
    cdf = np.where(ended, (residual.value + residual.upper) / 2, residual.value)
    order = np.argsort(cdf, axis=-1)
    cdf, units, ended = (
        np.take_along_axis(np.broadcast_to(x, order.shape), order, axis=-1)
        for x in (cdf, residual.used * rows.counts, ended)
    )
    hazards = -np.log(np.maximum(1 - cdf, LEAST_PROBABILITY))
    at_risk = np.cumsum(units[:, ::-1], axis=-1)[:, ::-1]
    so_far = np.cumsum(at_risk * np.diff(hazards, prepend=0), axis=-1)
    expected = np.maximum(so_far[:, -1:], LEAST_PROBABILITY) / len(_PARTS)
    parts = np.minimum(so_far // expected, len(_PARTS) - 1)
    observed = [np.sum(units * ended * (parts == part), axis=-1) for part in range(len(_PARTS))]
    openings = [f"{when.capitalize()} their follow-up the {whose}" for when in _PARTS]
    return EventCounts(np.transpose(observed), np.tile(expected, len(_PARTS)), openings)


def event_counts(spec: Specification, found: Residuals, rows: Rows) -> EventCounts | None:
    """Return the counts in a stack of data sets, if the design has sides to count."""
    if not (sides := spec.design.residuals.counted_events(found)):
        return None
    observed, expected, openings = zip(*(_of_side(*x, rows) for x in sides.items()), strict=True)
    return EventCounts(np.hstack(observed), np.hstack(expected), list(chain(*openings)))
