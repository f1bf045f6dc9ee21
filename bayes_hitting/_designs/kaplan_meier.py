"""The Kaplan-Meier estimate, and draws from it."""

import numpy as np

from .._laws.numerics import Array


def kaplan_meier(times: Array, seen: Array) -> tuple[Array, Array]:
    """The distinct times, and the estimated survival just after each."""
    from scipy import stats

    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~seen)).sf
    return survival.quantiles, survival.probabilities


def filled_in(times: Array, known: Array, count: int, rng: np.random.Generator) -> Array:
    """Keep each known time; draw the others, known only to be later, from Kaplan-Meier."""
    if known.all() or not known.any():
        return np.tile(np.where(known, times, np.inf), (count, 1))
    grid, survival = kaplan_meier(times, known)
    still_to_come = np.append(1.0, survival)[np.searchsorted(grid, times)]
    level = still_to_come * rng.random((count, len(times)))
    return np.where(known, times, np.append(grid, np.inf)[np.searchsorted(-survival, -level)])
