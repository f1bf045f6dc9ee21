"""The interface of a family of processes; docs/architecture.md shows how to add one.

A family works on the *inner scale*, where the threshold is 1 and time is in units of `time_scale`.
`logs` are its parameters there, each through its link, along the last axis.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.ops import Value
from .._laws.terms import Formulas, SolvedTerms
from .._laws.windows import Windows
from .._words import Words
from .links import LOG, Link


class Normal(NamedTuple):
    """A prior on the inner scale, through the link. Its mean may follow an earlier parameter."""

    mean: float
    sd: float
    follows: str | None = None
    degrees: float = np.inf  # of freedom. With few it has Student's heavy tails, and the scale `sd`
    moves_with: tuple[tuple[str, float], ...] = ()  # coefficients, and what each adds to the mean


class Parameter(NamedTuple):
    name: str  # empty for one that only the formulas need, and no result lists
    prior: Normal
    unit: tuple[int, int] = (0, -1)  # the powers of the threshold and of time
    blocks: tuple[str, ...] = ()  # the formulas that multiply it: "drift", "effect" or "noise"
    replaces: str | None = None  # the parameter whose place it takes at the intervention
    ratio: str | None = None  # the name of its ratio to that one; one is the `speed_ratio`
    link: Link = LOG
    auxiliary: bool = False  # the data need not inform it


class Coordinate(NamedTuple):
    """A number that a fit is free to choose."""

    loading: Array  # what it adds to each of the `logs`
    prior: Normal


@dataclass(frozen=True)
class FamilyArguments:
    """The arguments of `Model` that choose a family, as a user may give them."""

    variance: str | None = None
    leak: float | None = None
    background: bool = False
    response: Sequence[float] | str | None = None
    cure: bool = False
    distribution: str = "inverse_gaussian"


@dataclass(frozen=True, kw_only=True)
class Family(ABC):
    """A subclass gives `parameters`, `formulas`, `law` and `start`. The rest has defaults."""

    threshold: float = 1.0
    time_scale: float = 1.0
    unchanged: frozenset[str] = frozenset()  # parameters that equal those that they replace

    @property
    @abstractmethod
    def parameters(self) -> tuple[Parameter, ...]: ...

    @property
    @abstractmethod
    def formulas(self) -> Formulas | None:
        """The closed forms, which need hold only where the `coordinates` reach. Or give `solve`."""

    @abstractmethod
    def law(self, logs: Array) -> Law:
        """The law in the user's units, which simulates and gives means."""

    @abstractmethod
    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        """Rough `logs` for each of a stack of data sets. `known` may hold a fit to S alone."""

    # What a family may also tell.

    @property
    def has_many_modes(self) -> bool:
        """If so, every fit is tried from all the `restarts`."""
        return False

    @property
    def restarts(self) -> Array:
        """Shifts of the starting `logs`, from which a doubtful fit is tried again."""
        return np.empty((0, len(self.parameters)))

    @property
    def noisier(self) -> Array:
        """The shift of the `logs` that makes the lifetimes less regular, and hardly longer."""
        return self.block_loading("noise")

    @property
    def arguments(self) -> FamilyArguments:
        """Those that choose this family."""
        return FamilyArguments()

    @property
    def simplification(self) -> str:
        """What a user can do if the data do not inform every parameter."""
        return "simplify the model"

    def describe(self) -> list[str]:
        return []

    def legend(self, words: Words) -> list[str]:
        """What the parameters' names mean."""
        return []

    def rivals(self) -> dict[str, "Family"]:
        """The variants that `compare` sets side by side."""
        return {"effect": self, "no_effect": self.restricted("no_effect")}

    def lifetime_cv(self, logs: Array) -> Array:
        """Roughly, with no intervention."""
        return np.ones(logs.shape[:-1])

    def is_collapsed(self, logs: Array, n: int) -> Array:
        """Whether a maximum here is a spike on a few of the n rows, and so no estimate."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    @property
    def log_spread(self) -> Array | None:
        """A lifetime's rough standard deviation as a sum of the `logs`, if it is one."""
        return None

    @property
    def log_spread_of_part(self) -> Array | None:
        """If one part of it could shrink onto tied times: its spread, as a sum of the `logs`."""
        return None

    def is_spike(self, logs: Array, n: int) -> Array:
        """The same for a posterior, whose priors keep a less narrow peak in its place."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    def restricted(self, null: str) -> "Family":
        if null != "no_effect":
            raise InputError(f"null={null!r} does not apply to this model.")
        return replace(self, unchanged=frozenset(x.name for x in self.parameters if x.replaces))

    def warnings_about_rows(self, rows: Rows) -> list[str]:
        return []

    def warnings_about_fit(self, logs: Array, words: Words) -> list[str]:
        return []

    def _untied_coordinates(self) -> dict[str, Coordinate]:
        return {x.name: Coordinate(self.quantities[x.name], x.prior) for x in self.parameters}

    # For a family whose drifts may have either sign.

    @property
    def can_cure(self) -> bool:
        """If so, a unit may never end: there is no drift ratio, and perhaps no mean time."""
        return False

    @property
    def speed_ratio(self) -> str:
        """Which of the `quantities` says how much faster time runs after the intervention."""
        return "drift_ratio"

    @property
    def derived(self) -> tuple[str, ...]:
        """What results list beside the parameters, though it is no combination of the `logs`."""
        return ()

    def derive(self, name: str, value_of: Callable[[str], Value]) -> Value:
        """One of those, from the parameters in the user's units; for arrays or tensors."""
        raise NotImplementedError

    # For a family whose effect changes with time. It runs a `steady` one on a clock.

    is_curve: ClassVar[bool] = False  # only a prior holds its windows together

    @property
    def windows(self) -> Windows | None:
        """If there are any, their ratios are the last `parameters`, and alike for all rows."""
        return None

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        """The `quantities` that give the drift ratio: one, one for each window, or none."""
        return ("drift_ratio",)

    @property
    def steady(self) -> "Family":
        """The family with a lasting effect, whose parameters the formulas take."""
        return self

    def from_steady(self, logs: Array) -> Array:
        return logs

    def to_steady(self, logs: Array) -> Array:
        return logs

    # For a family with no closed forms. One solution serves all rows, so they share parameters.

    def can_solve(self, logs: Array) -> bool:
        return True

    def solve(self, logs: Array, rows: Rows, gradient: bool, finer: bool = False) -> SolvedTerms:
        """The terms at one point, fit for times like those of `rows`."""
        raise NotImplementedError

    def across(self, logs: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function to the law of each set of `logs`, with its own part of each array."""
        return function(self.law(logs), *arrays)

    # What follows from all that.

    @property
    def is_costly(self) -> bool:
        """Whether each evaluation is a numerical solution."""
        return self.formulas is None

    @property
    def has_exact_survival(self) -> bool:
        """Whether the chance of lasting after the intervention needs no quadrature."""
        return False

    @cached_property
    def quantities(self) -> dict[str, Array]:
        """What can be reported, as combinations of the `logs`."""
        names = [parameter.name for parameter in self.parameters]
        axes = dict(zip(names, np.eye(len(names)), strict=True))
        ratios = {}
        for parameter in self.parameters:
            if parameter.ratio and parameter.replaces:
                change = axes[parameter.name] - axes[parameter.replaces]
                is_a_time = parameter.unit[1] > 0  # which falls as the speed rises
                ratios[parameter.ratio] = -change if is_a_time else change
        return axes | ratios

    @cached_property
    def coordinates(self) -> dict[str, Coordinate]:
        free = self._untied_coordinates()
        for parameter in self.parameters:
            if parameter.name in self.unchanged & free.keys() and parameter.replaces:
                loading, prior = free[parameter.replaces]
                own = free.pop(parameter.name)
                free[parameter.replaces] = Coordinate(loading + own.loading, prior)
        return free

    @cached_property
    def log_units(self) -> Array:
        """What takes `logs` from the inner scale to the user's."""
        powers = np.array([parameter.unit for parameter in self.parameters])
        return powers @ np.log([self.threshold, self.time_scale])

    @property
    def drift_after(self) -> Parameter:
        """The parameter that sets the speed after the intervention."""
        return next(x for x in self.parameters if x.ratio == self.speed_ratio)

    @property
    def has_one_drift_ratio(self) -> bool:
        return self.drift_ratios == ("drift_ratio",)

    @property
    def changes_drift(self) -> bool:
        return self.drift_after.name in self.coordinates

    @property
    def changes_nothing(self) -> bool:
        return not any(x.replaces and x.name in self.coordinates for x in self.parameters)

    @cached_property
    def speeding(self) -> Array:
        """What a faster clock after the intervention adds to the `logs`, per log of its speed."""
        return np.array([float(-x.unit[1]) if x.replaces else 0.0 for x in self.parameters])

    def log_drift_ratios(self, logs: Array) -> Array:
        return logs @ np.transpose([self.quantities[name] for name in self.drift_ratios])

    def block_loading(self, block: str) -> Array:
        """What a term of that formula, or a group's effect, adds to each of the `logs`."""
        return np.array([float(block in parameter.blocks) for parameter in self.parameters])

    def without_intervention(self, logs: Array) -> Array:
        """The `logs` had the intervention changed nothing."""
        names = [parameter.name for parameter in self.parameters]
        return logs[..., [names.index(x.replaces or x.name) for x in self.parameters]]

    def clock_speeds(self, logs: Array) -> Array | None:
        """If at all these `logs` the intervention only changes the speed of time, the factors."""
        log_speeds = logs @ self.quantities[self.speed_ratio]
        if self.is_costly:  # a leak keeps its own time, so only no change is a change of speed
            log_speeds = np.zeros_like(log_speeds)
        on_a_clock = self.without_intervention(logs) + log_speeds[..., None] * self.speeding
        if not (np.allclose(logs, on_a_clock, 0, 1e-12)):
            return None
        return np.exp(log_speeds)


@dataclass(frozen=True, kw_only=True)
class Wrapper(Family):
    """A family that adds to a `main` one, whose parameters come first."""

    main: Family

    @classmethod
    def around(cls, main: Family) -> Self:
        return cls(main=main, threshold=main.threshold, time_scale=main.time_scale)

    @property
    def has_exact_survival(self) -> bool:
        return self.main.has_exact_survival
