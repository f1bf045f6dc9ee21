"""The terms that each design uses in its results, and helpers for writing sentences."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ._display import number


@dataclass(frozen=True)
class Words:
    cause: str = "the intervention"  # whose effect is in question
    onset: str = "intervention"  # from which a response's time is counted
    lifetimes: str = "lifetimes"  # the times from a start to an event
    units: str = "units"  # what has such a lifetime


def variable_name(name: str) -> str:
    """Return a parameter's name for PyMC and for netCDF, neither of which takes a slash."""
    return name.replace("/", "|")


def listed(names: Iterable[str]) -> str:
    """Join names as in 'a, b and c'."""
    *first, last = names
    if not first:
        return last
    return f"{', '.join(first)} and {last}"


def note_on_unit(time_unit: str | None) -> list[str]:
    """Return the sentence that names the unit of time, if it is known."""
    if time_unit is None:
        return []
    return [f"Times are in {time_unit}."]


def rate_ratio_in_words(rate_ratio: float) -> str:
    if np.isinf(rate_ratio):
        return "up from none before the onset"
    return f"{number(rate_ratio, 3)} times that before the onset"


def short_unit(time_unit: str | None) -> str:
    """Return the unit of time as a table's label gives it, or "" if it is not known."""
    return {"milliseconds": "ms", "microseconds": "µs"}.get(time_unit or "", time_unit or "")
