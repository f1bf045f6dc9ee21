"""The record that holds a warning, and the functions that filter and issue such records."""

import copy
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol, Self, TypeVar

from ._errors import ResultWarning, printable
from ._warning_kinds import Kind, Results

_MISFITS = (Kind.MISFIT, Kind.FAILED_CHECK, Kind.DISAGREEMENT, Kind.DISTRIBUTION_RULED_OUT)


class WarningRecord(str):
    """A reason not to take some results at face value. As a string it is the whole message.

    Attributes
    ----------
    kind : str
        What it is about, such as "divergences". Match this rather than the text.
    fact, advice : str
        `fact` says what was found, and `advice` gives its consequence and the remedy.
    is_note : bool
        A note is printed with the result and kept, but not issued as a `ResultWarning`.
    """

    kind: Kind
    fact: str
    advice: str
    is_note: bool
    bears_on: Results

    def __new__(
        cls,
        kind: Kind,
        fact: str,
        advice: str = "",
        is_note: bool = False,
        bears_on: Results | None = None,
    ) -> Self:
        record = super().__new__(cls, f"{fact} {advice}" if advice else fact)
        record.kind = kind
        record.fact = fact
        record.advice = advice
        record.is_note = is_note
        record.bears_on = bears_on or kind.bears_on
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.fact, self.advice, self.is_note, self.bears_on)


def about(results: Results, record: WarningRecord) -> WarningRecord:
    """Return a copy of a warning that bears on other results than its kind usually does."""
    return WarningRecord(record.kind, record.fact, record.advice, record.is_note, results)


def prefixed(prefix: str, records: Iterable[WarningRecord]) -> list[WarningRecord]:
    return [
        WarningRecord(x.kind, f"{prefix}: {x.fact}", x.advice, x.is_note, x.bears_on)
        for x in records
    ]


def bearing_on(results: Results, records: Iterable[WarningRecord]) -> list[WarningRecord]:
    """Return the warnings that bear on any of these results."""
    return [record for record in records if record.bears_on & results]


def without_notes(records: Iterable[WarningRecord]) -> list[WarningRecord]:
    return [record for record in records if not record.is_note]


def has_kind(records: Iterable[WarningRecord], *kinds: Kind) -> bool:
    return any(record.kind in kinds for record in records)


def says_misfit(records: Iterable[WarningRecord]) -> bool:
    """Return whether any warning says that the model does not describe the data."""
    return has_kind(records, *_MISFITS)


def to_plain_data(record: WarningRecord) -> dict[str, Any]:
    """Return the record as a dict that can be written as JSON."""
    names = ("kind", "fact", "advice", "is_note")
    return {name: getattr(record, name) for name in names}


def restored_warning(saved: object) -> WarningRecord:
    """Rebuild a record from the output of `to_plain_data`, or from a bare message."""
    if isinstance(saved, WarningRecord):
        return saved
    if not isinstance(saved, Mapping):
        return WarningRecord(Kind.UNCLASSIFIED, str(saved))
    # A later release may have added kinds.
    kind = next((kind for kind in Kind if kind == saved["kind"]), Kind.UNCLASSIFIED)
    return WarningRecord(kind, str(saved["fact"]), str(saved["advice"]), bool(saved["is_note"]))


_HELD: ContextVar[list[WarningRecord] | None] = ContextVar("held", default=None)


@contextmanager
def held_back() -> Iterator[list[WarningRecord]]:
    """Collect warnings without issuing them, for work that decides later which ones apply."""
    held: list[WarningRecord] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(*records: WarningRecord) -> None:
    """Issue all but the notes, each as a `ResultWarning` that points at the user's own line."""
    if (held := _HELD.get()) is not None:
        held.extend(records)
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    for record in without_notes(records):
        issued = ResultWarning(printable(record))
        issued.kind = record.kind
        warnings.warn(issued, stacklevel=level)


class HasWarnings(Protocol):
    @property
    def warnings(self) -> list[WarningRecord]: ...


_Result = TypeVar("_Result", bound=HasWarnings)


def marked(result: _Result, *records: WarningRecord) -> _Result:
    """Return a copy of a result with more warnings, which its own later results inherit."""
    other = copy.copy(result)
    object.__setattr__(other, "warnings", [*result.warnings, *records])  # it may be frozen
    return other


def issue_warnings(result: _Result, inherited: Collection[WarningRecord]) -> _Result:
    """Issue a new result's own warnings, and add the `inherited` ones, which were issued before."""
    own = [record for record in result.warnings if record not in inherited]
    warn(*own)
    result.warnings[:] = [*inherited, *own]
    return result
