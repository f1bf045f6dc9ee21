"""Restricted means with and without the intervention, with intervals from a bootstrap of units."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._intervals import INTERVAL_COLUMNS
from .._laws.numerics import Array
from .adjustment import Adjustment, distinct
from .arms import Arms
from .horizon import UnusableHorizon
from .results import NoEstimate

GAIN = "restricted_time_gained"
MEAN_TIMES = ["restricted_mean_with", "restricted_mean_without", GAIN]
NOT_FOLLOWED = "no unit was followed for that long after its intervention"
FEWEST_UNITS = 5  # behind either curve
_NO_SPREAD = 1e-10  # a margin of the time gained that counts as 0, relative to the horizon


def merged(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment]:
    """Merge identical rows into counts, so that their order and repetition affect no resample."""
    if rows.is_interval.any():
        raise NoEstimate(
            "it needs the times of the events, and some are known only to lie in an interval."
        )
    times = [rows.precision.tied(rows.s), rows.precision.tied(rows.r)]
    first, kinds = distinct([*times, rows.outcome, adjustment.strata, *adjustment.matrix.T])
    counts = np.bincount(kinds, rows.counts).astype(np.int64)
    rows = replace(rows, s=times[0], r=times[1])
    return replace(rows[first], weight=counts), adjustment[first]


def follow_up_of_treated(rows: Rows) -> float:
    """Return how far the treated units' Kaplan-Meier curve is known, or 0 if they are too few."""
    treated = rows[rows.treated]
    if treated.units < FEWEST_UNITS:
        return 0.0
    if treated.event_observed[treated.r == treated.r.max()].all():
        return np.inf
    return float(treated.r.max())


def table_of_mean_times(
    arms: Arms, horizon: float, level: float, rng: np.random.Generator
) -> pd.DataFrame:
    def mean_times(counts: Array) -> Array:
        means = [arm.restricted_mean(counts) for arm in (arms.treated, arms.untreated)]
        return np.array([*means, means[0] - means[1]])

    estimates, margins = arms.with_margins(mean_times, level, rng)
    if margins[-1] < _NO_SPREAD * horizon:
        raise UnusableHorizon.because(
            horizon, "no event came so soon. Give a longer horizon, in the data's unit of time"
        )
    intervals = estimates[:, None] + margins[:, None] * [0, -1, 1]
    lowest = np.array([[0], [0], [-horizon]])
    return pd.DataFrame(np.clip(intervals, lowest, horizon), MEAN_TIMES, INTERVAL_COLUMNS)
