"""Everything that defines a fit: the rows, the design, the family and the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.histories import Histories
from .._data.rows import Rows
from .._designs.design import Design
from .._errors import InputError
from .._families.family import Family
from .._laws.clock import ClockLaw, UnitsClock
from .._laws.joint import JointLaw, Law
from .._laws.numerics import Array
from .._laws.windows import Passage
from .covariates import Covariates
from .layout import Layout
from .users_priors import UsersPrior

MOST_SIMULATED_UNITS = 1_000_000


@dataclass(frozen=True, eq=False)
class Specification:
    rows: Rows
    design: Design
    family: Family
    covariates: Mapping[str, Covariates] = field(default_factory=dict)  # by block
    groups: pd.Series | None = None  # categorical
    histories: Histories | None = None  # in a life test; the covariates are then its segments'
    input_doubts: tuple[str, ...] = ()  # about how the file and the table were understood
    priors: Mapping[str, UsersPrior] = field(default_factory=dict)
    dropped: frozenset[str] = frozenset()  # coefficients that a null fixes at zero
    widths: Mapping[str, float] = field(default_factory=dict)  # factors on default priors' sd

    @property
    def sees_effect(self) -> bool:
        """Whether the data, or else a prior of the user's, tell of the time before."""
        if self.histories is not None:
            return bool(self.covariates)
        return bool(self.rows.s.any()) or self.family.drift_after.replaces in self.priors

    @property
    def is_bayesian_only(self) -> bool:
        """Whether a prior does the pooling, so that the likelihood's maximum means nothing."""
        return self.groups is not None or self.family.is_curve

    @property
    def strata(self) -> Array | None:
        return None if self.groups is None else self.groups.cat.codes.to_numpy()

    @property
    def traits(self) -> list[Array]:
        """What tells the rows apart beforehand, and so may have decided their plans."""
        if self.rows.path is not None:
            return [self.rows.path]
        terms = [column for x in self.covariates.values() for column in x.matrix.T]
        return terms if self.strata is None else [*terms, self.strata]

    @cached_property
    def layout(self) -> Layout:
        family = self.family
        loading = [coordinate.loading for coordinate in family.coordinates.values()]
        names, spreads, columns, values = [], [], [], []
        speeds = [] if self.histories is None else [0.0 * self.histories.starts for _ in loading]
        for block, covariates in self.covariates.items():
            for i, name in enumerate(covariates.names):
                if name not in self.dropped:
                    names.append(name)
                    spreads.append(covariates.spreads[i])
                    if self.histories is not None:  # it acts through the clock alone
                        speeds.append(covariates.matrix[self.histories.segment, i])
                        loading.append(np.zeros(len(family.parameters)))
                        continue
                    columns.append(np.full(self.rows.n, len(loading)))
                    values.append(covariates.matrix[:, i])
                    loading.append(family.block_loading(block))

        pooled: tuple[str, ...] = ()
        count = 0
        if self.groups is not None:
            pooled = ("drift", "effect") if family.changes_drift else ("drift",)
            count = len(self.groups.cat.categories)
            loading += [np.zeros(len(family.parameters))] * len(pooled)
            for block in pooled:
                columns.append(len(loading) + self.groups.cat.codes.to_numpy(dtype=int))
                values.append(np.ones(self.rows.n))
                loading += [family.block_loading(block)] * count

        def by_row(arrays: list[Array], dtype: type) -> Array:
            return np.array(arrays, dtype=dtype).reshape(len(arrays), self.rows.n).T.copy()

        return Layout(
            family=family,
            base=tuple(family.coordinates),
            loading=np.array(loading),
            columns=by_row(columns, np.int64),
            values=by_row(values, float),
            coefficients=tuple(names),
            spreads=tuple(spreads),
            pooled=pooled,
            group_count=count,
            segment_loading=np.array(speeds) if speeds else None,
        )

    def passage(self, rows: Rows) -> Passage | None:
        """How they pass through the stretches in which the clock keeps one speed, if it changes."""
        if self.histories is not None and rows.path is not None:
            return self.histories.passage(rows.path, rows.r, rows.precision)
        windows = self.family.windows
        return None if windows is None else windows.passage(rows.entry, rows.r)

    def time_since_edge(self, rows: Rows) -> Array | None:
        """At each row's end, since its clock last changed speed."""
        if (passage := self.passage(rows)) is None:
            return None
        (first, last), (in_first, in_last) = passage.windows, passage.times
        return np.where(first == last, in_first, in_last)

    def on_own_clocks(self, law: Law, speeds: Array | None) -> Law:
        """In a life test, the law of each unit along its path, given each window's speed."""
        if self.histories is None:
            return law
        assert isinstance(law, JointLaw)
        assert speeds is not None
        windows, bounds = (x[self.rows.path] for x in self.histories.padded)
        return ClockLaw(law, UnitsClock(bounds, speeds[..., windows]))

    def refuse_life_test(self, call: str, instead: str) -> None:
        if self.histories is not None:
            raise InputError(
                f"{call} has no meaning for segments, which have stresses in place of one "
                f"intervention. Use {instead}."
            )

    def unit_by_unit(self) -> "Specification":
        """With each row repeated as often as it counts, as simulations need it."""
        if self.rows.weight is None:
            return self
        if self.rows.units > MOST_SIMULATED_UNITS:
            raise InputError(
                f"This simulates every unit, and the weights add up to {self.rows.units:,}, over "
                f"the limit of {MOST_SIMULATED_UNITS:,}. Use a chi-squared test."
            )
        return self.of_units(np.repeat(np.arange(self.rows.n), self.rows.weight))

    def of_units(self, members: Array) -> "Specification":
        """One unit for each of these positions of rows."""
        of_rows = self.covariates if self.histories is None else {}
        repeated = {block: replace(x, matrix=x.matrix[members]) for block, x in of_rows.items()}
        rows, covariates = replace(self.rows[members], weight=None), {**self.covariates, **repeated}
        groups = None if self.groups is None else self.groups.iloc[members]
        return replace(self, rows=rows, covariates=covariates, groups=groups)

    def doubts_of_data(self) -> list[str]:
        """What looks wrong, whatever the model."""
        return [*self.input_doubts, *self.design.doubts(self.rows)]

    def doubts(self) -> list[str]:
        """What looks wrong before anything is fitted."""
        of_formulas = dict.fromkeys(doubt for x in self.covariates.values() for doubt in x.doubts())
        of_family = self.family.doubts_of_rows(self.rows.typical)
        return [*self.doubts_of_data(), *of_formulas, *of_family]

    def with_family(self, family: Family) -> "Specification":
        """A family whose drift does not change has no use for the effect's terms."""
        has_terms = "effect" in self.covariates and not family.changes_drift
        dropped = self.covariates["effect"].names if has_terms else ()
        return replace(self, family=family, dropped=frozenset(dropped))
