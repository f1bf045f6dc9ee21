"""Gather the evidence on one intervention: in pairs, in follow-up or in spike trains."""

import copy
from contextlib import suppress
from dataclasses import replace

import numpy as np

from ..._api.internals import draws_of, quick_mle, with_family
from ..._api.model import Model
from ..._diagnostics.fit_check import with_outcome_of
from ..._display import listed
from ..._errors import InputError
from ..._families.background import Background
from ..._families.choice import with_distribution
from ..._families.family import Family
from ..._families.lifetime_distributions import IN_WORDS
from ..._hypotheses.model_free import checked_horizon, model_free_effect
from ..._life_tests.distributions import LOGLIK_MARGIN
from ..._nonparametric.arms import SHORT_HORIZON_FRACTION, UnusableHorizon, default_horizon
from ..._prediction.response import posterior_response
from ..._prediction.target import Target
from ..._specification.specification import Specification
from ..._warnings import Kind, WarningRecord, has_kind, marked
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
    add_model_free_effect(found, resampling_rng)
    _settle_horizon(found, resampling_rng)
    _add_estimates(found)
    if rests_on_the_model(found.facts):
        _allow_for_rivals(found, rng)
        _calibrate_deciding_test(found, rng)
    if found.disputed:
        _mark_disagreement(found)
    found.may_need_richer_model = found.spec.identifies_effect and not found.model_is_reliable
    return found


def _allow_for_rivals(found: InterventionEvidence, rng: np.random.Generator) -> None:
    """Fit the other lifetime distributions, since only the shape tells an effect from ageing."""
    design = found.spec.design
    if design.at_random_moment or not design.has_independent_rows:  # then s shows the shape
        return
    own = copy.copy(found)
    rivals = {_name_of(own): own}
    scores = {_name_of(own): _score(own, rng)}
    for family in _rival_families(found.spec):
        model = with_family(found.model, family)
        rival = InterventionEvidence(model, found.question, horizon=found.horizon)
        name = _name_of(rival)
        score = _score(rival, rng)
        if name not in rivals or score > scores[name]:
            rivals[name] = rival
            scores[name] = score

    ranked = sorted(scores, key=lambda name: -scores[name])
    least = scores[ranked[0]] - LOGLIK_MARGIN
    found.plausible = {name: rivals[name] for name in ranked if scores[name] >= least}
    best = rivals[ranked[0]]
    for rival in found.plausible.values():
        rival.check = best.check or rival.check  # one distribution that fits is enough
        if rival is not own:
            if rival.posterior is None:
                fit_and_test(rival, rng)
            _add_estimates(rival)
    for name, estimate in found.estimates.items():
        each = {whose: x.estimates.get(name) for whose, x in found.plausible.items()}
        intervals = {whose: x.model for whose, x in each.items() if x and x.model}
        is_reliable = best.model_fits and bool(intervals)
        found.estimates[name] = replace(estimate, each=intervals, model_is_reliable=is_reliable)


def _rival_families(spec: Specification) -> list[Family]:
    """Return each distribution, with any background of the model's own and without it."""
    families = [with_distribution(spec.family, name) for name in IN_WORDS]
    if not spec.is_bayesian_only:  # where each would have to be sampled
        families += [x.main for x in families if isinstance(x, Background)]
    return [family for family in families if family != spec.family]


def _name_of(found: InterventionEvidence) -> str:
    arguments = found.spec.family.arguments
    if arguments.variance == "proportional" and not arguments.leak:
        return IN_WORDS[arguments.distribution]
    return "given model"


def _score(found: InterventionEvidence, rng: np.random.Generator) -> float:
    """Return the maximum log-likelihood less one for each parameter, or else the log evidence."""
    if not found.spec.is_bayesian_only:
        return float(np.nan_to_num(-quick_mle(found.model).aic / 2, nan=-np.inf))
    if found.bayes_factor is None:
        fit_and_test(found, rng)
    assert found.bayes_factor is not None
    return found.bayes_factor.log_evidence


def _calibrate_deciding_test(found: InterventionEvidence, rng: np.random.Generator) -> None:
    deciding = found.plausible[found.least_convinced] if found.plausible else found
    if deciding.test is not None and deciding.model_fits:
        deciding.bootstrap_test = bootstrapped(deciding.model, deciding.test, None, rng)
        if deciding.model is found.model:
            found.bootstrap_test = deciding.bootstrap_test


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
