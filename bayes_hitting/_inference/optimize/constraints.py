"""Maximize the likelihood while a nonlinear quantity, such as a quantile of life, is held fixed.

Any point can be brought onto the constraint by changing the speed of time. That one direction
is therefore solved for, and the others are free.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ..._laws.numerics import Array
from ..._likelihood.likelihood import Likelihood
from ..._likelihood.objective import Evaluated
from .newton import Optimum, newton_maximize_holding, with_gradients

# Takes points of theta, the value that each is held at, and the quantity that each value is of. It
# is 0 where a point has that value, and it rises with the speed of time.
Constraint: TypeAlias = Callable[[Array, Array, Array], Array]

_MOST_CORRECTIONS = 50
_LONGEST_CORRECTION = 1.0  # in the log of the speed
_TOLERANCE = 1e-7  # for the last correction, after which the error is about its square
_LEAST_DERIVATIVE = 1e-12


def maximize_under(
    likelihood: Likelihood, constraint: Constraint, values: Array, which: Array, near: Array
) -> Optimum:
    """Return the best fit with each quantity in `which` at its value, starting from `near`."""
    time_powers = np.array([parameter.unit[1] for parameter in likelihood.family.parameters])
    faster = likelihood.spec.layout.from_logs(-1.0 * time_powers)

    def on_constraint(theta: Array, problems: Array) -> tuple[Array, Array, Array]:
        """Return the points moved onto the constraint, its gradients, and which converged."""

        def misses(points: Array) -> Array:
            own = np.resize(problems, len(points))
            return constraint(points, values[own], which[own])

        for _ in range(_MOST_CORRECTIONS):
            miss, normals = with_gradients(misses, theta)
            step = np.nan_to_num(-miss / np.maximum(normals @ faster, _LEAST_DERIVATIVE))
            theta = (
                theta + np.clip(step, -_LONGEST_CORRECTION, _LONGEST_CORRECTION)[:, None] * faster
            )
            if (is_settled := np.abs(step) < _TOLERANCE).all():
                break
        return theta, normals, is_settled & np.isfinite(miss)

    def objective(points: Array, problems: Array) -> Evaluated:
        if not len(points):  # every start has failed
            return np.empty(0), points
        theta, normals, is_held = on_constraint(points, problems)
        value, gradient = likelihood(theta, np.zeros_like(problems))
        multipliers = gradient @ faster / (normals @ faster)
        return np.where(is_held, value, -np.inf), gradient - multipliers[:, None] * normals

    problems = np.arange(len(values))
    with np.errstate(all="ignore"):
        start = on_constraint(near, problems)[0]
        directions = np.tile(faster, (len(start), 1))
        best = newton_maximize_holding(objective, directions, start @ faster, start, problems)
        return replace(best, point=on_constraint(best.point, problems)[0])
