"""The law as a PyMC distribution."""

from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np

from .. import _compat  # first, so that ArviZ is imported quietly

# isort: split
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from .._errors import InputError, shown
from .._laws.censoring import log_censored_pair
from .._laws.formulas import log_pair
from .._laws.numerics import Array, as_floats, as_positive
from .._laws.ops import Value, is_tensor
from .._laws.wiener import PARAMETERS, HittingTimes


@cache
def _term(seen: bool) -> Callable[..., Value]:
    """A row's term as a graph over vectors, with the formula's own derivatives as its gradient.

    Differentiating the branches automatically agrees, but takes several times longer to compile.
    """
    formula = log_pair if seen else log_censored_pair

    def gradient(inputs: list[Value], outputs: list[Value], upstream: list[Value]) -> list[Value]:
        _, mu1, var1, mu2, var2 = formula(*inputs)
        # The times and the threshold act only through products with the parameters.
        by_logs = [mu1 + var1, mu2 + var2 - int(seen), mu1, var1, mu2, var2]
        by_logs.append(-(mu1 + mu2) - 2 * (var1 + var2))
        return [
            upstream[0] * by_log / pt.switch(x > 0, x, np.inf)
            for by_log, x in zip(by_logs, inputs, strict=True)
        ]

    inputs = [pt.dvector() for _ in range(7)]
    return _compat.graph_with_gradient(inputs, formula(*inputs)[0], gradient)


def log_from_start(s: Value, r: Value, law: list[Value], event: Value = None) -> Value:
    """The log term of each unit that is followed from its start and reaches the intervention."""
    arguments = pt.broadcast_arrays(s, r, *law, *([] if event is None else [event]))
    flat = [pt.cast(argument, "float64").ravel() for argument in arguments]
    if event is None:
        result = _term(True)(*flat)
    else:
        # Each formula sees only its own rows: a censored row costs as much as many others.
        result = pt.zeros_like(flat[0])
        for seen in (True, False):
            (rows,) = (pt.neq if seen else pt.eq)(flat[7], 0).nonzero()
            result = pt.set_subtensor(result[rows], _term(seen)(*(x[rows] for x in flat[:7])))
    return result.reshape(arguments[0].shape, ndim=arguments[0].ndim)


def _logp(value: Value, *inputs: Value) -> Value:
    law = [pt.cast(parameter, "float64") for parameter in inputs[:5]]
    event = inputs[5] if len(inputs) > 5 else None
    s, r = value[..., 0], value[..., 1]
    possible = s + r > 0 if event is None else (s + r > 0) | pt.eq(event, 0)
    inside = (s >= 0) & (r >= 0) & (s + r < np.inf) & possible
    s, r = (pt.switch(inside, pt.cast(time, "float64"), 1.0) for time in (s, r))

    conditions = [(parameter > 0) & (parameter < np.inf) for parameter in law]
    if event is not None:
        conditions.append(pt.eq(event, 0) | pt.eq(event, 1))
    return check_parameters(
        pt.switch(inside, log_from_start(s, r, law, event) + pt.log(law[0] / law[4]), -np.inf),
        *conditions,
        msg="mu1, var1, mu2, var2 and threshold positive and finite; event 0 or 1",
    )


def _random(*inputs: Array, rng: np.random.Generator, size: tuple[int, ...] | None) -> Array:
    shape = np.broadcast_shapes(*map(np.shape, inputs)) if size is None else tuple(size)
    return HittingTimes(*inputs[:5]).rvs(shape, rng)


def _support_point(rv: Value, size: Value, *inputs: Value) -> Value:
    mu1, var1, mu2, _, threshold = inputs[:5]
    distance = (threshold + var1 / mu1) / 2
    mean = pt.stack(pt.broadcast_arrays(distance / mu1, distance / mu2), axis=-1)
    return pt.zeros_like(rv) + mean


def _build(
    make: Callable[..., Value], law: tuple[Value, ...], event: Value, **kwargs: Any
) -> Value:
    inputs = [
        value if is_tensor(value) else as_positive(name, value)
        for name, value in zip((*PARAMETERS, "threshold"), law, strict=True)
    ]
    if event is not None and not is_tensor(event):
        event = as_floats("event", event)
        wrong = event[(event != 0) & (event != 1)]
        if wrong.size:
            raise InputError(f"event must be 1 (seen) or 0 (censored), not {shown(wrong[0])}.")
        event = None if event.all() else event
    inputs += [] if event is None else [event]
    return make(
        *inputs,
        logp=_logp,
        random=_random,
        support_point=_support_point,
        signature=",".join(["()"] * len(inputs)) + "->(2)",
        class_name="PerturbedWiener",
        **kwargs,
    )


def _check_observed(observed: Value) -> None:
    shape = observed.type.shape if is_tensor(observed) else np.shape(observed)
    if hasattr(observed, "get_value"):
        shape = observed.get_value().shape
    if not shape or shape[-1] not in (2, None):
        raise InputError(
            f"observed must hold s and r on its last axis, with shape (n, 2), not {shape}. "
            "Use np.column_stack([s, r])."
        )
    if not is_tensor(observed) and np.isnan(values := as_floats("observed", observed)).any():
        raise InputError(
            f"observed has a missing time in row {np.argwhere(np.isnan(values))[0, 0]}. For an "
            "event that was not seen, give the time followed as r, and 0 in event=."
        )


class PerturbedWiener:
    """The law of `HittingTimes` as a `pm.CustomDist`, for use in your own PyMC model.

    The last axis of a value holds (s, r), and each pair has one log-probability.

    Parameters
    ----------
    name : str
        Name of the variable in the model.
    mu1, var1, mu2, var2 : tensor_like
        Drift and variance before and after the intervention: scalars, or one value a row.
    threshold : tensor_like, default 1
        The level B.
    event : tensor_like, optional
        1 where the event was seen at r, and 0 where it had not come by r. Draws are never
        censored. To predict at a new length, make this a `pm.Data` and resize it too.
    **kwargs
        `observed`, `dims`, `shape` and whatever else `pm.CustomDist` takes.

    Examples
    --------
    >>> with pm.Model():  # doctest: +SKIP
    ...     mu1, mu2, k = (pm.LogNormal(name) for name in ["mu1", "mu2", "k"])
    ...     PerturbedWiener("pairs", mu1, k * mu1, mu2, k * mu2, threshold=10, observed=pairs)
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
        **kwargs: Any,
    ) -> Value:
        if kwargs.get("observed") is not None:
            _check_observed(kwargs["observed"])
        else:
            kwargs.setdefault("default_transform", pm.distributions.transforms.log)
        law = (mu1, var1, mu2, var2, threshold)
        return _build(partial(pm.CustomDist, name), law, event, **kwargs)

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
        **kwargs: Any,
    ) -> Value:
        """Return the distribution without adding it to a model, for `pm.logp` and `pm.draw`."""
        return _build(pm.CustomDist.dist, (mu1, var1, mu2, var2, threshold), event, **kwargs)
