"""Any family with closed forms, mixed with a proportion of lifetimes of constant hazard."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np
from scipy.special import expit, logit

from .._data.rows import Rows
from .._display import Words
from .._laws.background import BackgroundLaw
from .._laws.lifetimes import LifetimeLaw
from .._laws.numerics import Array
from .._laws.ops import Formula, Formulas, Term, Value, exp, log, scaled, where
from .._laws.wiener import HittingTimes
from .._warnings import Kind, WarningRecord
from .family import Family, FamilyArguments, Wrapper
from .parameters import LOGIT, Coordinate, Normal, Parameter

# The main family's parameters come first, and these last.
WEIGHT = -3
RATE = -2
RATE_AFTER = -1
_PARAMETERS = (
    Parameter("background_share", Normal(-2.0, 1.5), (0, 0), link=LOGIT, auxiliary=True),
    Parameter("background_rate", Normal(0.0, 1.5), blocks=("drift",), auxiliary=True),
    Parameter("", Normal(0.0, 0.0), blocks=("drift", "effect"), replaces="background_rate"),
)
_LARGE_WEIGHT = 0.25
# Where the background could hold most of the events, a main part has fitted a chance cluster, or
# tied rows, if it has both fewer units and a lower CV than one of these pairs. A search finds or
# misses such peaks by luck. Censored units do not show that a peak is narrow.
_CLUSTERS = ((20, 0.5), (30, 0.1), (np.inf, 1e-3))

_STARTING_WEIGHT = 0.05
# Other roles for the two parts, from which to restart: the background's weight, and the logs of
# factors on its rate, on the speed of the main part, and on the main part's noise.
_ROLES = (
    (0.05, 0.0, 0.0, -1.5),  # outliers on both sides
    (0.05, 5.0, 0.0, 0.0),  # a few very early ends
    (0.15, 2.5, 0.0, 0.0),
    (0.40, 1.5, -0.7, -1.0),  # many early ends
    (0.30, -2.0, 1.0, 0.0),  # long-term survivors
    (0.05, -4.0, 0.5, -0.5),
    (0.50, -0.7, 1.5, 0.0),
    (0.50, 0.0, 0.0, -1.5),
    (0.80, -0.3, 3.0, 0.0),  # the background is most of it, and the main part early or late
    (0.70, 0.0, 1.0, -2.0),
    (0.80, 0.5, -1.5, -1.5),
    (0.70, 0.0, -2.0, 3.0),
    (0.90, 0.0, -3.0, 7.0),
    (0.90, 0.0, 0.5, -3.0),
    (0.97, 0.0, 3.0, -1.0),
)
# The indices of the roles that are also tried from each of the main part's restarts.
_ROLES_WITH_MAIN_MODES = (2, 4, 6)


@cache
def _mixed(main: Formula, term: Term) -> Formula:
    ends_before = float(term is Term.EVENT_BEFORE)
    ends_after = float(term is Term.EVENT_AFTER)
    is_timed = float(term is not Term.MEAN_LIFETIME)
    is_treated = float(term in (Term.EVENT_AFTER, Term.SURVIVAL_AFTER))
    rate_power = ends_before + is_timed - 1  # the mean lifetime is 1 / rate

    def formula(s: Value, r: Value, parameters: tuple[Value, ...]) -> tuple[Value, ...]:
        odds = parameters[WEIGHT]
        rate = parameters[RATE]
        rate_after = parameters[RATE_AFTER]
        hazard = is_timed * rate * s
        hazard_after = is_treated * rate_after * r
        factor = odds
        if rate_power > 0:
            factor = factor * rate
        elif rate_power < 0:
            factor = factor / rate
        if ends_after:
            factor = factor * rate_after
        background = log(factor) - hazard - hazard_after
        result = main(s, r, parameters[:WEIGHT])

        is_main = result[0] > background
        top = where(is_main, result[0], background)
        lesser = exp(where(is_main, background - result[0], result[0] - background))
        greater_probability = 1 / (1 + lesser)
        main_probability = where(is_main, greater_probability, lesser * greater_probability)
        background_probability = where(is_main, lesser * greater_probability, greater_probability)
        main_weight = 1 / (1 + odds)
        value = (top + log((1 + lesser) * main_weight),)
        by_own = (
            background_probability - odds * main_weight,
            background_probability * (rate_power - hazard),
            background_probability * (ends_after - hazard_after),
        )
        return value + scaled(result[1:], main_probability) + by_own

    formula.__qualname__ = f"{main.__qualname__}_with_background"  # Numba tells them apart by name
    return formula


@dataclass(frozen=True, kw_only=True)
class Background(Wrapper):
    """A mixture with an exponential background, whose rate scales as the row's drift does."""

    is_unbounded = True

    @cached_property
    def parameters(self) -> tuple[Parameter, ...]:
        return self.main.parameters + _PARAMETERS

    @property  # not cached, so that a family can be pickled
    def formulas(self) -> Formulas:
        assert self.main.formulas is not None
        return Formulas(*map(_mixed, self.main.formulas, Term))

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        own = self.main.coordinates.items()
        main = {name: Coordinate(self._extended(x.loading), x.prior) for name, x in own}
        axes = np.eye(len(self.parameters))
        weight, rate, _ = _PARAMETERS
        main[weight.name] = Coordinate(axes[WEIGHT], weight.prior)
        return main | {rate.name: Coordinate(axes[RATE] + axes[RATE_AFTER], rate.prior)}

    def _extended(
        self, main: Array, log_odds: Array | float = 0.0, log_rate: Array | float = 0.0
    ) -> Array:
        """Append the background's entries to the main family's `logs`, or to a shift of them."""
        after = log_rate + main @ self.main.quantities[self.speed_ratio]
        own = np.stack(np.broadcast_arrays(log_odds, log_rate, after), axis=-1)
        return np.concatenate([main, own], axis=-1)

    def law(self, logs: Array) -> BackgroundLaw:
        main = self.main.law(self._main_logs(logs))
        own = np.moveaxis(logs + self.log_units, -1, 0)
        assert isinstance(main, HittingTimes | LifetimeLaw)
        return BackgroundLaw(main, own[WEIGHT], np.exp(own[RATE]), np.exp(own[RATE_AFTER]))

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        # Outliers belong to the background, so they must not set the main part's moments.
        cap = 2 * np.quantile(rows.total, 0.9, axis=1, keepdims=True)
        capped = replace(rows, s=np.minimum(rows.s, cap), r=np.minimum(rows.r, cap))
        rate = np.maximum(capped.event_observed.sum(axis=1), 1) / capped.total.sum(axis=1)
        main = self.main.start(capped, at_random_moment)
        return self._extended(main, logit(_STARTING_WEIGHT), np.log(rate))

    @cached_property
    def restarts(self) -> Array:
        faster = -np.array([parameter.unit[1] for parameter in self.main.parameters])
        weight, rate, speed, noise = np.array(_ROLES).T
        main = np.outer(speed, faster) + np.outer(noise, self.main.noisier)
        shifts = self._extended(main, logit(weight) - logit(_STARTING_WEIGHT), rate)
        if not self.main.has_many_modes:
            return shifts
        of_main = self._extended(self.main.restarts)
        return np.vstack([shifts, *(shifts[role] + of_main for role in _ROLES_WITH_MAIN_MODES)])

    @property
    def speed_ratio(self) -> str:
        return self.main.speed_ratio

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        return self.main.drift_ratios

    @property
    def derived(self) -> tuple[str, ...]:
        return self.main.derived

    def derive(self, name: str, value_of: Callable[[str], Value]) -> Value:
        return self.main.derive(name, value_of)

    def is_collapsed(self, logs: Array, units: int | Array, events: int | Array) -> Array:
        held = expit(-logs[..., WEIGHT]) * units
        cv = self.lifetime_cv(logs)
        is_cluster = [(held < rows) & (cv < spread) for rows, spread in _CLUSTERS]
        return (units - held > events / 2) & np.any(is_cluster, axis=0)

    def restricted(self, null: str) -> Family:
        return self.around(self.main.restricted(null))

    def rivals(self) -> dict[str, Family]:
        plain = self.main.rivals()
        return plain | {f"{name} + background": self.around(x) for name, x in plain.items()}

    @property
    def arguments(self) -> FamilyArguments:
        return replace(self.main.arguments, background=True)

    @property
    def simplification(self) -> str:
        return self.main.simplification

    def describe(self) -> list[str]:
        return [*self.main.describe(), "with a background"]

    def legend(self, words: Words) -> list[str]:
        return [
            *self.main.legend(words),
            f"background_share is the proportion of {words.lifetimes} with a constant hazard, "
            "and background_rate is that hazard",
        ]

    def warnings_about_fit(self, logs: Array, words: Words) -> list[WarningRecord]:
        if (weight := np.median(expit(logs[:, WEIGHT]))) < _LARGE_WEIGHT:
            return []
        reading = "drift_ratio as a change in the speed of time for all of them"
        if self.changes_nothing:
            reading = "any coefficient as a change in the speed of time for all of them"
        if self.can_cure:
            reading = "the posterior's effect(), which is for all of them"
        warning = WarningRecord(
            Kind.LARGE_BACKGROUND,
            f"About {min(weight, 0.99):.0%} of the {words.lifetimes} are background, so the "
            f"main process describes only part of the {words.units}.",
            f"Read {reading}, and do not interpret the other parameters.",
            is_note=True,
        )
        return [warning]
