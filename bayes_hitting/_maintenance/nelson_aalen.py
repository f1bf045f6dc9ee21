"""Nelson and Aalen's estimate of the mean number of failures of a repaired unit."""

import numpy as np
import pandas as pd

from .._intervals import INTERVAL_COLUMNS, wald_intervals
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance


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
