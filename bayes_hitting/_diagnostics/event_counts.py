"""The events seen against those that a fit expects, among the untreated and among the treated.

A unit expects its cumulative hazard over its time at risk. Each side's follow-up is cut into parts
that expect equally many events, since a surplus among the few that stay long at risk hardly shows
in the total, nor in the residuals, and yet it biases an effect.
"""

import numpy as np

from .._data.rows import Rows
from .._designs.residuals import Residual
from .._errors import counted
from .._laws.numerics import Array
from .._specification.specification import Specification
from .residuals import Residuals

_PARTS = ("early in", "rather early in", "rather late in", "late in")  # the follow-up
DEGREES_OF_FREEDOM = 2 * len(_PARTS)  # if no parameter had been fitted
_LEAST_CHANCE = 1e-12


def _seen_and_expected(residual: Residual, rows: Rows) -> tuple[Array, Array]:
    """Of shapes (sets, parts) and (sets, 1)."""
    ended = rows.event_observed & (rows.treated == (residual.column == "r"))
    passed = np.where(ended, (residual.value + residual.upper) / 2, residual.value)
    order = np.argsort(passed, axis=-1)
    passed, units, ended = (
        np.take_along_axis(np.broadcast_to(x, order.shape), order, axis=-1)
        for x in (passed, residual.used * rows.counts, ended)
    )
    hazards = -np.log(np.maximum(1 - passed, _LEAST_CHANCE))
    at_risk = np.cumsum(units[:, ::-1], axis=-1)[:, ::-1]
    so_far = np.cumsum(at_risk * np.diff(hazards, prepend=0), axis=-1)
    expected = np.maximum(so_far[:, -1:], _LEAST_CHANCE) / len(_PARTS)
    parts = np.minimum(so_far // expected, len(_PARTS) - 1)
    seen = [np.sum(units * ended * (parts == part), axis=-1) for part in range(len(_PARTS))]
    return np.transpose(seen), expected


def _surprise(seen: Array, expected: Array) -> Array:
    return (seen - expected) ** 2 / (expected + 1)


def imbalances(spec: Specification, found: Residuals, rows: Rows) -> Array:
    """The root of chi-squared for each unit, which shrinks with n as a distance does.

    Of shape (sets, 1), or (sets, 0) in a design that counts no events.
    """
    sides = spec.design.residuals.counted_events(found).values()
    if not sides:
        sets = len(next(iter(found.values())).value)
        return np.empty((sets, 0))
    surprises = np.hstack([_surprise(*_seen_and_expected(side, rows)) for side in sides])
    return np.sqrt(surprises.sum(axis=1, keepdims=True) / rows.units)


def worst_in_words(spec: Specification, found: Residuals) -> str:
    parts = []
    for whose, residual in spec.design.residuals.counted_events(found).items():
        (seen,), ((expected,),) = _seen_and_expected(residual, spec.rows)
        for when, count in zip(_PARTS, seen, strict=True):
            text = (
                f"{when.capitalize()} their follow-up the {whose} had "
                f"{counted(int(count), 'event')}, where the model expects {expected:.0f}."
            )
            parts.append((_surprise(count, expected), text))
    return max(parts)[1]
