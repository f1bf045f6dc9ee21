"""Exact draws: the passage time first, then the path's position as a Bessel bridge."""

from typing import NamedTuple

import numpy as np

from .formulas import log_survival, typical_time
from .numerics import Array, bisect_in_logs


class FirstPassage(NamedTuple):
    """The first passage of a Brownian motion over a distance."""

    mu: Array
    var: Array
    distance: Array

    def time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw inverse Gaussian times. With large noise NumPy's `wald` cancels, even below 0."""
        y = rng.standard_normal(size) ** 2 * self.var / (2 * self.mu * self.distance)
        root = 1 + y + np.sqrt(y * (y + 2))
        factor = np.where(rng.random(size) * (1 + root) < root, 1 / root, root)
        return np.asarray(self.distance / self.mu * factor)

    def length_biased_time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw the length of the passage that a random moment falls in, which tends to be long."""
        return self.time(rng, size) + self.var / self.mu**2 * rng.standard_normal(size) ** 2

    def time_beyond(self, rng: np.random.Generator, s: Array) -> Array:
        """Draw the passage time given that it exceeds s."""
        target = log_survival(s, *self)[0] - rng.standard_exponential(s.shape)
        guess = typical_time(*self)
        return s + bisect_in_logs(lambda rest: log_survival(s + rest, *self)[0] > target, guess)

    def distance_left(self, rng: np.random.Generator, total: Array, fraction: Array) -> Array:
        """Draw the distance left at a fraction of the way through a passage that takes `total`."""
        variance = self.var * total * fraction * (1 - fraction)
        noise = np.sqrt(variance) * rng.standard_normal(total.shape)
        along = self.distance * (1 - fraction) + noise
        # The two sideways coordinates enter only as a chi-squared with two degrees of freedom.
        return np.sqrt(along**2 + 2 * variance * rng.standard_exponential(total.shape))
