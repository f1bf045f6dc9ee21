"""From the arguments of `Model` to a family, and to the richer ones to try if it misfits."""

from typing import Any

import numpy as np

from .._errors import InputError, check_positive, shown
from .background import Background
from .family import Family
from .wiener import Wiener

DEFAULT_SETTINGS = {"variance": "free", "leak": None, "background": False}


def chosen_family(leak: float | None = None, background: bool = False, **shared: Any) -> Family:
    if not isinstance(background, bool | np.bool_):
        raise InputError(f"background must be True or False, not {shown(background)}.")
    if leak is None or not check_positive("leak", leak, or_zero=True):
        return Background.around(Wiener(**shared)) if background else Wiener(**shared)
    if background:
        raise InputError(
            "background=True does not work with a leak: the leaky model's input is no rate that "
            "the background's could follow. Leave one of them out."
        )
    from .leaky import Leaky  # its solver is slow to import

    return Leaky(leak=float(leak), **shared)


def richer_families(family: Family) -> list[Family]:
    """Those that add a background, free variances, or both."""
    settings = family.settings
    if family.is_costly or "variance" not in settings:
        return []
    changes: list[dict[str, Any]] = [{"variance": "free"}]
    if not settings.get("background"):
        # A background seldom leaves enough information for two variances.
        variances = (settings["variance"], "proportional", "free")
        changes += [{"variance": variance, "background": True} for variance in variances]
    scale: dict[str, Any] = {"threshold": family.threshold, "time_scale": family.time_scale}
    found = dict.fromkeys(chosen_family(**settings | change | scale) for change in changes)
    return [other for other in found if other != family]
