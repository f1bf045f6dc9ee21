"""The one-dimensional laws of a general diffusion, read off a `Solution`."""

from collections.abc import Callable, Sequence
from copy import copy

import numpy as np
from numpy.typing import ArrayLike

from .._laws.law import Univariate
from .._laws.numerics import Array, in_blocks
from .._warnings import Kind, WarningRecord, warn
from .flow import one_thread
from .solution import Solution, log_of

Reading = Callable[..., Array]  # takes a solution, then arrays
_DISAGREEMENT = 0.01


@one_thread
def verified(
    solutions: Sequence[Solution], reading: Reading, *arrays: Array, harmless: float = 0.0
) -> Array:
    """Read a value off the finest solution, and warn where a coarser one disagrees."""
    value, *others = (reading(solution, *arrays) for solution in solutions)
    allowed = _DISAGREEMENT * np.abs(value) + harmless
    if any(not np.all(np.abs(value - other) <= allowed) for other in others):
        warn(
            WarningRecord(
                Kind.NUMERICAL_ERROR,
                "Some values lie too far in a tail, or are too sharp, for the grid to resolve, "
                "and may be wrong by more than 1%.",
                "Give a smaller tolerance= to refine the grid.",
            )
        )
    return value


class Margin(Univariate):
    """A law that is conditional on S = s if `s` is passed, and marginal otherwise."""

    _harmless = 0.0  # an absolute error in the density

    def __init__(self, solutions: Sequence[Solution], *s: Array) -> None:
        super().__init__(*s)
        self._solutions = solutions

    _density: Reading
    _survival: Reading
    _moments: Reading  # the first two moments

    def pdf(self, x: ArrayLike) -> Array:
        # A small absolute error is harmless in a density, though not in its log.
        lenient = copy(self)
        lenient._harmless = 1e-5 / float(np.sqrt(np.max(self.var(), initial=1e-300)))
        return np.exp(lenient.logpdf(x))

    def _logpdf(self, x: Array, *s: Array) -> Array:
        return log_of(verified(self._solutions, self._density, x, *s, harmless=self._harmless))

    def _sf(self, x: Array, *s: Array) -> Array:
        return verified(self._solutions, self._survival, x, *s, harmless=1e-6)

    def _cdf(self, x: Array, *s: Array) -> Array:
        return 1 - self._sf(x, *s)

    def mean(self) -> Array:
        return self._summary(lambda solution, *s: self._moments(solution, *s)[0])

    def var(self) -> Array:
        def variance(solution: Solution, *s: Array) -> Array:
            first, second = self._moments(solution, *s)
            return np.maximum(second - first**2, 0)

        return self._summary(variance)

    def _summary(self, reading: Reading) -> Array:
        if not self._parameters:
            return np.ravel(verified(self._solutions, reading))[0]
        return in_blocks(lambda s: verified(self._solutions, reading, s), *self._parameters)


def _weights(solution: Solution, *s: Array) -> Array:
    if s:
        return solution.given(*s)
    return solution.stationary[None]


class Before(Margin):
    def _density(self, solution: Solution, s: Array) -> Array:
        return solution.forward.at(s)[0].sum(axis=1) / solution.mean_passage

    def _survival(self, solution: Solution, s: Array) -> Array:
        return solution.forward.at(s)[0] @ solution.time_left / solution.mean_passage

    def _moments(self, solution: Solution) -> Array:
        left = solution.time_left
        return np.array([left, 2 * solution.accumulate_before(left)]) @ solution.stationary


class After(Margin):
    def _density(self, solution: Solution, r: Array, *s: Array) -> Array:
        return (_weights(solution, *s) * solution.backward.at(r)[0]).sum(axis=1)

    def _survival(self, solution: Solution, r: Array, *s: Array) -> Array:
        return (_weights(solution, *s) * solution.survival(r)[0]).sum(axis=1)

    def _moments(self, solution: Solution, *s: Array) -> Array:
        left = solution.accumulate_after(solution.ones)
        return np.array([left, 2 * solution.accumulate_after(left)]) @ _weights(solution, *s).T


class Position(Margin):
    def __init__(self, solutions: Sequence[Solution], lower: float, *s: Array) -> None:
        super().__init__(solutions, *s)
        grid = solutions[0].grid
        self._start = grid.x[grid.origin]
        self._bounds = (lower, grid.edges[-1])

    def _support(self) -> tuple[float, float]:
        return self._bounds

    def _logpdf(self, x: Array, *s: Array) -> Array:
        below = x < self._solutions[0].grid.edges[0]
        if below.any() and not self._harmless:
            warn(
                WarningRecord(
                    Kind.NUMERICAL_ERROR,
                    "Some positions lie below the grid, where the density is taken as zero.",
                )
            )
        return super()._logpdf(x, *s)

    def _density(self, solution: Solution, x: Array, *s: Array) -> Array:
        grid = solution.grid
        return (_weights(solution, *s) / grid.weights * grid.basis(x)).sum(axis=1)

    def _survival(self, solution: Solution, x: Array, *s: Array) -> Array:
        grid = solution.grid
        return 1 - (_weights(solution, *s) / grid.weights * grid.basis(x, True)).sum(axis=1)

    def _moments(self, solution: Solution, *s: Array) -> Array:
        x = solution.grid.x - self._start
        return np.array([x, x**2]) @ _weights(solution, *s).T

    def mean(self) -> Array:
        # As a distance from the threshold, which is never near zero.
        span = self._bounds[1] - self._start
        return self._bounds[1] - self._summary(lambda *given: span - self._moments(*given)[0])
