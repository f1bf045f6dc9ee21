"""Sums over many ranges of positions at once, with no subtraction.

Differences of running totals would lose a small sum that follows a large one, as a late risk set
does. Instead each range is made of a few blocks, whose lengths are powers of two.
"""

import numpy as np
from scipy import sparse

from .._laws.numerics import Array


class Ranges:
    """Range i holds the positions from `first[i]` up to, but not including, `beyond[i]`."""

    def __init__(self, first: Array, beyond: Array, size: int) -> None:
        # As in a heap: block k is made of blocks 2k and 2k + 1, and position j is block size + j.
        self._blocks_of_ranges = _blocks_that_make_up(first + size, beyond + size, 2 * size)
        self._positions_of_blocks = _positions_in_blocks(size)
        # Transposing takes longer than a small product, and each resample needs several.
        self._ranges_of_blocks = self._blocks_of_ranges.T
        self._blocks_of_positions = self._positions_of_blocks.T

    def sum_in_each(self, by_position: Array) -> Array:
        """Return, for each range, the sum over its positions."""
        return self._blocks_of_ranges @ (self._positions_of_blocks @ by_position)

    def sum_at_each_position(self, by_range: Array) -> Array:
        """Return, for each position, the sum over the ranges that hold it."""
        return self._blocks_of_positions @ (self._ranges_of_blocks @ by_range)


def _blocks_that_make_up(low: Array, high: Array, count: int) -> sparse.csr_array:
    ranges = [np.empty(0, dtype=np.int64)]
    blocks = [np.empty(0, dtype=np.int64)]
    while (is_left := low < high).any():
        takes_low = is_left & (low % 2 == 1)
        takes_high = is_left & (high % 2 == 1)
        ranges += [np.flatnonzero(takes_low), np.flatnonzero(takes_high)]
        blocks += [low[takes_low], high[takes_high] - 1]
        low = (low + 1) // 2
        high = high // 2
    return _ones_at(ranges, blocks, (len(low), count))


def _positions_in_blocks(size: int) -> sparse.csr_array:
    blocks = [np.arange(size) + size]
    positions = [np.arange(size)]
    while (has_parent := blocks[-1] > 1).any():
        blocks.append(blocks[-1][has_parent] // 2)
        positions.append(positions[-1][has_parent])
    return _ones_at(blocks, positions, (2 * size, size))


def _ones_at(rows: list[Array], columns: list[Array], shape: tuple[int, int]) -> sparse.csr_array:
    where = (np.concatenate(rows), np.concatenate(columns))
    return sparse.csr_array((np.ones(len(where[0])), where), shape=shape)
