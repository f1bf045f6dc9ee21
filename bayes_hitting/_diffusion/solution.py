"""The forward solution before the intervention and the backward one after it, on one grid."""

from functools import cached_property

import numpy as np
from scipy import linalg

from .._laws.numerics import Array
from .._laws.terms import Term
from .elements import Elements
from .flow import Flow, one_thread


class Solution:
    """The solutions for the generators `before` and `after`, each a jet in its own parameters."""

    def __init__(
        self,
        grid: Elements,
        before: Array,
        after: Array,
        per_octave: int,
        step: float | None = None,
    ) -> None:
        self.grid = grid
        self.before = before
        self.after = after
        self._stepping = (per_octave, step)
        self.ones = np.ones(len(grid.x))

    @cached_property
    def forward(self) -> Flow:
        """The probability of being at each node, not yet absorbed, by time since the start."""
        initial = np.zeros((len(self.before), len(self.ones)))
        initial[0, self.grid.origin] = 1
        return Flow(self.before, initial, *self._stepping)

    @cached_property
    def backward(self) -> Flow:
        """The density of the time to the threshold from each node, after the intervention."""
        return Flow(np.ascontiguousarray(self.after.mT), -self.after.sum(axis=2), *self._stepping)

    def survival(self, r: Array) -> Array:
        """Return the probability of surviving beyond each r from each node."""
        density = self.backward.at(r)
        value = self.accumulate_after(density[0].T)
        by_parameter = zip(density[1:], self.after[1:], strict=True)
        changes = (part.T + change @ value for part, change in by_parameter)
        return np.stack([value, *map(self.accumulate_after, changes)]).mT

    @cached_property
    def _factors(self) -> list[tuple[Array, Array]]:
        return [linalg.lu_factor(-jet[0], check_finite=False) for jet in (self.before, self.after)]

    def accumulate_before(self, rate: Array, transposed: bool = False) -> Array:
        """Return, by starting node, the mean integral of a rate over an untreated passage."""
        return linalg.lu_solve(self._factors[0], rate, int(transposed), check_finite=False)

    def accumulate_after(self, rate: Array) -> Array:
        return linalg.lu_solve(self._factors[1], rate, check_finite=False)

    @cached_property
    def time_left(self) -> Array:
        """The mean time to the threshold from each node, with no intervention."""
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
        """Return the distribution of the node at the intervention, given survival to each s."""
        mass = self.forward.at(s)[0]
        return mass / mass.sum(axis=1, keepdims=True)

    @one_thread
    def log_term(self, term: Term, s: Array, r: Array) -> tuple[Array, Array]:
        """Return a term's logs, and their derivatives in the generators' own parameters."""
        by_after = np.zeros((len(self.after) - 1, len(s)))
        if term is Term.MEAN_LIFETIME:
            gradient = self.before[1:] @ self.time_left @ self.occupation
            jet = np.tile(np.append(self.mean_passage, gradient)[:, None], len(s))
        elif term is Term.SURVIVAL_BEFORE:
            jet = self.forward.at(s).sum(axis=2)
        elif term is Term.EVENT_BEFORE:
            mass = self.forward.at(s)
            outflow = -self.before.sum(axis=2)
            jet = mass @ outflow[0]
            jet[1:] += outflow[1:] @ mass[0].T
        else:
            mass = self.forward.at(s)
            if term is Term.EVENT_AFTER:
                passage = self.backward.at(r)
            else:
                passage = self.survival(r)
            jet = np.einsum("jin,in->ji", mass, passage[0])
            by_after = np.einsum("in,jin->ji", mass[0], passage[1:])
        return log_of(jet[0]), np.concatenate([jet[1:], by_after]) / jet[0]


def log_of(value: Array) -> Array:
    """Return the log, or -inf where rounding has left a vanishing density below zero."""
    with np.errstate(divide="ignore"):
        return np.log(np.maximum(value, 0))
