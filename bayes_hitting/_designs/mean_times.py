"""Restricted means with and without the intervention, with limits from resampling whole units."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._errors import InputError
from .._laws.numerics import Array
from .adjustment import Adjustment, distinct
from .horizon import UnusableHorizon
from .model_free import LIMITS, NO_ESTIMATE, NORMAL_REACH

GAIN = "restricted_time_gained"
MEAN_TIMES = ["restricted_mean_with", "restricted_mean_without", GAIN]
NOT_FOLLOWED = "no unit was followed for so long after its intervention"
_FEWEST_UNITS = 5  # that had the intervention
_NO_SPREAD = 1e-10  # of the time gained, as a share of the horizon
_MOST_RESAMPLES = 500
_FEWEST_RESAMPLES = 100
_RESAMPLED_ROWS = 3_000_000  # between those two, in all

# Takes a count for each row, and gives a restricted mean.
MeanTime: TypeAlias = Callable[[Array], float]


def merged(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment]:
    """Each kind of row once, with its count. So no order or repetition changes a resample."""
    if rows.is_interval.any():
        raise InputError(
            f"{NO_ESTIMATE}: it needs the times of the events, and some are known only to lie in "
            "an interval."
        )
    times = [rows.precision.tied(rows.s), rows.precision.tied(rows.r)]
    first, kinds = distinct([*times, rows.outcome, adjustment.strata, *adjustment.matrix.T])
    counts = np.bincount(kinds, rows.counts).astype(np.int64)
    rows = replace(rows, s=times[0], r=times[1])
    return replace(rows[first], weight=counts), adjustment[first]


def reach_of_treated(rows: Rows) -> float:
    """How long after the intervention their Kaplan-Meier curve is known; 0 if they are too few."""
    treated = rows[rows.reached]
    if treated.units < _FEWEST_UNITS:
        return 0.0
    if treated.seen[treated.r == treated.r.max()].all():
        return np.inf
    return float(treated.r.max())


def with_intervention(rows: Rows, horizon: float) -> MeanTime:
    """The area under the Kaplan-Meier curve of r."""
    times, position = np.unique(rows.r[rows.reached], return_inverse=True)
    seen = rows.seen[rows.reached]
    widths = np.diff(np.minimum(times, horizon), prepend=0, append=horizon)

    def area(counts: Array) -> float:
        own = counts[rows.reached]
        at_risk = np.cumsum(np.bincount(position, own)[::-1])[::-1]
        lasting = np.cumprod(1 - np.bincount(position, own * seen) / np.maximum(at_risk, 1))
        return float(np.append(1, lasting) @ widths)

    return area


def table_of_mean_times(
    rows: Rows, horizon: float, without: MeanTime, rng: np.random.Generator
) -> pd.DataFrame:
    treated = with_intervention(rows, horizon)

    def figures(counts: Array) -> list[float]:
        means = [treated(counts), without(counts)]
        return [*means, means[0] - means[1]]

    count = np.clip(_RESAMPLED_ROWS // rows.n, _FEWEST_RESAMPLES, _MOST_RESAMPLES)
    resampled: list[list[float]] = []
    while len(resampled) < count:
        counts = rng.multinomial(rows.units, rows.counts / rows.units)
        if counts @ rows.reached:
            resampled.append(figures(counts))
    reach = NORMAL_REACH * np.std(resampled, axis=0, ddof=1)
    if reach[-1] < _NO_SPREAD * horizon:
        raise UnusableHorizon(
            f"{NO_ESTIMATE} up to a horizon of {horizon:g}: no event came so soon. Give a longer "
            "horizon, in the data's unit of time."
        )
    limits = np.array(figures(rows.counts))[:, None] + reach[:, None] * [0, -1, 1]
    lowest = np.array([[0], [0], [-horizon]])
    return pd.DataFrame(np.clip(limits, lowest, horizon), MEAN_TIMES, LIMITS)
