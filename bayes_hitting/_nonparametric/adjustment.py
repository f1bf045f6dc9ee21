"""The covariates and strata that a model-free method adjusts for, and the terms that it tests."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._laws.numerics import Array


@dataclass(frozen=True, eq=False)
class Adjustment:
    """The strata and covariates, with a row for each row of the data's table."""

    strata: Array  # all 0 if there are no groups
    matrix: Array  # a column for each coefficient of `drift=`, in its own unit
    names: tuple[str, ...] = ()  # of those columns
    tested: tuple[str, ...] = ()  # the columns to test, if there is no single intervention

    def __getitem__(self, positions: Array) -> Self:
        return replace(self, strata=self.strata[positions], matrix=self.matrix[positions])

    @property
    def has_groups(self) -> bool:
        return bool(self.strata.any())

    def describe(self, method: str) -> str:
        others = [name for name in self.names if name not in self.tested]
        if len(others) > 3:
            method += f", adjusted for {len(others)} covariates"
        elif others:
            method += f", adjusted for {' and '.join(others)}"
        if self.has_groups:
            method += ", stratified by group"
        return method


def distinct(keys: list[Array]) -> tuple[Array, Array]:
    """Return the first row of each combination of keys, sorted, and each row's combination."""
    order = np.lexsort(keys[::-1])
    is_new = np.zeros(len(order), dtype=bool)
    is_new[0] = True
    for key in keys:
        is_new[1:] |= key[order][1:] != key[order][:-1]
    kinds = np.empty(len(order), dtype=np.int64)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds
