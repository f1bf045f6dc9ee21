"""The forward solution before the intervention and the backward one after it, on one grid."""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._data.rows import CENSORED, EARLY_CENSORED, EARLY_END, Rows
from .._laws.numerics import Array
from .flow import Flow
from .grid import Grid


class Solution:
    """`before` and `after` are the two generators, as jets in their own parameters."""

    def __init__(
        self, grid: Grid, before: Array, after: Array, per_octave: int, step: float | None = None
    ) -> None:
        self.grid, self.before, self.after, self._stepping = grid, before, after, (per_octave, step)
        self.ones = np.ones(len(grid.x))

    def slowed(self, factor: float) -> "Solution":
        """The same, with every time multiplied by a factor."""
        per_octave, step = self._stepping
        return Solution(
            self.grid, self.before / factor, self.after / factor, per_octave, step and step * factor
        )

    @cached_property
    def forward(self) -> Flow:
        """The chance of being at each node, and not yet absorbed, a time after the start."""
        initial = np.zeros((len(self.before), len(self.ones)))
        initial[0, self.grid.origin] = 1
        return Flow(self.before, initial, *self._stepping)

    @cached_property
    def backward(self) -> Flow:
        """From each node, the density of the time to the threshold."""
        return Flow(np.ascontiguousarray(self.after.mT), -self.after.sum(axis=2), *self._stepping)

    def survival(self, r: Array) -> Array:
        """From each node, the chance of lasting beyond each r: the density summed from there on."""
        density = self.backward.at(r)
        value = self.accumulate_after(density[0].T)
        changes = (
            part.T + change @ value
            for part, change in zip(density[1:], self.after[1:], strict=True)
        )
        return np.stack([value, *map(self.accumulate_after, changes)]).mT

    @cached_property
    def _factors(self) -> list[tuple[Array, Array]]:
        return [linalg.lu_factor(-jet[0], check_finite=False) for jet in (self.before, self.after)]

    def accumulate_before(self, rate: Array, transposed: bool = False) -> Array:
        """From each node, the mean of a rate summed until the passage, with no intervention."""
        return linalg.lu_solve(self._factors[0], rate, int(transposed), check_finite=False)

    def accumulate_after(self, rate: Array) -> Array:
        return linalg.lu_solve(self._factors[1], rate, check_finite=False)

    @cached_property
    def time_left(self) -> Array:
        """From each node, the mean time to the passage with no intervention."""
        return self.accumulate_before(self.ones)

    @cached_property
    def occupation(self) -> Array:
        """The mean time spent at each node in one passage."""
        return self.accumulate_before(np.eye(1, len(self.ones), self.grid.origin)[0], True)

    @cached_property
    def mean_passage(self) -> float:
        return float(self.occupation.sum())

    @cached_property
    def stationary(self) -> Array:
        return self.occupation / self.mean_passage

    def given(self, s: Array) -> Array:
        """The law of the node at the intervention, for units that lasted to each s."""
        mass = self.forward.at(s)[0]
        return mass / mass.sum(axis=1, keepdims=True)

    def from_start(self, rows: Rows) -> tuple[Array, Array]:
        """Each row's term for a unit followed from its start, and its log's derivatives."""
        mass = self.forward.at(rows.s)
        partner = self.backward.at(rows.r)
        partner[:, rows.kind == CENSORED] = self.survival(rows.r[rows.kind == CENSORED])
        early, outflow = rows.kind == EARLY_END, -self.before.sum(axis=2)
        partner[:, ~rows.reached] = 0
        partner[0, rows.kind == EARLY_CENSORED], partner[0, early] = 1, outflow[0]

        first = np.einsum("jin,in->ji", mass, partner[0])
        first[1:, early] += outflow[1:] @ mass[0, early].T
        by_after = np.einsum("in,jin->ji", mass[0], partner[1:])
        return first[0], np.concatenate([first[1:], by_after]) / first[0]

    def divisor(self, s: Array, design: str) -> tuple[Array, Array]:
        """What a design divides each of those terms by, and its log's derivatives."""
        value, derivatives = (
            np.ones(len(s)),
            np.zeros((len(self.before) + len(self.after) - 2, len(s))),
        )
        by_before = derivatives[: len(self.before) - 1]
        if design == "stationary":
            value *= self.mean_passage
            by_before += (self.before[1:] @ self.time_left @ self.stationary)[:, None]
        elif design == "conditional":
            alive = self.forward.at(s).sum(axis=2)
            value, by_before[:] = alive[0], alive[1:] / alive[0]
        return value, derivatives
