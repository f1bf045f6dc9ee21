"""The validated observations, as arrays."""

from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import InputError
from .._laws.numerics import Array
from .._laws.ops import Value, where
from .._laws.precision import DOUBLE, Grid, Precision

FEWEST_ROWS = 5
_MOST_MEMBERS = 50_000


class Outcome(IntEnum):
    """How a row ended. A row with no intervention keeps its whole time in s."""

    EVENT_AFTER = 0
    CENSORED_AFTER = 1
    EVENT_BEFORE = 2
    CENSORED_BEFORE = 3

    @property
    def treated(self) -> bool:
        """Whether the unit had its intervention."""
        return self in (Outcome.EVENT_AFTER, Outcome.CENSORED_AFTER)

    @property
    def event_observed(self) -> bool:
        return self in (Outcome.EVENT_AFTER, Outcome.EVENT_BEFORE)


def outcome_of(treated: Value, event_observed: Value) -> Value:
    """Return the `Outcome` code of each row, for arrays or tensors."""
    after = where(event_observed, Outcome.EVENT_AFTER.value, Outcome.CENSORED_AFTER.value)
    before = where(event_observed, Outcome.EVENT_BEFORE.value, Outcome.CENSORED_BEFORE.value)
    return where(treated, after, before).astype("int8")


