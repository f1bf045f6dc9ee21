"""Checks and warnings about how finely a table's times were recorded."""

from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, check_positive, shown
from .._laws.precision import Precision
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import columns
from .rows import Rows

# Floating-point error, relative to a typical time, at which to warn and at which to refuse.
_NOTABLE_ERROR = 0.01
_RUINOUS_ERROR = 0.5
_STORE_IN_DOUBLE = (
    "Export the times again in double precision (float64), or count them from a nearer origin "
    "before they are stored."
)


def checked_resolution(resolution: Any) -> float:
    if resolution is None:
        return 0.0
    return check_positive("resolution", resolution)


def warnings_about_storage(precision: Precision, typical: float) -> list[WarningRecord]:
    """Warn if floating-point error blurs a `typical` duration, and refuse if it swamps it."""
    error = precision.error(typical)
    if not typical or error < _NOTABLE_ERROR * typical:
        return []
    fault = (
        f"The recorded times are too large for the type that holds them, so a duration of "
        f"{typical:.3g} is known only to about {error:.2g}."
    )
    if error >= _RUINOUS_ERROR * typical:
        raise InputError(f"{fault} {_STORE_IN_DOUBLE}")
    return [
        WarningRecord(
            Kind.COARSE_CLOCK,
            f"{fault} Times that are closer than that count as one.",
            _STORE_IN_DOUBLE,
        )
    ]


def warnings_about_resolution(rows: Rows) -> list[WarningRecord]:
    """Warn if the resolution is coarser than the spacing of the times.

    A resolution in the wrong unit would blur the times with no other sign.
    """
    if not rows.resolution:
        return []
    times = np.where(rows.treated, rows.r, rows.s)[rows.event_observed & ~rows.is_interval]
    # r may be a rounded time less an exact one, and so lie on a grid that misses zero.
    gaps = np.diff(np.unique(rows.precision.tied(times))) / rows.resolution
    if not gaps.size or np.mean(gaps < 0.9) < 0.5:
        return []
    return [
        WarningRecord(
            Kind.WRONG_RESOLUTION,
            f"resolution={rows.resolution:g} is coarser than the times, most of which lie closer "
            "together than that.",
            "Give the step that they were rounded to, in their own unit.",
        )
    ]


def warnings_about_unused_bounds(
    table: pd.DataFrame, argument: str, given: str | None
) -> list[WarningRecord]:
    """Warn if a column is named like `argument`, an interval's bound, but was not passed."""
    if given is not None or not columns.has_column(table, argument):
        return []
    return [
        WarningRecord(
            Kind.UNUSED_COLUMN,
            f"Every event time is taken as exact, and column {shown(argument)} is not used.",
            f"If it holds the bounds of censoring intervals, pass {argument}={shown(argument)}. "
            "If not, remove it.",
        )
    ]
