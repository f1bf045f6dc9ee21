"""Everything that defines a fit: the rows, the design, the family and the priors."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeAlias

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._designs.design import Design, design_named
from .._errors import InputError, check_choice, shown, suggest
from .._families.choice import Scales, chosen_family
from .._families.family import Family, FamilyArguments
from .._families.parameters import Normal, Uniform
from .._intervals import SIGNIFICANCE_LEVEL
from .._laws.clock import CovariateHistories, Passage
from .._laws.law import Law
from .._laws.numerics import Array
from .._nonparametric.adjustment import Adjustment
from .._warnings import WarningRecord
from .covariates import Covariates
from .formula import bare_name
from .layout import DRIFT_RATIO, Floor, Layout, LayoutBuilder, floor_of
from .users_priors import LostPrior, UsersPrior

MOST_SIMULATED_UNITS = 1_000_000
COEFFICIENT_PRIOR = Normal(0.0, 1.0)  # per spread of its column
NULLS = {
    "no_effect": "the intervention changes nothing",
    "equal_drift": "the intervention leaves the drift unchanged",
    "equal_variance": "the intervention leaves the variance unchanged",
    "proportional": "the variance is proportional to the drift",
    "constant_effect": "the effect is immediate and lasts",
}
SavedArrays: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]  # each with its dimensions


class Saved(NamedTuple):
    """What a file holds of a specification, but for its covariates and priors."""

    design: str
    rows: Rows
    arrays: Mapping[str, Array]
    arguments: FamilyArguments
    scales: Scales
    edges: list[float] | None  # of a response's windows


class AssumptionTest(Protocol):
    """A test that the fit check makes beside those of the residuals."""

    @property
    def name(self) -> str: ...
    @property
    def degrees_of_freedom(self) -> int: ...

    def departures(self, spec: "Specification", theta: Array, rows: Rows) -> Array:
        """Return sqrt(chi-squared / units), which shrinks with n as a distance does.

        It takes a stack of data sets, each with its own fit, and has the shape (sets, 1).
        """

    def worst_in_words(self, spec: "Specification", theta: Array) -> str: ...


@dataclass(frozen=True, eq=False)
class Specification:
    """The specification of pairs. Another kind of study overrides what differs."""

    rows: Rows
    design: Design
    family: Family
    covariates: Mapping[str, Covariates] = field(default_factory=dict)  # by block
    groups: pd.Series | None = None  # categorical
    input_warnings: tuple[WarningRecord, ...] = ()  # about how the input was interpreted
    priors: Mapping[str, UsersPrior] = field(default_factory=dict)
    dropped: frozenset[str] = frozenset()  # coefficients that a null fixes at zero
    widths: Mapping[str, float] = field(default_factory=dict)  # factors on default priors' sd
    time_unit: str | None = None  # if the data name it

    nulls: ClassVar[Collection[str]] = NULLS  # those that restrict the family
    covariate_dimension: ClassVar[str] = "row"  # in `idata`

    # What the model is.

    @property
    def has_baseline(self) -> bool:
        """Whether anything was observed that an effect could be told from."""
        return bool(self.rows.s.any())

    @property
    def identifies_effect(self) -> bool:
        """Whether the data, or a prior of the user's, can identify an effect."""
        return self.has_baseline or self.family.drift_after.replaces in self.priors

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        return self.family.drift_ratios

    @property
    def has_drift_ratio(self) -> bool:
        """Whether the intervention multiplies the drift by one free factor."""
        return self.drift_ratios == (DRIFT_RATIO,) and self.family.changes_drift

    @property
    def has_null(self) -> bool:
        """Whether there is an effect to test."""
        return True

    @property
    def is_null(self) -> bool:
        """Whether this is the model in which the intervention changes nothing."""
        return self.family.changes_nothing

    @property
    def terms_can_mimic_ageing(self) -> bool:
        """Whether what is tested changes during a life, with no design to set it apart from age."""
        return False

    @property
    def is_bayesian_only(self) -> bool:
        """Whether a prior does the pooling, so that the likelihood's maximum means nothing."""
        return self.groups is not None or self.family.is_curve

    @property
    def has_lost_prior(self) -> bool:
        """Whether a saved prior cannot be evaluated, and so neither can the posterior density."""
        return any(isinstance(prior, LostPrior) for prior in self.priors.values())

    @cached_property
    def layout(self) -> Layout:
        by_drift_ratio = self.has_drift_ratio and DRIFT_RATIO in self.priors
        builder = LayoutBuilder(self.family, self.rows, by_drift_ratio)
        for block, name, spread, values in self._terms():
            builder.add_term(name, spread, self.family.block_loading(block), values)
        if self.groups is not None:
            codes = self.groups.cat.codes.to_numpy(dtype=int)
            builder.add_groups(codes, len(self.groups.cat.categories))
        return builder.layout()

    def _terms(self) -> Iterator[tuple[str, str, float, Array]]:
        """Yield each free coefficient's block, name, spread and column."""
        for block, terms in self.covariates.items():
            for i, name in enumerate(terms.names):
                if name not in self.dropped:
                    yield block, name, terms.spreads[i], terms.matrix[:, i]

    def default_prior(self, name: str) -> Normal | Uniform:
        if name in self.layout.coefficients:
            return COEFFICIENT_PRIOR
        return self.family.coordinates[name].prior

    @cached_property
    def floor(self) -> Floor | None:
        """The prior's soft lower bound on the spread of a mixture's Wiener part, if any."""
        return floor_of(self.layout, self.rows)

    # Its rows.

    @property
    def table_rows(self) -> Rows:
        """The row that each row of the table of covariates belongs to."""
        return self.rows

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        """Return the covariates for a study of the rows at these positions."""
        return matrix[members]

    @property
    def strata(self) -> Array | None:
        if self.groups is None:
            return None
        return self.groups.cat.codes.to_numpy()

    @property
    def adjustment(self) -> Adjustment:
        """The strata and covariates that the model-free methods adjust for."""
        size = self.table_rows.n
        strata = self.strata
        if strata is None:
            strata = np.zeros(size, dtype=np.int64)
        if "drift" not in self.covariates:
            return Adjustment(strata, np.empty((size, 0)))
        drift = self.covariates["drift"]
        return Adjustment(strata, drift.matrix * drift.spreads, tuple(map(bare_name, drift.names)))

    @property
    def traits(self) -> list[Array]:
        """The rows' baseline characteristics, on which their planned times may depend."""
        columns = [column for terms in self.covariates.values() for column in terms.matrix.T]
        if self.strata is not None:
            columns.append(self.strata)
        return columns

    @property
    def histories(self) -> CovariateHistories | None:
        """The times at which the rows' clocks change speed, if they do."""
        if self.family.windows is None:
            return None
        return self.family.windows.histories

    def passage(self, rows: Rows) -> Passage | None:
        if self.histories is None:
            return None
        return self.histories.passage(rows.history, rows.r_start, rows.r)

    def time_since_edge(self, rows: Rows) -> Array | None:
        """Return the time from each row's last change of speed to its end."""
        passage = self.passage(rows)
        if passage is None:
            return None
        return passage.time_in_last_window

    def clock_at(self, theta: Array) -> dict[str, Array]:
        """Return what sets the rows' clocks, by the names that the PyMC model gives it."""
        return {"speeds": self.layout.window_speeds(theta)}

    def law_of_rows(self, law: Law, clock: Mapping[str, Array]) -> Law:
        """Return the law from which the rows are simulated, given the family's own."""
        return law

    def unit_by_unit(self) -> "Specification":
        """Return a copy with each row repeated as often as its weight, for simulation."""
        if self.rows.weight is None:
            return self
        if self.rows.units > MOST_SIMULATED_UNITS:
            raise InputError(
                f"This simulates every unit, and the weights add up to {self.rows.units:,}, over "
                f"the limit of {MOST_SIMULATED_UNITS:,}. Use a chi-squared test."
            )
        return self.of_units(np.repeat(np.arange(self.rows.n), self.rows.weight))

    def of_units(self, members: Array) -> Self:
        """Return a copy with one unit for each row position in `members`."""
        covariates = {
            block: replace(terms, matrix=self.covariates_of(terms.matrix, members))
            for block, terms in self.covariates.items()
        }
        rows = replace(self.rows[members], weight=None)
        groups = None
        if self.groups is not None:
            groups = self.groups.iloc[members]
        return replace(self, rows=rows, covariates=covariates, groups=groups)

    # Other models of the same rows.

    def with_covariates(
        self, covariates: Mapping[str, Covariates], saved: Mapping[str, Any] | None = None
    ) -> Self:
        """Return a copy with these formulas. `saved` is the record of a saved fit."""
        return replace(self, covariates=covariates)

    def with_family(self, family: Family) -> Self:
        """Return a copy with another family, dropping the effect's terms if its drift is fixed."""
        dropped: tuple[str, ...] = ()
        if "effect" in self.covariates and not family.changes_drift:
            dropped = self.covariates["effect"].names
        return replace(self, family=family, dropped=frozenset(dropped))

    def variants(self) -> dict[str, Family]:
        """Return the families that `compare` sets side by side."""
        return self.family.rivals()

    def restricted(
        self, null: str | None = None, term: str | None = None
    ) -> tuple["Specification", str]:
        """Return a null's specification, and the hypothesis in words."""
        if term is not None:
            if null is not None:
                raise InputError(
                    "Give null= or term=, not both: a term is tested in the full model."
                )
            dropped = self.coefficients_of(term)
            return replace(self, dropped=frozenset(dropped)), " = ".join([*dropped, "0"])
        if null is None:
            null = "no_effect"
        check_choice("null", null, NULLS)
        family = self.family.restricted(null)
        blocks = {*self.covariates, *self.layout.pooled}
        steady = self.family.steady
        if any((family.block_loading(x) != steady.block_loading(x)).any() for x in blocks):
            raise InputError(
                f"null={null!r} does not apply with drift or effect terms or groups: they would "
                "act on the variances too, so the null is not part of this model. Use "
                "compare(model) to compare the two."
            )
        return self.with_family(family), NULLS[null]

    def coefficients_of(self, term: str) -> tuple[str, ...]:
        known = self._testable()
        if not known:
            raise InputError("term= needs a model with a drift, effect or noise formula.")
        matches = [name for name in known if term in (name, bare_name(name))]
        if len(matches) > 1:
            raise InputError(f"term={shown(term)} is in several formulas. {suggest('', matches)}")
        if not matches:
            raise InputError(f"The model has no term {shown(term)}. {suggest(term, known)}")
        return known[matches[0]]

    def _testable(self) -> dict[str, tuple[str, ...]]:
        """Return the parameters behind each name that `term=` takes."""
        known: dict[str, tuple[str, ...]] = {name: (name,) for name in self.layout.coefficients}
        for block, covariates in self.covariates.items():
            known |= {f"{block}[{name}]": names for name, names in covariates.terms.items()}
        return known

    @property
    def remedies(self) -> dict[str, dict[str, object]]:
        """The arguments to change for each richer model that is worth a try if this one misfits."""
        own = self.family.arguments
        if self.family.is_costly:
            return {}
        found: dict[str, dict[str, object]] = {}
        if not own.background:
            found["background"] = {"background": True}
        if own.cure or self.family.is_curve:
            return found
        is_ruled_out = self.design.at_random_moment or "noise" in self.covariates
        if not (is_ruled_out or own.response is not None or self.rows.event_observed.all()):
            found["cure"] = {"variance": None, "distribution": None, "cure": True}
            if own.background:
                found["cure"]["background"] = True
        return found | {"curve": {"variance": None, "background": True, "response": "curve"}}

    # The fit check.

    def assumption_tests(self) -> Sequence[AssumptionTest]:
        return []

    def levels_of_check(self, names: Sequence[str]) -> Array:
        """Share out the fit check's level among its tests."""
        return np.full(len(names), SIGNIFICANCE_LEVEL / len(names))

    # Words.

    def warnings(self) -> list[WarningRecord]:
        """Return the warnings about the data and the model that need no fit."""
        of_design = self.design.warnings(self.rows, self.has_baseline)
        return list(dict.fromkeys([*self.input_warnings, *of_design]))

    def overview(self) -> str:
        """Return the line that says what was fitted."""
        parts = self.design.wording.describe(self.rows, self.design.name, self.family.describe())
        parts += [f"{block} ~ {terms.formula}" for block, terms in self.covariates.items()]
        if self.groups is not None:
            parts.append(f"pooled over {self.layout.group_count} groups of {self.groups.name}")
        if self.time_unit is not None:
            parts.append(f"times in {self.time_unit}")
        return "; ".join(parts) + "."

    @property
    def time_units(self) -> str:
        """The unit of time, as it is written after a number."""
        return self.time_unit or "time units"

    def legend(self) -> str:
        """Return the text that explains the parameters' names."""
        text = "; ".join(self.family.legend(self.design.wording.words)) + "."
        if self.covariates:
            text += (
                " They hold at the covariates' means and first levels; a coefficient is the change "
                "in the log per unit of its column."
            )
        return text

    # Saving.

    def saved_arrays(self) -> SavedArrays:
        """Return the arrays that a saved fit needs beyond the rows."""
        return {}

    def saved_record(self) -> dict[str, Any]:
        """Return the keys that this kind of study adds to a saved fit's JSON."""
        return {}

    @classmethod
    def restored(cls, saved: Saved) -> "Specification":
        design = design_named(saved.design)
        family = chosen_family(saved.arguments, saved.scales, design, saved.rows, saved.edges)
        return cls(saved.rows, design, family)
