"""What can be asked of a repair or a service: its restoration, and the rate of wear after it."""

import re
from dataclasses import replace

import pandas as pd

from .._data import columns
from .._errors import InputError, check_choice, shown, suggest
from .._families.restored import FRAILTY, Restored, restoration_of
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance
from .._specification.covariates import checked_covariates
from .._specification.specification import Specification

# The restoration that each holds, whether it keeps the rate of wear, and its words for the action.
_NULLS = {
    "no_effect": (0.0, True, "changes nothing"),
    "as_bad_as_old": (0.0, False, "removes no wear"),
    "as_good_as_new": (1.0, False, "makes the unit as good as new"),
    "same_rate": (None, True, "leaves the rate of wear unchanged"),
}


def _family_of(spec: Specification) -> Restored:
    assert isinstance(spec.family, Restored)
    return spec.family


def maintenance_of(spec: Specification) -> Maintenance:
    return _family_of(spec).record


def restorations_at(spec: Specification, theta: Array) -> list[Array]:
    return _family_of(spec).restorations_at(spec.layout.base_logs(theta))


def virtual_ages(spec: Specification, theta: Array) -> Array:
    """Return the age at which each segment starts, on the last axis."""
    return maintenance_of(spec).ages(spec.layout.window_speeds(theta), restorations_at(spec, theta))


def frailty_variance(spec: Specification, theta: Array) -> Array | None:
    """Return the variance between the units, on a last axis of length 1, if they differ."""
    if FRAILTY not in spec.layout.base:
        return None
    return spec.layout.value(FRAILTY, theta)[..., None]


def restorations_of(spec: Specification) -> dict[str, str]:
    """Map the name of each restoration to its action."""
    return {restoration_of(action): action for action in maintenance_of(spec).actions}


def action_named(spec: Specification, name: str | None) -> str:
    """Return the action of this name or restoration. By default it is the main one."""
    maintenance = maintenance_of(spec)
    if not maintenance.actions:
        raise InputError("No unit was observed after any action, so there is none to ask about.")
    if name is None:
        most_frequent = maintenance.actions[int(maintenance.done.sum(axis=0).argmax())]
        return next(iter(maintenance.services), most_frequent)
    known = restorations_of(spec)
    if name in maintenance.actions:
        return name
    if name not in list(known):
        raise InputError(f"The model has no action {shown(name)}. {suggest(name, known.values())}")
    return known[name]


def columns_since_first(spec: Specification, *actions: str) -> list[str]:
    """Return the formula's columns that say whether a unit has had one of these actions yet."""
    if "drift" not in spec.covariates:
        return []
    since_first = maintenance_of(spec).since_first(*actions)
    indicators = spec.covariates["drift"].indicators.items()
    return [name for name, x in indicators if len(set(x == since_first)) == 1]


def rate_columns(spec: Specification, action: str) -> list[str]:
    """Return the columns that mark the time since the first such action.

    One for the time since a service of any kind is credited to the most frequent kind.
    """
    services = maintenance_of(spec).services
    own = columns_since_first(spec, action)
    if own or action not in services[:1]:
        return own
    return columns_since_first(spec, *services)


def rate_coefficients(spec: Specification, action: str) -> tuple[str, ...]:
    """Return the coefficients by which the rate of wear changes at a unit's first such action."""
    if not (marks := set(rate_columns(spec, action))):
        return ()
    drift = spec.covariates["drift"]
    terms = [names for term, names in drift.terms.items() if marks & set(drift.columns_of(term))]
    return tuple(name for names in terms for name in names)


def with_rate_after(spec: Specification, action: str) -> Specification:
    """Return a specification with a term for the time since the first such action."""
    if rate_columns(spec, action):
        return spec
    data = pd.DataFrame(index=range(spec.rows.n))
    terms = []
    if "drift" in spec.covariates:
        data = spec.covariates["drift"].data.copy()
        terms = [spec.covariates["drift"].formula]
    name = "serviced"
    if columns.has_column(data, name):
        name = "after_" + re.sub(r"[^0-9A-Za-z]", "_", action)
    while columns.has_column(data, name):
        name += "_"
    data[name] = 1.0 * maintenance_of(spec).since_first(action)
    formulas = {"drift": " + ".join([*terms, name])}
    return replace(spec, covariates=checked_covariates(formulas, data, spec.rows.members))


def null_of_action(
    spec: Specification, null: str | None, term: str | None
) -> tuple[Specification, str]:
    """Return the null's specification, and the hypothesis in words."""
    if null is None:
        null = "no_effect" if term is None else "as_bad_as_old"
    check_choice("null", null, _NULLS)
    action = action_named(spec, term)
    restoration, has_same_rate, words = _NULLS[null]
    dropped = rate_coefficients(spec, action) if has_same_rate else ()
    held = [f"{name} = 0" for name in dropped]
    family = _family_of(spec)
    if restoration is not None:
        family = family.holding(action, restoration)
        held.insert(0, f"{restoration_of(action)} = {restoration:g}")
    if not held:
        raise InputError(
            f"The model has no term for the rate of wear after {shown(action)}. Add a column that "
            "is 0 until a unit's first such action and 1 after it, as in drift='serviced'."
        )
    smaller = replace(spec, family=family, dropped=frozenset(dropped))
    return smaller, f"the {action} {words} ({', '.join(held)})"
