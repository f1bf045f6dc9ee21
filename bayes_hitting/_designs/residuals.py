"""A row's times as chances under a fit, which the fit check compares with uniform ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array


class Probabilities(Protocol):
    """What a fitted process says of each row's times."""

    def cdf_of_s(self, s: Array) -> Array:
        """P(S ≤ s) for an intervention at a random moment."""

    def survival(self, s: Array) -> Array:
        """P(T > s) with no intervention."""

    def conditional_survival(self, rows: Rows) -> Array:
        """P(R > r | S = s), whatever the rows saw."""


class Residual(NamedTuple):
    """Under the model it is uniform on (0, 1). It is known to lie from `value` to `upper`."""

    column: str  # its name in `Check.residuals`
    value: Array
    upper: Array
    used: Array  # false where the row has no such residual

    @classmethod
    def of(
        cls,
        column: str,
        below: Callable[[Array], Array],
        limits: tuple[Array, Array],
        seen: Array,
        used: Array,
    ) -> "Residual":
        """From a time's distribution function. A time that was not seen may be any later one."""
        value = upper = below(limits[0])
        if not np.array_equal(*limits):
            upper = np.maximum(below(limits[1]), value)
        return cls(column, value, np.where(seen, upper, 1.0), used)


def residual_of_r(rows: Rows, chances: Probabilities, column: str = "r") -> Residual:
    def below(r: Array) -> Array:
        return 1 - chances.conditional_survival(replace(rows, r=r * rows.treated))

    return Residual.of(column, below, rows.limits, rows.event_observed, rows.treated)
