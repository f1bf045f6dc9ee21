"""The law of (S, R) for any diffusion before and after the intervention."""

from copy import copy
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError, check_finite, check_probability, shown
from .._laws.law import JointLaw, Univariate
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord, warn
from . import margins
from .flow import one_thread
from .margins import verified
from .mesh import NEGLIGIBLE, checked_coefficients, element_edges, lowest_point
from .process import Diffusion, Elements
from .solution import Solution, first_time, log_of, time_after

_MOST_NODES = 700


class SolvedLaw(JointLaw):
    """A law read off solutions of the two equations: the finest first, and others to check it."""

    _block = 8192
    _lower = -np.inf
    _harmless = 0.0  # as in `Margin`

    def __init__(self, solution: Solution) -> None:
        self._solutions = self._position_solutions = [solution]

    @property
    def before(self) -> Univariate:
        return margins.Before(self._solutions)

    @property
    def after(self) -> Univariate:
        return margins.After(self._solutions)

    @property
    def position(self) -> Univariate:
        return margins.Position(self._position_solutions, self._lower)

    def position_given(self, s: ArrayLike) -> Univariate:
        return margins.Position(self._position_solutions, self._lower, self._checked_s(s))

    def after_given(self, s: ArrayLike) -> Univariate:
        return margins.After(self._solutions, self._checked_s(s))

    def pdf(self, s: ArrayLike, r: ArrayLike) -> Array:
        harmless = 1e-5 / float(np.prod(self.mean()))  # which solves, so the copy need not
        lenient = copy(self)
        lenient._harmless = harmless
        return np.exp(lenient.logpdf(s, r))

    def _logpdf(self, s: Array, r: Array) -> Array:
        return log_of(verified(self._solutions, _joint, s, r, harmless=self._harmless))

    def _log_censored(self, s: Array, r: Array) -> Array:
        return log_of(verified(self._solutions, lambda x: _joint(x, s, r, event_observed=False)))

    def _cdf(self, s: Array, r: Array) -> Array:
        def reading(solution: Solution) -> Array:
            ended = solution.accumulate_before(1 - solution.survival(r)[0].T).T
            later = (solution.forward.at(s)[0] * ended).sum(axis=1)
            return (ended[:, solution.grid.origin] - later) / solution.mean_passage

        return verified(self._solutions, reading, harmless=1e-6)

    def _covariance(self) -> Array:
        def cross_moment(solution: Solution) -> Array:
            left = solution.accumulate_after(solution.ones)
            return solution.stationary @ solution.accumulate_before(left)

        return verified(self._solutions, cross_moment) - self.before.mean() * self.after.mean()

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        s = first_time(self._solutions[0], rng, size, stationary=True)
        return np.stack([s, time_after(self._solutions[0], rng, s)], axis=-1)

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        total = first_time(self._solutions[0], rng, s.shape, stationary=False)
        r = time_after(self._solutions[0], rng, np.minimum(s, total))
        return np.stack([np.minimum(s, total), np.where(total > s, r, np.nan)], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        self.after_given(np.unique(s)).mean()  # warns of an s that the grid cannot resolve
        return time_after(self._solutions[0], rng, s)


def _joint(solution: Solution, s: Array, r: Array, event_observed: bool = True) -> Array:
    mass = solution.forward.at(s)[0]
    passage = (solution.backward.at if event_observed else solution.survival)(r)[0]
    return np.einsum("in,in->i", mass, passage) / solution.mean_passage


class DiffusionHittingTimes(SolvedLaw):
    """The distribution of the times S before and R after an intervention on any diffusion.

    It has the methods of `HittingTimes`. The forward and backward equations are solved once, on
    first use, on a grid that is refined until `error` is within `tolerance`. A value that the grid
    cannot resolve, far in a tail, comes with a `ResultWarning`.

    Parameters
    ----------
    before, after : Diffusion
        The process before and after the intervention.
    start : float, default 0
        Where the process starts.
    threshold : float, default 1
        The level, above the start, at which the event happens.
    lower : float, optional
        A reflecting bound, at or below the start.
    tolerance : float, default 1e-4
        The wanted error of the log density over the central 99% of the distribution.

    Raises
    ------
    InputError
        If a mean passage time is infinite, or a variance is not positive where the process goes.
    """

    def __init__(
        self,
        before: Diffusion,
        after: Diffusion,
        start: float = 0.0,
        threshold: float = 1.0,
        lower: float | None = None,
        tolerance: float = 1e-4,
    ) -> None:
        for name, process in (("before", before), ("after", after)):
            if not isinstance(process, Diffusion):
                raise InputError(f"{name} must be a Diffusion(drift, var), not {shown(process)}.")
        self._processes = before, after
        self._start = check_finite("start", start)
        self._threshold = check_finite("threshold", threshold)
        if lower is None:
            given = -np.inf
        else:
            given = check_finite("lower", lower)
        self._lower = max(given, before._floor, after._floor)
        self._tolerance = check_probability("tolerance", tolerance)
        if not self._lower <= self._start < self._threshold:
            raise InputError(
                f"start={start:g} must be below threshold={threshold:g}, and not below the lower "
                f"bound {self._lower:g}."
            )
        if given < self._lower and before._floor != after._floor:
            raise InputError(
                "One process is a Feller process, which stays above 0, and the other is not. Give "
                "lower=0 to reflect the other at 0."
            )
        for process in self._processes:
            checked_coefficients(process, np.linspace(start, threshold, 200)[1:], strictly=True)
        self._bottom = self._lowest(NEGLIGIBLE)
        self._edges = element_edges(self._processes, self._bottom, self._start, self._threshold)

    def __repr__(self) -> str:
        bound = ""
        if np.isfinite(self._lower):
            bound = f", lower={self._lower:g}"
        return f"DiffusionHittingTimes(start={self._start:g}, threshold={self._threshold:g}{bound})"

    @property
    def error(self) -> float:
        """The estimated largest error of the log density over the central 99% of the mass.

        It is the difference from a solution of lower degree, so it errs on the large side.
        """
        return self._refinement[1]

    def _lowest(self, negligible: float) -> float:
        ends = (self._start, self._threshold, self._lower, negligible)
        return min(lowest_point(process, *ends) for process in self._processes)

    def _solve(self, edges: Array, degree: int, per_octave: int) -> Solution:
        grid = Elements(edges, self._start, degree)
        coefficients = (checked_coefficients(x, grid.x, strictly=False) for x in self._processes)
        before, after = (grid.generator(*pair)[None] for pair in coefficients)
        return Solution(grid, before, after, per_octave)

    def _pair(self, density: float, around_start: bool = False) -> list[Solution]:
        """Return a solution, and a rougher one that differs in degree, time step and depth."""
        shape = (self._start, self._threshold, density, around_start)
        fine = element_edges(self._processes, self._bottom, *shape)
        rough = element_edges(self._processes, self._lowest(100 * NEGLIGIBLE), *shape)
        per_octave = 16 * 2 ** int(np.ceil(np.log2(max(len(fine) / 16, 1))))
        return [self._solve(fine, 9, 2 * per_octave), self._solve(rough, 7, per_octave)]

    @cached_property
    def _refinement(self) -> tuple[list[Solution], float, float]:
        density = 1.0
        best = None
        while True:
            solutions = self._pair(density)
            error = _disagreement(*solutions)
            if best is None or error < best[1]:
                best = (solutions, error, density)
            if error <= self._tolerance or 1.5 * len(solutions[0].ones) > _MOST_NODES:
                break
            density *= 1.5
        if best[1] > 0.1:
            raise InputError(
                "The equations could not be solved: the process is too nearly deterministic, its "
                "coefficients are not smooth, or it almost never reaches the threshold."
            )
        if best[1] > self._tolerance:
            warn(
                WarningRecord(
                    Kind.NUMERICAL_ERROR,
                    f"The finest grid leaves an error of {best[1]:.1g}, above the tolerance.",
                )
            )
        return best

    @property
    def _solutions(self) -> list[Solution]:  # type: ignore[override]
        return self._refinement[0]

    @cached_property
    def _position_solutions(self) -> list[Solution]:  # type: ignore[override]
        return self._pair(min(self._refinement[2], 1.5), around_start=True)


@one_thread
def _disagreement(fine: Solution, rough: Solution) -> float:
    """Return the largest difference in log density, at quantiles of S and of R given S."""

    def nearest(times: Array, survival: Array, probabilities: list[float]) -> Array:
        return times[(survival[..., None] < 1 - np.array(probabilities)).argmax(axis=-2)]

    with np.errstate(all="ignore"):
        times = fine.forward.times_until_spent()[::2]
        survival = fine.forward.at(times)[0] @ fine.time_left / fine.mean_passage
        s = nearest(times, survival, [0.002, 0.05, 0.25, 0.5, 0.75, 0.95, 0.995])
        times = fine.backward.times_until_spent()[::2]
        survival = fine.given(s) @ fine.survival(times)[0].T
        r = nearest(times, survival, [0.005, 0.1, 0.5, 0.9, 0.995])
        values = [_joint(x, np.repeat(s, r.shape[1]), r.ravel()) for x in (fine, rough)]
        return float(np.nan_to_num(np.abs(np.log(values[0] / values[1])).max(), nan=np.inf))
