"""The first step: run the fits and tests that a verdict needs."""

import copy
from contextlib import suppress
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._api.posterior import Posterior
from .._diagnostics.fit_check import DEFAULT_REPLICATES, check
from .._errors import InputError, check_choice, check_probability
from .._hypotheses.bayes_factor import bayes_factor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest, likelihood_ratio_test
from .._hypotheses.model_free import checked_horizon, model_free_effect, tested_by
from .._inference.density import Density
from .._inference.mcmc.options import SamplingOptions, one_line_for
from .._inference.mcmc.settings import Settings
from .._likelihood.likelihood import likelihood_of
from .._nonparametric.horizon import UnusableHorizon
from .._nonparametric.results import NO_TEST_ADVICE, SIGNIFICANCE_LEVEL
from .._prediction.life_estimates import UseConditions
from .._prediction.replicates import Replicates
from .._progress import activity
from .._specification.nulls import restricted
from .._specification.specification import MOST_SIMULATED_UNITS, Specification
from .._warnings import Disagreement, Misfit, Remark, Results, WarningRecord, issue_warnings, warn
from .._words import listed
from .decision import rests_on_the_model
from .evidence import (
    Evidence,
    can_rest_on_a_model,
    disputed,
    facts_of,
    model_is_reliable,
    warnings_of,
)
from .intervention import estimates as headlines
from .life_test.distributions import Candidate, Distributions, weigh_distributions
from .richer import RicherSearch, effect_within, response_given

if TYPE_CHECKING:
    from .._api.model import Model

METHODS = ("both", "nuts", "mle", "map")
_RANDOMIZATION_UP_TO = 5000  # rows
_CHI2_FROM = 50  # rows; with fewer, or on a boundary, a bootstrap calibrates the deciding test
_REFITS = 199  # in that bootstrap
_DECISIVE_PVALUE = 1e-12  # a chi-squared p-value that no bootstrap would bring near the level
_TOO_FEW_UNITS = WarningRecord(
    "So few units were seen with the intervention, or without it, that the model's figures get no "
    "limits. Those of its own results rest on its shape and its priors.",
    Results.PREDICTION,
)


class Question(NamedTuple):
    """The arguments of `Model.verdict` that say what to find out."""

    method: str
    horizon: float | None
    term: str | None
    use: UseConditions | None
    level: float


def gather(
    model: "Model", question: Question, sampling: SamplingOptions, rng: np.random.Generator
) -> Evidence:
    with one_line_for("verdict", sampling) as quiet:
        found = _fits_and_tests(model, question, quiet, rng)
    if (in_doubt := _posterior_in_doubt(found)) is not None:
        found._richer_search = RicherSearch(
            own=in_doubt,
            test=found.model_free_test,
            horizon=found._horizon,
            level=found._level,
            sampling=sampling,
            seed=int(rng.integers(2**63)),
        )
    found.warnings = _collected_warnings(found)
    return found


def _fits_and_tests(
    model: "Model", question: Question, sampling: SamplingOptions, rng: np.random.Generator
) -> Evidence:
    spec = model._spec
    method = question.method
    # Refuse a mistake before the work, not after it.
    check_choice("method", method, METHODS)
    horizon = checked_horizon(spec, question.horizon)
    tested_by(spec, question.term)
    level = check_probability("level", question.level)
    for_second_opinion = copy.deepcopy(rng)  # so that it is that of the call with this seed
    settings = model._settings(rng, sampling)
    found = Evidence(model, _term=question.term, _horizon=horizon.time, _level=level)
    if method == "map":
        found.estimate = model.map()
    elif method == "mle" or (method == "both" and not spec.is_bayesian_only):
        found.estimate = model.mle()
    if method in ("both", "nuts"):
        _add_posterior(found, settings)
    with activity("testing for an effect"):
        _add_tests(found, settings)
    needs_the_model = rests_on_the_model(facts_of(found))
    if needs_the_model and found.check is None:
        with activity("checking the fit"):
            replicates = Replicates(DEFAULT_REPLICATES, settings.rng)
            found.check = check(Density(likelihood_of(spec)), None, replicates)
    if spec.design.offers("life()"):
        _add_distributions(found, question.use, settings)
    with activity("testing with the model"):
        _add_deciding_test(found, needs_the_model, settings)
    with activity("estimating the size of the effect"):
        _add_second_opinion(found, question.horizon, for_second_opinion)
        _add_figures(found)
    if found._distributions is not None:
        _join_figures(found, found._distributions)
    return found


def _add_posterior(found: Evidence, settings: Settings) -> None:
    spec = found.model._spec
    with activity("sampling the posterior"):
        posterior = issue_warnings(found.model._sampled(settings), spec.warnings())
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
    if spec.design.warnings_about_plan(
        spec.rows.typical
    ):  # it rests on the design, as the tests do
        return
    try:
        second = model_free_effect(spec, horizon, rng, found._level)
    except UnusableHorizon as refusal:
        found.warnings.append(WarningRecord(str(refusal), Results.MODEL_FREE_TEST))
    except InputError as refusal:
        if found.model_free_test is not None:  # otherwise the reason has been given
            found._omissions.append(str(refusal))
        return
    else:
        found.model_free_effect = second
        found._horizon = headlines.horizon_of_model(found._horizon, second.horizon)
        if second.horizon is not None or second._arms is None:
            return
    # The horizon was refused. At the default one the data can still contradict the model.
    if horizon is not None:
        with suppress(UnusableHorizon):
            found._at_usable_horizon = model_free_effect(spec, None, rng, found._level)


