"""The Wiener law as a PyMC distribution."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .._data import columns, tables
from .._data.rows import FEWEST_ROWS, Rows
from .._designs.design import Design, design_named, design_that_suits
from .._errors import InputError, shown
from .._families.background import Background
from .._families.cure import Cure
from .._families.family import Family
from .._families.wiener import Wiener
from .._laws.formulas import typical_time
from .._laws.numerics import Array, as_floats, as_positive
from .._laws.ops import Value, is_tensor
from .._laws.wiener import PARAMETERS
from .pairs import Pairs, as_observed, plan_shown_by

_OF_PYMC = {"observed", "dims", "shape", "size", "initval", "total_size", "rng", "dtype"}
_OF_PYMC |= {"transform", "default_transform"}
_IF_MISSING = (  # the advice for a missing s, and for a missing r
    "The columns are s and then r, and a unit with no intervention has its whole time as s.",
    "For a censored unit, give the time followed as r, and 0 in event=. For a unit that had no "
    "intervention, use design='scheduled'.",
)


def _support_point(rv: Value, *inputs: Value) -> Value:
    mu1, var1, mu2, _, threshold = inputs
    distance = (threshold + var1 / mu1) / 2
    mean = pt.stack(pt.broadcast_arrays(distance / mu1, distance / mu2), axis=-1)
    return pt.zeros_like(rv) + mean


def _support_point_of_deltas(rv: Value, *inputs: Value) -> Value:
    delta1, var1, delta2, var2, threshold = inputs
    before = typical_time(delta1 * var1 / threshold, var1, threshold / 2)
    after = typical_time(delta2 * var2 / threshold, var2, threshold / 2)
    return pt.zeros_like(rv) + pt.stack(pt.broadcast_arrays(before, after), axis=-1)


def _checked_parameter(name: str, value: Value, design: Design) -> Value:
    if is_tensor(value):
        return value
    if design.at_random_moment or not name.startswith("mu"):
        return as_positive(name, value)
    drift = as_floats(name, value)
    if not np.isfinite(drift).all():
        raise InputError(f"{name} must be finite, not {shown(drift[~np.isfinite(drift)][0])}.")
    return drift


def _checked_flags(name: str, flags: Value, meaning: str) -> Value:
    """Return the flags, or None if they are all 1."""
    if flags is None or is_tensor(flags):
        return flags
    flags = as_floats(name, flags)
    if (wrong := flags[(flags != 0) & (flags != 1)]).size:
        raise InputError(f"{name} must be {meaning}, not {shown(wrong[0])}.")
    return None if flags.all() else flags


def _background_inputs(background: Any, mu1: Value, mu2: Value) -> list[Value]:
    """Return the background's share, and its hazard before and after the intervention."""
    if not isinstance(background, tuple | list) or len(background) not in (2, 3):
        raise InputError(f"background must be (share, rate), not {shown(background)}.")
    share, *rates = (x if is_tensor(x) else as_positive("background", x) for x in background)
    if not is_tensor(share) and (share >= 1).any():
        raise InputError(f"The background's share must be below 1, not {share.max():g}.")
    if len(rates) == 1:
        if not all(is_tensor(mu) or (mu > 0).all() for mu in (mu1, mu2)):
            raise InputError(
                "The background's hazard is multiplied by mu2 / mu1, which needs positive drifts. "
                "Give it as background=(share, rate, rate_after)."
            )
        rates.append(rates[0] * mu2 / mu1)
    return [share, *rates]


