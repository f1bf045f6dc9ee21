"""Draws and data as the datasets that make up ArviZ's `idata`."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from ... import _compat
from ..._data.rows import Rows
from ..._display import variable_name
from ..._laws.numerics import Array
from ..._specification.layout import DRIFT_RATIO, Layout
from ..._specification.priors import log_priors
from ..._specification.specification import MOST_SIMULATED_UNITS, Specification

_TIMES = ["s", "r"]
_LAST_BITS = 2 * np.finfo(float).eps


def _numbered(variables: dict[str, Any], **labels: Any) -> xr.Dataset:
    sizes = {x: n for each in variables.values() for x, n in xr.Variable(*each).sizes.items()}
    return xr.Dataset(variables, {x: labels.get(str(x), np.arange(n)) for x, n in sizes.items()})


def sampled_group(variables: dict[str, tuple[list[str], Array]], **labels: Any) -> xr.Dataset:
    """Return a dataset whose variables have the dimensions chain, draw, and then their own."""
    whole = {
        variable_name(name): (["chain", "draw", *dims], values)
        for name, (dims, values) in variables.items()
    }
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
    variables = posterior.variables  # quicker to get than arrays with their coordinates
    named = {x: variables[x].transpose("chain", "draw", ...).to_numpy() for x in posterior}
    if layout.family.windows is not None:
        ratios = np.moveaxis(named["drift_ratio"], -1, 0)
        named |= dict(zip(layout.family.drift_ratios, ratios, strict=True))
    parts = [layout.to_inner(name, named[variable_name(name)]) for name in layout.names]
    return np.dstack(parts + [named[f"group_{block}"] for block in layout.pooled])


def parameter_group(spec: Specification, theta: Array) -> xr.Dataset:
    layout = spec.layout
    names = [*layout.listed, DRIFT_RATIO] if spec.has_drift_ratio else layout.listed
    variables, windows = _by_window(layout, {name: layout.value(name, theta) for name in names})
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


def data_groups(spec: Specification, with_covariates: bool = True) -> dict[str, xr.Dataset]:
    """Return the data with a row for each unit, as the draws' groups have, up to a million."""
    members = np.arange(spec.rows.n)
    if spec.rows.units <= MOST_SIMULATED_UNITS:
        members = np.repeat(members, spec.rows.counts)
    rows = spec.rows[members]
    constants: dict[str, Any] = {"event": ("row", rows.event_observed.astype(int))}
    constants |= {name: ("row", status) for name, status in _statuses(spec, rows).items()}
    dimension = spec.covariate_dimension
    for name, values in _covariates(spec).items() if with_covariates else ():
        name = str(name).replace("/", "_")  # which would name a group
        while name in (*constants, "row", dimension):
            name += "_"
        by_row = values.to_numpy(float if values.dtype.kind == "f" else str)
        constants[name] = (dimension, spec.covariates_of(by_row, members))
    return {"observed_data": times_group(spec, rows), "constant_data": _numbered(constants)}


def _statuses(spec: Specification, rows: Rows) -> dict[str, Array]:
    """Return the events under the names of their times, where `az.plot_ppc_censored` looks.

    It takes simulated times as events. So it may know of censoring only if that comes after all the
    events; otherwise it is right to set the times followed against the times followed.
    """
    is_event = rows.event_observed
    statuses = {}
    for name, times in random_times(spec, rows.pairs()).items():
        if name == "s":
            statuses[name] = np.ones(rows.n, dtype=int)
        elif not (times[~is_event] < np.nanmax(times[is_event], initial=0)).any():
            statuses[name] = is_event.astype(int)
    return statuses


def _covariates(spec: Specification) -> dict[Hashable, pd.Series]:
    found = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
    if spec.groups is not None:
        found.setdefault(spec.groups.name, spec.groups)
    return found


def times_group(spec: Specification, rows: Rows, chains: int | None = None) -> xr.Dataset:
    """Return the observed study, or with `chains` a stack of simulated ones.

    ArviZ plots every variable, so only the times that are random are variables. `pairs` and `event`
    have no density to plot, and are coordinates.
    """
    sampled = [] if chains is None else ["chain", "draw"]
    shape = (rows.n,) if chains is None else (chains, -1, rows.n)
    pairs = rows.pairs().reshape(*shape, 2)
    by_row = random_times(spec, pairs)
    if chains is not None and _compat.PLOTS_CENSORED:
        by_row = {name: _untied(times) for name, times in by_row.items()}
    by_row["event"] = rows.event_observed.astype(int).reshape(shape)
    variables = {name: ([*sampled, "row"], values) for name, values in by_row.items()}
    variables["pairs"] = ([*sampled, "row", "time"], pairs)
    group = _numbered(variables, time=_TIMES).set_coords(["pairs", "event"])
    if chains is None and _compat.LOO_PIT_MATCHES_NAMES and not spec.rows.treated.all():
        # LOO-PIT would take a missing r for a very short one, and reject a correct model. The
        # simulated r stays a variable, as ArviZ 1 makes a panel for each value of a coordinate "r".
        return group.set_coords("r")
    return group


def _untied(studies: Array) -> Array:
    """Part the last bits of the times, since `az.plot_ppc_censored` counts tied ones once."""
    varies = np.fmax.reduce(studies, axis=-1) > np.fmin.reduce(studies, axis=-1)
    return studies * (1 - _LAST_BITS * varies[..., None] * np.arange(studies.shape[-1]))


def random_times(spec: Specification, pairs: Array) -> dict[str, Array]:
    """Return the times that the design leaves to chance, from s and r on the last axis."""
    s, r = pairs[..., 0], pairs[..., 1]
    if spec.design.at_random_moment:
        return {"s": s, "r": r}
    if spec.design.includes_untreated and spec.rows.s.any():
        return {"lifetime": s + np.nan_to_num(r, posinf=np.inf), "r": r}
    return {"r": r}
