"""All the groups of a fit's `idata`, for a new fit and for a loaded one."""

from typing import Any

import numpy as np
import xarray as xr

from ... import _compat
from ..._specification.priors import log_density_of_z, log_priors
from ..._specification.specification import Specification
from .arviz_groups import data_groups, log_prior_group, parameter_group
from .draws import MOST_POINTWISE, Draws

_MOST_REPEATED = 20_000_000  # that cap for weighted rows, whose values are mostly copies
_BY_DRAW = {"posterior", "sample_stats", "log_likelihood", "log_prior", "posterior_predictive"}


def groups_of_fit(draws: Draws) -> dict[str, xr.Dataset]:
    spec = draws.spec
    groups = {
        "posterior": parameter_group(spec, draws.theta),
        "sample_stats": draws.stats,
        "log_prior": log_prior_group(spec, draws.theta),
        **data_groups(spec),
    }
    # ArviZ leaves out one value at a time, so it needs a value for each unit.
    if spec.rows.weight is None:
        most = MOST_POINTWISE
    else:
        most = _MOST_REPEATED
    if len(draws.flat) * spec.rows.units <= most:
        groups["log_likelihood"] = draws.pointwise(spec.rows.weight)
    groups["posterior"].attrs = dict(draws.stats.attrs)
    return with_lp(draws, groups)


def restored_groups(draws: Draws, saved: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return a saved fit's groups, with the data in the form that the installed ArviZ plots."""
    groups = saved | data_groups(draws.spec)
    stored = saved["constant_data"].drop_vars(["table_pairs", "table_event"])
    groups["constant_data"] = stored.assign(groups["constant_data"])
    if "posterior_predictive" in groups:
        return with_predictive(draws.spec, groups, groups["posterior_predictive"])
    return groups


def aligned_groups(idata: Any) -> dict[str, xr.Dataset]:
    """Return the groups of an `idata`, each with only the draws that its posterior still has."""
    groups = _compat.groups_of(idata)
    for name in groups.keys() & _BY_DRAW:
        if "chain" not in groups[name].dims:  # after sel(chain=0)
            groups[name] = groups[name].expand_dims("chain")
    return aligned_to("posterior", groups)


def aligned_to(leader: str, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    groups = dict(groups)
    kept = {name: groups[leader].indexes[name] for name in ("chain", "draw")}
    for name in groups.keys() & _BY_DRAW:
        if not all(groups[name].indexes[x].equals(labels) for x, labels in kept.items()):
            shared = {x: labels[labels.isin(groups[name][x].data)] for x, labels in kept.items()}
            groups[name] = groups[name].sel(shared)
    return groups


def with_lp(draws: Draws, groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Add the log density of each draw, which as in PyMC is of the unconstrained parameters."""
    layout = draws.spec.layout
    if "log_likelihood" in groups:
        lp = groups["log_likelihood"]["pairs"].to_numpy().sum(axis=-1).ravel()
    else:
        likelihood = draws.density.likelihood
        lp = likelihood(draws.flat, np.zeros(len(draws.flat), np.int64))[0]
        lp += likelihood.unit_change
    for i, (name, log_prior) in enumerate(log_priors(draws.spec, draws.flat).items()):
        lp += log_prior
        if name not in layout.coefficients:
            lp += np.log(layout.derivative(name, draws.flat[:, i]))
    for block in layout.pooled:
        scores = groups["posterior"][f"group_{block}_z"].to_numpy().reshape(len(lp), -1)
        lp += log_density_of_z(scores, np.inf)[0].sum(axis=1)
    if (floor := draws.spec.floor) is not None:
        lp -= floor.depth(draws.flat[:, : len(floor.direction)]) ** 2 / 2
    by_draw = (("chain", "draw"), lp.reshape(draws.theta.shape[:2]))
    return groups | {"sample_stats": groups["sample_stats"].assign(lp=by_draw)}


def with_predictive(
    spec: Specification, groups: dict[str, xr.Dataset], predictive: xr.Dataset
) -> dict[str, xr.Dataset]:
    """Return the groups with simulated studies, and with the data in the same form as those."""
    groups = groups | {"posterior_predictive": predictive}
    groups["observed_data"] = data_groups(spec)["observed_data"]
    if "log_likelihood" in groups and _compat.LOO_PIT_MATCHES_NAMES:
        # Leaving out a row leaves out all its times. As coordinates these cost no memory, and
        # `loo` still finds one variable.
        terms = groups["log_likelihood"]["pairs"].variable
        names = groups["observed_data"].data_vars
        groups["log_likelihood"] = groups["log_likelihood"].assign_coords(
            dict.fromkeys(names, terms)
        )
    return groups


def fit_for_plots(groups: dict[str, xr.Dataset]) -> dict[str, xr.Dataset]:
    """Return the groups in a form that the installed ArviZ's default plots can take."""
    groups = dict(groups)
    if _compat.PLOTS_FOLLOW_OBSERVED:
        # It fails on a study with no density, as when all its times are censored alike.
        studies = [group for name, group in groups.items() if name.endswith("_predictive")]
        observed = groups["observed_data"]
        varying = [x for x in observed.data_vars if all(_all_vary(each[x]) for each in studies)]
        groups["observed_data"] = observed.set_coords(observed.data_vars.keys() - varying)
    elif "prior" in groups and "posterior" in groups:
        # ArviZ 1 joins these two along a dimension of its own that is called "group".
        for name in ("prior", "posterior"):
            if "group" in groups[name].dims:
                groups[name] = groups[name].rename(group="groups")
    return groups


def _all_vary(studies: xr.DataArray) -> bool:
    return bool((studies.max("row") > studies.min("row")).all())