@dataclass(frozen=True, eq=False)
class Rows:
    """One data set, of shape (n,), or a stack of them, of shape (sets, n).

    Derive new rows with its methods or with `dataclasses.replace`, so that no field is lost.
    """

    s: Array
    r: Array  # 0 where there was no intervention
    outcome: Array
    late_start: Array | None = None  # see `r_start`; None if that is 0 throughout
    entry_time: Array | None = None  # the r at which a unit with delayed entry came under study
    weight: Array | None = None  # how many units each row stands for
    width: Array | None = None  # where it is positive, the event came in (r, r + width]
    history: Array | None = None  # each row's index in a `CovariateHistories`, if that has several
    resolution: float = 0.0  # the step that the times were rounded to
    precision: Precision = DOUBLE

    @classmethod
    def of(cls, s: Array, r: Array, event_observed: Array | bool) -> Self:
        """Build rows from times as users give them, with NaN in r for an untreated unit."""
        return cls(np.array(s), np.nan_to_num(r), outcome_of(~np.isnan(r), event_observed))

    @classmethod
    def alike(cls, s: Array, r: Array, outcome: Outcome) -> Self:
        """Build rows that all have the same outcome."""
        return cls(s, r, np.full(s.shape, outcome, dtype=np.int8))

    @classmethod
    def joined(cls, parts: "list[Rows]") -> "Rows":
        """Concatenate sets of rows, which must have the same fields."""
        arrays = [part._arrays() for part in parts]
        whole: dict[str, Any] = {
            name: np.concatenate([x[name] for x in arrays]) for name in arrays[0]
        }
        return replace(parts[0], **whole)

    @property
    def n(self) -> int:
        return int(self.s.shape[-1])

    @property
    def counts(self) -> Array:
        if self.weight is None:
            return np.broadcast_to(1, self.s.shape)
        return self.weight

    @cached_property
    def units(self) -> int:
        if self.weight is None:
            return self.n
        return int(self.weight.sum(axis=-1).max())

    @cached_property
    def events(self) -> int:
        """The number of units whose event was seen, in a single data set."""
        return int(self.counts @ self.event_observed)

    @cached_property
    def members(self) -> Array:
        """Each row's position, repeated by its count. Very large counts are scaled down."""
        if self.weight is None:
            return np.arange(self.n)
        counts = self.weight.reshape(-1, self.n)[0]
        scaled = counts * min(_MOST_MEMBERS / counts.sum(), 1)
        return np.repeat(np.arange(self.n), np.ceil(scaled).astype(int))

    @cached_property
    def typical(self) -> "Rows":
        """Rows for rough estimates: one for each of the `members`, with midpoints for intervals."""
        if self.weight is None:
            rows = self
        else:
            rows = replace(self[..., self.members], weight=None)
        if rows.width is None:
            return rows
        return replace(rows, r=rows.r + rows.width / 2, width=None)

    @property
    def is_interval(self) -> Array:
        if self.width is None:
            return np.broadcast_to(False, self.s.shape)
        return self.width > 0

    @property
    def is_exact(self) -> bool:
        return not (self.resolution or self.is_interval.any())

    @property
    def has_arms(self) -> bool:
        """Whether some units were treated from their start, and the others never."""
        return not (self.treated.all() or self.s[self.treated].any())

    @property
    def has_common_step(self) -> bool:
        """Whether every unit that lasted until some one time, after its start, was treated then."""
        first = self.s[self.treated].min(initial=np.inf)
        return bool(0 < first < np.inf and not self.precision.is_after(self.s.max(), first))

    def cell(self, times: Array) -> tuple[Array, Array]:
        """Return the lower and upper bounds of the values that round to these times."""
        return np.maximum(times - self.resolution / 2, 0), times + self.resolution / 2

    @cached_property
    def bounds(self) -> tuple[Array, Array]:
        """The bounds of each row's last time, which is r, or s if the unit was not treated.

        A right-censored time is taken as exact.
        """
        last = np.where(self.treated, self.r, self.s)
        lower, upper = (
            np.where(self.event_observed & ~self.is_interval, x, last) for x in self.cell(last)
        )
        if self.width is not None:
            upper = upper + self.width
        if self.entry_time is not None:
            lower = np.maximum(lower, np.minimum(self.entry_time, upper))
        return lower, upper

    def grid_of(self, times: Array, chosen: Array) -> Grid | None:
        """Return the grid that the chosen rows' times lie on, or None."""
        return self.precision.grid_of(times[chosen], self.counts[chosen], self.resolution)

    def with_last_time(self, times: Array) -> "Rows":
        """Return exact rows of one unit each, with `times` as their last times."""
        s = np.where(self.treated, self.s, times)
        r = np.where(self.treated, times, 0.0)
        return replace(self, s=s, r=r, weight=None, width=None, resolution=0.0)

    def fingerprints(self) -> Array:
        """Return a key for each row, which is equal for rows that differ only in their counts."""
        return np.column_stack([x for name, x in self._arrays().items() if name != "weight"])

    def _arrays(self) -> dict[str, Any]:
        named = ((field.name, getattr(self, field.name)) for field in fields(self))
        return {name: value for name, value in named if isinstance(value, np.ndarray)}

    @cached_property
    def total(self) -> Array:
        return self.s + self.r

    @property
    def r_start(self) -> Array:
        """How long after the intervention r begins. Only in a train can a row start after it."""
        if self.late_start is None:
            return np.broadcast_to(0.0, self.s.shape)
        return self.late_start

    @property
    def r_end(self) -> Array:
        """How long after the intervention r ends."""
        return self.r_start + self.r

    @cached_property
    def interrupted(self) -> Array:
        """A mask of the rows under way at the intervention, or else of the first after it."""
        return self.treated & (self.r_start == self.r_start[self.treated].min(initial=np.inf))

    @cached_property
    def treated(self) -> Array:
        return np.array([outcome.treated for outcome in Outcome])[self.outcome]

    @cached_property
    def event_observed(self) -> Array:
        return np.array([outcome.event_observed for outcome in Outcome])[self.outcome]

    def __getitem__(self, key: Any) -> "Rows":
        return replace(self, **{name: array[key] for name, array in self._arrays().items()})

    def repeated(self, count: int) -> "Rows":
        return self[np.newaxis][[0] * count]

    def in_units_of(self, time: float) -> "Rows":
        times = {x: self._arrays().get(x) for x in ("s", "r", "late_start", "entry_time", "width")}
        scaled: Any = {x: np.ascontiguousarray(y / time) for x, y in times.items() if y is not None}
        precision = replace(self.precision, absolute=self.precision.absolute / time)
        return replace(self, **scaled, resolution=self.resolution / time, precision=precision)

    def pairs(self) -> Array:
        """Return s and r as users give them, stacked on the last axis."""
        return np.stack([self.s, np.where(self.treated, self.r, np.nan)], axis=-1)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.pairs(), columns=["s", "r"]).assign(
            event=self.event_observed.astype(int)
        )


def check_enough(rows: Rows) -> None:
    if rows.units < FEWEST_ROWS:
        raise InputError(
            f"Too few rows: the data have {rows.units}, and a fit needs at least {FEWEST_ROWS}. "
            "Collect more, or use PerturbedWiener with informative priors in your own model."
        )
    if not rows.event_observed.any():
        raise InputError(
            f"No event was observed: all {rows.n} rows are censored. Check that the event column "
            "holds 1 for an observed event, or follow the units for longer."
        )
