"""From a maintenance log, with a row for each failure or service, to segments."""

from collections.abc import Hashable
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from ..._errors import InputError, counted, shown
from ..._laws.numerics import Array
from ..._laws.precision import Precision
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord, warn
from .. import columns, tables
from .. import times as written_times
from ..moments import moments_of, on_one_clock
from .start_stop import refuse_in_unit

_MADE = ("unit", "start", "stop", "event", "action", "serviced")
_REPAIR = "repair"
# The kinds of entry, in the order in which those at one time are taken.
_START, _FAILURE, _SERVICE, _END = range(4)
_WORDS = {"start": _START, "end": _END, "censored": _END}
_MUCH_ALIKE = 0.8  # difflib's ratio


def segments_from_log(
    log: pd.DataFrame,
    unit: str = "unit",
    time: str = "time",
    kind: str = "kind",
    *,
    failure: Any = "failure",
    start: Any = None,
    end: Any = None,
    time_unit: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Turn a log of failures and services into the table that `Model.from_segments` takes.

    Parameters
    ----------
    log : DataFrame
        One row for each entry, in any order.
    unit, time, kind : str
        The columns of the unit's name, of the entry's time or date, and of its kind. A failure is
        followed by the action "repair". The kinds "start" and "end" (or "censored") say when a unit
        was new, and when its observation ended. Any other kind is a service of that name.
    failure : optional
        The kind that marks a failure, or a list of them.
    start, end : str, number or date, optional
        In place of such entries: a column, or one value for all the units. Numbers run from 0 by
        default. A unit with no end is taken as observed until its last entry.
    time_unit, dayfirst
        As `unit` and `dayfirst` in `pairs_from_follow_up`.

    Returns
    -------
    DataFrame
        `unit`, `start`, `stop`, `event`, `action` and `serviced`, which is 1 after the unit's first
        service. The log's other columns hold for the segment that ends at their entry. A service
        at the time of a failure gets a segment of no length, so that both actions count.

    Raises
    ------
    InputError
        For an entry before its unit's start or after its end, and for two alike at one time.

    Examples
    --------
    >>> log = pd.DataFrame({"unit": "a", "time": [40, 70], "kind": ["service", "failure"]})
    >>> bh.segments_from_log(log, end=100).fillna("")
      unit  start   stop  event   action  serviced
    0    a    0.0   40.0      0  service         0
    1    a   40.0   70.0      1   repair         1
    2    a   70.0  100.0      0                  1
    """
    log = tables.as_table(log)
    if log.empty:
        raise InputError("The log has no rows.")
    units = columns.column(log, unit, if_absent="Name it with unit=.")
    columns.require_filled(units, "Say which unit the entry belongs to.")
    kinds = columns.column(log, kind, if_absent="Name it with kind=.")
    labels, roles, warnings = _kinds_of_entry(kinds, failure)
    columns.require_filled(columns.column(log, time, if_absent="Name it with time=."))
    given = {"time": time, "start": start, "end": end}
    moments = {role: moments_of(log, role, x) for role, x in given.items() if x is not None}
    used = [units.name, kinds.name, *(x.name for x in moments.values() if x.name in log)]

    entries = _Entries(log, unit, time, roles)
    since_start, ends = entries.since_start(moments, time_unit, dayfirst)
    entries.refuse_repeats(since_start, labels)
    warnings += _notes_on_ends(np.isnan(ends))
    warnings += _notes_on_services_when_new((roles == _SERVICE) & (since_start == 0), log.index)
    table = _segments(entries.number, since_start, roles, labels, ends)
    source = table.pop("entry").to_numpy()
    number = entries.number[source]
    first_entries = np.unique(entries.number, return_index=True)[1]
    table.insert(0, "unit", units.array[first_entries[number]])  # in one spelling
    others = log.loc[:, ~log.columns.isin(used)].rename(columns=_unclashing).iloc[source]
    others = _with_ends_filled(others.reset_index(drop=True), number, roles[source] == _END)
    result = pd.concat([table, others], axis="columns")
    warn(*warnings)
    result.attrs = {}
    written_times.with_unit(result, entries.time_unit, ["stop"])
    return tables.with_warnings(result, tables.warnings_of(log) + warnings)


def _kinds_of_entry(kinds: pd.Series, failure: Any) -> tuple[Array, Array, list[WarningRecord]]:
    """Return each entry's action, and whether it is a start, a failure, a service or an end."""
    columns.require_filled(kinds, "Say what happened; for the end of observation, write 'end'.")
    categories = columns.categories(kinds)
    levels = list(categories.categories)
    wanted = failure if isinstance(failure, list | tuple | set) else [failure]
    failures = [columns.folded(columns.label(x)) for x in wanted]
    words = [columns.folded(level) for level in levels]
    if missing := [x for x in failures if x not in words]:
        raise InputError(
            f"Column {shown(kinds.name)} holds no {shown(missing[0])}. Give the kind that marks a "
            f"failure as failure=: one of {', '.join(map(shown, levels[:20]))}."
        )
    role_of = _WORDS | dict.fromkeys(failures, _FAILURE)
    roles = np.array([role_of.get(word, _SERVICE) for word in words])
    services = [level for level, role in zip(levels, roles, strict=True) if role == _SERVICE]
    warnings = [
        WarningRecord(
            Kind.AMBIGUOUS_LABELS,
            f"In column {shown(kinds.name)}, {shown(level)} is taken as a planned action, not as a "
            "failure or an end.",
            "If it is a failure, list it in failure=. If it ends the observation, write 'end'. If "
            "it is the repair of a failure that has its own entry, remove it.",
        )
        for level in services
        if _may_be_no_service(columns.folded(level), list(role_of))
    ]
    spelling = dict(zip(words, levels, strict=True))  # one for each kind, whatever its letter case
    actions = np.array([spelling[word] for word in words], dtype=object)
    actions[roles != _SERVICE] = None
    actions[roles == _FAILURE] = _REPAIR
    return actions[categories.codes], roles[categories.codes], warnings


def _may_be_no_service(word: str, reserved: list[str]) -> bool:
    if any(part in word for part in ("fail", "break", "fault", "cens", "scrap", "retire")):
        return True
    return word == _REPAIR or bool(get_close_matches(word, reserved, cutoff=_MUCH_ALIKE))


class _Entries:
    """A log's entries, with the refusals that name their rows."""

    def __init__(self, log: pd.DataFrame, unit: str, time: str, roles: Array) -> None:
        self._log = log
        self._unit = unit
        self._time = time
        self._roles = roles
        self.time_unit: str | None = None
        # Sorted, so that the order of the log's rows does not matter.
        self.number = columns.categories(columns.column(log, unit)).codes.astype(np.int64)

    def _refuse(self, name: Hashable, bad: Array, problem: str, remedy: str) -> None:
        refuse_in_unit(self._log, self._unit, name, bad, problem, remedy)

    def since_start(
        self,
        moments: dict[str, pd.Series],
        time_unit: str | None,
        dayfirst: bool | None,
    ) -> tuple[Array, Array]:
        """Return each entry's time, and each unit's end or NaN, counted from the unit's start."""
        has_starts = "start" in moments or (self._roles == _START).any()
        if has_starts:  # so that dates are accepted; the entries themselves are read below
            moments = {"start": moments["time"].where(self._roles == _START)} | moments
        clock, per_unit, self.time_unit = on_one_clock(moments, time_unit, "time_unit", dayfirst)
        starts = self._of_each_unit(_START, clock["time"], clock["start"], moments.get("start"))
        remedy = "Give it a start too."
        self._refuse(self._time, np.isnan(starts)[self.number], "has no start, in the log", remedy)
        stated = clock.get("end", np.full(len(self.number), np.nan))
        ends = self._of_each_unit(_END, clock["time"], stated, moments.get("end"))

        # Subtracting a start leaves noise, which would part the times that should be tied.
        both = np.append(clock["time"] - starts[self.number], ends - starts)
        precision = Precision.of_storage([x.dtype for x in moments.values()], starts)
        precision = precision.learnt_from(both)
        both = precision.as_decimals(precision.tied(precision.moved_onto(both, 0.0))) / per_unit
        times, ends = np.split(both, [len(self.number)])
        remedy = "Correct one of the two."
        self._refuse(self._time, times < 0, "is before the start", remedy)
        remedy = "Correct one of the two, or remove the entry."
        self._refuse(
            self._time, times > ends[self.number], "is after the end of observation", remedy
        )
        fails_when_new = (times == 0) & (self._roles == _FAILURE)
        remedy = "Give the time that it had run, however short, or remove the entry."
        self._refuse(self._time, fails_when_new, "is a failure at the start", remedy)
        has_run = np.bincount(self.number, times > 0) + (ends > 0) > 0
        remedy = "Give the end of its observation, or remove the unit."
        self._refuse(self._time, ~has_run[self.number], "is the start and the last entry", remedy)
        return times, ends

    def _of_each_unit(
        self, role: int, times: Array, stated: Array, source: pd.Series | None
    ) -> Array:
        """Return each unit's start or end, from its entry of that kind or else as it was stated."""
        values = np.where(self._roles == role, times, stated)
        found = pd.Series(values).groupby(self.number).first().to_numpy()
        name = self._time if source is None or source.name not in self._log else source.name
        differs = ~np.isnan(values) & (values != found[self.number])
        what = "start" if role == _START else "end"
        self._refuse(name, differs, f"is a second {what}", f"Give each unit one {what}.")
        return found

    def refuse_repeats(self, times: Array, actions: Array) -> None:
        entries = pd.DataFrame({"unit": self.number, "time": times, "role": self._roles})
        is_repeat = entries.assign(action=actions).duplicated() & pd.notna(actions)
        remedy = "Remove it if it was entered twice, and else move it a little later."
        self._refuse(
            self._time, is_repeat.to_numpy(), "is the time of two identical entries", remedy
        )


def _segments(
    number: Array, times: Array, roles: Array, actions: Array, ends: Array
) -> pd.DataFrame:
    """Return the segments, each with the position of the entry that gives its other columns."""
    entries = pd.DataFrame({"unit": number, "stop": times, "role": roles, "action": actions})
    entries = entries.assign(entry=entries.index).sort_values(["unit", "stop", "role", "action"])
    last = entries.drop_duplicates("unit", keep="last")
    closing = last.assign(stop=ends, role=_END, action=None)[ends > last["stop"]]
    if len(closing):
        entries = pd.concat([entries, closing]).sort_values(["unit", "stop"], kind="stable")

    is_service = (entries["role"] == _SERVICE) & (entries["stop"] > 0)
    entries["serviced"] = 1 * (is_service.groupby(entries["unit"]).cumsum() > is_service)
    entries["start"] = entries.groupby("unit")["stop"].shift(fill_value=0.0)
    entries["event"] = 1 * (entries["role"] == _FAILURE)
    is_segment = (entries["stop"] > entries["start"]) | is_service
    return entries.loc[is_segment, [*_MADE[1:], "entry"]].reset_index(drop=True)


def _with_ends_filled(others: pd.DataFrame, number: Array, is_end: Array) -> pd.DataFrame:
    """Give the empty cells of an end's entry the unit's last values."""
    latest = others.groupby(number).ffill()
    return others.mask(others.isna() & is_end[:, None], latest) if others.size else others


def _notes_on_ends(is_unknown: Array) -> list[WarningRecord]:
    if not is_unknown.any():
        return []
    return [
        WarningRecord(
            Kind.END_OF_OBSERVATION,
            f"The log gives no end for {counted(int(is_unknown.sum()), 'unit')}, so observation is "
            "taken to end at the last entry.",
            "If units ran on without failing, give end=, or failures will seem too frequent.",
            is_note=True,
        )
    ]


def _notes_on_services_when_new(is_such: Array, index: pd.Index) -> list[WarningRecord]:
    if not is_such.any():
        return []
    first = columns.row_name(columns.places(index), int(is_such.argmax()))
    fact = f"The log has {counted(int(is_such.sum()), 'service')} of a new unit, from {first}."
    advice = "A new unit has no wear to remove, so such entries are left out."
    return [WarningRecord(Kind.ROWS_LEFT_OUT, fact, advice, is_note=True)]


def _unclashing(name: Any) -> Any:
    if columns.folded(name) in _MADE:
        return f"{name}_original"
    return name
