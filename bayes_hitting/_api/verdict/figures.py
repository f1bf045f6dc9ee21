"""Each headline figure by the model and with no model, and which of the two to report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..._designs.model_free import LIMITS, NORMAL_REACH
from ..._display import number

_APART = 2.0  # standard errors of the difference
_CLEARLY_VAGUER = 1.5  # as a ratio of standard errors
_LEAST_SHARE = 0.25  # of the second opinion's variance, that the difference is taken to have


class Limits(NamedTuple):
    """An estimate with its 95% interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Limits | None":
        """None if there is no estimate."""
        limits = cls(*map(float, values))
        if math.isnan(limits.estimate):
            return None
        return limits

    def in_words(self) -> str:
        estimate, lower, upper = (number(value, 3) for value in self)
        if math.isnan(self.lower) and math.isnan(self.upper):
            return f"{estimate} (no limits)"
        return f"{estimate} ({lower} to {upper})"

    @property
    def holds_zero(self) -> bool:
        return self.lower <= 0 <= self.upper

    @property
    def error(self) -> float:
        return (self.upper - self.lower) / (2 * NORMAL_REACH)


def agree(model: Limits, second: Limits) -> bool:
    """Hausman's comparison of two estimates from the same data, of which the model's is sharper."""
    variance = max(
        second.error**2 - np.nan_to_num(model.error) ** 2, _LEAST_SHARE * second.error**2
    )
    return bool(abs(model.estimate - second.estimate) <= _APART * math.sqrt(variance))


@dataclass(frozen=True)
class Figure:
    """It has at least one of the two estimates."""

    model: Limits | None = None
    second: Limits | None = None
    is_of_richer_model: bool = False
    model_fits: bool = True

    @property
    def agree(self) -> bool | None:
        if self.model is None or self.second is None:
            return None
        return agree(self.model, self.second)

    @property
    def is_by_model(self) -> bool:
        if self.model is None or self.second is None:
            return self.second is None
        if not self.model_fits and self.second.holds_zero and not self.model.holds_zero:
            return False  # a vague second opinion cannot vouch for such a model's claim
        return bool(self.agree) and math.isfinite(self.model.error)

    @property
    def reported(self) -> Limits:
        limits = self.second
        if self.is_by_model:
            limits = self.model
        assert limits is not None
        return limits

    @property
    def source(self) -> str:
        if not self.is_by_model:
            return "model-free"
        if self.is_of_richer_model:
            return "richer model"
        return "model"


@dataclass(frozen=True)
class Landmark(Figure):
    """Of a response. Either estimate may be infinite, and either may be the sharper."""

    is_ratio: bool = False  # so that it is compared in logs

    def _compared(self) -> list[Limits]:
        """The model's and the second opinion's."""
        both = [limits for limits in (self.model, self.second) if limits is not None]
        if not self.is_ratio:
            return both
        with np.errstate(divide="ignore"):
            return [Limits(*np.log(limits).tolist()) for limits in both]

    @property
    def agree(self) -> bool | None:
        if self.model is None or self.second is None:
            return None
        model, second = both = self._compared()
        if np.isinf(both).any():  # such a limit gives no standard error
            return model.lower <= second.upper and second.lower <= model.upper
        if self.model_fits and second.lower <= model.estimate <= second.upper:
            return True  # the peak of a plateau may come at any time on it, by either method
        return agree(*sorted(both, key=lambda limits: limits.error))

    @property
    def is_by_model(self) -> bool:
        if self.model is None or self.second is None:
            return self.second is None
        model, second = self._compared()
        is_vaguer = model.error > _CLEARLY_VAGUER * second.error
        is_inside = second.lower <= model.estimate <= second.upper
        if is_vaguer and not (self.model_fits and is_inside):
            return False
        return super().is_by_model


def table_of(figures: dict[str, Figure]) -> pd.DataFrame:
    each = figures.values()
    table = pd.DataFrame([x.reported for x in each], list(figures), LIMITS, dtype=float)
    table["source"] = [x.source for x in each]
    table["model"] = [x.model.estimate if x.model else np.nan for x in each]
    table["second"] = [x.second.estimate if x.second else np.nan for x in each]
    table["agree"] = pd.Series([x.agree for x in each], table.index, dtype=object)
    return table
