"""The first step: run the fits and tests that a verdict needs."""

import copy
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ..._designs.horizon import UnusableHorizon, default_horizon
from ..._designs.mean_times import GAIN
from ..._designs.model_free import NO_TEST_ADVICE, BlindSpot, ModelFreeEffect, ModelFreeTest
from ..._display import Result
from ..._doubts import (
    Confirmation,
    Disagreement,
    Doubt,
    Misfit,
    Results,
    issue_warnings,
    says_misfit,
    warn,
)
from ..._errors import InputError, check_choice
from ..._hypotheses.bayes_factor import BayesFactor, bayes_factor
from ..._hypotheses.likelihood_ratio import LikelihoodRatioTest
from ..._hypotheses.model_free import checked_horizon, model_free_effect, tested_by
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
from . import headlines
from .decision import Facts, rests_on_the_model
from .figures import Figure, Limits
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
    model_free_effect: ModelFreeEffect | None = None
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
    _term: str | None = None  # what is tested, where there is no one intervention
    _horizon: float = np.nan
    _figures: dict[str, Figure] = field(default_factory=dict)
    _gain_in_richer_model: Limits | None = None


class Question(NamedTuple):
    """The arguments of `Model.verdict` that say what to find out."""

    method: str
    horizon: float | None
    term: str | None


def gather(
    model: "Model", question: Question, sampling: SamplingOptions, rng: np.random.Generator
) -> Evidence:
    spec = model._spec
    method = question.method
    # Refuse a mistake before the work, not after it.
    check_choice("method", method, METHODS)
    horizon = checked_horizon(spec, question.horizon)
    tested_by(spec, question.term)
    for_second_opinion = copy.deepcopy(rng)  # so that it is that of the call with this seed
    settings = model._settings(rng, sampling)
    found = Evidence(model, _term=question.term, _horizon=horizon.time)
    if method == "map":
        found.estimate = model.map()
    elif method == "mle" or (method == "both" and not spec.is_bayesian_only):
        found.estimate = model.mle()
    if method in ("both", "nuts"):
        _add_posterior(found, settings)
    with activity("testing for an effect"):
        _add_tests(found, settings)
    if rests_on_the_model(facts_of(found)):
        with activity("simulating from the model"):
            _add_what_the_model_needs_to_decide(found, settings)
    with activity("estimating the size of the effect"):
        _add_second_opinion(found, question.horizon, for_second_opinion)
        _add_figures(found, question.horizon)
    is_in_doubt = not model_fits(found) or is_contradicted(found)
    if found.posterior is not None and is_in_doubt and (spec.sees_effect or not spec.has_null):
        _add_richer_fit(found, found.posterior, sampling, rng)
    found.warnings = _collected_warnings(found)
    return found


def _add_posterior(found: Evidence, settings: Settings) -> None:
    spec = found.model._spec
    with activity("sampling the posterior"):
        posterior = issue_warnings(found.model._sampled(settings), spec.doubts())
    found.posterior = posterior
    if spec.has_null:
        null, hypothesis = restricted(spec, None, found._term)
        with activity("computing the Bayes factor"):
            found.bayes_factor = bayes_factor(posterior._draws, null, hypothesis, settings)
    with activity("checking the fit"):
        found.check = posterior.check(random_seed=settings.rng, progressbar=False)


def _add_tests(found: Evidence, settings: Settings) -> None:
    spec = found.model._spec
    if spec.has_null and not spec.is_bayesian_only:
        found.test = found.model.likelihood_ratio_test(term=found._term, progressbar=False)
        if _can_randomize_quickly(spec):
            found.randomization_test = found.model.likelihood_ratio_test(
                calibration="randomization",
                random_seed=settings.rng,
                progressbar=False,
            )
    try:
        found.model_free_test = found.model.model_free_test(
            term=found._term, random_seed=settings.rng
        )
    except InputError as refusal:
        found._omissions.append(str(refusal).removesuffix(NO_TEST_ADVICE))


