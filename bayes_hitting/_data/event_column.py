"""Decide which events were observed and which times are censored."""

import re
from collections.abc import Collection, Hashable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, counted, shown
from .._laws.numerics import Array
from .._laws.precision import DOUBLE
from .._warnings import Kind, WarningRecord
from . import columns

_TRUTH = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}
# Names under which 1 may well mean that the event was not observed.
_MEANS_CENSORED = re.compile(
    r"cens|cnsr|zens|alive|surviv|living|suspen|withdr|lost|drop.?out|running"
    r"|\b0 ?[=:] ?(yes|d|ev|f)"
)
_MEANS_EVENT = re.compile(
    r"event|status|stat$|died|dead|death|deceas|expire|mortal|fail|broke|observ|outcome|delta"
    r"|relaps|recur|progress|^d\d?$"
)
_MOST_REASONS = 8  # for censoring; a column with more values is unlikely to be the event column
_FEWEST_IN_HEAP = 4


def observed_events(
    table: pd.DataFrame,
    name: str | None,
    event_value: Any,
    marked: Array,
    used: Collection[Hashable],
) -> tuple[Array, Hashable | None, list[WarningRecord]]:
    """Return where the event was observed, the name of the event column, and any warnings.

    `marked` says which times carry a censoring mark, and `used` names the columns that the model
    uses for something else.
    """
    if name is None and event_value is None and not columns.has_column(table, "event"):
        if not marked.any():
            _refuse_unused_event_column(table, used)
        return ~marked, None, []
    values = columns.column(table, name or "event")
    event_observed = _decoded(values, event_value)
    if event_value is None and _MEANS_CENSORED.search(columns.folded(values.name)):
        raise InputError(
            f"In column {shown(values.name)}, 1 (or true, or yes) could mean that the event was "
            "observed, or that it was not. Give event_value=0 if it means censored, and "
            "event_value=1 if it marks the event."
        )
    problem = "says that the event was observed, but the row's time is marked as censored"
    columns.refuse_where(values, event_observed & marked, problem, "Correct one of the two.")
    return event_observed, values.name, _warnings_about_reasons(values[~event_observed])


def refuse_unmarked_censoring(ends: Array, counts: Array | None = None) -> None:
    """Refuse a heap at the longest time, in a table that marks no row as censored."""
    position = np.unique(DOUBLE.tied(ends), return_inverse=True)[1]
    ties = np.bincount(position, counts)
    if ties.size and ties[-1] >= max(_FEWEST_IN_HEAP, 2 * ties[:-1].max(initial=0)):
        raise InputError(
            f"{ties[-1]:.0f} units share the longest time, {ends.max():g}, which looks like the "
            "end of follow-up, but no column says which are censored. Name one with event=. If "
            "every event was observed, add a column 'event' of ones."
        )


def _warnings_about_reasons(censored: pd.Series) -> list[WarningRecord]:
    """Warn if several codes were all taken as censored.

    They may be reasons for censoring, as in CDISC's ADaM, but they may be competing events.
    """
    codes, distinct = pd.factorize(censored)
    words = np.array([_word(value) for value in distinct])
    if len(set(words)) < 2:
        return []
    each = ", ".join(
        f"{shown(distinct[list(words).index(word)])} ({counted(int(count), 'row')})"
        for word, count in zip(*np.unique(words[codes], return_counts=True), strict=True)
    )
    return [
        WarningRecord(
            Kind.COMPETING_EVENTS,
            f"In column {shown(censored.name)}, these codes were all taken as censored: {each}; "
            "none should be a competing event.",
            "If one is, hazard ratios are cause-specific, and survival curves and restricted "
            "means describe a world in which that event cannot occur.",
        )
    ]


def _refuse_unused_event_column(table: pd.DataFrame, used: Collection[Hashable]) -> None:
    for name, values in columns.unused(table, used):
        if _could_mark_events(columns.plain(values)):
            raise InputError(
                f"Column {shown(name)} may say which events were observed, but it is not used. "
                "Name it with event=, and give the value that marks an event as event_value=. If "
                f"every event was observed, {columns.drop(name)}."
            )


def _could_mark_events(values: pd.Series) -> bool:
    try:
        distinct = values.dropna().unique()
    except TypeError:  # cells that hold arrays
        return False
    if not 2 <= len(distinct) <= 6:  # a few codes, or two in several spellings
        return False
    name = columns.folded(values.name)
    words = [name, *map(_word, distinct)]
    return any(_MEANS_EVENT.search(x) or _MEANS_CENSORED.search(x) for x in words)


def _decoded(values: pd.Series, event_value: Any) -> Array:
    """Return where the event was observed. An ambiguous coding is refused, never guessed."""
    columns.require_filled(values, "Say whether the event was observed (1) or censored (0).")
    codes, distinct = pd.factorize(values)
    words = np.array([_word(value) for value in distinct])
    listed = ", ".join(shown(value) for value in list(distinct)[:8])
    if event_value is None:
        remedy = (
            f"The column holds {listed}. Which value means that the event was observed? "
            "Pass it as event_value=."
        )
        is_other = ~np.isin(words, ["True", "False"])[codes]
        columns.refuse_where(values, is_other, "is not 0/1, true/false or yes/no", remedy)
        return (words == "True")[codes]
    wanted = _word(event_value)
    if wanted not in words:
        raise InputError(
            f"event_value={shown(event_value)} is not in column {shown(values.name)}, "
            f"which holds {listed}."
        )
    others = sorted(set(words) - {wanted})
    if len(others) > _MOST_REASONS:
        raise InputError(
            f"Column {shown(values.name)} holds {len(others) + 1} values, such as {listed}, which "
            "is too many for an event and its reasons for censoring. Name another column."
        )
    if len(others) > 1:
        is_misspelt = np.isin(words, get_close_matches(wanted, others, cutoff=0.7))[codes]
        remedy = f"If it means {shown(event_value)}, correct it. If not, give it a distinct name."
        columns.refuse_where(values, is_misspelt, "is a third value, much like the event's", remedy)
    return (words == wanted)[codes]


def _word(value: Any) -> str:
    number = columns.to_number(value)
    word = columns.label(value if np.isnan(number) else number).casefold()
    return str(_TRUTH.get(word, word))
