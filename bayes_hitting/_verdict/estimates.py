"""One row of a verdict's table: the estimate that needs no model, if any, and the model's own."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._display import number
from .._intervals import DEFAULT_LEVEL, INTERVAL_COLUMNS, normal_critical_value

_DIGITS = 3
_MOST_DIGITS = 6


class Interval(NamedTuple):
    """An estimate with its interval."""

    estimate: float
    lower: float
    upper: float

    @classmethod
    def of(cls, values: Iterable[float]) -> "Interval | None":
        """Return these three values as an interval, or None if the estimate is NaN."""
        interval = cls(*map(float, values))
        if math.isnan(interval.estimate):
            return None
        return interval

    def in_words(self) -> str:
        if math.isnan(self.lower) and math.isnan(self.upper):
            return f"{number(self.estimate, _DIGITS)} (no interval)"
        for digits in range(_DIGITS, _MOST_DIGITS + 1):
            estimate, lower, upper = (number(value, digits) for value in self)
            if len({estimate, lower, upper}) == len(set(self)):  # so never "1 (1 to 1)"
                break
        return f"{estimate} ({lower} to {upper})"

    @property
    def has_limits(self) -> bool:
        return not (math.isnan(self.lower) or math.isnan(self.upper))

    def excludes(self, value: float) -> bool:
        return value < self.lower or value > self.upper

    def holds(self, value: float, stretch: float = 1.0) -> bool:
        """Return whether the interval holds a value, once it is stretched about the estimate."""
        if math.isinf(self.estimate):
            return self.lower <= value <= self.upper
        return self.lower <= self.estimate + (value - self.estimate) / stretch <= self.upper


_MISSING = Interval(np.nan, np.nan, np.nan)


@dataclass(frozen=True)
class ReportedEstimate:
    """A quantity's estimate by the model, by a model-free method, or by both.

    The design decides which is reported, and the outcomes never do.
    """

    model: Interval | None = None
    model_free: Interval | None = None  # nonparametric, or Cox's
    level: float = DEFAULT_LEVEL
    model_is_reliable: bool = True
    # By each lifetime distribution that is not ruled out, the best first, if several were fitted.
    each: dict[str, Interval] = field(default_factory=dict)

    @property
    def reported(self) -> Interval:
        if self.model_free is None and self.each:
            estimates, lowers, uppers = np.transpose(list(self.each.values()))
            return Interval(estimates[0], lowers.min(), uppers.max())
        return self.model_free or self.model or _MISSING

    @property
    def source(self) -> str:
        if self.model_free is not None:
            return "model-free"
        return "model"

    @property
    def is_reliable(self) -> bool:
        return self.model_free is not None or self.model_is_reliable

    @property
    def agree(self) -> bool | None:
        """Whether either estimate lies in the other's 95% interval; None without two intervals."""
        model = self.model or _MISSING
        other = self.model_free or _MISSING
        if not (model.has_limits and other.has_limits):
            return None
        to_95 = normal_critical_value(DEFAULT_LEVEL) / normal_critical_value(self.level)
        return bool(other.holds(model.estimate, to_95) or model.holds(other.estimate, to_95))


def table_of(estimates: Mapping[str, ReportedEstimate]) -> pd.DataFrame:
    """Tabulate the estimates for `Verdict.figures`."""
    rows = estimates.values()
    table = pd.DataFrame([x.reported for x in rows], list(estimates), INTERVAL_COLUMNS, dtype=float)
    table["source"] = [x.source for x in rows]
    by_model = np.reshape([x.model or _MISSING for x in rows], (-1, len(INTERVAL_COLUMNS)))
    table["model"] = by_model[:, 0]
    table["agree"] = pd.Series([x.agree for x in rows], table.index, dtype=object)
    table[["model_lower", "model_upper"]] = by_model[:, 1:]
    table["reliable"] = [x.is_reliable for x in rows]
    return table
