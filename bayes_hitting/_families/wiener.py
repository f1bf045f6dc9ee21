"""The paper's family: a Brownian motion whose drift and variance change at the intervention."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._laws.censoring import log_censored_pair
from .._laws.formulas import NEAR_ZERO, log_pair, log_passage, log_survival
from .._laws.numerics import Array
from .._laws.ops import Value, larger, log
from .._laws.terms import Formulas
from .._laws.wiener import HittingTimes
from .drift_and_variance import DriftAndVariance


def _event_after(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    mu1, var1, mu2, var2 = parameters
    return log_pair(s, r, mu1, var1, mu2, var2, 1.0)


def _survival_after(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    mu1, var1, mu2, var2 = parameters
    return log_censored_pair(s, r, mu1, var1, mu2, var2, 1.0)


def _event_before(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    value, by_mu1, by_var1 = log_passage(s, parameters[0], parameters[1], 1.0)
    return value, by_mu1, by_var1, 0.0, 0.0


def _survival_before(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    value, by_mu1, by_var1 = log_survival(s, parameters[0], parameters[1], 1.0)
    return value, by_mu1, by_var1, 0.0, 0.0


def _mean_lifetime(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    return -log(parameters[0]), -1.0, 0.0, 0.0, 0.0


def _on_a_clock(
    s: Value, r: Value, parameters: tuple[Value, ...], event_observed: bool
) -> tuple[Value, ...]:
    """Return a term for proportional variances, where only the speed of time changes."""
    mu1, var1, mu2, _ = parameters
    speed = mu2 / mu1
    clock_time = s + speed * r
    if event_observed:
        value, by_mu1, by_var1 = log_passage(clock_time, mu1, var1, 1.0)
        value = value + log(speed)
    else:
        value, by_mu1, by_var1 = log_survival(clock_time, mu1, var1, 1.0)
    # A longer time acts as a larger drift and variance together.
    factor = 1.0 if event_observed else 0.0  # the power of the speed in the term
    by_speed = factor + (by_mu1 + by_var1 - factor) * speed * r / larger(clock_time, NEAR_ZERO)
    return value, by_mu1 - by_speed, by_var1, by_speed, 0.0


def _event_on_a_clock(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    return _on_a_clock(s, r, parameters, True)


def _survival_on_a_clock(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
    return _on_a_clock(s, r, parameters, False)


@dataclass(frozen=True, kw_only=True)
class Wiener(DriftAndVariance):
    # Each variance near zero, the two variances apart, and a slow and noisy process.
    restarts = np.array(
        [[0, 0, 0, -5], [0, -4, 0, 0], [0, -2, 0, 2], [0, 1.5, 0, -1.5], [-1.5, 1.5, 0, 1.5]]
    )

    @cached_property
    def formulas(self) -> Formulas:
        if self.has_exact_survival:
            event_after = _event_on_a_clock
            survival_after = _survival_on_a_clock
        else:
            event_after = _event_after
            survival_after = _survival_after
        return Formulas(
            event_after, survival_after, _event_before, _survival_before, _mean_lifetime
        )

    @property
    def has_exact_survival(self) -> bool:
        return self.variance == "proportional"

    def law(self, logs: Array) -> HittingTimes:
        mu1, var1, mu2, var2 = np.moveaxis(np.exp(logs + self.log_units), -1, 0)
        return HittingTimes(mu1, var1, mu2, var2, self.threshold)
