"""From follow-up tables to pairs."""

from collections import Counter
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, shown
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._warnings import Kind, WarningRecord, warn
from . import columns, rounding, tables
from . import times as written_times
from .dates import moments_of, on_one_clock
from .event_column import observed_events, refuse_unmarked_censoring
from .observed import refuse_summary_rows, refuse_unused_entries

_MOST_LISTED = 10


def pairs_from_follow_up(
    table: pd.DataFrame,
    start: Any = None,
    intervention: Any = "intervention",
    end: Any = "end",
    event: str | None = None,
    *,
    unit: str | None = None,
    event_value: Any = None,
    dayfirst: bool | None = None,
    arm: str | None = None,
    treated: Any = None,
) -> pd.DataFrame:
    """Turn one row for each followed unit into pairs.

    Parameters
    ----------
    table : DataFrame
        One row for each unit.
    start, intervention, end : str, number or date
        A column, or one value for all: all numbers or all dates. With no `start`, times run
        from 0. A unit whose intervention is empty or after its end keeps its whole time in s and
        has r empty.
    event, event_value
        As in `Model`.
    unit : {"ms", "seconds", "minutes", "hours", "days", "weeks", "months", "years"}, optional
        The unit of s and r made from dates; days by default. Numbers keep their own unit.
    dayfirst : bool, optional
        Whether 01/02/2024 is 1 February. Needed only if no date in the columns shows it.
    arm, treated : optional
        For two randomized arms, in place of `intervention`: their column, and its value in the arm
        that was treated from the start.

    Returns
    -------
    DataFrame
        `s`, `r`, `event` and the table's other columns, with its index. It needs no `design=`.

    Raises
    ------
    InputError
        If a start or an end is missing, or the times are out of order.

    Examples
    --------
    >>> records = pd.DataFrame({"intervention": [30, None], "end": [200, 45], "event": [0, 1]})
    >>> bh.pairs_from_follow_up(records)
          s      r  event
    0  30.0  170.0      0
    1  45.0    NaN      1
    """
    table = tables.as_table(table)
    refuse_summary_rows(table)
    sources = {"start": start, "intervention": intervention, "end": end}
    in_arm = _in_treated_arm(table, arm, treated, intervention)
    if in_arm is not None:
        del sources["intervention"]
    moments = {
        role: moments_of(table, role, source)
        for role, source in sources.items()
        if role != "start" or source is not None
    }
    used: list[Hashable] = [moments[k].name for k, v in sources.items() if isinstance(v, str)]
    moments["end"], marked = written_times.without_censoring_marks(moments["end"])
    clock, per_unit, unit = on_one_clock(moments, unit, "unit", dayfirst)
    began = clock["start"]
    given = clock.get("intervention", began)
    ended = clock["end"]
    remedy = "Fill it in, or remove the row. An open case ends when it was last seen."
    for role in sorted(moments.keys() - {"intervention"}):
        columns.refuse_where(moments[role], np.isnan(clock[role]), "is missing", remedy)
    if in_arm is not None:
        given = np.where(in_arm, began, np.nan)
    event_observed, event_name, warnings = observed_events(table, event, event_value, marked, used)
    if event_name is not None:
        used.append(event_name)
    numbers = [values.dtype for values in moments.values() if values.notna().any()]
    precision = Precision.of_storage(numbers, began)
    warnings += rounding.warnings_about_storage(precision, _typical_duration(ended - began))
    due, total = _from_start(precision, given - began, ended - began)
    remedy = "Correct one of the two."
    columns.refuse_where(moments["end"], total < 0, "is before the start", remedy)
    if in_arm is None:
        columns.refuse_where(moments["intervention"], due < 0, "is before the start", remedy)
    if start is None:
        refuse_unused_entries(table, used, ended)
    if event_name is None and not marked.any():
        refuse_unmarked_censoring(total / per_unit)

    s = np.fmin(due, total) / per_unit
    r = precision.as_decimals(np.where(due <= total, total - due, np.nan)) / per_unit
    pairs = pd.DataFrame({"s": s, "r": r, "event": event_observed.astype(int)}, table.index)
    covariates = table.loc[:, ~table.columns.isin(used)]
    finished = finished_pairs(pairs, covariates, "scheduled", {}, warnings)
    return written_times.with_unit(finished, unit)


def _in_treated_arm(
    table: pd.DataFrame, arm: str | None, treated: Any, intervention: Any
) -> Array | None:
    if arm is None and treated is None:
        return None
    if arm is None:
        raise InputError("treated= needs the column that holds the arms. Name that with arm=.")
    if not (isinstance(intervention, str) and intervention == "intervention"):
        raise InputError("Give arm= or intervention=, not both: an arm is treated from its start.")
    values = columns.column(table, arm)
    columns.require_filled(values, "Say which arm the unit is in, or remove the row.")
    arms = columns.categories(values)
    levels = list(arms.categories)
    listed = ", ".join(map(shown, levels[:_MOST_LISTED]))
    if len(levels) != 2:
        raise InputError(
            f"Column {shown(arm)} must hold two arms, but it holds {len(levels)}: {listed}. Select "
            "the rows of two arms first."
        )
    level = columns.level_of(treated, levels)
    if treated is None or level not in levels:
        raise InputError(
            f"Say which arm of column {shown(arm)} was treated, with treated=: one of "
            f"{listed}, not {shown(treated)}."
        )
    return np.asarray(arms == level)


def _typical_duration(durations: Array) -> float:
    positive = durations[durations > 0]
    if positive.size:
        return float(np.median(positive))
    return 0.0


def _from_start(precision: Precision, due: Array, total: Array) -> tuple[Array, Array]:
    """Return both durations without floating-point noise, which pairs alone would not reveal."""
    both = np.concatenate([due, total])
    precision = precision.learnt_from(both)
    both = precision.as_decimals(precision.tied(precision.moved_onto(both, 0.0)))
    return both[: len(due)], both[len(due) :]


def finished_pairs(
    pairs: pd.DataFrame,
    covariates: pd.DataFrame,
    design: str,
    unused: dict[str, str],
    warnings: list[WarningRecord],
) -> pd.DataFrame:
    """Join the pairs to their covariates, and warn of the rows that could not be used."""
    clashes = {name: f"{name}_original" for name in covariates if columns.folded(name) in pairs}
    result = pd.concat([pairs, covariates.rename(columns=clashes)], axis="columns")
    report = "; ".join(
        f"{reason}, in {count}" for reason, count in Counter(unused.values()).items()
    )
    if result.empty:
        raise InputError(f"No pair could be made. {report or 'The table has no rows'}.")
    if unused:
        total = len(unused) + len(result)
        warning = WarningRecord(
            Kind.ROWS_LEFT_OUT,
            f"{len(unused)} of {total} could not be used ({report}).",
            "attrs['unused'] lists all.",
        )
        warnings = [*warnings, warning]
    warn(*warnings)
    result.attrs = covariates.attrs | {"unused": unused, tables.DESIGN: design}
    return tables.with_warnings(result, warnings)
