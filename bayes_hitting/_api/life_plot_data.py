"""The numbers behind the plots of a life test."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from .._data import columns
from .._designs.kaplan_meier import survival_of
from .._errors import InputError, check_choice
from .._laws.clock import UnitsClock
from .._laws.numerics import Array
from .._laws.windows import Windows
from .._prediction import stresses
from .._prediction.life import Summary, UnderSchedule
from .._prediction.stresses import Schedule, schedule_of, tested_stresses
from .._specification.specification import Specification

if TYPE_CHECKING:
    from .estimate import Estimate
    from .posterior import Posterior

_MOST_CURVES = 6
_SHARES = {"B10": 0.1, "median": 0.5}
_POINTS = 40


class Curve(NamedTuple):
    label: str
    observed: pd.Series
    fitted: pd.DataFrame
    steps: tuple[float, ...]


def has_intervals(fit: "Posterior | Estimate") -> bool:
    return bool(fit._source.spec.rows.is_interval.any())


def is_life_test(fit: "Posterior | Estimate") -> bool:
    return fit._source.spec.histories is not None


def _at_reference(spec: Specification) -> UnderSchedule:
    terms = np.zeros((1, len(spec.layout.coefficients)))
    return UnderSchedule(spec, Schedule(Windows(()), pd.DataFrame(), terms))


def fitted_survival(fit: "Posterior | Estimate") -> tuple[list[Curve], bool]:
    """One curve for each schedule. If those cannot be told apart, one on a common clock: True."""
    summary = Summary(fit._source, 0.95)
    spec, histories, rows = summary.spec, summary.spec.histories, summary.spec.rows
    assert histories is not None
    assert rows.path is not None
    tested, terms = tested_stresses(spec), spec.layout.clock_loading[len(spec.layout.base) :].T
    if len(np.unique(terms[histories.first], axis=0)) == len(histories.first) <= _MOST_CURVES:
        curves = []
        for path, first in enumerate(histories.first):
            own, windows = rows[rows.path == path], histories.path == path
            steps = tuple(histories.starts[windows][1:])
            unit = UnderSchedule(spec, Schedule(Windows(steps), tested, terms[windows]))
            times = np.union1d(np.linspace(0, own.limits[1].max(), 2 * _POINTS), steps)
            fitted = summary.survival(unit, times)
            label = stresses.label_of(tested.iloc[histories.segment[first]]) if tested.size else ""
            label = f"from {label}" if steps else label
            curves.append(Curve(label, survival_of(own), fitted, steps))
        return curves, False

    windows, bounds = (x[rows.path] for x in histories.padded)
    clock = UnitsClock(bounds, np.exp(summary.centre @ spec.layout.clock_loading)[windows])
    lower, upper = map(clock.reading, rows.limits)
    observed = survival_of(replace(rows, r=lower, width=upper - lower, resolution=0.0))
    times = np.linspace(0, upper.max(), 2 * _POINTS)
    fitted = summary.survival(_at_reference(spec), times)
    return [Curve("", observed, fitted, ())], True


def life_against_stress(
    fit: "Posterior | Estimate", stress: str | None, at: Any
) -> tuple[pd.Series, float | None, dict[str, pd.DataFrame]]:
    """A stress's tested values, the one asked for, and quantiles of life over their range."""
    summary = Summary(fit._source, 0.95)
    spec, tested = summary.spec, tested_stresses(summary.spec)
    if not (numeric := stresses.numeric_stresses(spec)):
        raise InputError("The formula has no numeric stress to draw. Use plots.survival.")
    stress = str(numeric[0]) if stress is None else stress
    check_choice("stress", stress, list(map(str, numeric)))
    if not (at is None or isinstance(at, Mapping)):
        raise InputError("Here at must be a dict of constant stresses. For steps, use life().")
    given = dict(at or {})
    is_asked = columns.has_column(given, stress)
    given |= {} if is_asked else {stress: tested[stress].min()}
    point = schedule_of(spec, given).stresses
    asked = float(columns.numeric(point[stress])[0])
    grid = np.linspace(min(asked, tested[stress].min()), max(asked, tested[stress].max()), _POINTS)
    formula, reference = spec.covariates["drift"], _at_reference(spec)
    terms = np.array([formula.row(dict(point.iloc[0]) | {stress: x}) for x in grid])

    def lives(share: float, theta: Array) -> Array:
        return reference.quantiles(theta, np.array([share])) / spec.layout.speeds(theta, terms)

    curves = {name: summary.table(partial(lives, share), grid) for name, share in _SHARES.items()}
    return tested[stress].drop_duplicates(), asked if is_asked else None, curves
