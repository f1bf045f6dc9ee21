"""Everything that defines a fit: the rows, the design, the family and the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._designs.design import Design
from .._families.family import Family
from .._laws.numerics import Array
from .covariates import Covariates
from .layout import Layout
from .users_priors import UsersPrior


@dataclass(frozen=True, eq=False)
class Specification:
    rows: Rows
    design: Design
    family: Family
    covariates: Mapping[str, Covariates] = field(default_factory=dict)  # by block
    groups: pd.Series | None = None  # categorical
    priors: Mapping[str, UsersPrior] = field(default_factory=dict)
    dropped: frozenset[str] = frozenset()  # coefficients that a null fixes at zero
    widths: Mapping[str, float] = field(default_factory=dict)  # factors on default priors' sd
    input_doubts: tuple[str, ...] = ()  # about how the file and the table were understood

    @property
    def sees_effect(self) -> bool:
        """Whether the data, or else a prior of the user's, tell of the time before."""
        return bool(self.rows.s.any()) or self.family.drift_after.replaces in self.priors

    @property
    def is_bayesian_only(self) -> bool:
        """Whether a prior does the pooling, so that the likelihood's maximum means nothing."""
        return self.groups is not None or self.family.is_curve

    @property
    def strata(self) -> Array | None:
        return None if self.groups is None else self.groups.cat.codes.to_numpy()

    @cached_property
    def layout(self) -> Layout:
        family = self.family
        loading = [coordinate.loading for coordinate in family.coordinates.values()]
        names, spreads, columns, values = [], [], [], []
        for block, covariates in self.covariates.items():
            for i, name in enumerate(covariates.names):
                if name not in self.dropped:
                    names.append(name)
                    spreads.append(covariates.spreads[i])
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
        )

    def doubts_of_data(self) -> list[str]:
        """What looks wrong, whatever the model."""
        return [*self.input_doubts, *self.design.doubts(self.rows)]

    def doubts(self) -> list[str]:
        """What looks wrong before anything is fitted."""
        of_formulas = dict.fromkeys(doubt for x in self.covariates.values() for doubt in x.doubts())
        return [*self.doubts_of_data(), *of_formulas, *self.family.doubts_of_rows(self.rows)]

    def with_family(self, family: Family) -> "Specification":
        """A family whose drift does not change has no use for the effect's terms."""
        has_terms = "effect" in self.covariates and not family.changes_drift
        dropped = self.covariates["effect"].names if has_terms else ()
        return replace(self, family=family, dropped=frozenset(dropped))
