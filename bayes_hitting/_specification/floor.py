"""A floor under the spread of a mixture's Wiener part, where exact times lie on a grid.

With a smaller spread, the density at one grid point times the grid's step would exceed 1. The
posterior would then collapse into a spike on the tied times.
"""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._laws.ops import Value, larger
from .layout import Layout

_LEAST_SPREAD = 0.5  # in steps of the grid
_SOFTNESS = 0.1  # below the floor, the prior falls like a normal density with this sd in the log


class Floor(NamedTuple):
    """A soft lower bound. A point lies `offset - theta @ direction` sds below it."""

    direction: Array  # over the base coordinates
    offset: float

    def depth(self, base: Value) -> Value:
        """Return how far a point lies below the floor, or 0. Takes arrays or tensors."""
        return larger(self.offset - base @ self.direction, 0.0)


def floor_of(layout: Layout, rows: Rows) -> Floor | None:
    spread = layout.family.log_spread_of_part
    is_exact = rows.event_observed & ~rows.is_interval
    if spread is None or rows.resolution or not is_exact.any():
        return None
    grid = rows.grid_of(rows.total, is_exact)
    if grid is None:
        return None
    level = np.log(_LEAST_SPREAD * grid.step / layout.family.time_scale)
    direction = layout.loading[: len(layout.base)] @ spread
    return Floor(direction / _SOFTNESS, float(level / _SOFTNESS))
