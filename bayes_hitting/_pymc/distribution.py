"""The Wiener law as a PyMC distribution."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt

from .._data import columns, tables
from .._data.rows import FEWEST_ROWS, Rows
from .._designs.catalogue import design_named, design_that_suits
from .._designs.design import Design
from .._errors import InputError, shown
from .._families.cure import Cure
from .._families.family import Family
from .._families.wiener import Wiener
from .._laws.formulas import typical_time
from .._laws.numerics import Array, as_floats, as_positive
from .._laws.ops import Value, is_tensor
from .._laws.wiener import PARAMETERS
from .pairs import Pairs, as_observed

_IF_MISSING = (  # the advice for a missing s, and for a missing r
    "The columns are s and then r, and a unit with no intervention has its whole time as s.",
    "For a censored unit, give the time followed as r, and 0 in event=. For a unit that had no "
    "intervention, use design='scheduled'.",
)


def _support_point(rv: Value, size: Value, *inputs: Value) -> Value:
    mu1, var1, mu2, _, threshold = inputs[:5]
    distance = (threshold + var1 / mu1) / 2
    mean = pt.stack(pt.broadcast_arrays(distance / mu1, distance / mu2), axis=-1)
    return pt.zeros_like(rv) + mean


def _support_point_of_deltas(rv: Value, size: Value, *inputs: Value) -> Value:
    delta1, var1, delta2, var2, threshold = inputs[:5]
    before = typical_time(delta1 * var1 / threshold, var1, threshold / 2)
    after = typical_time(delta2 * var2 / threshold, var2, threshold / 2)
    return pt.zeros_like(rv) + pt.stack(pt.broadcast_arrays(before, after), axis=-1)


def _checked_parameter(name: str, value: Value, design: Design) -> Value:
    if is_tensor(value):
        return value
    if design.restrictions.why_no_cure or not name.startswith("mu"):
        return as_positive(name, value)
    drift = as_floats(name, value)
    if not np.isfinite(drift).all():
        raise InputError(f"{name} must be finite, not {shown(drift[~np.isfinite(drift)][0])}.")
    return drift


def _build(
    make: Callable[..., Value],
    law: tuple[Value, ...],
    event: Value,
    named_design: str | None,
    s: Value,
    **kwargs: Any,
) -> Value:
    design = design_named("stationary" if named_design is None else named_design)
    if hasattr(type(kwargs.get("observed")), "columns"):
        kwargs["observed"], event = _from_table(tables.as_table(kwargs["observed"]), event)
    named = zip((*PARAMETERS, "threshold"), law, strict=True)
    inputs = [_checked_parameter(name, value, design) for name, value in named]
    family: Family = Wiener()
    support_point = _support_point
    if not design.restrictions.why_no_cure:
        mu1, var1, mu2, var2, threshold = (_in_double_precision(value) for value in inputs)
        inputs = [threshold * mu1 / var1, var1, threshold * mu2 / var2, var2, threshold]
        family = Cure()
        support_point = _support_point_of_deltas
    if event is not None and not is_tensor(event):
        event = as_floats("event", event)
        wrong = event[(event != 0) & (event != 1)]
        if wrong.size:
            raise InputError(f"event must be 1 (observed) or 0 (censored), not {shown(wrong[0])}.")
        if event.all():
            event = None
    if s is not None and design.at_random_moment:
        raise InputError("In design='stationary' s is random. Leave it out, or change design.")
    if not (s is None or is_tensor(s)):
        s = as_positive("s", s, or_zero=True)
    extras = {name: value for name, value in (("event", event), ("s", s)) if value is not None}
    current = None
    if (observed := kwargs.get("observed")) is not None:
        kwargs["observed"] = _checked_observed(observed, design, named_design is not None)
        current = getattr(observed, "get_value", None) or pt.as_tensor(kwargs["observed"]).eval
    kwargs |= {"support_point": support_point, "class_name": "PerturbedWiener"}
    pairs = Pairs(family, design, tuple(extras), current, None)
    return pairs.variable(make, [*inputs, *extras.values()], **kwargs)


def _from_table(table: pd.DataFrame, event: Value) -> tuple[Any, Value]:
    """Return the pairs and the events by their columns' names, or else the table as it stands."""
    if not (columns.has_column(table, "s") or columns.has_column(table, "r")):
        return table, event
    pairs = np.column_stack([as_floats(name, columns.column(table, name)) for name in "sr"])
    if event is None and columns.has_column(table, "event"):
        event = columns.column(table, "event")
    return pairs, event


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
    **kwargs
        `observed`, `dims`, `shape` and whatever else `pm.CustomDist` takes. A DataFrame given as
        `observed` is read by its columns `s`, `r` and any `event`.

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
        **kwargs: Any,
    ) -> Value:
        if kwargs.get("observed") is None:
            kwargs.setdefault("default_transform", pm.distributions.transforms.log)
        law = (mu1, var1, mu2, var2, threshold)
        return _build(partial(pm.CustomDist, name), law, event, design, s, **kwargs)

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
        **kwargs: Any,
    ) -> Value:
        """Return the distribution without adding it to a model, for `pm.logp` and `pm.draw`."""
        law = (mu1, var1, mu2, var2, threshold)
        return _build(pm.CustomDist.dist, law, event, design, s, **kwargs)
