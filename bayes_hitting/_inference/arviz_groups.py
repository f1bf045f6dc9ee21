"""Draws and data as the datasets that make up ArviZ's `idata`."""

from typing import Any

import numpy as np
import xarray as xr

from .._data.rows import Rows
from .._laws.numerics import Array
from .._specification.priors import log_priors
from .._specification.specification import Specification

_TIMES = ["s", "r"]


def _numbered(variables: dict[str, Any], **labels: Any) -> xr.Dataset:
    dataset = xr.Dataset(variables)
    return dataset.assign_coords(
        {name: labels.get(str(name), np.arange(size)) for name, size in dataset.sizes.items()}
    )


def sampled_group(variables: dict[str, tuple[list[str], Array]], **labels: Any) -> xr.Dataset:
    """Each variable has the dimensions chain and draw, and then those given with it."""
    whole = {name: (["chain", "draw", *dims], values) for name, (dims, values) in variables.items()}
    return _numbered(whole, **labels)


def parameter_group(spec: Specification, theta: Array) -> xr.Dataset:
    layout = spec.layout
    variables: dict[str, Any] = {
        name: ([], layout.value(name, theta)) for name in layout.parameters
    }
    for block in layout.pooled:
        effects = theta[..., layout.group_slice(block)]
        spread = layout.value(f"sd_{block}", theta)[..., None]
        variables[f"group_{block}"] = (["group"], effects)
        variables[f"group_{block}_z"] = (["group"], effects / spread)
    levels = [] if spec.groups is None else list(spec.groups.cat.categories)
    return sampled_group(variables, group=levels)


def log_prior_group(spec: Specification, theta: Array) -> xr.Dataset:
    """Without the groups' own effects: a sensitivity analysis varies only the top-level priors."""
    return sampled_group({name: ([], values) for name, values in log_priors(spec, theta).items()})


def data_groups(spec: Specification) -> dict[str, xr.Dataset]:
    return {
        "observed_data": _numbered({"pairs": (["row", "time"], spec.rows.pairs())}, time=_TIMES),
        "constant_data": _numbered({"event": ("row", spec.rows.seen.astype(int))}),
    }


def predictive_groups(
    name: str, spec: Specification, rows: Rows, chains: int
) -> dict[str, xr.Dataset]:
    """Simulated studies beside the observed one, with s, r and event also apart, for plotting."""

    def variables(rows: Rows, shape: tuple[int, ...]) -> dict[str, tuple[list[str], Array]]:
        pairs = rows.pairs().reshape(*shape, rows.n, 2)
        apart = {"s": pairs[..., 0], "r": pairs[..., 1], "event": rows.seen.astype(int)}
        if not spec.design.at_random_moment:  # a planned s is often constant, and has no density
            del apart["s"]
        by_row = {name: (["row"], x.reshape(*shape, rows.n)) for name, x in apart.items()}
        return {"pairs": (["row", "time"], pairs)} | by_row

    return {
        name: sampled_group(variables(rows, (chains, -1)), time=_TIMES),
        "observed_data": _numbered(variables(spec.rows, ()), time=_TIMES),
    }
