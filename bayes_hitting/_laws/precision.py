"""How precisely times are known: which of them are tied, and which side of an edge they fall.

No other module has a tolerance for times. A reader makes a `Precision` from the times as they were
stored, before it subtracts any, and the rows then carry it.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from .numerics import Array
from .ops import Value

_MOST_NOISE = 0.05  # in steps: how far from its point a time may lie
_LEAST_ON_GRID = 0.9  # the proportion of the times that must lie on a grid
_LEAST_REPEATED = 0.1  # a grid on which fewer times coincide is too fine to matter
_MOST_P_VALUE = 1e-6  # the probability that times with no grid lie as near to one
_CLEARLY_COARSER = 1.5  # as a ratio of steps
_FINEST_STEP = 3.0  # as a multiple of the known error
# The least ratio of the gaps between grid points to the gaps among the times at one point.
_CLEAR_JUMP = 8.0
# The step is refined on gaps of up to these many steps in turn, so longer gaps are counted right.
_GAPS_IN_TURN = (1.5, 4.5, 32.5, np.inf)
# Far more than sums and changes of unit lose in double precision, and far less than is measured.
_ARITHMETIC = 1e-10
_TEN_DIGITS = 1e-9
# A time is stored, may be rescaled, and is compared with another such time.
_ROUNDINGS = 3
# Two sums of two times each are compared.
_NOISY_TERMS = 4


@dataclass(frozen=True)
class Grid:
    """The points `origin + k * step`."""

    step: float
    origin: float  # from 0 up to the step
    tolerance: float  # a time this near a point is on it
    noise: float = 0.0  # how far from their points the times were found to lie

    def nearest(self, times: Value) -> Array:
        """Return the index k of the point nearest to each time."""
        return np.round((times - self.origin) / self.step).astype(np.int64)

    def distance(self, times: Value) -> Array:
        return np.abs(times - self.origin - self.step * self.nearest(times))

    def holds(self, times: Array, counts: Array | None = None) -> bool:
        """Return whether nearly all the times lie on the grid."""
        is_on_it = self.distance(times) <= self.tolerance
        return bool(np.average(is_on_it, weights=counts) >= _LEAST_ON_GRID)

    def is_coarser_than(self, other: "Grid | None") -> bool:
        return other is None or self.step > _CLEARLY_COARSER * other.step

    def whole_steps(self, durations: Value) -> Array:
        """Return the number of steps in each duration, rounded down."""
        return np.floor((durations + self.tolerance) / self.step).astype(np.int64)

    def rounded_up(self, times: Array) -> Array:
        """Return the first point at or after each time."""
        return self.origin - self.step * self.whole_steps(self.origin - times)


def find_grid(
    times: Array, counts: Array | None, error: Callable[[Value], Value], resolution: float
) -> Grid | None:
    """Return the coarsest grid that holds the times, if any. `error` gives their known error."""
    is_known = ~np.isnan(times)
    values, position = np.unique(times[is_known], return_inverse=True)
    counts = np.bincount(position, None if counts is None else counts[is_known])
    if not values.size:
        return None
    for firsts in _clusterings(values, counts):
        sizes = np.diff(firsts, append=len(values))
        is_repeated = np.repeat(np.add.reduceat(counts, firsts) > 1, sizes)
        cluster = np.repeat(np.arange(len(firsts)), sizes)
        # The repeated values come first, so that a few stray ones do not hide the grid.
        for chosen in (is_repeated, np.ones_like(is_repeated)):
            grid = _grid_through(values[chosen], cluster[chosen], error)
            if grid is not None and grid.holds(values, counts):
                return grid
    if resolution:
        for origin in (0.0, float(values[counts.argmax()] % resolution)):
            stated = Grid(resolution, origin, _MOST_NOISE * resolution)
            if stated.holds(values, counts):
                return stated
    return None


def _clusterings(values: Array, counts: Array) -> Iterator[Array]:
    """Yield clusterings of neighbouring values, coarsest first, as each cluster's first index."""
    gaps = np.diff(values)
    ordered = np.sort(gaps)
    jumps = np.flatnonzero(ordered[1:] > _CLEAR_JUMP * ordered[:-1])
    for widest in [*ordered[jumps[::-1]], 0.0]:
        firsts = np.append(0, np.flatnonzero(gaps > widest) + 1)
        if len(firsts) <= (1 - _LEAST_REPEATED) * counts.sum():
            yield firsts


def _grid_through(values: Array, cluster: Array, error: Callable[[Value], Value]) -> Grid | None:
    """Return the grid with one point in each cluster of the values, or None if there is none."""
    _, firsts, cluster = np.unique(cluster, return_index=True, return_inverse=True)
    if len(firsts) < 2:
        return None
    centres = (values[firsts] + np.maximum.reduceat(values, firsts)) / 2
    gaps = np.diff(centres)
    step = gaps.min()
    if step < _FINEST_STEP * error(np.abs(centres).max()):
        return None
    for most_steps in _GAPS_IN_TURN:
        short = gaps[gaps <= most_steps * step]
        step = short.sum() / np.round(short / step).sum()
    points = np.append(0, np.cumsum(np.round(gaps / step)))
    from_middle = points - points.mean()
    step = from_middle @ centres / (from_middle @ from_middle)
    origin = np.mean(centres - step * points)
    distances = np.abs(values - origin - step * points[cluster])
    noise = distances.max()
    if noise > _MOST_NOISE * step:
        return None
    # Any two clusters lie on some grid, so only the others are evidence of it.
    known_error = min(error(np.abs(values).max()), _MOST_NOISE * step)
    if noise > known_error and (2 * noise / step) ** (len(centres) - 2) > _MOST_P_VALUE:
        return None
    fitted = Grid(float(step), float(origin % step), float(2 * noise + known_error), float(noise))
    return _simplest(fitted, values)


def _simplest(fitted: Grid, values: Array) -> Grid:
    """Return the grid with a point at 0 and a short decimal step, if those fit as well."""
    points = np.round(values / fitted.step)
    if not points.any():
        return fitted
    through_zero = float(points @ values / (points @ points))
    short = float(f"{through_zero:.4g}")
    # A short step that is slightly off would move the far points off their edges.
    for step, margin in ((short, fitted.noise), (through_zero, 0.0)):
        if np.abs(values - step * points).max() <= fitted.tolerance - margin:
            return replace(fitted, step=step, origin=0.0)
    return fitted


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
