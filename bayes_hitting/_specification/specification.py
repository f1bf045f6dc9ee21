"""Everything that defines a fit: the rows, the design, the structure and the priors."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from .._data.rows import EARLY_END, PAIR, Rows, design_doubts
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
    leak: float | None = None  # per unit of the user's time; None for Brownian motion
    priors: Mapping[str, Any] = field(default_factory=dict)  # the user's, as PreliZ objects
    dropped: frozenset[str] = frozenset()  # coefficients that a null fixes at zero
    widths: Mapping[str, float] = field(default_factory=dict)  # factors on default priors' sd
    input_doubts: tuple[str, ...] = ()  # about how the file and the table were understood

    @property
    def sees_effect(self) -> bool:
        """Whether the data, or else a prior of the user's, tell of the time before."""
        return bool(self.rows.s.any()) or "mu1" in self.priors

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

    def doubts(self) -> list[str]:
        """What looks wrong before anything is fitted."""
        doubts = [*self.input_doubts, *design_doubts(self.rows, self.design)]
        doubts += dict.fromkeys(doubt for x in self.covariates.values() for doubt in x.doubts())
        zeros = int(np.sum((self.rows.kind == PAIR) & (self.rows.r == 0)))
        if self.structure == "free" and zeros >= max(3, 0.02 * self.rows.n):
            doubts.append(
                f"r is exactly 0 in {zeros} rows, so the times look coarsely rounded. With free "
                "variances that inflates var2 and can make a false effect in every test. Replace "
                "each 0 by a quarter of the rounding step, or tie the variances."
            )
        return doubts

    def without_groups(self) -> "Specification":
        return replace(self, groups=None)

    def law(self, logs: Array) -> JointLaw:
        """The law, in the user's units, of inner log-parameters with shape (..., 4)."""
        if self.leak is not None:
            from .._diffusion.leaky import leaky_law

            return leaky_law(self, logs)
        mu1, var1, mu2, var2 = np.moveaxis(np.exp(logs + self.layout.log_units), -1, 0)
        return HittingTimes(mu1, var1, mu2, var2, self.threshold)

    def across(self, logs: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function to the law of each set of `logs`, with its own part of each array."""
        if self.leak is None:
            return function(self.law(logs), *arrays)
        from .._diffusion.leaky import quick_law

        if logs.size == 4:
            return function(quick_law(self, logs.ravel()), *arrays)
        each = zip(logs, *arrays, strict=True)
        return np.array([function(quick_law(self, one.ravel()), *parts) for one, *parts in each])

    def affordable(self, draws: Array) -> Array:
        """The draws, thinned if each costs a numerical solution."""
        return draws if self.leak is None else draws[:: math.ceil(len(draws) / 500)]

    def log_unit_change(self, kind: Array) -> Array:
        """What each row's log-likelihood gains from inner time to the user's."""
        densities = (kind == PAIR) * 1 + (kind == EARLY_END) + (self.design == "stationary")
        return -densities * np.log(self.time_scale)
