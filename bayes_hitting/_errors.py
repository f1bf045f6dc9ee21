"""The package's one exception and one warning, and the checks that raise them everywhere."""

import datetime
import inspect
import math
import numbers
import shutil
import textwrap
from collections.abc import Collection, Iterable
from difflib import get_close_matches
from typing import Any

_MOST_LISTED = 20
WITHOUT_UNITS = (
    "Give plain numbers, as in x / pd.Timedelta(days=1) or x.magnitude, with all times in one unit."
)


class InputError(ValueError):
    """Data, a setting or a file was refused. The message says why and what to do."""


class ResultWarning(UserWarning):
    """A result should not be taken at face value. The message says why and what to do.

    Attributes
    ----------
    kind : str
        What it is about, such as "divergences". Match this rather than the message.
    """

    kind: str = "unclassified"


def printable(text: Any) -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in str(text))


def line_width() -> int:
    """Return the width of printed text: 79 columns, or fewer on a narrower terminal."""
    return max(min(shutil.get_terminal_size().columns, 80) - 1, 40)


def wrapped(text: str) -> str:
    return textwrap.fill(text, line_width(), break_long_words=False, break_on_hyphens=False)


def shown(value: Any) -> str:
    """Quote a user's value for a message: short, and with control characters spelt out."""
    is_numpy_scalar = not carries_units(value) and hasattr(value, "item") and value.shape == ()
    text = printable(repr(value.item() if is_numpy_scalar else value))
    if len(text) <= 80:
        return text
    return text[:77] + "..."


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def suggest(name: Any, known: Iterable[Any]) -> str:
    """List the valid names, leading with the likeliest one."""
    known = list(known)
    folded = {str(option).casefold(): option for option in known}
    close = get_close_matches(str(name).casefold(), folded, n=1)
    listed = [shown(option) for option in known[:_MOST_LISTED]]
    if len(known) > _MOST_LISTED:
        listed.append("...")
    advice = f"Choose from {', '.join(listed)}."
    if close:
        return f"Did you mean {shown(folded[close[0]])}? {advice}"
    return advice


def check_choice(name: str, value: Any, options: Collection[str]) -> None:
    if not isinstance(value, str) or value not in options:
        raise InputError(f"{name}={shown(value)} is not known. {suggest(value, options)}")


def carries_units(value: Any) -> bool:
    """Return whether a value is or holds a timedelta, date or quantity, whose unit NumPy drops."""
    if type(value) in (float, int, str):
        return False
    is_numpy_scalar = type(value).__module__ == "numpy" and getattr(value, "shape", None) == ()
    if is_numpy_scalar and value.dtype.kind in "iuf":  # the common case, so skip the slow checks
        return False
    if isinstance(value, datetime.timedelta | datetime.date):
        return True
    # Look it up statically, or a table with a column named "unit" would pass for a quantity.
    for name in ("unit", "units"):
        if inspect.getattr_static(value, name, None) is not None:
            return str(getattr(value, name)).removeprefix("1.0 ") not in ("", "dimensionless")
    dtype = getattr(value, "dtype", None)
    if type(value).__module__.startswith(("polars", "pyarrow")):
        stated = str(getattr(value, "type", dtype)).casefold()
        return stated.startswith(("duration", "date", "time"))
    kind = getattr(dtype, "kind", "")
    if isinstance(value, list | tuple) or (kind == "O" and getattr(value, "ndim", 0)):
        return any(map(carries_units, value))
    return kind in ("m", "M")


def refuse_units(name: str, value: Any) -> None:
    if carries_units(value):
        raise InputError(f"{name} must not carry a unit, as {shown(value)} does. {WITHOUT_UNITS}")


def _is_number(name: str, value: Any) -> bool:
    refuse_units(name, value)
    return isinstance(value, numbers.Real) and not isinstance(value, bool) and math.isfinite(value)


def check_finite(name: str, value: Any) -> float:
    if not _is_number(name, value):
        raise InputError(f"{name} must be a finite number, not {shown(value)}.")
    return float(value)


def check_positive(name: str, value: Any, *, or_zero: bool = False) -> float:
    if not _is_number(name, value) or value < 0 or (value == 0 and not or_zero):
        if or_zero:
            expected = "zero or a positive"
        else:
            expected = "a positive"
        raise InputError(f"{name} must be {expected} finite number, not {shown(value)}.")
    return float(value)


def check_probability(name: str, value: Any) -> float:
    if not _is_number(name, value) or not 0 < value < 1:
        raise InputError(f"{name} must lie strictly between 0 and 1, not {shown(value)}.")
    return float(value)


def check_count(name: str, value: Any, least: int = 1) -> int:
    if not _is_number(name, value) or value != int(value) or value < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {shown(value)}.")
    return int(value)
