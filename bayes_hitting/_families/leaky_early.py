"""The leaky model's density for events too early for any grid.

There a grid returns only its own noise, far above the true density, which would lure a fit toward
it. But in a clock that runs with its variance, the leaky process is a Brownian motion under a
curved threshold, and an early path meets that threshold only at the last moment. Its tangents at
the intervention and at the event then stand in for the curve, which gives the Wiener formula.
"""

import numpy as np
from scipy.special import exprel

from .._laws.formulas import log_pair
from .._laws.numerics import Array

# Over this range of standard deviations short of the threshold, the tangents take over.
_FROM = 4.8
_TO = 5.3


def _free_path(logs: Array, leak: float, s: Array, r: Array) -> tuple[Array, Array, Array]:
    """Return a free path's mean shortfall at the event, and its variance from each phase."""
    mu1, var1, mu2, var2 = np.exp(logs)
    decay = np.exp(-leak * r)
    miss = 1 - mu1 * s * exprel(-leak * s) * decay - mu2 * r * exprel(-leak * r)
    return miss, var1 * s * exprel(-2 * leak * s) * decay**2, var2 * r * exprel(-2 * leak * r)


def earliness(logs: Array, leak: float, s: Array, r: Array) -> Array:
    """Return how many standard deviations short the free path is, beyond its long-run shortfall."""
    miss, a, b = _free_path(logs, leak, s, r)
    mu2, var2 = np.exp(logs[2:])
    long_run = 2 * np.maximum(leak - mu2, 0) ** 2 / (leak * var2)
    return np.sqrt(np.maximum(np.maximum(miss, 0) ** 2 / (a + b) - long_run, 0))


def log_density_by_tangents(logs: Array, leak: float, s: Array, r: Array) -> Array:
    mu1, var1, mu2, var2 = np.exp(logs)
    miss, a, b = _free_path(logs, leak, s, r)
    first = (mu1 - leak) / var1 * np.exp(leak * r)
    second = (mu2 - leak) / var2
    # A tangent that leans away so far as to pass behind the start says only that none is absorbed.
    height = np.maximum(miss + first * a + second * b, miss / 10)
    first = np.where(a > 0, (height - miss - second * b) / np.where(a > 0, a, 1), 0.0)
    return log_pair(a, b, first, 1.0, second, 1.0, height)[0] + np.log(var2)


def with_early_tail(
    term: Array, derivatives: Array, logs: Array, leak: float, s: Array, r: Array, treated: bool
) -> tuple[Array, Array]:
    """Blend the tangents' value into the grid's log densities and their derivatives, in place."""
    in_force = [0, 1, 2, 3] if treated else [0, 1, 0, 1]
    early = earliness(logs[in_force], leak, s, r) > _FROM
    if not early.any():
        return term, derivatives
    nearby = logs[:, None] + 1e-6 * np.hstack([np.zeros((4, 1)), np.eye(4), -np.eye(4)])
    given = (nearby[in_force, :, None], leak, s[early], r[early])
    density = log_density_by_tangents(*given)
    weight = np.clip((earliness(*given) - _FROM) / (_TO - _FROM), 0, 1)
    weight = weight**2 * (3 - 2 * weight)
    # The grid's term, carried to the nearby points along its own derivatives.
    steps = (nearby - logs[:, None])[: len(derivatives)]
    on_grid = term[early] + steps.T @ derivatives[:, early]
    blend = weight * density + (1 - weight) * np.where(np.isfinite(on_grid), on_grid, density)
    term[early] = blend[0]
    derivatives[:, early] = ((blend[1:5] - blend[5:]) / 2e-6)[: len(derivatives)]
    return term, derivatives
