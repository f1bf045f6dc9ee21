"""A row's times as probabilities under a fit, which the fit check compares with uniform ones."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from .._data.rows import Rows
from .._data.trains.trials import Trials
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


def _residual_of_r(rows: Rows, probabilities: Probabilities, column: str = "r") -> Residual:
    def below(r: Array) -> Array:
        return 1 - probabilities.conditional_survival(replace(rows, r=r * rows.treated))

    return Residual.of(column, below, rows.limits, rows.event_observed, rows.treated)


class ResidualScheme:
    """Which residuals a design has. By default S is taken as given, and has none."""

    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        """Return the residuals, by the names that the fit check's table gives them."""
        return {"R given S": _residual_of_r(rows, probabilities)}

    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        """Return the residuals of each group whose events can be set against those expected."""
        return {}

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float] | None:
        """Return the correlation of successive residuals and its z-score, if rows have an order."""
        return None


class StationaryResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        everyone = np.ones_like(rows.event_observed)
        before = Residual.of("s", probabilities.cdf_of_s, rows.cell(rows.s), everyone, everyone)
        return {"S": before} | super().of(rows, probabilities)


class _FromStartResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        # The planned time says nothing of the model, but survival until then does.
        ended = rows.event_observed & ~rows.treated
        everyone = np.ones_like(rows.event_observed)
        lower, upper = (np.where(ended, limit, rows.s) for limit in rows.limits)
        before = Residual.of(
            "s", lambda s: 1 - probabilities.survival(s), (lower, upper), ended, everyone
        )
        return {"S": before} | super().of(rows, probabilities)


class ScheduledResiduals(_FromStartResiduals):
    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        return {"untreated": found["S"], "treated": found["R given S"]}


@dataclass(frozen=True, eq=False)
class TrainResiduals(_FromStartResiduals):
    trials: Trials

    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        found = super().of(rows, probabilities)
        found["S"] = found["S"]._replace(used=rows.s > 0)
        return found

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float]:
        before = found["S"]
        after = found["R given S"]
        survival = np.prod([np.where(x.used, 1 - x.value, 1)[0] for x in (before, after)], axis=0)
        # A censored interval counts with its expected residual.
        residuals = np.where(self.trials.is_last, survival / 2, survival)
        residuals -= residuals.mean()
        products = (residuals[:-1] * residuals[1:])[~self.trials.is_last[:-1]]
        if not products.any():
            return 0.0, 0.0
        return products.mean() / residuals.var(), products.sum() / np.sqrt(products @ products)


class SegmentResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        return {"the lifetimes": _residual_of_r(rows, probabilities, column="lifetime")}