def _build(
    name: str | None,
    law: tuple[Value, ...],
    background: Any,
    named_design: str | None,
    extras: dict[str, Value],
    kwargs: dict[str, Any],
) -> Value:
    for unknown in kwargs.keys() - _OF_PYMC:
        raise InputError(
            f"PerturbedWiener has no argument {unknown}=. Mark censored rows with event=, and "
            "untreated ones with treated=. For counts, repeat the rows, or use Model.to_pymc()."
        )
    design = design_named("stationary" if named_design is None else named_design)
    if hasattr(type(kwargs.get("observed")), "columns"):
        table = tables.as_table(kwargs["observed"])
        if columns.has_column(table, "s") or columns.has_column(table, "r"):
            kwargs["observed"], extras = _from_table(table, design, extras)
    extras = _checked_extras(design, **extras)
    if (observed := kwargs.get("observed")) is not None:
        kwargs["observed"] = _checked_observed(observed, design, named_design is not None)
        if "s" not in extras:
            extras |= plan_shown_by(kwargs["observed"], design)

    named = zip((*PARAMETERS, "threshold"), law, strict=True)
    checked = (_checked_parameter(parameter, value, design) for parameter, value in named)
    mu1, var1, mu2, var2, threshold = map(_in_double_precision, checked)
    family: Family = Wiener()
    inputs = [mu1, var1, mu2, var2]
    if not design.at_random_moment:
        family = Cure()
        inputs = [threshold * mu1 / var1, var1, threshold * mu2 / var2, var2]
    support_point = _support_point_of_deltas if family.can_cure else _support_point
    if background is not None:
        family = Background.around(family)
        inputs += _background_inputs(background, mu1, mu2)

    def start(rv: Value, size: Value, *given: Value) -> Value:
        return support_point(rv, *given[:4], given[len(inputs)])

    make = pm.CustomDist.dist if name is None else partial(pm.CustomDist, name)
    kwargs |= {"support_point": start, "class_name": "PerturbedWiener"}
    pairs = Pairs(family, design, tuple(extras), name, None)
    return pairs.variable(make, [*inputs, threshold, *extras.values()], **kwargs)


def _checked_extras(design: Design, event: Value, treated: Value, s: Value) -> dict[str, Value]:
    extras = {
        "event": _checked_flags("event", event, "1 (observed) or 0 (censored)"),
        "treated": _checked_flags("treated", treated, "1, or 0 for no intervention"),
        "s": s if s is None or is_tensor(s) else as_positive("s", s, or_zero=True),
    }
    if s is not None and design.at_random_moment:
        raise InputError("In design='stationary' s is random. Leave it out, or change design.")
    if extras["treated"] is not None and not design.includes_untreated:
        raise InputError("Only design='scheduled' has untreated units. Give it, or no treated=.")
    return {name: value for name, value in extras.items() if value is not None}


def _from_table(
    table: pd.DataFrame, design: Design, extras: dict[str, Value]
) -> tuple[Array, dict[str, Value]]:
    """Return the pairs by their columns' names, and the extras with the table's flags."""
    pairs = np.column_stack([as_floats(name, columns.column(table, name)) for name in "sr"])
    flags = ["event", "treated"] if design.includes_untreated else ["event"]
    lacking = [name for name in flags if extras[name] is None and columns.has_column(table, name)]
    return pairs, extras | {name: columns.column(table, name) for name in lacking}


def _in_double_precision(value: Value) -> Value:
    if is_tensor(value):
        return pt.cast(value, "float64")
    return value


def _checked_observed(observed: Value, design: Design, is_named: bool) -> Value:
    if is_tensor(observed):
        shape = observed.type.shape
    else:
        shape = np.shape(observed)
    if hasattr(observed, "get_value"):
        shape = observed.get_value().shape
    if not shape or shape[-1] not in (2, None):
        raise InputError(
            f"observed must hold s and r on its last axis, with shape (n, 2), not {shape}. "
            "Use np.column_stack([s, r])."
        )
    if is_tensor(observed):
        if hasattr(observed, "get_value") and not is_named:
            _refuse_if_planned(observed.get_value(), design)
        return observed
    values = as_floats("observed", observed)
    if (missing := np.isnan(values) & [True, not design.includes_untreated]).any():
        where = np.argwhere(missing)[0]
        raise InputError(f"observed has a missing time in row {where[0]}. {_IF_MISSING[where[-1]]}")
    if not is_named:
        _refuse_if_planned(values, design)
    return as_observed(values)