def _add_figures(found: Evidence) -> None:
    """Also the model's effect and response, which some of them come from."""
    spec = found.model._spec
    if found.posterior is not None:
        found.effect = effect_within(found.posterior, found._horizon, found._level)
        found.response = response_given(found.posterior, found.model_free_test, found._level)
    elif found.estimate is not None and spec.family.windows is not None:
        found.response = found.estimate.response(found._level)
    if headlines.has_too_few_units(spec):
        found.warnings.append(_TOO_FEW_UNITS)

    found._figures = headlines.figures_of(found)
    is_reliable = model_is_reliable(found)
    for name, figure in found._figures.items():
        found._figures[name] = replace(figure, model_is_reliable=is_reliable)
    if names := disputed(found):
        mark = Disagreement(
            f"The model disagrees with model_free_effect() on {listed(names)}, so do not rely on "
            "its figures."
        )
        for result in (found, found.posterior, found.effect, found.response):
            if result is not None:  # so that the posterior's later results are marked too
                result.warnings.append(mark)


def _add_distributions(found: Evidence, use: UseConditions | None, settings: Settings) -> None:
    fit = found.posterior or found.estimate
    assert fit is not None
    weighed = weigh_distributions(found.model, fit, found.check, use, found._level, settings)
    found._distributions = weighed
    found.warnings += weighed.warnings
    if weighed.best.is_own:
        found.check = weighed.check
    elif not weighed.check.passed:
        found.warnings.append(
            Remark(
                f"With the {weighed.best.name} distribution: {weighed.check._faults}",
                Results.OF_MODEL,
            )
        )
    if weighed.own.is_ruled_out:
        text = (
            f"The {weighed.best.name} distribution fits clearly better than the "
            f"{weighed.own.name}. Use distribution={weighed.best.distribution!r} (--distribution)."
        )
        found.warnings.append(Remark(text, Results.OF_MODEL))
        fit.warnings.append(Misfit(text))  # so that its later lives are marked


def _join_figures(found: Evidence, weighed: Distributions) -> None:
    joint = weighed.figures()
    others = {name: figure for name, figure in found._figures.items() if name not in joint}
    if weighed.use is None:
        found._figures = others | joint
    else:  # the lives lead
        found._figures = joint | others


def _posterior_in_doubt(found: Evidence) -> Posterior | None:
    """That which a richer model might improve on."""
    spec = found.model._spec
    weighed = found._distributions
    if spec.has_null and not spec.sees_effect:
        return None
    if weighed is None:
        return None if model_is_reliable(found) else found.posterior
    if weighed.check.passed or weighed.check._against_formula:
        return None
    return weighed.best.fit if isinstance(weighed.best.fit, Posterior) else None


def _can_randomize_quickly(spec: Specification) -> bool:
    if spec.family.is_costly or spec.family.has_many_modes or not spec.rows.is_exact:
        return False
    if spec.rows.units > _RANDOMIZATION_UP_TO:
        return False
    return spec.design.obstacle_to_randomization(spec.rows) is None


def _add_deciding_test(found: Evidence, is_needed: bool, settings: Settings) -> None:
    """If a model fits: a p-value that does not lean too much on chi-squared, or on one shape."""
    if found.test is None or not can_rest_on_a_model(found):
        return
    if not is_needed and not facts_of(found).blind_spots:  # where it may still cast a doubt
        return
    model = found.model
    test = found.test
    if found._distributions is not None:
        (candidate, test), *others = _tests_by_distribution(found, found._distributions)
        found._finding_effect = [
            other.name for other, its in others if its.pvalue <= SIGNIFICANCE_LEVEL
        ]
        if not candidate.is_own:
            model = candidate.model
            found._rival = candidate.name
            found._test_of_rival = test
    if not (is_needed and _needs_bootstrap(model._spec, test)):
        return
    test = model.likelihood_ratio_test(
        calibration="bootstrap",
        term=found._term,
        replicates=_REFITS,
        random_seed=settings.rng,
        progressbar=False,
    )
    if model is found.model:
        found.bootstrap_test = test
    else:
        found._test_of_rival = test


def _tests_by_distribution(
    found: Evidence, weighed: Distributions
) -> list[tuple[Candidate, LikelihoodRatioTest]]:
    """Of those that are not ruled out; the least significant first."""
    tests = []
    for candidate in weighed.plausible:
        test = found.test
        if test is None or not candidate.is_own:
            simulated = Replicates(0, np.random.default_rng(0))  # chi-squared draws nothing
            test = likelihood_ratio_test(
                candidate.model._spec, None, found._term, "chi2", simulated
            )
        tests.append((candidate, test))
    return sorted(tests, key=lambda pair: -np.nan_to_num(pair[1].pvalue, nan=np.inf))


def _needs_bootstrap(spec: Specification, test: LikelihoodRatioTest) -> bool:
    if spec.family.is_costly or spec.rows.units > MOST_SIMULATED_UNITS:
        return False
    if test.pvalue < _DECISIVE_PVALUE:
        return False
    return spec.rows.units < _CHI2_FROM or test._on_boundary


def _collected_warnings(found: Evidence) -> list[WarningRecord]:
    """Each once. Issues those that no public call has issued yet."""
    issued = warnings_of(
        found.estimate,
        found.posterior,
        found.test,
        found.randomization_test,
        found.bootstrap_test,
        found._test_of_rival,
        found.model_free_test,
        found.effect,
        found.response,
    )
    others = warnings_of(found.model_free_effect, found.bayes_factor, found.check)
    warnings = list(dict.fromkeys(issued + others + found.warnings))
    warn(*(warning for warning in warnings if warning not in issued))
    # The full check says more than the quick screens for misfit. Without it, one is enough.
    redundant = [warning for warning in warnings if type(warning) is Misfit]
    if found.check is None:
        redundant = redundant[1:]
    return [warning for warning in warnings if warning not in redundant]
