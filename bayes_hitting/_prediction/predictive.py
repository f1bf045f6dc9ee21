"""Prior and posterior predictive draws, as ArviZ groups."""

from typing import Any

import numpy as np
import xarray as xr

from .. import _compat
from .._errors import InputError, check_count
from .._inference.mcmc.arviz_groups import data_groups, parameter_group, random_times, times_group
from .._inference.mcmc.draws import Draws
from .._inference.mcmc.idata import fit_for_plots, with_predictive
from .._laws.numerics import Array, thinned
from .._specification.priors import draw_theta
from .._specification.specification import Specification
from .replicates import simulate_like, simulate_with_uncensored

_MOST_ROWS = 20_000_000  # over all the draws; simulating them takes about 3 GB


def prior_groups(
    spec: Specification, count: int, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups `prior` and `prior_predictive`."""
    spec = spec.unit_by_unit()
    _check_size(count := check_count("draws", count), spec)
    theta = draw_theta(spec, count, rng)
    rows, uncensored = simulate_with_uncensored(spec, theta, count, rng)
    studies = times_group(spec, rows, chains=1)
    studies = _with_logs(spec, studies, uncensored[None])
    return {"prior": parameter_group(spec, theta[None]), "prior_predictive": studies}


def prior_predictive(spec: Specification, count: int, rng: np.random.Generator) -> Any:
    groups = prior_groups(spec, count, rng) | data_groups(spec)
    spec = spec.unit_by_unit()
    if _compat.PLOTS_FOLLOW_OBSERVED:
        groups["observed_data"] = _with_logs(spec, groups["observed_data"], spec.rows.pairs())
    return _compat.inference_data(fit_for_plots(groups))


def _with_logs(spec: Specification, group: xr.Dataset, pairs: Array) -> xr.Dataset:
    """Return the group with the logs of these times first. A prior spans many powers of ten."""
    times = random_times(spec, pairs)
    if "lifetime" in times:  # r is missing throughout if the prior has every unit end early
        del times["r"]
    with np.errstate(divide="ignore"):
        logs = {f"log10_{name}": (group[name].dims, np.log10(x)) for name, x in times.items()}
    finite = {name: (dims, np.where(np.isinf(x), np.nan, x)) for name, (dims, x) in logs.items()}
    return xr.Dataset(finite | dict(group.data_vars), group.coords)


def with_posterior_predictive(
    draws: Draws, groups: dict[str, xr.Dataset], count: int | None, rng: np.random.Generator
) -> dict[str, xr.Dataset]:
    """Return the groups of a fit with a simulated study for each of `count` evenly spaced draws."""
    spec = draws.spec.unit_by_unit()
    chains, length, size = draws.theta.shape
    if count is None:
        count = _MOST_ROWS // spec.rows.n
    chosen = thinned(np.arange(length), max(check_count("draws", count) // chains, 1))
    theta = draws.theta[:, chosen].reshape(-1, size)
    _check_size(len(theta), spec)
    studies = times_group(spec, simulate_like(spec, theta, len(theta), rng), chains)
    labels = {"chain": draws.labels["chain"], "draw": draws.labels["draw"][chosen]}
    return with_predictive(draws.spec, groups, studies.assign_coords(labels))


def _check_size(count: int, spec: Specification) -> None:
    if count * spec.rows.n > _MOST_ROWS:
        raise InputError(
            f"{count:,} draws of {spec.rows.n:,} rows exceed the limit of {_MOST_ROWS:,}. Lower "
            "draws=."
        )
