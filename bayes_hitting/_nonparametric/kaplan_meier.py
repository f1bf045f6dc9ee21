"""The Kaplan-Meier estimate, and Turnbull's for interval-censored times."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._laws.numerics import Array

_MOST_EM_STEPS = 5000
_EM_TOLERANCE = 1e-8


class KaplanMeier:
    """The product-limit estimate. It is prepared once, and then takes any counts of the rows.

    A row is at risk after its entry, up to and including its time.
    """

    def __init__(self, times: Array, event_observed: Array, entries: Array | None = None) -> None:
        self.times, self._position = np.unique(times, return_inverse=True)
        self._event_observed = event_observed
        self._entries = entries

    def steps(self, counts: Array) -> Array:
        """Return the survival before the first of the distinct `times`, and just after each."""
        at_risk = np.cumsum(np.bincount(self._position, counts)[::-1])[::-1]
        if self._entries is not None:
            at_risk -= _not_yet_entered(self.times, self._entries, counts)
        events = np.bincount(self._position, counts * self._event_observed)
        return np.append(1, np.cumprod(1 - events / np.maximum(at_risk, np.maximum(events, 1))))


def _not_yet_entered(times: Array, entries: Array, amounts: Array) -> Array:
    """Sum, at each of the increasing times, the amounts of the units that enter then or later."""
    entry_positions = np.searchsorted(times, entries, side="right")
    late = np.bincount(entry_positions, amounts, len(times) + 1)
    return np.cumsum(late[::-1])[::-1][1:]


def _turnbull(
    lower: Array, upper: Array, event_observed: Array, counts: Array, entries: Array
) -> tuple[Array, Array]:
    """Return times and Turnbull's survival estimate, for events that lie in (lower, upper].

    Each drop is placed at the end of its interval.
    """
    if (lower == upper).all():
        curve = KaplanMeier(lower, event_observed, entries)
        return curve.times, curve.steps(counts)[1:]
    times = np.append(np.union1d(lower, upper), np.inf)
    first = np.searchsorted(times, lower) + ~(event_observed & (lower == upper))
    beyond = np.where(event_observed, np.searchsorted(times, upper) + 1, len(times))
    masses = np.full(len(times), 1 / len(times))
    for _ in range(_MOST_EM_STEPS):
        running = np.append(0, np.cumsum(masses))
        pulls = counts / counts.sum() / (running[beyond] - running[first])
        begun, ended = (np.bincount(x, pulls, len(times) + 1) for x in (first, beyond))
        # Each late entrant stands for others like it whose event came before they could enter.
        entering = 1 - running[np.searchsorted(times, entries, side="right")]
        truncated = _not_yet_entered(times, entries, counts / counts.sum() / entering)
        previous = masses
        masses = masses * (np.cumsum(begun - ended)[:-1] + truncated)
        masses /= masses.sum()
        if np.abs(masses - previous).max() < _EM_TOLERANCE:
            break
    return times[:-1], np.maximum(1 - np.cumsum(masses)[:-1], 0)


def survival_of(rows: Rows) -> pd.Series:
    """Estimate the survival curve of the rows' last times, taking rounded times as exact."""
    entries = np.zeros(rows.n)
    if rows.entry_time is not None:
        entries = rows.entry_time
    bounds = replace(rows, resolution=0.0).bounds
    lower, upper, entries = rows.precision.tied(np.array([*bounds, entries]))
    entries = np.where(entries > 0, entries, -np.inf)  # so that an event at 0 counts
    times, survival = _turnbull(lower, upper, rows.event_observed, rows.counts, entries)
    return pd.Series(np.append(1.0, survival), np.append(0.0, times))
