"""New units' survival, hazards, quantiles and mean times, at any values of theta."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy.special import ndtri

from .._laws.numerics import Array
from .._specification.specification import Specification
from .new_units import NewUnits
from .populations import mean_times
from .survival import own_log_hazards, own_survival_curves, survival_curves

# Takes points of theta and some of the units. Returns the shape (points, units, arms, values), or
# for a ratio (points, units, values).
Quantity: TypeAlias = Callable[[Array, slice], Array]

_VALUES_AT_ONCE = 200  # units times times, for each draw
_POINTS_PER_DECADE = 30
_WIDEST_RANGE = (1e-10, 1e10)  # of a quantile, in typical lifetimes


@dataclass(frozen=True)
class Forecast:
    spec: Specification
    new: NewUnits
    times: Array
    probabilities: Array

    def batches(self, most: int | None = None) -> Iterator[slice]:
        """Yield the first `most` units a few at a time, so that the memory is bounded."""
        count = len(self.new.s[:most])
        size = max(_VALUES_AT_ONCE // len(self.times), 1)
        for first in range(0, count, size):
            yield slice(first, min(first + size, count))

    def survival(self, theta: Array, units: slice) -> Array:
        curves = self._over_time(own_survival_curves, theta, units)
        return np.where(self.times == 0, np.ceil(curves), curves)

    def cumulative_hazard(self, theta: Array, units: slice) -> Array:
        with np.errstate(divide="ignore"):
            return np.abs(np.log(self.survival(theta, units)))

    def hazard(self, theta: Array, units: slice) -> Array:
        return np.exp(self._over_time(own_log_hazards, theta, units))

    def hazard_ratio(self, theta: Array, units: slice) -> Array:
        logs = self._over_time(own_log_hazards, theta, units)
        with np.errstate(all="ignore"):
            return np.exp(logs[:, :, 0] - logs[:, :, 1])

    def mean(self, theta: Array, units: slice) -> Array:
        return self._unit_by_unit(
            lambda logs, s: mean_times(self.spec, logs, s)[:, None], theta, units
        )

    def quantiles(self, theta: Array, units: slice) -> Array:
        return self._unit_by_unit(self._quantiles, theta, units)

    def _by_arm(self, compute: Callable[[Array], Array], theta: Array, units: slice) -> Array:
        logs = self.new.logs(self.spec, theta, units)
        found = np.stack([compute(logs), compute(self.spec.family.without_intervention(logs))], 2)
        if not self.spec.identifies_effect:  # it would only repeat the default prior
            found[:, :, 1] = np.nan
        return found

    def _over_time(self, curves: Callable[..., Array], theta: Array, units: slice) -> Array:
        s = np.tile(self.new.s[units], len(theta))

        def compute(logs: Array) -> Array:
            flat = curves(self.spec, logs.reshape(len(s), -1), s, self.times)
            return flat.reshape(len(theta), -1, len(self.times))

        return self._by_arm(compute, theta, units)

    def _unit_by_unit(
        self, of_unit: Callable[[Array, Array], Array], theta: Array, units: slice
    ) -> Array:
        def compute(logs: Array) -> Array:
            each = [of_unit(logs[:, i], np.array([s])) for i, s in enumerate(self.new.s[units])]
            return np.stack(each, axis=1)

        return self._by_arm(compute, theta, units)

    def _quantiles(self, logs: Array, s: Array) -> Array:
        """Invert each point's curve on a grid, where its probit is nearly linear in log time."""
        spec = self.spec
        wanted = self.probabilities
        coarse = spec.family.time_scale * np.geomspace(*_WIDEST_RANGE, 60)
        ended = 1 - survival_curves(spec, logs[:, None], s, coarse)[:, 0]
        first = max(int(np.argmax(ended.max(axis=0) >= wanted.min())) - 1, 0)
        last = np.argmax(ended.min(axis=0) >= wanted.max()) or -1
        count = max(150, round(_POINTS_PER_DECADE * np.log10(coarse[last] / coarse[first])))
        grid = np.geomspace(coarse[first], coarse[last], count)
        if (windows := spec.family.windows) is not None:  # the curve bends at each edge
            grid = np.union1d(grid, windows.edges)
        ended = 1 - survival_curves(spec, logs[:, None], s, grid)[:, 0]
        probits = ndtri(np.clip(ended, 1e-9, 1 - 1e-9))
        targets = ndtri(wanted)
        return np.exp([np.interp(targets, row, np.log(grid), right=np.inf) for row in probits])
