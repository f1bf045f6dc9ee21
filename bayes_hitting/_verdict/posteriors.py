"""Sample a model, and take its effect and response, alike for every model in a verdict."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._api.internals import draws_of, specification_of
from .._api.model import Model
from .._api.posterior import Posterior
from .._inference.mcmc.options import SamplingOptions, quietly
from .._nonparametric.horizon import default_horizon
from .._nonparametric.results import ModelFreeTest
from .._prediction.effects import Effect
from .._prediction.response import Response, posterior_response
from .._prediction.target import Target


def sampled(model: Model, sampling: SamplingOptions, rng: np.random.Generator) -> Posterior:
    options: dict[str, Any] = {name: x for name, x in quietly(sampling).items() if x is not None}
    return model.sample(random_seed=rng, **options)


def effect_within(posterior: Posterior, horizon: float, level: float) -> Effect:
    is_default = horizon == default_horizon(specification_of(posterior).rows)
    return posterior.effect(horizon=None if is_default else horizon, level=level)


def response_given(
    posterior: Posterior, test: ModelFreeTest | None, level: float
) -> Response | None:
    """Return the model's response, if it has one, judged by the very test that decides."""
    if specification_of(posterior).family.windows is None:
        return None
    pvalue = np.nan if test is None else test.pvalue
    response = posterior_response(draws_of(posterior), Target(), level, pvalue)
    return replace(response, warnings=posterior.warnings + response.warnings)
