"""Draw from a `Solution` by inverting its survival functions."""

import numpy as np
from scipy.special import ndtr, ndtri

from .._laws.numerics import Array, in_blocks
from .solution import Solution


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
