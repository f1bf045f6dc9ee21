"""Prior and posterior predictive draws, as ArviZ groups."""

from typing import Any

import numpy as np

from .. import _compat
from .._errors import InputError, check_count
from .._inference.mcmc.arviz_groups import data_groups, parameter_group, predictive_groups
from .._inference.mcmc.draws import Draws
from .._specification.priors import draw_theta
from .._specification.specification import Specification
from .replicates import simulate_like

_MOST_ROWS = 20_000_000  # over all the draws; simulating them takes about 3 GB


def prior_predictive(spec: Specification, count: int, rng: np.random.Generator) -> Any:
    spec = spec.unit_by_unit()
    _check_size(count := check_count("draws", count), spec, "Use fewer draws.")
    theta = draw_theta(spec, count, rng)
    groups = {"prior": parameter_group(spec, theta[None]), **data_groups(spec)}
    rows = simulate_like(spec, theta, count, rng)
    return _compat.inference_data(groups | predictive_groups("prior_predictive", spec, rows, 1))


def posterior_predictive(draws: Draws, idata: Any, rng: np.random.Generator) -> Any:
    spec = draws.spec.unit_by_unit()
    _check_size(len(draws.flat), spec, "Sample fewer draws, or use check().")
    rows = simulate_like(spec, draws.flat, len(draws.flat), rng)
    added = predictive_groups("posterior_predictive", spec, rows, len(draws.theta))
    return _compat.inference_data(_compat.groups_of(idata) | added)


def _check_size(count: int, spec: Specification, remedy: str) -> None:
    if count * spec.rows.n > _MOST_ROWS:
        raise InputError(
            f"{count:,} draws of {spec.rows.n:,} rows exceed the limit of {_MOST_ROWS:,}. {remedy}"
        )
