"""A floor under the spread of a mixture's Wiener part, where exact times lie on a grid.

Any narrower, and its density at one point of the grid would promise more than all of the
probability. The posterior would then run off into a spike on the tied times.
"""

from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._laws.ops import Value, larger
from .layout import Layout

_LEAST_SPREAD = 0.5  # in steps of the grid
_SOFTNESS = 0.1  # in the log: below the floor, the prior falls as a normal law's of this width


class Floor(NamedTuple):
    """How far a point lies below it, in widths, is `offset - theta @ direction`."""

    direction: Array  # over the base coordinates
    offset: float

    def depth(self, base: Value) -> Value:
        """For arrays or tensors."""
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
