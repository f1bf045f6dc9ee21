"""The first step: run the fits and tests that a verdict needs."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from ..._designs.model_free import NO_TEST_ADVICE, BlindSpot, ModelFreeTest
from ..._display import Result
from ..._doubts import Doubt, Misfit, issue_warnings, says_misfit, warn
from ..._errors import InputError, check_choice
from ..._hypotheses.bayes_factor import BayesFactor, bayes_factor
from ..._hypotheses.likelihood_ratio import LikelihoodRatioTest
from ..._inference.density import Density
from ..._inference.likelihood import likelihood_of
from ..._inference.options import SamplingOptions
from ..._inference.settings import Settings
from ..._prediction.checks import DEFAULT_REPLICATES, Check, check
from ..._prediction.effects import Effect
from ..._prediction.replicates import Replicates
from ..._prediction.response import Response
from ..._progress import activity
from ..._specification.nulls import restricted
from ..._specification.specification import MOST_SIMULATED_UNITS, Specification
from ..estimate import Estimate
from ..posterior import Posterior
from .decision import Facts, rests_on_the_model
from .richer import RicherFit, best_richer_fit, response_given

if TYPE_CHECKING:
    from ..model import Model

METHODS = ("both", "nuts", "mle", "map")
_RANDOMIZATION_UP_TO = 5000  # rows
_CHI2_FROM = 50  # rows; with fewer, or on a boundary, a bootstrap calibrates the deciding test
_REFITS = 199  # in that bootstrap
_BEYOND_DOUBT = 1e-12  # a chi-squared p-value that no bootstrap would bring near the level


@dataclass(repr=False, eq=False)
class Evidence:
    """Each result is None if it was not computed. `Verdict` documents them."""

    model: "Model"
    model_free_test: ModelFreeTest | None = None
    test: LikelihoodRatioTest | None = None
    randomization_test: LikelihoodRatioTest | None = None
    bootstrap_test: LikelihoodRatioTest | None = None
    estimate: Estimate | None = None
    posterior: Posterior | None = None
    effect: Effect | None = None
    response: Response | None = None
    bayes_factor: BayesFactor | None = None
    check: Check | None = None
    richer: RicherFit | None = None
    warnings: list[Doubt] = field(default_factory=list)
    _omissions: list[str] = field(default_factory=list)  # what could not be done, and why


def gather(
    model: "Model", method: str, sampling: SamplingOptions, rng: np.random.Generator
) -> Evidence:
    check_choice("method", method, METHODS)
    spec = model._spec
    settings = model._settings(rng, sampling)
    found = Evidence(model)
    if method == "map":
        found.estimate = model.map()
    elif method == "mle" or (method == "both" and not spec.is_bayesian_only):
        found.estimate = model.mle()
    if method in ("both", "nuts"):
        _add_posterior(found, settings)
    with activity("testing for an effect"):
        _add_tests(found, settings)
    if found.posterior is not None:
        found.response = response_given(found.posterior, found.model_free_test)
    elif found.estimate is not None and spec.family.windows is not None:
        found.response = found.estimate.response()
    if rests_on_the_model(facts_of(found)):
        with activity("simulating from the model"):
            _add_what_the_model_needs_to_decide(found, settings)
    can_improve = spec.sees_effect or not spec.has_null
    if found.posterior is not None and not model_fits(found) and can_improve:
        found.richer, why_none = best_richer_fit(
            found.posterior, found.model_free_test, sampling, rng
        )
        found._omissions += why_none
    found.warnings = _collected_warnings(found)
    return found


def _add_posterior(found: Evidence, settings: Settings) -> None:
    spec = found.model._spec
    with activity("sampling the posterior"):
        posterior = issue_warnings(found.model._sampled(settings), spec.doubts())
    found.posterior = posterior
    if spec.has_null:
        null, hypothesis = restricted(spec, "no_effect", None)
        with activity("computing the Bayes factor"):
            found.bayes_factor = bayes_factor(posterior._draws, null, hypothesis, settings)
    with activity("checking the fit"):
        found.check = posterior.check(random_seed=settings.rng, progressbar=False)
    if spec.design.offers("effect()"):
        found.effect = posterior.effect()  # after the check, whose failure marks it


def _add_tests(found: Evidence, settings: Settings) -> None:
    spec = found.model._spec
    if spec.has_null and not spec.is_bayesian_only:
        found.test = found.model.likelihood_ratio_test(progressbar=False)
        if _can_randomize_quickly(spec):
            found.randomization_test = found.model.likelihood_ratio_test(
                calibration="randomization",
                random_seed=settings.rng,
                progressbar=False,
            )
    try:
        found.model_free_test = found.model.model_free_test(random_seed=settings.rng)
    except InputError as refusal:
        found._omissions.append(str(refusal).removesuffix(NO_TEST_ADVICE))


def _can_randomize_quickly(spec: Specification) -> bool:
    if spec.family.is_costly or spec.family.has_many_modes or not spec.rows.is_exact:
        return False
    if spec.rows.units > _RANDOMIZATION_UP_TO:
        return False
    return spec.design.obstacle_to_resplitting(spec.rows) is None


def _add_what_the_model_needs_to_decide(found: Evidence, settings: Settings) -> None:
    """The full check; and, if it passes, a p-value that does not lean on chi-squared too much."""
    spec = found.model._spec
    if found.check is None:
        replicates = Replicates(DEFAULT_REPLICATES, settings.rng)
        found.check = check(Density(likelihood_of(spec)), None, replicates)
    if found.check.passed and found.test is not None and _needs_bootstrap(spec, found.test):
        found.bootstrap_test = found.model.likelihood_ratio_test(
            calibration="bootstrap",
            replicates=_REFITS,
            random_seed=settings.rng,
            progressbar=False,
        )


def _needs_bootstrap(spec: Specification, test: LikelihoodRatioTest) -> bool:
    if spec.family.is_costly or spec.rows.units > MOST_SIMULATED_UNITS:
        return False
    if test.pvalue < _BEYOND_DOUBT:
        return False
    return spec.rows.units < _CHI2_FROM or test._on_boundary


def _collected_warnings(found: Evidence) -> list[Doubt]:
    """Each once. Issues those that no public call has issued yet."""
    issued = _warnings_of(
        found.estimate,
        found.posterior,
        found.test,
        found.randomization_test,
        found.bootstrap_test,
        found.model_free_test,
    )
    doubts = list(dict.fromkeys(issued + _warnings_of(found.bayes_factor, found.check)))
    warn(*(doubt for doubt in doubts if doubt not in issued))
    # The full check says more than the quick screens for misfit. Without it, one is enough.
    redundant = [doubt for doubt in doubts if isinstance(doubt, Misfit)]
    if found.check is None:
        redundant = redundant[1:]
    return [doubt for doubt in doubts if doubt not in redundant]


def _warnings_of(*results: Result | Estimate | Posterior | None) -> list[Doubt]:
    return [doubt for result in results if result is not None for doubt in result.warnings]


def model_fits(found: Evidence) -> bool:
    """By the full check if there is one, and else by the quick screens."""
    if found.check is not None:
        return found.check.passed
    return not says_misfit(_warnings_of(found.estimate, found.test))


def deciding_test(found: Evidence) -> LikelihoodRatioTest | None:
    return found.bootstrap_test or found.test


def facts_of(found: Evidence) -> Facts:
    spec = found.model._spec
    free = found.model_free_test
    test = deciding_test(found)
    factor = found.bayes_factor
    return Facts(
        has_null=spec.has_null,
        can_compare=spec.design.can_compare(spec.rows),
        suits_design=not spec.design.doubts_of_plan(spec.rows.typical),
        model_free_pvalue=free.pvalue if free is not None and free._can_reject else None,
        blind_spots=spec.design.blind_spots & _seen_by_the_model(spec),
        model_fits=model_fits(found),
        likelihood_ratio_pvalue=None if test is None else test.pvalue,
        log_bayes_factor=factor.log_bf10 if factor is not None and factor._is_usable else None,
    )


def _seen_by_the_model(spec: Specification) -> BlindSpot:
    seen = BlindSpot.NONE
    if spec.covariates:
        seen |= BlindSpot.CONFOUNDING
    if "effect" in spec.covariates:
        seen |= BlindSpot.CANCELLING_EFFECTS
    if spec.family.windows is not None:
        seen |= BlindSpot.BRIEF_RESPONSE
    return seen
