"""What a method that needs no model is to allow for, and what it is to test."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from .._laws.numerics import Array


@dataclass(frozen=True, eq=False)
class Adjustment:
    """With a row for each of the table's."""

    strata: Array  # all 0 if there are no groups
    matrix: Array  # a column for each coefficient of `drift=`, in its own unit
    names: tuple[str, ...] = ()  # of those columns
    tested: tuple[str, ...] = ()  # some of them, where there is no one intervention

    def __getitem__(self, positions: Array) -> Self:
        return replace(self, strata=self.strata[positions], matrix=self.matrix[positions])

    @property
    def has_groups(self) -> bool:
        return bool(self.strata.any())

    def kinds(self) -> tuple[Array, Self]:
        """Each row's kind, numbered alike in any order of the rows; and a row for each kind."""
        first, kinds = distinct([self.strata, *self.matrix.T])
        return kinds, self[first]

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
    """The first row of each kind, in the order of the keys; and each row's kind."""
    order = np.lexsort(keys[::-1])
    is_new = np.zeros(len(order), dtype=bool)
    is_new[0] = True
    for key in keys:
        is_new[1:] |= key[order][1:] != key[order][:-1]
    kinds = np.empty(len(order), dtype=np.int64)
    kinds[order] = np.cumsum(is_new) - 1
    return order[is_new], kinds
