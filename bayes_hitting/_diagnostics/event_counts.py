"""Observed against expected numbers of events, among the untreated and among the treated.

A unit's expected count is its cumulative hazard over its time at risk. Each side's follow-up is
cut into parts with equal expected counts, since an excess among the few that stay long at risk
hardly shows in the total or in the residuals, and yet it biases an effect.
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
_LEAST_PROBABILITY = 1e-12


def _observed_and_expected(residual: Residual, rows: Rows) -> tuple[Array, Array]:
    """Return the observed counts, of shape (sets, parts), and the expected, of shape (sets, 1)."""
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
    return np.transpose(observed), expected


def _chi_squared_term(observed: Array, expected: Array) -> Array:
    return (observed - expected) ** 2 / (expected + 1)


def imbalances(spec: Specification, found: Residuals, rows: Rows) -> Array:
    """Return sqrt(chi-squared / units), which shrinks with n as a distance does.

    The shape is (sets, 1), or (sets, 0) in a design that counts no events.
    """
    sides = spec.design.residuals.counted_events(found).values()
    if not sides:
        sets = len(next(iter(found.values())).value)
        return np.empty((sets, 0))
    terms = np.hstack([_chi_squared_term(*_observed_and_expected(side, rows)) for side in sides])
    return np.sqrt(terms.sum(axis=1, keepdims=True) / rows.units)


def worst_in_words(spec: Specification, found: Residuals) -> str:
    parts = []
    for whose, residual in spec.design.residuals.counted_events(found).items():
        (observed,), ((expected,),) = _observed_and_expected(residual, spec.rows)
        for when, count in zip(_PARTS, observed, strict=True):
            text = (
                f"{when.capitalize()} their follow-up the {whose} had "
                f"{counted(int(count), 'event')}, where the model expects {expected:.0f}."
            )
            parts.append((_chi_squared_term(count, expected), text))
    return max(parts)[1]
