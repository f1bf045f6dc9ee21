"""Whether repaired units fail ever more often: Lewis and Robinson's test, within each unit.

In a renewal process every order of a unit's gaps between failures is as likely as any other,
whatever their distribution and however the observation ended. Laplace's sum of the failure times
is compared with its mean and variance over those orders.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy.special import ndtr

from .._display import Block, Heading, Result, p_value, percent
from .._errors import InputError, check_probability
from .._intervals import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL, wald_intervals
from .._laws.numerics import Array, as_floats
from .._laws.virtual_age import Maintenance
from .._warnings import WarningRecord

_LEAST_VARIANCE = 1e-18  # below it the gaps differ only by rounding


def units_observed(maintenance: Maintenance, counts: Array, times: Array) -> Array:
    """Return how many units were under observation at each time. `counts` are by segment."""
    ends = maintenance.stop[maintenance.is_last]
    order = np.argsort(ends)
    later = np.append(np.cumsum(counts[maintenance.is_last][order][::-1])[::-1], 0)
    return later[np.searchsorted(ends[order], times)]


def mean_failures(
    maintenance: Maintenance, counts: Array, times: Array, level: float
) -> pd.DataFrame:
    """Return the estimate at each time, with an interval on the log scale.

    The variance is Lawless and Nadeau's, which allows a unit's failures to be dependent. It comes
    from the differences between units, so a single unit has no interval.
    """
    failed = np.flatnonzero(maintenance.failed)
    failed = failed[np.argsort(maintenance.stop[failed])]
    when = maintenance.stop[failed]
    shares = 1 / units_observed(maintenance, counts, when)
    steps = counts[failed] * shares
    expected_shares = np.append(0, np.cumsum(steps * shares))
    ends = maintenance.stop[maintenance.is_last]
    last_seen = np.searchsorted(when, ends, side="right")

    estimates = np.empty(len(times))
    variances = np.empty(len(times))
    for i, seen in enumerate(np.searchsorted(when, times, side="right")):
        own = np.bincount(maintenance.unit[failed[:seen]], shares[:seen], len(ends))
        influences = own - expected_shares[np.minimum(last_seen, seen)]
        estimates[i] = steps[:seen].sum()
        variances[i] = counts[maintenance.is_last] @ influences**2
    with np.errstate(all="ignore"):
        logs = wald_intervals(np.log(estimates), np.sqrt(variances) / estimates, level)
    table = pd.DataFrame(
        np.nan_to_num(np.exp(logs)), pd.Index(times, name="time"), INTERVAL_COLUMNS
    )
    if len(ends) == 1:
        table[["lower", "upper"]] = np.nan
    return table


@dataclass(frozen=True, repr=False, eq=False)
class TrendTest(Result):
    """The result of `MaintenanceModel.trend_test`.

    Attributes
    ----------
    statistic, pvalue : float
        A z-score, which is positive if failures come ever more often, and its two-sided p-value.
        Both are NaN if no unit has two gaps to compare. The first gap runs from new, and the time
        after a unit's last failure does not count.
    mean_failures : DataFrame
        For each `time`, the `units` under observation, and Nelson and Aalen's `estimate` of a
        unit's mean number of failures so far, with its `lower` and `upper` limit.
    level : float
        The probability of those confidence intervals. A single unit has none.
    warnings : list of str
        Warnings about this result.
    """

    statistic: float
    pvalue: float
    mean_failures: pd.DataFrame
    level: float
    warnings: list[WarningRecord]

    def _body(self) -> list[Block]:
        caption = f"The mean number of failures so far, with {percent(self.level)} intervals:"
        return [Heading("Is it getting worse?"), describe_trend(self), caption, self.mean_failures]


def trend_in_words(test: TrendTest) -> str:
    if np.isnan(test.pvalue):
        return "there is no test for a trend"
    if test.pvalue > SIGNIFICANCE_LEVEL:
        return "no trend in the failures was seen"
    return f"failures come {'more' if test.statistic > 0 else 'less'} often as a unit ages"


def describe_statistic(test: TrendTest) -> str:
    if np.isnan(test.pvalue):
        return "no unit has two gaps between failures that differ"
    return f"Lewis-Robinson test, z = {test.statistic:.2f}, {p_value(test.pvalue)}"


def describe_trend(test: TrendTest) -> str:
    return f"{trend_in_words(test).capitalize()}: {describe_statistic(test)}."


def trend_test(
    record: Maintenance, counts: Array, times: ArrayLike | None, level: float
) -> TrendTest:
    level = check_probability("level", level)
    times = _checked_times(times, record.stop.max())
    table = mean_failures(record, counts, times, level)
    table.insert(0, "units", units_observed(record, counts, times))
    statistic = _statistic(record, counts)
    return TrendTest(statistic, float(2 * ndtr(-abs(statistic))), table, level, [])


def _checked_times(times: ArrayLike | None, longest: float) -> Array:
    if times is None:
        from matplotlib.ticker import MaxNLocator

        ticks = np.asarray(MaxNLocator(10, steps=[1, 2, 5, 10]).tick_values(0, longest))
        return np.append(ticks[(ticks > 0) & (ticks < longest)], longest)
    times = as_floats("times", times).ravel()
    if not ((times >= 0) & (times <= longest)).all():
        raise InputError(f"times must lie from 0 to {longest:.10g}, when observation ended.")
    return times


def _statistic(record: Maintenance, counts: Array) -> float:
    times = record.stop[record.failed]
    _, first, unit, sizes = np.unique(record.unit[record.failed], True, True, True)
    shares = times / times[first + sizes - 1][unit]  # of the time to the unit's last failure
    gaps = np.diff(shares, prepend=0)
    gaps[first] = shares[first]
    scores = np.bincount(unit, shares) - (sizes + 1) / 2
    variances = sizes * (sizes + 1) / 12 * np.bincount(unit, (gaps - 1 / sizes[unit]) ** 2)
    copies = counts[record.failed][first]
    if (variance := copies @ variances) < _LEAST_VARIANCE:
        return np.nan
    return float(copies @ scores / np.sqrt(variance))
