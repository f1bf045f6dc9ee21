"""Probability-integral-transform residuals, which the fit check compares with uniform ones."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array


class Probabilities(Protocol):
    """The distribution of each row's times under a fitted process."""

    def cdf_of_s(self, s: Array) -> Array:
        """Return P(S ≤ s) for an intervention at a random moment."""

    def survival(self, s: Array) -> Array:
        """Return P(T > s) with no intervention."""

    def conditional_survival(self, rows: Rows) -> Array:
        """Return P(R > r | S = s), whether or not the row's event was observed."""


class Residual(NamedTuple):
    """A residual that is uniform on (0, 1) under the model, and lies from `value` to `upper`."""

    column: str  # its name in `Check.residuals`
    value: Array
    upper: Array
    used: Array  # false where the row has no such residual

    @classmethod
    def of(
        cls,
        column: str,
        cdf: Callable[[Array], Array],
        bounds: tuple[Array, Array],
        event_observed: Array,
        used: Array,
    ) -> "Residual":
        """Apply a distribution function to a time's bounds. A censored time has no upper bound."""
        value = upper = cdf(bounds[0])
        if not np.array_equal(*bounds):
            upper = np.maximum(cdf(bounds[1]), value)
        return cls(column, value, np.where(event_observed, upper, 1.0), used)


def residual_of_r(rows: Rows, probabilities: Probabilities, column: str = "r") -> Residual:
    def cdf(r: Array) -> Array:
        return 1 - probabilities.conditional_survival(replace(rows, r=r * rows.treated))

    return Residual.of(column, cdf, rows.bounds, rows.event_observed, rows.treated)


class ResidualScheme:
    """The residuals of a design. By default S is taken as given, and has none."""

    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        """Return the residuals, by the names that the fit check's table gives them."""
        return {"R given S": residual_of_r(rows, probabilities)}

    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        """Return the residuals of each group whose observed and expected events can be compared."""
        return {}

    def serial_correlation(
        self, found: dict[str, Residual], rows: Rows
    ) -> tuple[float, float] | None:
        """Return the correlation of successive residuals and its z-score, if rows have an order."""
        return None


class StationaryResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        everyone = np.ones_like(rows.event_observed)
        before = Residual.of("s", probabilities.cdf_of_s, rows.cell(rows.s), everyone, everyone)
        return {"S": before} | super().of(rows, probabilities)


class FromStartResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        # The planned time says nothing of the model, but survival until then does.
        has_event = rows.event_observed & ~rows.treated
        everyone = np.ones_like(rows.event_observed)
        lower, upper = (np.where(has_event, bound, rows.s) for bound in rows.bounds)
        before = Residual.of(
            "s", lambda s: 1 - probabilities.survival(s), (lower, upper), has_event, everyone
        )
        return {"S": before} | super().of(rows, probabilities)


class ScheduledResiduals(FromStartResiduals):
    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        return {"untreated": found["S"], "treated": found["R given S"]}
