"""Renewal processes that are not Wiener, interrupted at random moments with no effect."""

import numpy as np
import pandas as pd

PROCESSES = {
    "gamma": lambda rng, size: rng.gamma(4, 0.25, size),
    "uniform": lambda rng, size: rng.uniform(0.5, 1.5, size),
    # Regular firing, with one interval in 200 ten times as long.
    "pauses": lambda rng, size: (
        rng.gamma(25, 0.04, size) * np.where(rng.random(size) < 0.005, 10, 1)
    ),
}


def interrupted(intervals, n, rng):
    times = np.cumsum(intervals(rng, 200 * n))
    onsets = rng.uniform(times[0], times[-1], n)
    following = np.searchsorted(times, onsets)
    return pd.DataFrame({"s": onsets - times[following - 1], "r": times[following] - onsets})
