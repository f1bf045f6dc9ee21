"""Impute the unobserved times of intervention and censoring; see docs/background/numerics.md."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._laws.numerics import Array


@dataclass(frozen=True)
class Imputation:
    """An imputation of the unobserved plans in `count` studies like the observed one."""

    traits: Sequence[Array]  # what the plan may depend on, each with a value for every row
    count: int
    rng: np.random.Generator

    def filled_in(self, times: Array, known: Array) -> Array:
        """Keep each known time; draw the others, known only to be later, from Kaplan-Meier.

        A row moves on to a random later one in its stratum until it meets a known time, which is
        Efron's redistribution to the right. If none is later, it goes on in a wider stratum.
        """
        values = np.where(known, times, np.inf)
        if known.all() or not known.any():
            return np.tile(values, (self.count, 1))
        donors = np.tile(np.arange(len(times)), self.count)
        for stratum in reversed(self._stratifications(len(times))):
            order = np.lexsort((known, times, stratum))
            rank = np.argsort(order)
            beyond = np.searchsorted(stratum[order], stratum, side="right")
            can_move = ~known & (rank + 1 < beyond)
            moving = np.arange(len(donors))
            while (moving := moving[can_move[donors[moving]]]).size:
                own = donors[moving]
                donors[moving] = order[self.rng.integers(rank[own] + 1, beyond[own])]
        return values[donors].reshape(self.count, -1)

    def _stratifications(self, n: int) -> list[Array]:
        """Return nested strata: one for all rows, then split by each trait, fewest values first."""
        found = [np.zeros(n, dtype=np.int64)]
        levels = (np.unique(trait, return_inverse=True)[1] for trait in self.traits)
        for level in sorted(levels, key=np.max):
            found.append(np.unique(found[-1] * n + level, return_inverse=True)[1])
        return found
