"""A damped Newton ascent that solves many small problems side by side."""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np

from ..._laws.numerics import Array, Objective

LIMIT = 45.0  # on every coordinate; a search that gets here has found no maximum
_DIFFERENCE_STEP = 1e-5  # for differences of an exact gradient
_STEP_FOR_VALUES = 1e-4
_LONGEST_STEP = 2.0
_GAIN_TOLERANCE = 1e-9
_MOST_STEPS = 120
_MOST_QUASI_STEPS = 40
_MOST_STALLS = 4  # steps that gain almost none of what they promised
_State = tuple[Array, Array, Array]  # each problem's point, value and gradient


@dataclass(frozen=True, eq=False)
class Optimum:
    point: Array  # (problems, p)
    value: Array
    information: Array  # (problems, p, p): minus the Hessian
    converged: Array

    def __getitem__(self, key: Array | int | slice) -> "Optimum":
        return Optimum(*(getattr(self, field.name)[key] for field in fields(self)))

    def peaks_only(self) -> "Optimum":
        """Return a copy with a value of minus infinity wherever the search did not converge."""
        return replace(self, value=np.where(self.converged, self.value, -np.inf))

    def improve(self, where: Array, rival: "Optimum") -> None:
        """Take the rival's answer to the problems `where`, wherever it is the better one."""
        with np.errstate(invalid="ignore"):
            gain = rival.value - self.value[where]
        better = (gain > 1e-7) | (rival.converged & ~self.converged[where] & (gain > -1e-7))
        for field in fields(self):
            getattr(self, field.name)[where[better]] = getattr(rival, field.name)[better]


def information_at(objective: Objective, point: Array, which: Array) -> Array:
    """Return minus the Hessian, by central differences of the gradient."""
    count, size = point.shape
    steps = _DIFFERENCE_STEP * np.concatenate([np.eye(size), -np.eye(size)])
    nearby = (point[:, None] + steps).reshape(-1, size)
    gradients = objective(nearby, np.repeat(which, 2 * size))[1].reshape(count, 2, size, size)
    differences = (gradients[:, 1] - gradients[:, 0]) / (2 * _DIFFERENCE_STEP)
    return (differences + differences.mT) / 2


def with_gradients(function: Callable[[Array], Array], points: Array) -> tuple[Array, Array]:
    """Return a function's values and their gradients, by central differences in one call.

    The function gives one value for each of several points, or several values for a single point.
    """
    size = points.shape[1]
    offsets = _STEP_FOR_VALUES * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    found = function((points + offsets[:, None]).reshape(-1, size))
    here, above, below = np.split(found.reshape(len(offsets), -1), [1, 1 + size])
    return here[0], (above - below).T / (2 * _STEP_FOR_VALUES)


def newton_maximize(objective: Objective, start: Array, which: Array | None = None) -> Optimum:
    """Find a local maximum from each start, or follow a ridge until nothing is left to gain."""
    if which is None:
        which = np.arange(len(start))
    point = np.clip(start, 1 - LIMIT, LIMIT - 1)
    information = np.zeros((*point.shape, point.shape[1]))
    converged = np.zeros(len(point), dtype=bool)
    stalls = np.zeros(len(point), dtype=int)
    with np.errstate(all="ignore"):
        value, gradient = objective(point, which)
        value = np.where(np.isfinite(value + gradient.sum(axis=1)), value, -np.inf)
        state = (point, value, gradient)
        active = np.flatnonzero(np.isfinite(value))
        _approach_by_bfgs(objective, state, which, active)
        for _ in range(_MOST_STEPS):
            if not active.size:
                break
            curvature = information_at(objective, point[active], which[active])
            finite = np.isfinite(curvature).all(axis=(1, 2))
            active = active[finite]
            information[active] = curvature[finite]
            step, gain, peaked = _newton_step(information[active], gradient[active])

            done = (gain < _GAIN_TOLERANCE) & peaked
            converged[active[done]] = True
            active = active[~done]
            step = step[~done]
            gain = gain[~done]
            peaked = peaked[~done]
            previous = value[active]
            moved = _line_search(objective, state, which, active, step, gain)
            stalls[active] += value[active] - previous < 5e-3 * gain
            stuck = ~moved | (stalls[active] >= _MOST_STALLS)
            converged[active[stuck & (gain < 1e-6) & peaked]] = True
            active = active[~stuck & (np.abs(point[active]).max(axis=1) < LIMIT)]
    return Optimum(point, value, information, converged)


@dataclass(frozen=True, eq=False)
class Restricted:
    """An objective on `anchor` plus the span of `free`, with one problem in each of their rows."""

    objective: Objective
    anchor: Array
    free: Array
    which: Array

    def expand(self, point: Array, problem: Array | slice = slice(None)) -> Array:
        return self.anchor[problem] + np.einsum("ki,kij->kj", point, self.free[problem])

    def __call__(self, point: Array, problem: Array) -> tuple[Array, Array]:
        value, gradient = self.objective(self.expand(point, problem), self.which[problem])
        return value, np.einsum("kij,kj->ki", self.free[problem], gradient)


