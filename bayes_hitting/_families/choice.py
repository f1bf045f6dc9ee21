"""From the arguments of `Model` to a family."""

from typing import Any

from .._errors import check_positive
from .family import Family
from .wiener import Wiener

SETTINGS = ("variance", "leak")


def chosen_family(leak: float | None = None, **shared: Any) -> Family:
    if leak is not None and check_positive("leak", leak, or_zero=True):
        from .leaky import Leaky  # its solver is slow to import

        return Leaky(leak=float(leak), **shared)
    return Wiener(**shared)
