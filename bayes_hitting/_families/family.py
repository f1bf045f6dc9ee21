"""The interface of a family of processes; docs/architecture.md shows how to add one."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from .._data.rows import Rows
from .._display import Words
from .._errors import InputError
from .._laws.clock import Windows
from .._laws.law import Law
from .._laws.numerics import Array
from .._laws.ops import Formulas, SolvedTerms
from .._warnings import WarningRecord
from .parameters import Parameter, Parameterization

_SPIKE_CV = 0.03  # a collapsed mode of a posterior is a spike only if it varies less than this


@dataclass(frozen=True)
class FamilyArguments:
    """The arguments of `Model` that choose a family, as a user may give them."""

    variance: str | None = None
    leak: float | None = None
    background: bool = False
    response: Sequence[float] | str | None = None
    cure: bool = False
    distribution: str = "inverse_gaussian"
    frailty: bool = False


@dataclass(frozen=True, kw_only=True)
class Family(Parameterization):
    """A family of processes. A subclass gives `parameters`, `formulas`, `law` and `start`."""

    # The process, for the likelihood and the simulators. It has either `formulas` or `solve`.

    @property
    @abstractmethod
    def formulas(self) -> Formulas | None:
        """The closed forms, or None with `solve`. They may assume the ties of `coordinates`."""

    @abstractmethod
    def law(self, logs: Array) -> Law:
        """Return the law in the user's units, which simulates and gives means."""

    def across(self, logs: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function to the law of each set of `logs`, with its own part of each array."""
        return function(self.law(logs), *arrays)

    @property
    def is_costly(self) -> bool:
        """Whether each evaluation is a numerical solution."""
        return self.formulas is None

    @property
    def has_exact_survival(self) -> bool:
        """Whether the survival function after the intervention needs no quadrature."""
        return False

    def can_solve(self, logs: Array) -> bool:
        return True

    def solve(self, logs: Array, rows: Rows, gradient: bool, finer: bool = False) -> SolvedTerms:
        """Return the terms at one set of `logs`, accurate for times like those of `rows`."""
        raise NotImplementedError

    # How a model is printed and warned about.

    @property
    def arguments(self) -> FamilyArguments:
        """The arguments of `Model` that choose this family."""
        return FamilyArguments()

    @property
    def simplification(self) -> str:
        """What a user can do if the data do not inform every parameter."""
        return "simplify the model"

    def describe(self) -> list[str]:
        return []

    def legend(self, words: Words) -> list[str]:
        """Return phrases that say what the parameters' names mean."""
        return []

    def warnings_about_fit(self, logs: Array, words: Words) -> list[WarningRecord]:
        return []

    # What the intervention changes.

    @property
    def can_cure(self) -> bool:
        """Whether a unit may never end. Then there is no drift ratio, and perhaps no mean time."""
        return self.arguments.cure

    @property
    def speed_ratio(self) -> str:
        """Which of the `quantities` says how much faster time runs after the intervention."""
        return "drift_ratio"

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        """The `quantities` that give the drift ratio: one, one for each window, or none."""
        return ("drift_ratio",)

    @property
    def drift_after(self) -> Parameter:
        """The parameter that sets the speed after the intervention."""
        return next(x for x in self.parameters if x.ratio == self.speed_ratio)

    @property
    def ratio_power(self) -> int:
        """The power of the speed in `drift_after`: 1 for a drift, and -1 for a time."""
        return -self.drift_after.unit[1]

    @property
    def changes_drift(self) -> bool:
        return self.drift_after.name in self.coordinates

    @property
    def changes_nothing(self) -> bool:
        return not any(x.replaces and x.name in self.coordinates for x in self.parameters)

    @cached_property
    def speed_loading(self) -> Array:
        """What a faster clock after the intervention adds to the `logs`, per log of its speed."""
        return np.array([float(-x.unit[1]) if x.replaces else 0.0 for x in self.parameters])

    def log_drift_ratios(self, logs: Array) -> Array:
        return logs @ np.transpose([self.quantities[name] for name in self.drift_ratios])

    def without_intervention(self, logs: Array) -> Array:
        """Return the `logs` as they would be had the intervention changed nothing."""
        names = [parameter.name for parameter in self.parameters]
        return logs[..., [names.index(x.replaces or x.name) for x in self.parameters]]

    # An effect that changes with time, by running a family with a constant effect on a clock.

    is_curve: ClassVar[bool] = False  # whether a smoothing prior ties the windows together

    @property
    def windows(self) -> Windows | None:
        """The windows, if any. Their ratios are the last `parameters`, and alike for all rows."""
        return None

    @property
    def steady(self) -> "Family":
        """The family with a constant effect, whose parameters the formulas take."""
        return self

    def from_steady(self, logs: Array) -> Array:
        """Return the `logs` that match those of the family with a constant effect."""
        return logs

    def to_steady(self, logs: Array) -> Array:
        """Return the nearest `logs` of the family with a constant effect."""
        return logs

    # Where a search starts, and which maxima are spurious.

    @abstractmethod
    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        """Return rough `logs` for each of a stack of data sets. `known` may be a fit to S alone."""

    @property
    def has_many_modes(self) -> bool:
        """Whether the likelihood is multimodal, so that every fit tries all the `restarts`."""
        return self.is_unbounded

    @property
    def is_unbounded(self) -> bool:
        """Whether the likelihood has no upper bound, so that the estimate is its highest peak."""
        return False

    @property
    def held(self) -> dict[str, float]:
        """The proportions that a null holds at 0 or 1."""
        return {}

    @property
    def restarts(self) -> Array:
        """Shifts of the starting `logs`, from which a suspect fit is tried again."""
        return np.empty((0, len(self.parameters)))

    @property
    def noisier(self) -> Array:
        """The shift of the `logs` that makes the lifetimes less regular, and hardly longer."""
        return self.block_loading("noise")

    def lifetime_cv(self, logs: Array) -> Array:
        """Return a lifetime's rough coefficient of variation, with no intervention."""
        return np.ones(logs.shape[:-1])

    def is_collapsed(self, logs: Array, units: int | Array, events: int | Array) -> Array:
        """Return whether a maximum here is a spike on a few units, and so no estimate."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    def is_spike(self, logs: Array, units: int, events: int) -> Array:
        """Return whether a posterior mode here is a spike on a few rows, widened by the priors."""
        return self.is_collapsed(logs, units, events) & (self.lifetime_cv(logs) < _SPIKE_CV)

    @property
    def log_spread(self) -> Array | None:
        """The log of a lifetime's rough sd as a combination of the `logs`, if it is one."""
        return None

    # Other models of the same data.

    def restricted(self, null: str) -> "Family":
        """Return the family under a null hypothesis."""
        if null != "no_effect":
            raise InputError(f"null={null!r} does not apply to this model.")
        return replace(self, unchanged=frozenset(x.name for x in self.parameters if x.replaces))

    def rivals(self) -> dict[str, "Family"]:
        """Return the variants that `compare` sets side by side."""
        return {"effect": self, "no_effect": self.restricted("no_effect")}


@dataclass(frozen=True, kw_only=True)
class Wrapper(Family):
    """A family that adds to a `main` one, whose parameters come first."""

    main: Family

    @classmethod
    def around(cls, main: Family) -> Self:
        return cls(main=main, threshold=main.threshold, time_scale=main.time_scale)

    def _main_logs(self, logs: Array) -> Array:
        return logs[..., : len(self.main.parameters)]

    def _padded(self, main: Array, own: Array | float = 0.0) -> Array:
        """Append `own` to the main family's `logs`, or to a shift of them, for each added one."""
        shape = (*main.shape[:-1], len(self.parameters) - main.shape[-1])
        return np.concatenate([main, np.broadcast_to(np.expand_dims(own, -1), shape)], -1)

    @cached_property
    def quantities(self) -> dict[str, Array]:
        main = {name: self._padded(x) for name, x in self.main.quantities.items()}
        return main | super().quantities

    @property
    def formulas(self) -> Formulas | None:
        return self.main.formulas

    @property
    def has_exact_survival(self) -> bool:
        return self.main.has_exact_survival

    @property
    def noisier(self) -> Array:
        return self._padded(self.main.noisier)

    def lifetime_cv(self, logs: Array) -> Array:
        return self.main.lifetime_cv(self._main_logs(logs))

    @property
    def log_spread(self) -> Array | None:
        of_main = self.main.log_spread
        return None if of_main is None else self._padded(of_main)
