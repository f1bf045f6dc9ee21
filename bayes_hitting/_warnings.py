"""Every kind of warning, the record that holds one, and how they are issued."""

import copy
import os
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from enum import StrEnum
from typing import Any, Protocol, Self, TypeVar

from ._errors import ResultWarning, printable


class Kind(StrEnum):
    """What a warning is about. Programs and saved fits hold these values, so they never change."""

    # How a table was understood.
    COMPETING_EVENTS = "competing_events"
    COARSE_CLOCK = "coarse_clock"
    ROWS_LEFT_OUT = "rows_left_out"
    COVARIATE_OUTLIER = "covariate_outlier"
    WRONG_DESIGN = "wrong_design"
    NOTHING_BEFORE = "nothing_before"
    UNCLASSIFIED = "unclassified"  # from an earlier release, or a table that kept only the text

    # Maintenance.
    MINIMAL_REPAIR = "minimal_repair"
    TIED_FAILURES = "tied_failures"

    # Spike trains.
    DUPLICATE_EVENTS = "duplicate_events"
    OVERLAPPING_WINDOWS = "overlapping_windows"
    UNSTEADY_BASELINE = "unsteady_baseline"
    NO_BASELINE = "no_baseline"
    LATER_PHASE = "later_phase"

    # The methods that need no model.
    FEW_EVENTS = "few_events"
    COARSE_TIMES = "coarse_times"
    EVENTS_AT_INTERVENTION = "events_at_intervention"
    NO_HAZARD_RATIO = "no_hazard_ratio"
    MONOTONE_LIKELIHOOD = "monotone_likelihood"
    NO_RESTRICTED_MEANS = "no_restricted_means"
    UNUSABLE_HORIZON = "unusable_horizon"
    INCOMPLETE_ADJUSTMENT = "incomplete_adjustment"

    # The model.
    ROUNDED_TIMES = "rounded_times"
    MISFIT = "misfit"
    FAILED_CHECK = "failed_check"
    DISAGREEMENT = "disagreement"
    DISTRIBUTION_RULED_OUT = "distribution_ruled_out"
    NO_DISTRIBUTION_FITS = "no_distribution_fits"
    NUMERICAL_ERROR = "numerical_error"
    LARGE_BACKGROUND = "large_background"

    # Maxima and tests.
    NOT_CONVERGED = "not_converged"
    BOUNDARY = "boundary"
    WEAKLY_IDENTIFIED = "weakly_identified"
    SECOND_MAXIMUM = "second_maximum"
    INTERVAL_NOT_FOUND = "interval_not_found"
    UNRELIABLE_TEST = "unreliable_test"
    FAILED_REFITS = "failed_refits"
    MISSPECIFIED_STUDY = "misspecified_study"

    # Sampling.
    DIVERGENCES = "divergences"
    R_HAT = "r_hat"
    LOW_ESS = "low_ess"
    MISSED_MODE = "missed_mode"
    SEVERAL_MODES = "several_modes"
    FITTED_TIES = "fitted_ties"
    PRIOR_CONFLICT = "prior_conflict"
    UNUSED_PRIOR = "unused_prior"
    IMPRECISE_EVIDENCE = "imprecise_evidence"
    UNRELIABLE_LOO = "unreliable_loo"

    # Predictions.
    EXTRAPOLATION = "extrapolation"
    CURE_NOT_IDENTIFIED = "cure_not_identified"
    RESPONSE_FROM_MODEL_ALONE = "response_from_model_alone"
    TOO_FEW_UNITS = "too_few_units"


# The gravest first.
ABOUT_CONVERGENCE = (
    Kind.NOT_CONVERGED,
    Kind.MISSED_MODE,
    Kind.R_HAT,
    Kind.DIVERGENCES,
    Kind.LOW_ESS,
)


_MISFITS = (
    Kind.MISFIT,
    Kind.FAILED_CHECK,
    Kind.DISAGREEMENT,
    Kind.DISTRIBUTION_RULED_OUT,
    Kind.NO_DISTRIBUTION_FITS,
)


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

    def __new__(
        cls,
        kind: Kind,
        fact: str,
        advice: str = "",
        is_note: bool = False,
    ) -> Self:
        record = super().__new__(cls, f"{fact} {advice}" if advice else fact)
        record.kind = kind
        record.fact = fact
        record.advice = advice
        record.is_note = is_note
        return record

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.kind, self.fact, self.advice, self.is_note)


def prefixed(prefix: str, records: Iterable[WarningRecord]) -> list[WarningRecord]:
    return [WarningRecord(x.kind, f"{prefix}: {x.fact}", x.advice, x.is_note) for x in records]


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
