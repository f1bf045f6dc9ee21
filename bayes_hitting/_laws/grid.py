"""Detect the evenly spaced grid that times were recorded on; see docs/background/numerics.md."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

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
    for step in (float(f"{through_zero:.4g}"), through_zero):
        if np.abs(values - step * points).max() <= fitted.tolerance:
            return replace(fitted, step=step, origin=0.0)
    return fitted
