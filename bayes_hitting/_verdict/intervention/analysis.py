"""Gather the evidence on one intervention: in pairs, in follow-up or in spike trains."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._api.internals import draws_of
from ..._api.model import Model
from ..._diagnostics.fit_check import with_outcome_of
from ..._errors import InputError
from ..._hypotheses.model_free import checked_horizon, model_free_effect
from ..._nonparametric.horizon import SHORT_HORIZON_FRACTION, UnusableHorizon, default_horizon
from ..._prediction.response import posterior_response
from ..._prediction.target import Target
from ..._warning_kinds import Kind
from ..._warnings import WarningRecord, has_kind, marked
from ..._words import listed
from ..decision import rests_on_the_model
from ..evidence import Question
from ..fitting import add_model_free_effect, bootstrapped, fit_and_test
from . import estimates
from .evidence import InterventionEvidence

_TOO_FEW_UNITS = WarningRecord(
    Kind.TOO_FEW_UNITS,
    "So few units were seen with the intervention, or without it, that the model's estimates get "
    "no intervals.",
    "Those of its own results rest on its shape and its priors.",
)


def analyse(model: Model, question: Question, rng: np.random.Generator) -> InterventionEvidence:
    if not (question.at is None and question.quantiles is None and question.times is None):
        raise InputError(
            "at=, quantiles= and times= are for a life test in segments. Use Model.from_segments."
        )
    found = InterventionEvidence(model, question)
    found.horizon = checked_horizon(found.spec, question.horizon).time
    # A copy, so that model_free_effect() with the same seed gives the verdict's own intervals.
    resampling_rng = copy.deepcopy(rng)

    fit_and_test(found, rng)
    if found.posterior is not None and found.check is not None:
        found.posterior = with_outcome_of(found.check, found.posterior)
    if found.test is not None and found.model_fits and rests_on_the_model(found.facts):
        found.bootstrap_test = bootstrapped(model, found.test, None, rng)
    add_model_free_effect(found, resampling_rng)
    _settle_horizon(found, resampling_rng)
    _add_estimates(found)
    if found.disputed:
        _mark_disagreement(found)
    found.may_need_richer_model = found.spec.identifies_effect and not found.model_is_reliable
    return found


def _settle_horizon(found: InterventionEvidence, rng: np.random.Generator) -> None:
    """Give the model the same horizon as the nonparametric estimate, where that can be done."""
    effect = found.model_free_effect
    if effect is not None and effect.horizon is not None:
        if effect.horizon >= SHORT_HORIZON_FRACTION * found.horizon:
            found.horizon = effect.horizon
    elif found.question.horizon is not None and has_kind(found.all_warnings, Kind.UNUSABLE_HORIZON):
        # At the default horizon the data can still contradict the model.
        with suppress(UnusableHorizon):
            found.at_usable_horizon = model_free_effect(found.spec, None, rng, found.question.level)


def _add_estimates(found: InterventionEvidence) -> None:
    """Add the rows of the table, and the model's effect and response that some come from."""
    level = found.question.level
    if found.posterior is not None:
        is_default = found.horizon == default_horizon(found.spec.rows)
        found.effect = found.posterior.effect(
            horizon=None if is_default else found.horizon, level=level
        )
        if found.spec.family.windows is not None:  # judged by the very test that decides
            pvalue = np.nan if found.model_free_test is None else found.model_free_test.pvalue
            response = posterior_response(draws_of(found.posterior), Target(), level, pvalue)
            found.response = replace(
                response, warnings=found.posterior.warnings + response.warnings
            )
    elif found.estimate is not None and found.spec.family.windows is not None:
        found.response = found.estimate.response(level)
    if estimates.has_too_few_units(found.spec):
        found.own_warnings.append(_TOO_FEW_UNITS)
    found.estimates = estimates.estimates_of(found)
    is_reliable = found.model_is_reliable  # which depends on how those compare
    for name, estimate in found.estimates.items():
        found.estimates[name] = replace(estimate, model_is_reliable=is_reliable)


def _mark_disagreement(found: InterventionEvidence) -> None:
    """Keep marked copies of the model's results, so that the posterior's later ones say so too."""
    mark = WarningRecord(
        Kind.DISAGREEMENT,
        f"The model disagrees with model_free_effect() on {listed(found.disputed)}, so do not rely "
        "on its estimates.",
        is_note=True,
    )
    found.own_warnings.append(mark)
    if found.posterior is not None:
        found.posterior = marked(found.posterior, mark)
    if found.effect is not None:
        found.effect = marked(found.effect, mark)
    if found.response is not None:
        found.response = marked(found.response, mark)
