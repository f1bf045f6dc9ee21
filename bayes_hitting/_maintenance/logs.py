"""From a maintenance log, with a row for each failure or service, to segments."""

import re
from collections.abc import Hashable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from .._data import columns, dates, tables
from .._data import times as written_times
from .._data.dates import moments_of, on_one_clock
from .._errors import InputError, counted, shown
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._life_tests.segments import refuse_in_unit, with_other_columns
from .._warnings import Kind, WarningRecord

_REPAIR = "repair"
# The kinds of entry, in the order in which those at one time are taken.
_START, _FAILURE, _SERVICE, _END = range(4)
_WORDS = {"start": _START, "failure": _FAILURE, "service": _SERVICE, "end": _END, "censored": _END}
_LAST = "last"  # as `end`
_PADDING = re.compile(r"(?<=[^\W\d_])[ _-]*0*(?=\d)")  # between a name's letters and its number
# A log began late if so many units were older at its first entry than so many service intervals.
_FEWEST_UNSEEN = 5
_LONGEST_SILENCE = 1.25
_WIDEST_TIE = 1e-3  # as a proportion of the longest time


def segments_from_log(
    log: pd.DataFrame,
    unit: str = "unit",
    time: str = "time",
    kind: str = "kind",
    *,
    failure: Any = "failure",
    actions: Any = (),
    start: Any = None,
    end: Any = None,
    complete: bool = False,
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
        followed by the action "repair". The kind "service" is a planned action. "start" and "end"
        (or "censored") say when a unit was new, and when its observation ended. If the only kinds
        are 1 and 0, they are failures and ends. Any other kind must be declared.
    failure, actions : optional
        A kind or a list of kinds that mark a failure, and of those that are planned actions.
    start, end : str, number or date, optional
        Needed unless each unit has such an entry: a column, one value for all the units, or the
        kind that marks the entry. `start=0` says that the times count from new, and `end="last"`
        that each unit was observed until its last entry.
    complete : bool, default False
        Whether the log is known to have been kept since the units were new. Otherwise it is refused
        if it has no entry at all for longer than the usual time between services.
    time_unit, dayfirst
        As `unit` and `dayfirst` in `pairs_from_follow_up`.

    Returns
    -------
    DataFrame
        `unit`, `start`, `stop`, `event`, `action` and `serviced`, which is 1 after the unit's first
        service. The log's other columns hold for the segment that ends at their entry. A service
        at the time of a failure gets a segment of no length, so that both actions count. Of a
        unit's failures at one time, all but the last are moved a little earlier.

    Raises
    ------
    InputError
        For a unit with no start or no end, an entry outside them, an undeclared kind, a unit's
        name spelt in two ways, and times that fall while a column of dates rises.

    Examples
    --------
    >>> log = pd.DataFrame({"unit": "a", "time": [40, 70], "kind": ["service", "failure"]})
    >>> bh.segments_from_log(log, start=0, end=100).fillna("")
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
    _refuse_two_spellings(units)
    kinds = columns.column(log, kind, if_absent="Name it with kind=.")
    columns.require_filled(kinds, "Say what happened; for the end of observation, write 'end'.")
    columns.require_filled(columns.column(log, time, if_absent="Name it with time=."))
    given = {"time": time, "start": start, "end": end}
    words = {role: x for role, x in given.items() if _is_word(x, log, kinds)}
    labels, roles = _kinds_of_entry(kinds, failure, actions, words)
    moments = {
        role: moments_of(log, role, x)
        for role, x in given.items()
        if x is not None and role not in words
    }
    used = [units.name, kinds.name, *(x.name for x in moments.values() if x.name in log)]

    entries = _Entries(log, unit, time, roles)
    since_start, ends = entries.since_start(moments, words.get("end") == _LAST, time_unit, dayfirst)
    entries.refuse_repeats(since_start, labels)
    if not complete:
        entries.refuse_late_beginning(since_start, labels)
    for name, values in columns.unused(log, used):
        entries.refuse_resets(since_start, name, values, dayfirst)
    warnings = _notes_on_services_when_new((roles == _SERVICE) & (since_start == 0), log.index)
    parted = _with_failures_parted(entries.number, since_start, roles)
    warnings += _notes_on_tied_failures(parted != since_start, log.index)
    table = _segments(entries.number, parted, roles, labels, ends)
    source = table.pop("entry").to_numpy()
    number = entries.number[source]
    first_entries = np.unique(entries.number, return_index=True)[1]
    table.insert(0, "unit", units.array[first_entries[number]])  # in one spelling
    others = log.loc[:, ~log.columns.isin(used)].iloc[source]
    others = _with_ends_filled(others.reset_index(drop=True), number, roles[source] == _END)
    result = with_other_columns(table, others)
    written_times.with_unit(result, entries.time_unit, ["stop"])
    return tables.with_warnings(result, tables.warnings_of(log) + warnings)


def _refuse_two_spellings(units: pd.Series) -> None:
    names = pd.Series(columns.categories(units), dtype=object)
    plain = names.map({x: _PADDING.sub("", columns.folded(x)) for x in names.unique()})
    first = names.groupby(plain).transform("first")
    if (differs := (names != first).to_numpy()).any():
        problem = f"is also spelt {shown(first[differs].iloc[0])}"
        remedy = "If they are one unit, spell them alike. If not, rename one."
        raise columns.refusal(units, differs, problem, remedy)


def _is_word(given: Any, log: pd.DataFrame, kinds: pd.Series) -> bool:
    """Return whether a start or an end is given as "last" or as a kind of entry."""
    if not isinstance(given, str) or columns.has_column(log, given):
        return False
    return given == _LAST or columns.has_column(kinds.unique(), given)


def _as_words(given: Any) -> list[str]:
    listed = given if pd.api.types.is_list_like(given) else [given]
    return [columns.folded(columns.label(x)) for x in listed]


def _kinds_of_entry(
    kinds: pd.Series, failure: Any, actions: Any, bounds: dict[str, str]
) -> tuple[Array, Array]:
    """Return each entry's action, and whether it is a start, a failure, a service or an end."""
    categories = columns.categories(kinds)
    levels = list(categories.categories)
    words = _as_words(levels)
    failures = _as_words(failure)
    role_of = dict(_WORDS)
    for yes, no in (("1", "0"), ("true", "false")):
        if {yes} <= set(words) <= {yes, no} and failures in (["failure"], [yes]):
            failures = [yes]
            role_of[no] = _END
    if missing := [x for x in failures if x not in words]:
        raise InputError(
            f"Column {shown(kinds.name)} holds no {shown(missing[0])}. Give the kind that marks a "
            f"failure as failure=: one of {', '.join(map(shown, levels[:20]))}."
        )
    role_of |= {columns.folded(word): _WORDS[role] for role, word in bounds.items()}
    role_of |= dict.fromkeys(_as_words(actions), _SERVICE) | dict.fromkeys(failures, _FAILURE)
    remedy = (
        "List it in failure= if it is a failure, or in actions= if it is a planned action. Give it "
        "as start= if the unit was then new, or as end= if its observation ended. Remove it if it "
        "is the repair of a failure that has its own entry."
    )
    is_unknown = ~np.isin(words, list(role_of))
    columns.refuse_where(kinds, is_unknown[categories.codes], "is an undeclared kind", remedy)

    roles = np.array([role_of[word] for word in words])
    spelling = dict(zip(words, levels, strict=True))  # one for each kind, whatever its letter case
    labels = np.array([spelling[word] for word in words], dtype=object)
    labels[roles != _SERVICE] = None
    labels[roles == _FAILURE] = _REPAIR
    return labels[categories.codes], roles[categories.codes]


class _Entries:
    """A log's entries, with the refusals that name their rows."""

    def __init__(self, log: pd.DataFrame, unit: str, time: str, roles: Array) -> None:
        self._log = log
        self._unit = unit
        self._time = time
        self._roles = roles
        self.time_unit: str | None = None
        self._starts = np.empty(0)  # of each unit, on the log's own clock
        # Sorted, so that the order of the log's rows does not matter.
        self.number = columns.categories(columns.column(log, unit)).codes.astype(np.int64)

    def _refuse(self, name: Hashable, bad: Array, problem: str, remedy: str) -> None:
        refuse_in_unit(self._log, self._unit, name, bad, problem, remedy)

    def since_start(
        self,
        moments: dict[str, pd.Series],
        ends_at_last: bool,
        time_unit: str | None,
        dayfirst: bool | None,
    ) -> tuple[Array, Array]:
        """Return each entry's time, and each unit's end, counted from the unit's start."""
        # So that dates are accepted; the entries themselves are read below.
        moments = {"start": moments["time"].where(self._roles == _START)} | moments
        clock, per_unit, self.time_unit = on_one_clock(moments, time_unit, "time_unit", dayfirst)
        starts = self._of_each_unit(_START, clock["time"], clock["start"], moments.get("start"))
        remedy = (
            "Say when each unit was new, by an entry 'start', or by a column or one value as "
            "start=. If the times already count from new, give start=0."
        )
        self._refuse(self._time, np.isnan(starts)[self.number], "has no start, in the log", remedy)
        stated = clock.get("end", np.full(len(self.number), np.nan))
        ends = self._of_each_unit(_END, clock["time"], stated, moments.get("end"))
        if ends_at_last:
            last = pd.Series(clock["time"]).groupby(self.number).max().to_numpy()
            ends = np.where(np.isnan(ends), last, ends)
        remedy = (
            "Say when each unit's observation ended, by an entry 'end', or by a column or one "
            f"value as end=. If it ended at the unit's last entry, give end={_LAST!r}."
        )
        self._refuse(self._time, np.isnan(ends)[self.number], "has no end, in the log", remedy)

        # Subtracting a start leaves noise, which would part the times that should be tied.
        both = np.append(clock["time"] - starts[self.number], ends - starts)
        precision = Precision.of_storage([x.dtype for x in moments.values()], starts)
        both = precision.as_decimals(precision.tied(precision.moved_onto(both, 0.0))) / per_unit
        self._starts = starts / per_unit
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
        remedy = "Give the end of its observation, or remove the unit."
        self._refuse(self._time, ends[self.number] == 0, "is the start and the last entry", remedy)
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
        is_repeat = entries.assign(action=actions).duplicated() & (self._roles == _SERVICE)
        remedy = "Remove it if it was entered twice, and else move it a little later."
        self._refuse(
            self._time, is_repeat.to_numpy(), "is the time of two identical entries", remedy
        )

    def refuse_late_beginning(self, times: Array, actions: Array) -> None:
        """Refuse a log that is silent while many units must have been serviced."""
        services = pd.DataFrame({"unit": self.number, "time": times})[self._roles == _SERVICE]
        intervals = services.drop_duplicates().sort_values("time").groupby("unit")["time"].diff()
        if intervals.isna().all():
            return
        moments = np.where(pd.notna(actions), times + self._starts[self.number], np.inf)
        ages = moments.min() - self._starts
        unseen = int(np.sum(ages > _LONGEST_SILENCE * intervals.median()))
        if unseen >= _FEWEST_UNSEEN:
            remedy = (
                f"By then {unseen} units had run for longer than the usual "
                f"{intervals.median():.4g} between services, so their early history seems to be "
                "missing. Check start=, or keep only the units whose whole life was logged. If "
                "nothing happened until then, give complete=True."
            )
            is_first = np.arange(len(times)) == moments.argmin()
            self._refuse(self._time, is_first, "is the fleet's first record, in the log", remedy)

    def refuse_resets(
        self, times: Array, name: Hashable, values: pd.Series, dayfirst: bool | None
    ) -> None:
        """Refuse a time that is below one of an earlier date, if this column holds dates."""
        days = np.full(len(times), np.nan)
        if dates.holds_dates(values):
            with suppress(InputError):  # free text may hold a date or two
                days = on_one_clock({"start": values}, None, "time_unit", dayfirst)[0]["start"]
        order = np.lexsort((times, days, self.number))
        order = order[~np.isnan(days[order])]
        falls = np.zeros(len(times), dtype=bool)
        falls[order[1:]] = (np.diff(times[order]) < 0) & (np.diff(self.number[order]) == 0)
        problem = f"is below a time of an earlier {shown(name)}, in the log"
        remedy = (
            "If a meter was reset, add its last reading to the later ones. If those dates are not "
            f"the entries' own, {columns.drop(name)}."
        )
        self._refuse(self._time, falls, problem, remedy)


def _with_failures_parted(number: Array, times: Array, roles: Array) -> Array:
    """Spread a unit's failures at one time over the moment before it, which the log cannot see."""
    moment = min(np.diff(np.union1d(0, times)).min(), _WIDEST_TIE * times.max())
    ties = pd.Series(times).groupby([number, times, roles])
    share = ties.cumcount(ascending=False) / ties.transform("size")
    return times - moment * share.to_numpy() * (roles == _FAILURE)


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
    kept = ["start", "stop", "event", "action", "serviced", "entry"]
    return entries.loc[is_segment, kept].reset_index(drop=True)


def _with_ends_filled(others: pd.DataFrame, number: Array, is_end: Array) -> pd.DataFrame:
    """Give the empty cells of an end's entry the unit's last values."""
    latest = others.groupby(number).ffill()
    return others.mask(others.isna() & is_end[:, None], latest) if others.size else others


def _notes_on_tied_failures(is_moved: Array, index: pd.Index) -> list[WarningRecord]:
    if not is_moved.any():
        return []
    first = columns.row_name(columns.places(index), int(is_moved.argmax()))
    fact = (
        f"The log has {counted(int(is_moved.sum()), 'failure')} at the time of another of the same "
        f"unit, from {first}. Each counts, as having come just before the other."
    )
    return [WarningRecord(Kind.TIED_FAILURES, fact, "Remove any entered twice.", is_note=True)]


def _notes_on_services_when_new(is_such: Array, index: pd.Index) -> list[WarningRecord]:
    if not is_such.any():
        return []
    first = columns.row_name(columns.places(index), int(is_such.argmax()))
    fact = f"The log has {counted(int(is_such.sum()), 'service')} of a new unit, from {first}."
    advice = "A new unit has no wear to remove, so such entries are left out."
    return [WarningRecord(Kind.ROWS_LEFT_OUT, fact, advice, is_note=True)]
