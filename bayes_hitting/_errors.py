"""The package's one exception and one warning, and the checks that raise them everywhere."""

import math
import numbers
import os
import sys
import warnings
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any


class InputError(ValueError):
    """Data, a setting or a file was refused. The message says why and what to do."""


class ResultWarning(UserWarning):
    """A result should not be taken at face value. The message says why and what to do."""


class Remark(str):
    """A doubt about the model rather than the computation: printed and kept, but not issued."""


def warn(messages: Iterable[str]) -> None:
    """Issue each message as a `ResultWarning` that points at the user's own line."""
    package = os.path.dirname(__file__) + os.sep
    frame, level = sys._getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    for message in messages:
        if not isinstance(message, Remark):
            warnings.warn(printable(message), ResultWarning, stacklevel=level)


def printable(text: Any) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def shown(value: Any) -> str:
    """Quote a user's value for a message: short, and with control characters spelt out."""
    text = repr(value.item() if hasattr(value, "item") and value.shape == () else value)
    return text if len(text) <= 80 else text[:77] + "..."


def suggest(name: Any, known: Iterable[Any]) -> str:
    """List the valid names, leading with the likeliest one."""
    known = list(known)
    folded = {str(option).casefold(): option for option in known}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    listed = ", ".join(map(shown, known[:20])) + (", ..." if len(known) > 20 else "")
    return (f"Did you mean {shown(folded[close[0]])}? " if close else "") + f"Choose from {listed}."


def check_choice(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={shown(value)} is not known. {suggest(value, options)}")


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_finite(name: str, value: Any) -> float:
    if not _is_number(value):
        raise InputError(f"{name} must be a finite number, not {shown(value)}.")
    return float(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not _is_number(value) or value < 0 or (value == 0 and not or_zero):
        expected = "zero or a positive" if or_zero else "a positive"
        raise InputError(f"{name} must be {expected} finite number, not {shown(value)}.")
    return float(value)


def check_probability(name: str, value: Any) -> float:
    if not _is_number(value) or not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {shown(value)}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not _is_number(value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    return int(value)
