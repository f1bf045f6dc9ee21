"""From the columns of a table of pairs to checked rows."""

from collections.abc import Collection, Hashable
from dataclasses import dataclass, replace
from typing import Protocol

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warnings import WarningRecord
from . import columns, counts, event_column, rounding, tables, times
from .columns import refuse_where
from .counts import without_empty_rows
from .observed import (
    CovariatesIn,
    Observed,
    refuse_outcomes,
    refuse_repeated_units,
    refuse_summary_rows,
)
from .rows import Rows, check_enough
from .tables import DESIGN


class Sampling(Protocol):
    """The properties of a design that decide which pairs can occur."""

    @property
    def includes_untreated(self) -> bool: ...
    @property
    def at_random_moment(self) -> bool: ...


@dataclass(frozen=True)
class PairArguments:
    """The arguments of `Model` that say how to read its table."""

    s: str
    r: str
    event: str | None
    event_value: object
    weights: str | None = None
    r_max: str | None = None
    resolution: float | None = None


def validated_rows(
    table: pd.DataFrame,
    names: PairArguments,
    design: Sampling,
    covariates: Collection[Hashable] = (),
) -> tuple[Rows, list[WarningRecord]]:
    """Return the checked rows, and any warnings about how the table was read."""
    s_column = columns.time_column(table, names.s)
    r_column = columns.time_column(table, names.r)
    if s_column.name == r_column.name:
        raise InputError(f"s and r both name the column {shown(s_column.name)}. Give two columns.")
    (before, s_marked), (after, r_marked) = map(_durations, (s_column, r_column))
    refuse_where(s_column, np.isnan(before), "is missing", "Fill it in, or remove the row.")
    remedy = (
        "If the event had not come, give the time followed and event 0. If the unit ended "
        "before its intervention, use design='scheduled'."
    )
    refuse_where(r_column, np.isnan(after) & (not design.includes_untreated), "is missing", remedy)
    problem = "is marked as censored, but the row goes on after the intervention"
    remedy = "Only a row's last time can be censored."
    refuse_where(s_column, s_marked & ~np.isnan(after), problem, remedy)

    used = [names.s, names.r, *covariates, *filter(None, (names.weights, names.r_max))]
    marked = s_marked | r_marked
    event_observed, event_name, warnings = event_column.observed_events(
        table, names.event, names.event_value, marked, used
    )
    timed = [s_column, r_column]
    if names.r_max is not None:
        timed.append(columns.time_column(table, names.r_max))
    weight = counts.counts_in(table, names.weights)
    precision = Precision.of_storage(values.dtype for values in timed)
    precision = precision.learnt_from(before, weight).learnt_from(after, weight)
    width = None
    if names.r_max is not None:
        width, event_observed = _intervals(
            timed[-1], after, event_observed, event_name is not None, precision
        )
    rows = replace(
        Rows.of(
            precision.moved_onto(before, 0.0), precision.moved_onto(after, 0.0), event_observed
        ),
        weight=weight,
        width=width,
        precision=precision,
    )
    _check_fittable(rows)
    counts.refuse_unused_counts(table, names.weights, used)
    rounding.refuse_unused_bounds(table, "r_max", names.r_max)
    if event_name is None and rows.event_observed.all() and width is None:
        followed = rows.total if design.includes_untreated else rows.r
        event_column.refuse_unmarked_censoring(followed, weight)
    rows, notes = rounding.with_rounding(
        rows,
        names.resolution,
        s_is_random=design.at_random_moment,
        r_is_difference=DESIGN in table.attrs,  # as in a table that we made
    )
    problem = f"with no time in {shown(r_column.name)} either (s = r = 0) is impossible"
    remedy = "An event takes some time. If the times were rounded, give resolution=."
    refuse_where(s_column, rows.event_observed & (rows.s + rows.bounds[1] == 0), problem, remedy)
    return rows, warnings + notes


def _durations(values: pd.Series) -> tuple[Array, Array]:
    """Return the times, and which of them are marked as censored."""
    bare, marked = times.without_censoring_marks(values)
    if times.is_clock_column(bare):
        bare = times.in_seconds(bare)
    return columns.durations(bare), marked


def _intervals(
    r_max: pd.Series,
    r: Array,
    event_observed: Array,
    has_event_column: bool,
    precision: Precision,
) -> tuple[Array, Array]:
    """Return the width of each row's censoring interval, and whether its event was observed.

    A row whose interval has no upper bound is right-censored.
    """
    is_open = np.array([columns.to_number(x) == np.inf for x in r_max], dtype=bool)
    upper = _durations(r_max.mask(is_open))[0]
    is_interval = event_observed & (upper > r)  # however narrow
    width = np.where(is_interval, upper, precision.moved_onto(upper, r)) - r
    is_filled = ~columns.blank(r_max) & ~is_open
    remedy = "For an interval before the intervention, use Model.from_segments with earliest=."
    refuse_where(r_max, np.isnan(r) & is_filled, "is filled, but r is empty", remedy)
    remedy = "The event came after r and no later than r_max. Check whether they are swapped."
    refuse_where(r_max, width < 0, "is below r", remedy)
    problem = "says that the event came, but the row is marked as censored"
    refuse_where(
        r_max, (width > 0) & ~event_observed, problem, "Mark it as an event, or leave r_max empty."
    )
    problem = "sets no upper bound, but the row says that the event was observed"
    remedy = "Mark the row as censored, or give the time by which it had come."
    refuse_where(r_max, is_open & event_observed & has_event_column, problem, remedy)
    remedy = "Add a column 'event', with 1 if the event came at r and 0 if the row is censored."
    is_doubtful = event_observed & columns.blank(r_max) & (not has_event_column)
    refuse_where(r_max, is_doubtful, "could mean exact or censored", remedy)
    return np.nan_to_num(width), event_observed & ~is_open


def _check_fittable(rows: Rows) -> None:
    check_enough(rows)
    if not rows.treated.any():
        raise InputError(
            "No unit reached its intervention: r is empty in every row, so the data say nothing "
            "about its effect. Check the column that r names."
        )
    if all(rows.precision.is_same(x.max(), x.min()) for x in (rows.s, rows.r, rows.bounds[1])):
        raise InputError(
            f"All {rows.n} rows are identical (s = {rows.s[0]:g}, r = {rows.r[0]:g}), which no "
            "random process gives. Check the columns, and whether the times were rounded."
        )


def observed_pairs(
    data: object, design: Sampling, names: PairArguments, covariates_in: CovariatesIn
) -> Observed:
    table, places = without_empty_rows(tables.as_table(data), names.weights)
    refuse_summary_rows(table)
    covariates = covariates_in(table)
    rows, warnings = validated_rows(table, names, design, covariates)
    outcomes = [names.r, names.event or "event", names.r_max]
    if design.at_random_moment or design.includes_untreated:  # otherwise s is taken as given
        outcomes.append(names.s)
    refuse_outcomes(covariates, outcomes)
    if not design.at_random_moment:  # otherwise one unit may well give many intervals
        remedy = "If they are separate units, such as two eyes, give groups={}."
        refuse_repeated_units(table, [names.s, *outcomes, *covariates], remedy)
    timed = [columns.column(table, x) for x in (names.s, names.r, names.r_max) if x is not None]
    unit = times.common_unit(timed) or times.noted_unit(table, rows.total.max())
    return Observed(table, places, rows, warnings, unit)
