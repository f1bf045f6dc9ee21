"""The forward and backward solutions on one grid, and draws by inverting them."""

from functools import cached_property

import numpy as np
from scipy import linalg
from scipy.special import ndtr, ndtri

from .._laws.numerics import Array, in_blocks
from .._laws.ops import Term
from .flow import Flow, one_thread
from .process import Elements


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


def _probit(survival: Array) -> Array:
    return -ndtri(np.clip(survival, 1e-15, 1 - 1e-15))


def _invert(times: Array, survival: Array, z: Array) -> Array:
    """Return the time at which each row's probit reaches its z, by linear interpolation."""
    if survival.ndim == 1:
        return np.interp(z, np.maximum.accumulate(_probit(survival)), times)
    above = np.clip((survival > ndtr(-z)[:, None]).sum(axis=1), 1, len(times) - 1)
    low, high = (_probit(survival[np.arange(len(z)), i]) for i in (above - 1, above))
    return times[above - 1] + np.clip((z - low) / (high - low), 0, 1) * np.diff(times)[above - 1]


def _refined(times: Array) -> Array:
    return np.sort(np.append(times, (times[1:] + times[:-1]) / 2))


def first_time(
    solution: Solution, rng: np.random.Generator, size: tuple[int, ...], stationary: bool
) -> Array:
    """Draw S in the stationary design, or else the passage time with no intervention."""
    times = _refined(_refined(solution.forward.times_until_spent()))
    left = solution.time_left / solution.mean_passage
    survival = solution.forward.at(times)[0] @ (left if stationary else solution.ones)
    return np.asarray(_invert(times, survival, rng.standard_normal(size)))


def time_after(solution: Solution, rng: np.random.Generator, s: Array) -> Array:
    times = solution.backward.times_until_spent()
    table = solution.survival(times)[0].T

    def block(s: Array, z: Array) -> Array:
        return _invert(times, solution.given(s) @ table, z)

    return in_blocks(block, s, np.asarray(rng.standard_normal(s.shape)))
