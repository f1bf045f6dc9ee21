"""Profile limits of a figure that is no linear function of theta, such as a quantile of life."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
from scipy.optimize import minimize
from scipy.special import ndtri

from ..._laws.numerics import Array
from .point_estimate import PointFit

# Takes points of theta, and a value of the figure for each. It is 0 where the two go together.
Gap: TypeAlias = Callable[[Array, Array], Array]

_DIFFERENCE_STEP = 1e-5
_LEAST_CURVATURE = 0.25  # so that a flat direction is searched in steps of 2
_FARTHEST = 40.0  # from the estimate; an interval that gets this far is open at that end
_FARTHEST_IN_THETA = 30.0  # in standard errors
_TOLERANCE = 1e-3  # of the two constraints, for a limit to be accepted
_FIRST_STRIDES = (1.0, 0.25)  # in standard errors; the second is tried if the first fails
_MOST_BIAS = 1.0  # in standard errors
_MOST_STEPS = 100


def implicit_limits(
    fit: PointFit, gap: Gap, estimate: float, level: float, tilt: Array
) -> tuple[float, float]:
    """The least and the greatest value within the likelihood's contour; NaN if not found.

    `tilt @ theta` is what the log-likelihood lacks in a small sample. The limit on the side to
    which that would move the figure goes further out, by the same number of standard errors.
    """
    if not (fit.converged and np.isfinite(estimate)):
        return np.nan, np.nan
    curvature, axes = np.linalg.eigh(fit.optimum.information)
    errors = axes / np.sqrt(np.maximum(curvature, _LEAST_CURVATURE))
    with np.errstate(all="ignore"):
        slopes = _Contour(fit, gap, estimate, 0.0, errors).slopes_of_gap(np.zeros(len(errors) + 1))
        rising = -slopes[:-1] / slopes[-1]
        bias = np.nan_to_num(tilt @ errors @ rising / np.linalg.norm(rising))
    limits = []
    for side in (-1, 1):
        root = ndtri(0.5 + level / 2) + np.clip(side * bias, 0, _MOST_BIAS)
        limits.append(_limit(fit, gap, estimate, root**2, errors, side))
    return limits[0], limits[1]


def _limit(
    fit: PointFit, gap: Gap, estimate: float, cutoff: float, errors: Array, side: int
) -> float:
    for stride in _FIRST_STRIDES:
        with np.errstate(all="ignore"):
            reach = _reach(_Contour(fit, gap, estimate, cutoff, stride * errors), side, stride)
        if reach >= _FARTHEST - _TOLERANCE:
            return side * np.inf
        if reach >= 0:
            return estimate + side * reach
    return np.nan


class _Contour:
    """The constraints on a point: theta's offset along `axes`, and then the figure's offset."""

    def __init__(
        self, fit: PointFit, gap: Gap, estimate: float, cutoff: float, axes: Array
    ) -> None:
        self.size = len(fit.theta)
        self._fit = fit
        self._gap = gap
        self._estimate = estimate
        self._cutoff = cutoff
        self._axes = axes

    def _theta(self, points: Array) -> Array:
        return self._fit.theta + points[:, :-1] @ self._axes.T

    def _likelihood(self, point: Array) -> tuple[Array, Array]:
        return self._fit.likelihood(self._theta(point[None]), np.zeros(1, dtype=np.int64))

    def room(self, point: Array) -> Array:
        """The deviance that is left."""
        deviance = 2 * (self._fit.optimum.value - self._likelihood(point)[0])
        return np.nan_to_num(self._cutoff - deviance, nan=-1e10, neginf=-1e10)

    def slopes_of_room(self, point: Array) -> Array:
        return np.append(2 * self._likelihood(point)[1] @ self._axes, 0.0)

    def gaps(self, points: Array) -> Array:
        points = np.atleast_2d(points)
        return self._gap(self._theta(points), self._estimate + points[:, -1])

    def slopes_of_gap(self, point: Array) -> Array:
        steps = _DIFFERENCE_STEP * np.eye(len(point))
        above, below = np.split(self.gaps(np.vstack([point + steps, point - steps])), 2)
        return (above - below) / (2 * _DIFFERENCE_STEP)


def _reach(contour: _Contour, side: int, stride: float) -> float:
    """How far the figure can go to one side."""
    inward = np.append(np.zeros(contour.size), -side)
    farthest = _FARTHEST_IN_THETA / stride
    found = minimize(
        lambda point: (inward @ point, inward),
        np.zeros(contour.size + 1),
        jac=True,
        method="SLSQP",
        bounds=[(-farthest, farthest)] * contour.size + [(-_FARTHEST, _FARTHEST)],
        constraints=[
            {"type": "ineq", "fun": contour.room, "jac": contour.slopes_of_room},
            {"type": "eq", "fun": contour.gaps, "jac": contour.slopes_of_gap},
        ],
        options={"ftol": 1e-6, "maxiter": _MOST_STEPS},
    )
    reach = side * found.x[-1]
    (room,) = contour.room(found.x)
    (miss,) = np.abs(contour.gaps(found.x))
    if not (found.success and room > -_TOLERANCE and miss < _TOLERANCE):
        return np.nan
    if room > _TOLERANCE:  # a bound stopped it, and not the data
        return np.inf
    return float(reach)
