"""The validated observations, as arrays."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from . import columns, events, summary_rows, times

DESIGNS = ("stationary", "scheduled", "conditional")
# What a row saw. The EARLY kinds, which had no intervention, keep their whole time in s.
PAIR, CENSORED, EARLY_END, EARLY_CENSORED = range(4)
FEWEST_ROWS = 5
NOTHING_BEFORE = (
    "s is 0 in every row: nothing was seen before the intervention, so its effect cannot be "
    "estimated. Add units with a later intervention or none, or compare arms with drift=."
)


@dataclass(frozen=True, eq=False)
class Rows:
    """One data set, of shape (n,), or a stack of them, of shape (sets, n)."""

    s: Array
    r: Array  # 0 where there was no intervention
    kind: Array

    @classmethod
    def of(cls, s: Array, r: Array, seen: Array | bool) -> Self:
        """From times as users give them, with NaN in r where no intervention came."""
        kind = np.where(np.isnan(r), EARLY_END, PAIR) + ~np.asarray(seen, dtype=bool)
        return cls(np.array(s), np.nan_to_num(r), kind.astype(np.int8))

    @property
    def n(self) -> int:
        return int(self.s.shape[-1])

    @property
    def reached(self) -> Array:
        return self.kind <= CENSORED

    @property
    def seen(self) -> Array:
        return self.kind % 2 == 0

    def __getitem__(self, key: Any) -> "Rows":
        return Rows(self.s[key], self.r[key], self.kind[key])

    def table(self) -> pd.DataFrame:
        r = np.where(self.reached, self.r, np.nan)
        return pd.DataFrame({"s": self.s, "r": r, "event": self.seen.astype(int)})


def validated_rows(
    table: pd.DataFrame,
    s: str,
    r: str,
    event: str | None,
    event_value: Any,
    design: str,
    covariates: Collection[Hashable] = (),
) -> tuple[Rows, list[str]]:
    """The rows, and the doubts about how the table was understood."""
    s_column, r_column = columns.column(table, s), columns.column(table, r)
    if s_column.name == r_column.name:
        raise InputError(f"s and r both name the column {shown(s_column.name)}. Give two columns.")
    (before, s_marked), (after, r_marked) = map(_durations, (s_column, r_column))
    if (bad := np.isnan(before)).any():
        columns.refuse(s_column, bad, "is missing", "Fill it in, or remove the row.")
    if design != "scheduled" and (bad := np.isnan(after)).any():
        remedy = (
            "If the event had not come, give the time followed and event 0. If the unit ended "
            "before its intervention, use design='scheduled'."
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
    if (bad := rows.seen & (rows.s + rows.r == 0)).any():
        problem = f"with no time in {shown(r_column.name)} either (s = r = 0) is impossible"
        remedy = "An event takes some time: record it more finely, or remove the row."
        columns.refuse(s_column, bad, problem, remedy)
    _check_fittable(rows)
    return rows, doubts


def _durations(values: pd.Series) -> tuple[Array, Array]:
    """The times, and which of them are marked as censored."""
    bare, marked = times.without_censoring_marks(values)
    return columns.durations(
        times.in_seconds(bare) if times.is_clock_column(bare) else bare
    ), marked


def _check_fittable(rows: Rows) -> None:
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


def design_doubts(rows: Rows, design: str) -> list[str]:
    """Signs that the data came about in another way than the design says."""
    if not rows.s.any():
        return [NOTHING_BEFORE]
    doubts = []
    values, counts = np.unique(rows.s, return_counts=True)
    if design == "stationary" and (
        np.ptp(rows.s) <= 1e-9 * rows.s.max() or (len(values) <= 4 and counts.min() >= 5)
    ):
        shape = "is constant" if np.ptp(rows.s) <= 1e-9 * rows.s.max() else "takes few values"
        doubts.append(
            f"s {shape}, but design='stationary' assumes an intervention at a random moment. For "
            "a planned one use design='scheduled', or 'conditional' if only the units that "
            "reached it were recorded."
        )
    elif design == "stationary" and rows.n >= 20 and rows.s.std() < 0.25 * rows.s.mean():
        doubts.append(
            "s varies less than design='stationary' allows (its CV is never below 0.58). If the "
            "intervention was planned, use design='scheduled' or 'conditional'."
        )
    if design == "scheduled" and rows.reached.all():
        outlasted = np.sum(rows.s > np.quantile((rows.s + rows.r)[rows.seen], 0.1))
        if outlasted >= 10:
            doubts.append(
                "No unit ended before its intervention, though many interventions came later "
                "than other units' events. design='scheduled' needs those early ends, with r "
                "empty. If they were not recorded, use design='conditional'."
            )
    followed = rows.s + rows.r if design == "scheduled" else rows.r
    ties = np.unique(np.round(followed / (followed.max() or 1), 9), return_counts=True)[1]
    if rows.seen.all() and ties[-1] >= max(4, 2 * ties[:-1].max(initial=0)):
        doubts.append(
            f"{ties[-1]} events share the longest time, {followed.max():g}, which looks like the "
            "end of follow-up. If they are censored, mark them with 0 in an event column."
        )
    return doubts