def _add_second_opinion(found: Evidence, horizon: float | None, rng: np.random.Generator) -> None:
    spec = found.model._spec
    if spec.design.doubts_of_plan(spec.rows.typical):  # it rests on the design, as the tests do
        return
    try:
        second = model_free_effect(spec, horizon, rng)
    except UnusableHorizon as refusal:
        found.warnings.append(Doubt(str(refusal), Results.MODEL_FREE_TEST))
    except InputError as refusal:
        if found.model_free_test is not None:  # otherwise the reason has been given
            found._omissions.append(str(refusal))
    else:
        found.model_free_effect = second
        found._horizon = second.horizon or found._horizon


def _add_figures(found: Evidence, asked_horizon: float | None) -> None:
    """Also the model's effect and response, once it is known how they are to be marked."""
    spec = found.model._spec
    fit = found.posterior or found.estimate
    assert fit is not None
    if found.posterior is not None and spec.design.offers("effect()"):
        is_default = asked_horizon is None and found._horizon == default_horizon(spec.rows)
        found.effect = found.posterior.effect(horizon=None if is_default else found._horizon)

    figures = headlines.model_free_figures(found.model_free_effect, found.model_free_test)
    second = None
    if found.model_free_effect is not None and GAIN in found.model_free_effect.table.index:
        second = Limits.of(found.model_free_effect.table.loc[GAIN])
    # For whole trains the time to the next event is no headline.
    if spec.design.has_independent_rows:
        by_model = headlines.model_time_gained(fit, found.effect, found._horizon)
        gain = Figure(by_model, second, model_fits=model_fits(found))
        if gain.model or gain.second:
            figures[GAIN] = gain
            _mark_the_fit(found, gain)

    if found.posterior is not None:
        found.response = response_given(found.posterior, found.model_free_test)
    elif found.estimate is not None and spec.family.windows is not None:
        found.response = found.estimate.response()
    figures |= headlines.figures_of_response(found.response, is_richer=False)
    found._figures = figures | headlines.figures_of_drift(fit, found.effect)


def _mark_the_fit(found: Evidence, gain: Figure) -> None:
    """So that its later effects and predictions say what the comparison showed."""
    if gain.model is None or gain.second is None:
        return
    both = (
        f"The model gives {gain.model.in_words()} for the restricted time gained within "
        f"{found._horizon:g}, and a method that needs no model {gain.second.in_words()}."
    )
    if not gain.agree:
        mark: Doubt = Disagreement(f"{both} They disagree, so report the second.")
        found.warnings.append(mark)
    elif gain.is_by_model and not gain.model_fits:
        mark = Confirmation(f"{both} That confirms this one figure.", Results.PREDICTION)
    else:
        return
    for result in (found.posterior, found.effect):
        if result is not None:
            result.warnings.append(mark)


def _add_richer_fit(
    found: Evidence, posterior: Posterior, sampling: SamplingOptions, rng: np.random.Generator
) -> None:
    richer, why_none = best_richer_fit(
        posterior, found.model_free_test, found._horizon, sampling, rng
    )
    found.richer = richer
    found._omissions += why_none
    if richer is None:
        return
    if GAIN in found._figures:
        gain = headlines.model_time_gained(richer.posterior, richer.effect, found._horizon)
        found._gain_in_richer_model = gain
    if found.response is None:
        found._figures |= headlines.figures_of_response(richer.response, is_richer=True)


def is_contradicted(found: Evidence) -> bool:
    return any(figure.agree is False for figure in found._figures.values())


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
            term=found._term,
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
        found.effect,
        found.response,
    )
    others = _warnings_of(found.model_free_effect, found.bayes_factor, found.check)
    doubts = list(dict.fromkeys(issued + others + found.warnings))
    warn(*(doubt for doubt in doubts if doubt not in issued))
    # The full check says more than the quick screens for misfit. Without it, one is enough.
    redundant = [doubt for doubt in doubts if type(doubt) is Misfit]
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
    if spec.design.timetable is not None and spec.design.timetable.longest_path > 1:
        seen |= BlindSpot.COMMON_CHANGE
    if "effect" in spec.covariates:
        seen |= BlindSpot.CANCELLING_EFFECTS
    if spec.family.windows is not None:
        seen |= BlindSpot.BRIEF_RESPONSE
    return seen
