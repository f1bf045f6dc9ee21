"""For interventions and life tests alike: fit the model, check it, and test for an effect."""

from typing import Any

import numpy as np

from .._api.internals import draws_of, fit_check_of, specification_of
from .._api.model import Model
from .._api.posterior import Posterior
from .._diagnostics.fit_check import DEFAULT_REPLICATES
from .._errors import check_choice, check_probability
from .._hypotheses.bayes_factor import bayes_factor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest, needs_bootstrap
from .._hypotheses.model_free import checked_horizon, coefficients_to_test, model_free_effect
from .._inference.mcmc.options import SamplingOptions, quietly
from .._inference.mcmc.settings import Settings
from .._nonparametric.arms import UnusableHorizon
from .._nonparametric.results import NoEstimate, NoTest
from .._specification.nulls import restricted
from .._specification.specification import Specification
from .decision import rests_on_the_model
from .evidence import Evidence

METHODS = ("both", "nuts", "mle", "map")
_RANDOMIZATION_UP_TO = 5000  # units
_REFITS = 199  # in the bootstrap of the deciding test


def fit_and_test(found: Evidence, rng: np.random.Generator) -> None:
    """Add the fits, the tests of no effect, and the fit check wherever it is needed."""
    method = found.question.method
    spec = found.spec
    # Refuse a mistake before the work, not after it.
    check_choice("method", method, METHODS)
    checked_horizon(spec, found.question.horizon)
    coefficients_to_test(spec, found.question.term)
    check_probability("level", found.question.level)
    settings = Settings.of(spec, rng, quietly(found.question.sampling))

    if method == "map":
        found.estimate = found.model.map()
    elif method == "mle" or (method == "both" and not spec.is_bayesian_only):
        found.estimate = found.model.mle()
    if method in ("both", "nuts"):
        _add_posterior(found, settings)
    _add_tests(found, rng)
    if found.check is None and rests_on_the_model(found.facts):
        found.check = fit_check_of(found.fit, DEFAULT_REPLICATES, rng)


def sampled(model: Model, sampling: SamplingOptions, rng: np.random.Generator) -> Posterior:
    options: dict[str, Any] = {name: x for name, x in quietly(sampling).items() if x is not None}
    return model.sample(random_seed=rng, **options)


def _add_posterior(found: Evidence, settings: Settings) -> None:
    posterior = sampled(found.model, found.question.sampling, settings.rng)
    found.posterior = posterior
    if found.spec.has_null:
        null, hypothesis = restricted(found.spec, None, found.question.term)
        found.bayes_factor = bayes_factor(draws_of(posterior), null, hypothesis, settings)
    found.check = found.check or fit_check_of(posterior, DEFAULT_REPLICATES, settings.rng)


def _add_tests(found: Evidence, rng: np.random.Generator) -> None:
    model = found.model
    term = found.question.term
    if found.spec.has_null and not found.spec.is_bayesian_only:
        found.test = model.likelihood_ratio_test(calibration="chi2", term=term, progressbar=False)
        if _can_randomize_quickly(found.spec):
            found.randomization_test = model.likelihood_ratio_test(
                calibration="randomization", random_seed=rng, progressbar=False
            )
    try:
        found.model_free_test = model.model_free_test(term=term, random_seed=rng)
    except NoTest as refusal:
        found.omissions.append(refusal.fact)


def _can_randomize_quickly(spec: Specification) -> bool:
    if spec.family.is_costly or spec.family.has_many_modes or not spec.rows.is_exact:
        return False
    if spec.rows.units > _RANDOMIZATION_UP_TO:
        return False
    if not spec.design.at_random_moment:  # elsewhere it can miss what the model-free test finds
        return False
    return spec.design.simulator.obstacle_to_randomization(spec.rows, False) is None


def bootstrapped(
    model: Model, test: LikelihoodRatioTest, term: str | None, rng: np.random.Generator
) -> LikelihoodRatioTest | None:
    """Return the model's test with a bootstrap p-value, unless chi-squared will do."""
    if not needs_bootstrap(specification_of(model), test):
        return None
    return model.likelihood_ratio_test(
        calibration="bootstrap", term=term, replicates=_REFITS, random_seed=rng, progressbar=False
    )


def add_model_free_effect(found: Evidence, rng: np.random.Generator) -> None:
    """Add the nonparametric and Cox estimates, or the reason why there are none."""
    if not found.facts.suits_design:  # they rest on the design, as the tests do
        return
    question = found.question
    try:
        found.model_free_effect = model_free_effect(
            found.spec, question.horizon, rng, question.level
        )
    except UnusableHorizon as refusal:
        found.own_warnings.append(refusal.warning)
    except NoEstimate as refusal:
        if found.model_free_test is not None:  # otherwise the reason has been given
            found.omissions.append(str(refusal))
