"""Draws and data as the datasets that make up ArviZ's `idata`."""

from typing import Any

import numpy as np
import xarray as xr

from ..._data.rows import Rows
from ..._laws.numerics import Array
from ..._specification.layout import Layout
from ..._specification.priors import log_priors
from ..._specification.specification import Specification

_TIMES = ["s", "r"]


def _numbered(variables: dict[str, Any], **labels: Any) -> xr.Dataset:
    sizes = xr.Dataset(variables).sizes.items()
    return xr.Dataset(variables, {x: labels.get(str(x), np.arange(size)) for x, size in sizes})


def sampled_group(variables: dict[str, tuple[list[str], Array]], **labels: Any) -> xr.Dataset:
    """Return a dataset whose variables have the dimensions chain, draw, and then their own."""
    whole = {name: (["chain", "draw", *dims], values) for name, (dims, values) in variables.items()}
    return _numbered(whole, **labels)


def _by_window(layout: Layout, named: dict[str, Array]) -> tuple[dict[str, Any], list[str]]:
    """Return the variables, with the windows' ratios stacked in one, and the windows' labels."""
    variables: dict[str, Any] = {name: ([], values) for name, values in named.items()}
    if (windows := layout.family.windows) is None:
        return variables, []
    ratios = [variables.pop(name)[1] for name in layout.family.drift_ratios]
    return variables | {"drift_ratio": (["window"], np.stack(ratios, axis=-1))}, windows.labels


def theta_in(posterior: xr.Dataset, layout: Layout) -> Array:
    """Recover theta from a dataset that `parameter_group` made."""
    named = {name: x.transpose("chain", "draw", ...).to_numpy() for name, x in posterior.items()}
    if layout.family.windows is not None:
        ratios = np.moveaxis(named["drift_ratio"], -1, 0)
        named |= dict(zip(layout.family.drift_ratios, ratios, strict=True))
    parts = [layout.to_inner(name, named[name]) for name in layout.names]
    return np.dstack(parts + [named[f"group_{block}"] for block in layout.pooled])


def parameter_group(spec: Specification, theta: Array) -> xr.Dataset:
    layout = spec.layout
    variables, windows = _by_window(layout, {x: layout.value(x, theta) for x in layout.listed})
    for block in layout.pooled:
        effects = theta[..., layout.group_slice(block)]
        spread = layout.value(f"sd_{block}", theta)[..., None]
        variables[f"group_{block}"] = (["group"], effects)
        variables[f"group_{block}_z"] = (["group"], effects / spread)
    if spec.groups is None:
        levels = []
    else:
        levels = list(spec.groups.cat.categories)
    return sampled_group(variables, group=levels, window=windows)


def log_prior_group(spec: Specification, theta: Array) -> xr.Dataset:
    """Return the log priors, except those of the groups' own effects.

    A sensitivity analysis varies only the top-level priors.
    """
    variables, windows = _by_window(spec.layout, log_priors(spec, theta))
    return sampled_group(variables, window=windows)


def data_groups(spec: Specification) -> dict[str, xr.Dataset]:
    return {
        "observed_data": _numbered({"pairs": (["row", "time"], spec.rows.pairs())}, time=_TIMES),
        "constant_data": _numbered({"event": ("row", spec.rows.event_observed.astype(int))}),
    }


def predictive_groups(
    name: str, spec: Specification, rows: Rows, chains: int
) -> dict[str, xr.Dataset]:
    """Return the simulated and the observed data, with s, r and event also apart, for plotting."""

    def variables(rows: Rows, shape: tuple[int, ...]) -> dict[str, tuple[list[str], Array]]:
        pairs = rows.pairs().reshape(*shape, rows.n, 2)
        apart = {"s": pairs[..., 0], "r": pairs[..., 1], "event": rows.event_observed.astype(int)}
        if not spec.design.at_random_moment:  # a planned s is often constant, and has no density
            del apart["s"]
        by_row = {name: (["row"], x.reshape(*shape, rows.n)) for name, x in apart.items()}
        return {"pairs": (["row", "time"], pairs)} | by_row

    return {
        name: sampled_group(variables(rows, (chains, -1)), time=_TIMES),
        "observed_data": _numbered(variables(spec.rows, ()), time=_TIMES),
    }