def climb(objective: Objective, start: Array) -> tuple[Array, Array]:
    """Return the points and heights that the quick first part of the search reaches."""
    which = np.arange(len(start))
    point = start.copy()
    with np.errstate(all="ignore"):
        value, gradient = objective(start, which)
        active = np.flatnonzero(np.isfinite(value + gradient.sum(axis=1)))
        _approach_by_bfgs(objective, (point, value, gradient), which, active)
    return point, value


def newton_maximize_holding(
    objective: Objective, directions: Array, targets: Array, start: Array, which: Array
) -> Optimum:
    """Maximize with `direction @ point` held at its target, one problem in each row.

    The points have all their coordinates, but the information covers only the free directions.
    """
    free = np.linalg.svd(directions[:, None])[2][:, 1:]
    anchor = directions * (targets / (directions**2).sum(axis=1))[:, None]
    return newton_maximize_within(objective, anchor, free, start, which)


def newton_maximize_within(
    objective: Objective, anchor: Array, free: Array, start: Array, which: Array
) -> Optimum:
    """Maximize over `anchor` plus the span of the orthonormal `free`, one problem in each row."""
    restricted = Restricted(objective, anchor, free, which)
    best = newton_maximize(restricted, np.einsum("kij,kj->ki", free, start))
    return replace(best, point=restricted.expand(best.point))


def _approach_by_bfgs(objective: Objective, state: _State, which: Array, active: Array) -> None:
    """Move the points most of the way to their maxima, by BFGS steps of one gradient each."""
    point, value, gradient = state
    size = point.shape[1]
    nearby = (point[active, None] + _DIFFERENCE_STEP * np.eye(size)).reshape(-1, size)
    shifted = objective(nearby, np.repeat(which[active], size))[1].reshape(-1, size, size)
    differences = (gradient[active, None] - shifted) / _DIFFERENCE_STEP
    halves = np.nan_to_num(differences, posinf=0, neginf=0) / 2  # so that the sum cannot overflow
    curvature, axes = np.linalg.eigh(halves + halves.mT)
    inverse = axes / np.maximum(np.abs(curvature), 1e-2)[:, None] @ axes.mT
    for _ in range(_MOST_QUASI_STEPS):
        step = np.einsum("kij,kj->ki", inverse, gradient[active])
        step /= np.maximum(np.abs(step).max(axis=1, keepdims=True), 1)
        gain = (step * gradient[active]).sum(axis=1)
        going = (gain > _GAIN_TOLERANCE / 10) & (np.abs(point[active]).max(axis=1) < LIMIT - 2)
        active = active[going]
        step = step[going]
        gain = gain[going]
        inverse = inverse[going]
        if not active.size:
            return
        old_point = point[active]
        old_gradient = gradient[active]
        previous = value[active]
        moved = _line_search(objective, state, which, active, step, gain)
        taken = point[active] - old_point
        change = old_gradient - gradient[active]
        bend = (taken * change).sum(axis=1)
        weighted = taken * np.where(bend > 0, 1 / bend, 0.0)[:, None]
        projection = np.eye(size) - weighted[:, :, None] * change[:, None]
        inverse = projection @ inverse @ projection.mT + weighted[:, :, None] * taken[:, None]
        moved &= value[active] - previous > 1e-3 * gain - 1e-8
        active = active[moved]
        inverse = inverse[moved]


def _newton_step(information: Array, gradient: Array) -> tuple[Array, Array, Array]:
    """Return a step that is always uphill, its expected gain, and whether no axis curves up."""
    curvature, axes = np.linalg.eigh(information)
    derivative = np.einsum("kij,ki->kj", axes, gradient)
    along = np.clip(
        derivative / np.maximum(np.abs(curvature), 1e-12), -_LONGEST_STEP, _LONGEST_STEP
    )
    peaked = curvature[:, 0] > -1e-4 - 1e-9 * curvature[:, -1]
    return np.einsum("kij,kj->ki", axes, along), (along * derivative).sum(axis=1), peaked


def _line_search(
    objective: Objective, state: _State, which: Array, active: Array, step: Array, gain: Array
) -> Array:
    """Halve each step until the value rises, update `state` in place, and return which moved."""
    point, value, gradient = state
    moved = np.zeros(len(active), dtype=bool)
    waiting = np.arange(len(active))
    for halvings in range(30):
        if not waiting.size:
            break
        rows = active[waiting]
        trial = point[rows] + step[waiting] / 2**halvings
        new_value, new_gradient = objective(trial, which[rows])
        # This near the maximum, rounding can hide a real gain: trust a full Newton step.
        slack = np.where((halvings == 0) & (gain[waiting] < 1e-6), 1e-8, 0.0)
        improved = (new_value > value[rows] - slack) & np.isfinite(new_value + new_gradient.sum(1))
        rows = rows[improved]
        point[rows] = trial[improved]
        value[rows] = new_value[improved]
        gradient[rows] = new_gradient[improved]
        moved[waiting[improved]] = True
        waiting = waiting[~improved]
    return moved
