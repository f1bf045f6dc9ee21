"""How precisely times are known: which of them are tied, and which side of an edge they fall.

No other module has a tolerance for times. A reader makes a `Precision` from the times as they were
stored, before it subtracts any, and the rows then carry it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .grid import Grid, find_grid
from .numerics import Array
from .ops import Value

# Far more than sums and changes of unit lose in double precision, and far less than is measured.
_ARITHMETIC = 1e-10
_TEN_DIGITS = 1e-9
# A time is stored, may be rescaled, and is compared with another such time.
_ROUNDINGS = 3
# Two sums of two times each are compared.
_NOISY_TERMS = 4


@dataclass(frozen=True)
class Precision:
    """Two times count as one if they differ by no more than `absolute + relative * time`."""

    relative: float = _ARITHMETIC
    absolute: float = 0.0

    @classmethod
    def of_storage(cls, dtypes: Iterable[Any], origins: Array | float = 0.0) -> Self:
        """Return the precision of times stored in these types, once `origins` is subtracted."""
        size = min((x.itemsize for x in dtypes if x.kind == "f"), default=8)
        stored = np.finfo(f"f{min(size, 8)}")
        clock = np.nanmax(np.abs(origins), initial=0)
        if clock:
            spacing = float(stored.eps) * 2.0 ** np.floor(np.log2(clock))
        else:
            spacing = 0.0
        return cls(max(_ARITHMETIC, _ROUNDINGS * float(stored.eps)), float(2 * spacing))

    def learnt_from(self, times: Array, counts: Array | None = None) -> Self:
        """Return this precision, widened by the scatter of the times about their grid, if any.

        The scatter reveals even the rounding error of an origin that is no longer known.
        """
        grid = self.grid_of(times, counts)
        if grid is None:
            return self
        return replace(self, absolute=max(self.absolute, _NOISY_TERMS * grid.noise))

    def grid_of(
        self, times: Array, counts: Array | None = None, resolution: float = 0.0
    ) -> Grid | None:
        """Return the grid that the times lie on, if any. `resolution` is the user's own step."""
        return find_grid(times, counts, self.error, resolution)

    def as_typed(self) -> Self:
        """Return the precision for a time that a user typed twice, perhaps to only ten digits."""
        return replace(self, relative=max(self.relative, _TEN_DIGITS))

    def error(self, times: Value) -> Value:
        return self.absolute + self.relative * abs(times)

    def latest(self, edges: Value) -> Value:
        """Return the last time that still counts as on each edge."""
        return edges + self.error(edges)

    def earliest(self, edges: Value) -> Value:
        """Return the first time that counts as on each edge."""
        return edges - self.error(edges)

    def is_after(self, times: Value, others: Value) -> Value:
        return times > self.latest(others)

    def is_same(self, times: Value, others: Value) -> Value:
        return abs(times - others) <= self.error(others)

    def count_up_to(self, ordered: Array, edges: Value) -> Array:
        """Count the times that come before each edge, or on it."""
        finite = np.nan_to_num(edges)
        return np.searchsorted(ordered, edges + self.error(finite), side="right")

    def whole_steps(self, times: Value, step: float) -> Array:
        """Count the whole steps between 0 and each time."""
        return np.floor(self.latest(times) / step).astype(np.int64)

    def moved_onto(self, times: Array, edge: Value) -> Array:
        """Return the times, with those that count as on the edge set equal to it."""
        return np.where(self.is_same(times, edge), edge, times)

    def tied(self, times: Array) -> Array:
        """Return the times, with each set that counts as tied made equal to its earliest."""
        distinct, position = np.unique(times, return_inverse=True)
        is_new = np.ones(len(distinct), dtype=bool)
        is_new[1:] = ~self.is_same(distinct[1:], distinct[:-1])
        # Dense times form one long chain of near neighbours, which must not become one time.
        since_first = distinct - distinct[is_new][np.cumsum(is_new) - 1]
        with np.errstate(invalid="ignore"):
            is_new[1:] |= np.diff(np.floor(since_first / (2 * self.error(distinct)))) > 0
        return distinct[is_new][np.cumsum(is_new) - 1][position]

    def as_decimals(self, times: Array) -> Array:
        """Round 0.0299999713 to 0.03, if every one of the times is such a short decimal."""
        known = times[~np.isnan(times)]
        if not known.any():
            return times
        digits = int(-np.ceil(np.log10(_NOISY_TERMS * self.error(np.abs(known).max()))))
        is_decimal = self.is_same(np.round(known, digits), known).all()
        if is_decimal:
            return np.round(times, digits)
        return times


def restored_decimals(times: Array) -> Array:
    """Convert short floats to double precision, if they are all decimals that their type kept.

    Any others stay as they are, so that their type still tells their precision.
    """
    if times.dtype.kind != "f" or times.dtype.itemsize >= 8:
        return times
    known = times[np.isfinite(times)]
    if not known.any():
        return times.astype(float)
    spacing = float(np.spacing(np.abs(known).max()))
    if spacing > 1:  # not even whole numbers are kept
        return times
    decimals = np.round(times.astype(float), int(-np.ceil(np.log10(spacing))))
    is_whole = np.array_equal(decimals.astype(times.dtype), times, equal_nan=True)
    return decimals if is_whole else times


DOUBLE = Precision()  # of times in double precision, counted from near 0
