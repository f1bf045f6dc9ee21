"""Everything that defines a fit: the rows, the design, the structure and the priors."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import EARLY_END, PAIR, Rows
from .._laws.joint import JointLaw
from .._laws.numerics import Array
from .._laws.wiener import HittingTimes
from .covariates import Covariates
from .layout import STRUCTURES, Layout, block_loading


def default_time_scale(rows: Rows) -> float:
    totals = rows.s + rows.r
    return float(np.median(totals) or totals.mean())


@dataclass(frozen=True, eq=False)
class Specification:
    rows: Rows
    design: str
    structure: str  # a key of STRUCTURES: a variance structure, or a null that restricts one
    threshold: float
    time_scale: float
    covariates: Mapping[str, Covariates] = field(default_factory=dict)  # by block
    groups: pd.Series | None = None  # categorical
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, as PreliZ objects
    dropped: frozenset[str] = frozenset()  # coefficients that a null fixes at zero
    widths: Mapping[str, float] = field(default_factory=dict)  # factors on default priors' sd

    @property
    def proportional(self) -> bool:
        return self.structure.startswith("proportional")

    @cached_property
    def layout(self) -> Layout:
        base = STRUCTURES[self.structure]
        loading = list(base.values())
        names, spreads, columns, values = [], [], [], []
        for block, covariates in self.covariates.items():
            for i, name in enumerate(covariates.names):
                if name not in self.dropped:
                    names.append(name)
                    spreads.append(covariates.spreads[i])
                    columns.append(np.full(self.rows.n, len(loading)))
                    values.append(covariates.matrix[:, i])
                    loading.append(block_loading(block, self.proportional))

        pooled: tuple[str, ...] = ()
        count = 0
        if self.groups is not None:
            pooled = ("drift", "effect") if "mu2" in base else ("drift",)
            count = len(self.groups.cat.categories)
            loading += [(0, 0, 0, 0)] * len(pooled)
            for block in pooled:
                columns.append(len(loading) + self.groups.cat.codes.to_numpy(dtype=int))
                values.append(np.ones(self.rows.n))
                loading += [block_loading(block, self.proportional)] * count

        def by_row(arrays: list[Array], dtype: type) -> Array:
            return np.array(arrays, dtype=dtype).reshape(len(arrays), self.rows.n).T.copy()

        return Layout(
            base=tuple(base),
            coefficients=tuple(names),
            pooled=pooled,
            group_count=count,
            loading=np.array(loading, dtype=float),
            columns=by_row(columns, np.int64),
            values=by_row(values, float),
            spreads=np.array(spreads),
            log_units=np.array([1, 2, 1, 2]) * np.log(self.threshold) - np.log(self.time_scale),
        )

    def without_groups(self) -> "Specification":
        return replace(self, groups=None)

    def law(self, logs: Array) -> JointLaw:
        """The law, in the user's units, of inner log-parameters with shape (..., 4)."""
        mu1, var1, mu2, var2 = np.moveaxis(np.exp(logs + self.layout.log_units), -1, 0)
        return HittingTimes(mu1, var1, mu2, var2, self.threshold)

    def stride(self, draws: int) -> int:
        """Every how many draws a law is worth evaluating."""
        return 1

    def log_unit_change(self, kind: Array) -> Array:
        """What each row's log-likelihood gains from inner time to the user's."""
        densities = (kind == PAIR) * 1 + (kind == EARLY_END) + (self.design == "stationary")
        return -densities * np.log(self.time_scale)
