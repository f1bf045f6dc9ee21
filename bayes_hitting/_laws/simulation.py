"""Exact draws: the passage time first, then the path's position as a Bessel bridge."""

import numpy as np

from .formulas import log_survival
from .numerics import Array, bisect_in_logs

Size = tuple[int, ...]


def passage_time(
    rng: np.random.Generator, size: Size, mu: Array, var: Array, distance: Array
) -> Array:
    """Inverse Gaussian draws. NumPy's `wald` cancels, even below zero, when the noise is large."""
    y = rng.standard_normal(size) ** 2 * var / (2 * mu * distance)
    root = 1 + y + np.sqrt(y * (y + 2))
    return distance / mu * np.where(rng.random(size) * (1 + root) < root, 1 / root, root)


def length_biased_time(
    rng: np.random.Generator, size: Size, mu: Array, var: Array, distance: Array
) -> Array:
    """The passage that a random moment falls in, which tends to be a long one."""
    ordinary = passage_time(rng, size, mu, var, distance)
    return ordinary + var / mu**2 * rng.standard_normal(size) ** 2


def passage_time_beyond(
    rng: np.random.Generator, s: Array, mu: Array, var: Array, distance: Array
) -> Array:
    """Draws of the passage time given that it exceeds s."""
    target = log_survival(s, mu, var, distance)[0] - rng.standard_exponential(s.shape)
    return s + bisect_in_logs(
        lambda rest: log_survival(s + rest, mu, var, distance)[0] > target, distance / mu
    )


def distance_left(
    rng: np.random.Generator, total: Array, share: Array, var: Array, threshold: Array
) -> Array:
    """The distance to the threshold, a share of the way through a passage that takes `total`."""
    variance = var * total * share * (1 - share)
    along = threshold * (1 - share) + np.sqrt(variance) * rng.standard_normal(total.shape)
    # The two sideways coordinates enter only as a chi-squared with two degrees of freedom.
    return np.sqrt(along**2 + 2 * variance * rng.standard_exponential(total.shape))


def stationary_pairs(
    rng: np.random.Generator,
    size: Size,
    mu1: Array,
    var1: Array,
    mu2: Array,
    var2: Array,
    threshold: Array,
) -> Array:
    length_biased = length_biased_time(rng, size, mu1, var1, threshold)
    share = rng.random(size)
    left = distance_left(rng, np.asarray(length_biased), share, var1, threshold)
    return np.stack([share * length_biased, passage_time(rng, size, mu2, var2, left)], axis=-1)


def remaining_time(
    rng: np.random.Generator,
    s: Array,
    total: Array,
    var1: Array,
    mu2: Array,
    var2: Array,
    threshold: Array,
) -> Array:
    """R for units that would have lasted `total` untouched; NaN where that is not beyond s."""
    reached = total > s
    left = distance_left(rng, total, np.where(reached, s / total, 0.0), var1, threshold)
    return np.where(reached, passage_time(rng, total.shape, mu2, var2, left), np.nan)
