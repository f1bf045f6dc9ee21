"""The validated observations, as arrays."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, fields, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from .._laws.ops import Value, where
from . import columns, events, summary_rows, times

FEWEST_ROWS = 5


class Outcome(IntEnum):
    """What a row saw. One that had no intervention keeps its whole time in s."""

    ENDED_AFTER = 0
    CENSORED_AFTER = 1
    ENDED_BEFORE = 2
    CENSORED_BEFORE = 3

    @property
    def reached(self) -> bool:
        """Whether the unit had its intervention."""
        return self in (Outcome.ENDED_AFTER, Outcome.CENSORED_AFTER)

    @property
    def seen(self) -> bool:
        return self in (Outcome.ENDED_AFTER, Outcome.ENDED_BEFORE)


def outcome_of(reached: Value, seen: Value) -> Value:
    """For arrays or tensors."""
    after = where(seen, Outcome.ENDED_AFTER.value, Outcome.CENSORED_AFTER.value)
    before = where(seen, Outcome.ENDED_BEFORE.value, Outcome.CENSORED_BEFORE.value)
    return where(reached, after, before).astype("int8")


@dataclass(frozen=True, eq=False)
class Rows:
    """One data set, of shape (n,), or a stack of them, of shape (sets, n).

    Make others from it by its methods or by `dataclasses.replace`, which keep every field.
    """

    s: Array
    r: Array  # 0 where there was no intervention
    outcome: Array
    late_start: Array | None = None  # see `entry`; None if that is 0 throughout

    @classmethod
    def of(cls, s: Array, r: Array, seen: Array | bool) -> Self:
        """From times as users give them, with NaN in r where no intervention came."""
        return cls(np.array(s), np.nan_to_num(r), outcome_of(~np.isnan(r), seen))

    @classmethod
    def alike(cls, s: Array, r: Array, outcome: Outcome) -> Self:
        return cls(s, r, np.full(s.shape, outcome, dtype=np.int8))

    @property
    def n(self) -> int:
        return int(self.s.shape[-1])

    @cached_property
    def total(self) -> Array:
        return self.s + self.r

    @property
    def entry(self) -> Array:
        """How long after the intervention r begins. Only in a train can a row start after it."""
        return np.broadcast_to(0.0, self.s.shape) if self.late_start is None else self.late_start

    @property
    def until(self) -> Array:
        """How long after the intervention r ends."""
        return self.entry + self.r

    @cached_property
    def interrupted(self) -> Array:
        """The rows that were under way when the intervention came; or else the first after it."""
        return self.reached & (self.entry == self.entry[self.reached].min(initial=np.inf))

    @cached_property
    def reached(self) -> Array:
        return np.array([outcome.reached for outcome in Outcome])[self.outcome]

    @cached_property
    def seen(self) -> Array:
        return np.array([outcome.seen for outcome in Outcome])[self.outcome]

    def __getitem__(self, key: Any) -> "Rows":
        arrays = (getattr(self, field.name) for field in fields(self))
        return Rows(*(array[key] for array in arrays if array is not None))

    def repeated(self, count: int) -> "Rows":
        return self[np.newaxis][[0] * count]

    def in_units_of(self, time: float) -> "Rows":
        s, r = (np.ascontiguousarray(times / time) for times in (self.s, self.r))
        late_start = None if self.late_start is None else self.late_start / time
        return replace(self, s=s, r=r, late_start=late_start)

    def pairs(self) -> Array:
        """The times as users give them, on the last axis."""
        return np.stack([self.s, np.where(self.reached, self.r, np.nan)], axis=-1)

    def table(self) -> pd.DataFrame:
        return pd.DataFrame(self.pairs(), columns=["s", "r"]).assign(event=self.seen.astype(int))


def validated_rows(
    table: pd.DataFrame,
    s: str,
    r: str,
    event: str | None,
    event_value: Any,
    keeps_early_ends: bool,
    covariates: Collection[Hashable] = (),
) -> tuple[Rows, list[str]]:
    """The rows, and the doubts about how the table was understood."""
    s_column, r_column = columns.column(table, s), columns.column(table, r)
    if s_column.name == r_column.name:
        raise InputError(f"s and r both name the column {shown(s_column.name)}. Give two columns.")
    (before, s_marked), (after, r_marked) = map(_durations, (s_column, r_column))
    if (bad := np.isnan(before)).any():
        columns.refuse(s_column, bad, "is missing", "Fill it in, or remove the row.")
    if not keeps_early_ends and (bad := np.isnan(after)).any():
        remedy = (
            "If the event had not come, give the time followed and event 0. If the unit ended "
            "before its intervention, use design='scheduled' (--design scheduled)."
        )
        columns.refuse(r_column, bad, "is missing", remedy)
    if (bad := s_marked & ~np.isnan(after)).any():
        problem = "is marked as censored, but the row goes on after the intervention"
        columns.refuse(s_column, bad, problem, "Only a row's last time can be censored.")

    used = [s, r, *covariates]
    seen, _, doubts = events.seen_events(table, event, event_value, s_marked | r_marked, used)
    doubts += times.doubts_of_units([s_column, r_column])
    clocks = [x.name for x in (s_column, r_column) if times.is_clock_column(x)]
    doubts += times.notice_of_seconds(clocks) + summary_rows.doubts_of_summaries(table)
    rows = Rows.of(before, after, seen)
    if (bad := rows.seen & (rows.total == 0)).any():
        problem = f"with no time in {shown(r_column.name)} either (s = r = 0) is impossible"
        remedy = "An event takes some time: record it more finely, or remove the row."
        columns.refuse(s_column, bad, problem, remedy)
    check_fittable(rows)
    return rows, doubts


def _durations(values: pd.Series) -> tuple[Array, Array]:
    """The times, and which of them are marked as censored."""
    bare, marked = times.without_censoring_marks(values)
    return columns.durations(
        times.in_seconds(bare) if times.is_clock_column(bare) else bare
    ), marked


def check_fittable(rows: Rows) -> None:
    if rows.n < FEWEST_ROWS:
        raise InputError(
            f"Too few rows: the data have {rows.n}, and a fit needs at least {FEWEST_ROWS}. "
            "Collect more, or use PerturbedWiener with informative priors in your own model."
        )
    if not rows.seen.any():
        raise InputError(
            f"No event was seen: all {rows.n} rows are censored. Check that the event column "
            "holds 1 for an event that was seen, or follow the units for longer."
        )
    if not rows.reached.any():
        raise InputError(
            "No unit reached its intervention: r is empty in every row, so the data say nothing "
            "of its effect. Check the column that r names."
        )
    if np.ptp(rows.s) == 0 and np.ptp(rows.r) == 0:
        raise InputError(
            f"All {rows.n} rows are identical (s = {rows.s[0]:g}, r = {rows.r[0]:g}), which no "
            "random process gives. Check the columns, and whether the times were rounded."
        )
