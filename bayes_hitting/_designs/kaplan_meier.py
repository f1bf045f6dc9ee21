"""The Kaplan-Meier estimate, Turnbull's for intervals, and draws from the former."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._laws.numerics import Array

_MOST_EM_STEPS, _EM_TOLERANCE = 5000, 1e-8


def kaplan_meier(times: Array, seen: Array, counts: Array | None = None) -> tuple[Array, Array]:
    """The distinct times, and the estimated survival just after each."""
    counts = np.ones(len(times)) if counts is None else counts
    distinct, position = np.unique(times, return_inverse=True)
    at_risk = np.cumsum(np.bincount(position, counts)[::-1])[::-1]
    return distinct, np.cumprod(1 - np.bincount(position, counts * seen) / at_risk)


def _turnbull(lower: Array, upper: Array, seen: Array, counts: Array) -> tuple[Array, Array]:
    """The same if events lie in (lower, upper]. Each fall is put at the end of its interval."""
    if (lower == upper).all():
        return kaplan_meier(lower, seen, counts)
    times = np.append(np.union1d(lower, upper), np.inf)
    first = np.searchsorted(times, lower) + ~(seen & (lower == upper))
    beyond = np.where(seen, np.searchsorted(times, upper) + 1, len(times))
    masses = np.full(len(times), 1 / len(times))
    for _ in range(_MOST_EM_STEPS):
        running = np.append(0, np.cumsum(masses))
        pulls = counts / counts.sum() / (running[beyond] - running[first])
        begun, ended = (np.bincount(x, pulls, len(times) + 1) for x in (first, beyond))
        previous, masses = masses, masses * np.cumsum(begun - ended)[:-1]
        if np.abs(masses - previous).max() < _EM_TOLERANCE:
            break
    return times[:-1], np.maximum(1 - np.cumsum(masses)[:-1], 0)


def survival_of(rows: Rows) -> pd.Series:
    """Of the rows' last times, from 0. A rounded time is taken as it stands."""
    limits = replace(rows, resolution=0.0).limits
    times, survival = _turnbull(*limits, rows.seen, rows.counts)
    return pd.Series(np.append(1.0, survival), np.append(0.0, times))


def filled_in(times: Array, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Keep each known time; draw the others, known only to be later, from Kaplan-Meier."""
    if known.all() or not known.any():
        return np.tile(np.where(known, times, np.inf), (count, 1))
    grid, survival = kaplan_meier(times, known)
    still_to_come = np.append(1.0, survival)[np.searchsorted(grid, times)]
    level = still_to_come * rng.random((count, len(times)))
    return np.where(known, times, np.append(grid, np.inf)[np.searchsorted(-survival, -level)])
