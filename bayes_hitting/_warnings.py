"""Warnings about results. Each knows which results it bears on, and is a string to users."""

import os
import re
import sys
import warnings
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from enum import Flag, auto
from typing import Protocol, Self, TypeVar

from ._errors import ResultWarning, printable

_HELD: ContextVar[list[str] | None] = ContextVar("held", default=None)


class Results(Flag):
    """What a warning can bear on. Whatever is computed from a fit inherits that fit's warnings."""

    MODEL_FREE_TEST = auto()  # and the model-free estimate
    ESTIMATE = auto()  # the MLE or the MAP
    LIKELIHOOD_RATIO_TEST = auto()
    POSTERIOR = auto()
    PARAMETERS = auto()  # as they stand, rather than the effect that they imply
    BAYES_FACTOR = auto()
    CHECK = auto()
    PREDICTION = auto()  # an effect, a response, a prediction or a life

    OF_DRAWS = POSTERIOR | PARAMETERS | BAYES_FACTOR
    OF_MODEL = ESTIMATE | LIKELIHOOD_RATIO_TEST | OF_DRAWS | CHECK | PREDICTION
    ALL = OF_MODEL | MODEL_FREE_TEST


class WarningRecord(str):
    """A reason not to take some results at face value."""

    bears_on: Results

    def __new__(cls, text: str, bears_on: Results = Results.ALL) -> Self:
        warning = super().__new__(cls, text)
        warning.bears_on = bears_on
        return warning


class Remark(WarningRecord):
    """A doubt about the model rather than the computation: printed and kept, but not issued."""


class Misfit(Remark):
    """The remark that the model does not fit the data."""

    def __new__(cls, text: str, bears_on: Results = Results.OF_MODEL) -> Self:
        return super().__new__(cls, text, bears_on)


class Disagreement(Misfit):
    """The remark that a method with no model contradicts the model's figure."""


def about(results: Results, messages: Iterable[str]) -> list[WarningRecord]:
    """As doubts about these results. A `Remark` stays one, and one on parameters stays on those."""
    return [_about(results, message) for message in messages]


def _about(results: Results, message: str) -> WarningRecord:
    if not isinstance(message, WarningRecord):
        return WarningRecord(message, results)
    if message.bears_on is Results.PARAMETERS:
        return message
    return type(message)(message, results)


def bearing_on(results: Results, warnings: Iterable[WarningRecord]) -> list[WarningRecord]:
    """Those that bear on any of these results."""
    return [warning for warning in warnings if warning.bears_on & results]


def says_misfit(warnings: Iterable[WarningRecord]) -> bool:
    return any(isinstance(warning, Misfit) for warning in warnings)


def says_disagreement(warnings: Iterable[WarningRecord]) -> bool:
    return any(isinstance(warning, Disagreement) for warning in warnings)


def without_notes(warnings: Iterable[WarningRecord]) -> list[WarningRecord]:
    return [warning for warning in warnings if not isinstance(warning, Remark)]


def first_sentence(warning: str) -> str:
    """What is wrong, without the remedy."""
    return re.split(r"(?<=[.?]) (?=[A-Z]|attrs)", warning, maxsplit=1)[0]


def prefixed(prefix: str, warnings: Iterable[WarningRecord]) -> list[WarningRecord]:
    return [type(warning)(f"{prefix}: {warning}", warning.bears_on) for warning in warnings]


@contextmanager
def held_back() -> Iterator[list[str]]:
    """Within it `warn` only collects, for work that learns late which of its results count."""
    held: list[str] = []
    token = _HELD.set(held)
    try:
        yield held
    finally:
        _HELD.reset(token)


def warn(*messages: str) -> None:
    """Issue each message but a `Remark` as a `ResultWarning` that points at the user's own line."""
    if (held := _HELD.get()) is not None:
        held.extend(messages)
        return
    package = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    level = 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame = frame.f_back
        level += 1
    for message in messages:
        if not isinstance(message, Remark):
            warnings.warn(printable(message), ResultWarning, stacklevel=level)


class _HasWarnings(Protocol):
    @property
    def warnings(self) -> list[WarningRecord]: ...


_Result = TypeVar("_Result", bound=_HasWarnings)


def issue_warnings(result: _Result, inherited: Collection[WarningRecord]) -> _Result:
    """Issue a result's own warnings. Those `inherited` were issued before, and are only kept."""
    own = [warning for warning in result.warnings if warning not in inherited]
    warn(*own)
    result.warnings[:] = [*inherited, *own]
    return result
