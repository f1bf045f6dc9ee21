"""The paper's family: a Brownian motion whose drift and variance change at the intervention."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from .._data.rows import Rows
from .._display import Words
from .._errors import InputError, check_choice
from .._laws.censoring import log_censored_pair
from .._laws.formulas import NEAR_ZERO, log_pair, log_passage, log_survival
from .._laws.numerics import Array
from .._laws.ops import Formulas, Value, larger, log
from .._laws.wiener import HittingTimes
from .family import Family, FamilyArguments
from .parameters import Coordinate, Normal, Parameter

VARIANCES = ("free", "equal", "proportional")
_VARIANCE_OVER_DRIFT = Normal(np.log(1 / 4), 2.0)  # which is a lifetime's squared CV


@dataclass(frozen=True, kw_only=True)
class DriftAndVariance(Family):
    variance: str = "free"

    def __post_init__(self) -> None:
        check_choice("variance", self.variance, VARIANCES)

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        before = ("drift",)
        after = ("drift", "effect")
        noise_before: tuple[str, ...] = ("noise",)
        noise_after: tuple[str, ...] = ("noise",)
        if self.variance == "proportional":  # whatever multiplies a drift multiplies its variance
            noise_before += before
            noise_after += after
        return (
            Parameter("mu1", Normal(0.0, 1.5), (1, -1), before),
            Parameter("var1", _VARIANCE_OVER_DRIFT._replace(follows="mu1"), (2, -1), noise_before),
            Parameter("mu2", Normal(0.0, 1.0, "mu1"), (1, -1), after, "mu1", "drift_ratio"),
            Parameter(
                "var2", Normal(0.0, 1.5, "var1"), (2, -1), noise_after, "var1", "variance_ratio"
            ),
        )

    @cached_property
    def quantities(self) -> dict[str, Array]:
        known = super().quantities
        return known | {"k": known["var1"] - known["mu1"]}

    def _untied_coordinates(self) -> dict[str, Coordinate]:
        free = super()._untied_coordinates()
        mu1, var1, mu2, var2 = free.values()
        both_variances = var1.loading + var2.loading
        if self.variance == "equal":
            return {"mu1": mu1, "var1": Coordinate(both_variances, var1.prior), "mu2": mu2}
        if self.variance == "proportional":
            return {
                "mu1": Coordinate(mu1.loading + var1.loading, mu1.prior),
                "k": Coordinate(both_variances, _VARIANCE_OVER_DRIFT),
                "mu2": Coordinate(mu2.loading + var2.loading, mu2.prior),
            }
        return free

    def restricted(self, null: str) -> Family:
        if null == "no_effect":
            return super().restricted(null)
        if null == "constant_effect":
            raise InputError("null='constant_effect' needs a model with response=.")
        if null == "equal_drift":
            return replace(self, unchanged=frozenset({"mu2"}))
        if self.variance != "free":
            raise InputError(
                f"null={null!r} does not apply to variance={self.variance!r}, which already ties "
                "the variances. Test it in a model with variance='free'."
            )
        return replace(self, variance=null.removesuffix("_variance"))

    def rivals(self) -> dict[str, Family]:
        structures: dict[str, Family] = {name: replace(self, variance=name) for name in VARIANCES}
        return structures | {"no_effect": self.restricted("no_effect")}

    def lifetime_cv(self, logs: Array) -> Array:
        return np.exp(logs @ self.quantities["k"] / 2)

    @property
    def log_spread(self) -> Array:
        return self.quantities["k"] / 2 - self.quantities["mu1"]

    @property
    def arguments(self) -> FamilyArguments:
        return FamilyArguments(variance=self.variance)

    @property
    def simplification(self) -> str:
        is_free = self.variance == "free"
        if is_free:
            return "use equal or proportional variances"
        return super().simplification

    def describe(self) -> list[str]:
        return [f"{self.variance} variances", f"threshold {self.threshold:g}"]

    def legend(self, words: Words) -> list[str]:
        text = "mu is the drift and var the variance, before (1) and after (2) the intervention"
        if self.variance == "proportional":
            return [text, "k is var / mu"]
        return [text]

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        """Return moment estimates for a Brownian motion, as in the paper's appendix."""
        if not at_random_moment:
            mu = np.maximum(rows.event_observed.sum(axis=1), 1) / rows.total.sum(axis=1)
            var = mu * np.clip(rows.total.var(axis=1) / rows.total.mean(axis=1) ** 2, 0.01, 10)
            return np.log([mu, var, mu, var]).T

        tiny = 1e-6 * rows.total.mean(axis=1)
        mean_s = rows.s.mean(axis=1) + tiny
        mean_r = rows.r.mean(axis=1) + tiny
        cv = np.clip(np.sqrt(3) * rows.s.std(axis=1) / mean_s, 1.04, 2.8)
        k = (cv - 1) / (3 - cv)
        mu1 = (1 + k) / (2 * mean_s)
        if known is not None:
            mu1 = np.exp(known[:, 0])
            k = np.clip(np.exp(known[:, 1] - known[:, 0]), 0.02, 10)
        distance = (1 + k) / 2
        mu2 = distance / mean_r
        # The paper credits all the spread of R to the noise; most of it is the spread of X(0).
        spread = rows.r.var(axis=1) * mu2**2
        var2 = mu2 * np.maximum(spread - (1 + 3 * k**2) / 12, k * distance / 2) / distance
        logs = np.log(np.column_stack([mu1, k * mu1, mu2, var2]))
        if rows.treated.any():
            return logs
        return self.without_intervention(logs)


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
