"""The lifetime distribution of a unit under a schedule of stresses."""

from dataclasses import dataclass

import numpy as np

from .._laws.clock import Clock
from .._laws.numerics import Array, bisect_in_logs
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification
from .stresses import Schedule


@dataclass(frozen=True)
class UnderSchedule:
    """A unit's lifetime distribution under a schedule. Each method takes an array of thetas."""

    spec: Specification
    schedule: Schedule

    def _clock(self, theta: Array) -> Clock:
        speeds = self.spec.layout.speeds(theta, self.schedule.terms)
        return self.schedule.windows.clock(speeds[:, None])

    def hazards(self, theta: Array, times: Array) -> Array:
        """Return the cumulative hazard at each time, of shape (points, times)."""
        if not times.size:
            return np.empty((len(theta), 0))
        return self._reference_hazards(theta, self._clock(theta).reading(times))

    def quantiles(self, theta: Array, probabilities: Array) -> Array:
        guess = np.full((len(theta), len(probabilities)), self.spec.family.time_scale)
        targets = -np.log1p(-probabilities)
        readings = bisect_in_logs(lambda x: self._reference_hazards(theta, x) < targets, guess)
        return self._clock(theta).time_until(readings)

    def mean(self, theta: Array) -> Array:
        # The density of the age at a random moment is the survival function divided by the mean.
        age = self.spec.family.law(self.spec.layout.base_logs(theta)[:, None]).before
        clock = self._clock(theta)
        probabilities = -np.diff(age.sf(clock.reading(self.schedule.windows.bounds)))
        return np.sum(probabilities / clock.speeds[:, 0], axis=1, keepdims=True) / age.pdf(0)

    def acceleration(self, theta: Array, tested: Array) -> Array:
        age = self.spec.family.law(self.spec.layout.base_logs(theta)[:, None]).before
        return self.mean(theta) * age.pdf(0) * self.spec.layout.speeds(theta, tested)

    def _reference_hazards(self, theta: Array, times: Array) -> Array:
        """Return the cumulative hazards at the covariates' reference point.

        Each theta has its own row of `times`.
        """
        logs = self.spec.layout.base_logs(theta)
        return -FittedProbabilities(self.spec, logs, of_logs=True).log_survival(times)
