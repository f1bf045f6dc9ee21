"""Everything that defines a fit: the rows, the design, the family and the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._designs.design import Design
from .._errors import InputError
from .._families.family import Family
from .._families.restored import FRAILTY, Restored
from .._laws.clock import CovariateHistories, Passage
from .._laws.numerics import Array
from .._life_tests.stress_priors import StressPriors
from .._nonparametric.adjustment import Adjustment
from .._warnings import WarningRecord
from .covariates import Covariates, bare_name
from .layout import DRIFT_RATIO, Floor, Layout, LayoutBuilder, floor_of
from .users_priors import LostPrior, UsersPrior

MOST_SIMULATED_UNITS = 1_000_000


@dataclass(frozen=True, eq=False)
class Specification:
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
    stress_priors: StressPriors | None = None  # for a life test
    has_chosen_distribution: bool = True  # and not the default of a life test

    @property
    def identifies_effect(self) -> bool:
        """Whether the data, or a prior of the user's, can identify an effect."""
        if not self.design.has_intervention:
            return self.has_null
        return bool(self.rows.s.any()) or self.family.drift_after.replaces in self.priors

    @property
    def has_drift_ratio(self) -> bool:
        """Whether the intervention multiplies the drift by one free factor."""
        family = self.family
        has_one = self.design.has_intervention and family.drift_ratios == (DRIFT_RATIO,)
        return has_one and family.changes_drift

    @property
    def has_null(self) -> bool:
        """Whether there is an intervention, an action or a covariate to test."""
        if isinstance(self.family, Restored) and self.family.actions:
            return True
        return self.design.has_intervention or bool(self.covariates)

    @property
    def is_bayesian_only(self) -> bool:
        """Whether a prior does the pooling, so that the likelihood's maximum means nothing."""
        return self.groups is not None or self.family.is_curve

    @property
    def has_lost_prior(self) -> bool:
        """Whether a saved prior cannot be evaluated, and so neither can the posterior density."""
        return any(isinstance(prior, LostPrior) for prior in self.priors.values())

    @property
    def strata(self) -> Array | None:
        if self.groups is None:
            return None
        return self.groups.cat.codes.to_numpy()

    @property
    def adjustment(self) -> Adjustment:
        """The strata and covariates that the model-free methods adjust for."""
        size = self.design.structure.rows_by_covariates(self.rows).n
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
        return self.design.simulator.traits(self.rows, columns)

    @cached_property
    def layout(self) -> Layout:
        by_drift_ratio = self.has_drift_ratio and DRIFT_RATIO in self.priors
        builder = LayoutBuilder(self.family, self.design, self.rows, by_drift_ratio)
        for block, covariates in self.covariates.items():
            for i, name in enumerate(covariates.names):
                if name not in self.dropped:
                    builder.add_term(block, name, covariates.matrix[:, i], covariates.spreads[i])
        if self.groups is not None:
            codes = self.groups.cat.codes.to_numpy(dtype=int)
            builder.add_groups(codes, len(self.groups.cat.categories))
        return builder.layout()

    @cached_property
    def floor(self) -> Floor | None:
        """The prior's soft lower bound on the spread of a mixture's Wiener part, if any."""
        return floor_of(self.layout, self.rows)

    @property
    def histories(self) -> CovariateHistories | None:
        """The times at which the rows' clocks change speed, in a response or by design."""
        if self.family.windows is not None:
            return self.family.windows.histories
        return self.design.structure.histories

    def virtual_ages(self, theta: Array) -> Array | None:
        """Return the age at which each segment starts, on the last axis, if there are actions."""
        maintenance = self.design.structure.maintenance
        if maintenance is None:
            return None
        assert isinstance(self.family, Restored)
        restorations = self.family.restorations_at(self.layout.base_logs(theta))
        return maintenance.ages(self.layout.window_speeds(theta), restorations)

    def frailty_variance(self, theta: Array) -> Array | None:
        """Return the variance between maintained units, on a last axis of length 1, if any."""
        if FRAILTY not in self.layout.base:
            return None
        return self.layout.value(FRAILTY, theta)[..., None]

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

    def of_units(self, members: Array) -> "Specification":
        """Return a copy with one unit for each row position in `members`."""
        covariates = {
            block: replace(terms, matrix=self.design.structure.covariates_of(terms.matrix, members))
            for block, terms in self.covariates.items()
        }
        rows = replace(self.rows[members], weight=None)
        groups = None
        if self.groups is not None:
            groups = self.groups.iloc[members]
        return replace(self, rows=rows, covariates=covariates, groups=groups)

    def warnings(self) -> list[WarningRecord]:
        """Return the warnings about the data and the model that need no fit."""
        of_data = [*self.input_warnings, *self.design.checks.warnings(self.rows)]
        return list(dict.fromkeys(of_data))

    def require_chosen_distribution(self) -> None:
        self.design.restrictions.require("life()")
        if not self.has_chosen_distribution:
            raise InputError(
                "A life depends on the lifetime distribution, above all in its tails, and none was "
                "chosen. Give distribution= to Model.from_segments. Or call verdict(at=...), which "
                "allows for each one that the data do not rule out."
            )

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

    @property
    def remedies(self) -> dict[str, dict[str, object]]:
        """The arguments to change for each richer model that is worth a try if this one misfits."""
        own = self.family.arguments
        if self.family.is_costly or isinstance(self.family, Restored):
            return {}
        found: dict[str, dict[str, object]] = {}
        if not own.background:
            found["background"] = {"background": True}
        if own.cure or self.family.is_curve or not self.design.has_intervention:
            return found
        is_ruled_out = self.design.restrictions.why_no_cure or "noise" in self.covariates
        if not (is_ruled_out or own.response is not None or self.rows.event_observed.all()):
            found["cure"] = {"variance": None, "distribution": None, "cure": True}
            if own.background:
                found["cure"]["background"] = True
        return found | {"curve": {"variance": None, "background": True, "response": "curve"}}

    def with_family(self, family: Family) -> "Specification":
        """Return a copy with another family, dropping the effect's terms if its drift is fixed."""
        has_terms = "effect" in self.covariates and not family.changes_drift
        if has_terms:
            dropped = self.covariates["effect"].names
        else:
            dropped = ()
        is_chosen = (
            self.has_chosen_distribution
            or family.arguments.distribution != self.family.arguments.distribution
        )
        return replace(
            self, family=family, dropped=frozenset(dropped), has_chosen_distribution=is_chosen
        )