def _refuse_if_planned(pairs: Array, design: Design) -> None:
    """Refuse interventions that look planned, as the default design can then reverse the effect."""
    s, r = pairs.reshape(-1, 2).T
    if len(s) >= FEWEST_ROWS:
        design_that_suits(design, Rows.of(s, r, True))


class PerturbedWiener:
    """The distribution `HittingTimes` as a `pm.CustomDist`, for use in your own PyMC model.

    The last axis of a value holds (s, r), and each pair has one log-probability.

    Parameters
    ----------
    name : str
        Name of the variable in the model.
    mu1, var1, mu2, var2 : tensor_like
        Drift and variance before and after the intervention: scalars, or one value a row. In the
        scheduled and conditional designs a drift may be zero or negative; a draw of r is then inf
        for a unit that never has its event.
    threshold : tensor_like, default 1
        The level B.
    event : tensor_like, optional
        1 where the event was observed at r, and 0 where it had not come by r. Draws are never
        censored. To predict at a new length, make this a `pm.Data` and resize it too.
    design : {"stationary", "scheduled", "conditional"}, optional
        As in `Model`. If scheduled, a unit with no intervention has its whole time as s, and NaN
        as r, in `observed` and in draws.
    s : tensor_like, optional
        The planned times of intervention, for draws in the other two designs. By default they
        are those that `observed` shows.
    treated : tensor_like, optional
        In the scheduled design, 0 for a unit with no intervention, whose r is then ignored. It
        takes the place of NaN, which `pm.Data` and `pm.Mixture` cannot hold.
    background : (share, rate), optional
        As in `Model`: this share of the lifetimes has the constant hazard `rate`, which the
        intervention multiplies by mu2 / mu1. Where a drift may be negative, add the hazard after
        it as a third entry.
    **kwargs
        `observed`, `dims`, `shape` and the like, as for any PyMC distribution. A DataFrame given as
        `observed` is read by its columns `s` and `r`, and any `event` or `treated`.

    Examples
    --------
    >>> import pymc as pm
    >>> pairs = bh.datasets.motoneurone()[["s", "r"]].to_numpy()
    >>> with pm.Model() as model:
    ...     mu1, mu2, k = (pm.LogNormal(name) for name in ["mu1", "mu2", "k"])
    ...     seen = bh.PerturbedWiener("pairs", mu1, k * mu1, mu2, k * mu2, 100, observed=pairs)
    >>> model.observed_RVs == [seen]
    True
    """

    def __new__(  # type: ignore[misc]
        cls,
        name: str,
        mu1: Value,
        var1: Value,
        mu2: Value,
        var2: Value,
        threshold: Value = 1.0,
        *,
        event: Value = None,
        design: str | None = None,
        s: Value = None,
        treated: Value = None,
        background: tuple[Value, ...] | None = None,
        **kwargs: Any,
    ) -> Value:
        if kwargs.get("observed") is None:
            kwargs.setdefault("default_transform", pm.distributions.transforms.log)
        law = (mu1, var1, mu2, var2, threshold)
        extras = {"event": event, "treated": treated, "s": s}
        return _build(name, law, background, design, extras, kwargs)

    @classmethod
    def dist(
        cls,
        mu1: Value,
        var1: Value,
        mu2: Value,
        var2: Value,
        threshold: Value = 1.0,
        *,
        event: Value = None,
        design: str | None = None,
        s: Value = None,
        treated: Value = None,
        background: tuple[Value, ...] | None = None,
        **kwargs: Any,
    ) -> Value:
        """Return the distribution without adding it to a model, for `pm.logp` and `pm.draw`."""
        law = (mu1, var1, mu2, var2, threshold)
        extras = {"event": event, "treated": treated, "s": s}
        return _build(None, law, background, design, extras, kwargs)
