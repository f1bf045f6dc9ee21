"""Run the fits and tests that a verdict needs, and let the most trustworthy one decide."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from .._designs.model_free import LEVEL, NO_TEST_ADVICE
from .._errors import InputError, Misfit, check_choice, issued, says_misfit, warn
from .._families.choice import richer_families
from .._hypotheses.evidence import bayes_factor
from .._inference.density import Density
from .._inference.likelihood import likelihood_of
from .._inference.nuts import Settings
from .._prediction.checks import DEFAULT_REPLICATES, check
from .._prediction.effects import Effect
from .._prediction.replicates import Replicates
from .._prediction.response import Response, posterior_response
from .._prediction.unit import Unit
from .._specification.nulls import restricted
from .._specification.priors import doubts_of_unused_priors
from .._specification.specification import MOST_SIMULATED_UNITS
from .posterior import Posterior
from .verdict import CONVINCING_ODDS, UNCONVINCING_ODDS, Conclusion, RicherFit, Verdict

METHODS = ("both", "nuts", "mle", "map")
_RANDOMIZATION_UP_TO = 5000  # rows
_CHI2_FROM = 50  # rows; with fewer, or on a boundary, a bootstrap calibrates the deciding test
_REFITS = 199  # in that bootstrap
_BEYOND_DOUBT = 1e-12  # a chi-squared p-value that no bootstrap would bring near the level
_ELPD_MARGIN = 10  # more than a rough elpd is likely to be off by


def reach_verdict(
    model: Any, method: str, sampling: dict[str, Any], rng: np.random.Generator
) -> Verdict:
    check_choice("method", method, METHODS)
    spec, verdict = model._spec, Verdict(model)
    settings, samples = Settings.of(spec, rng, **sampling), method in ("both", "nuts")
    test = partial(model.likelihood_ratio_test, random_seed=rng, progressbar=settings.progressbar)
    sets = Replicates(DEFAULT_REPLICATES, rng, settings.progressbar)
    has_null = spec.histories is None or bool(spec.covariates)
    if method != "nuts" and not (samples and spec.is_bayesian_only):
        verdict.estimate = model.map() if method == "map" else model.mle()
    if samples:
        verdict.posterior = posterior = issued(model._sampled(rng, **sampling), spec.doubts())
        if has_null:
            null = restricted(spec, "no_effect", None)
            verdict.bayes_factor = bayes_factor(posterior._draws, *null, settings)
        verdict.check = posterior.check(random_seed=rng, progressbar=settings.progressbar)
        verdict.effect = _effect_of(posterior)  # after the check, whose failure marks it
    if has_null and not spec.is_bayesian_only:
        verdict.test = test()
        is_slow = spec.family.is_costly or spec.family.has_many_modes or not spec.rows.is_exact
        is_slow |= spec.rows.units > _RANDOMIZATION_UP_TO
        if not (is_slow or spec.design.obstacle_to_resplitting(spec.rows)):
            verdict.randomization_test = test(calibration="randomization")
    try:
        verdict.model_free_test = model.model_free_test(random_seed=rng)
    except InputError as refusal:
        verdict._notes.append(str(refusal).removesuffix(NO_TEST_ADVICE))

    if verdict.posterior is not None:
        verdict.response = _response_of(verdict.posterior, verdict)
    elif spec.family.windows is not None and verdict.estimate is not None:
        verdict.response = verdict.estimate.response()

    verdict.conclusion, verdict._ground = _decide(verdict, sets, test)
    if verdict.posterior is not None and verdict._misfits and (spec.sees_effect or not has_null):
        _try_richer_models(verdict, sampling, rng)
    _gather_warnings(verdict)
    return verdict


def _effect_of(posterior: Posterior) -> Effect | None:
    return posterior.effect() if posterior._draws.spec.histories is None else None


def _response_of(posterior: Posterior, verdict: Verdict) -> Response | None:
    """It must rest on the very test that decides the verdict."""
    if posterior._draws.spec.family.windows is None:
        return None
    pvalue = np.nan if verdict.model_free_test is None else verdict.model_free_test.pvalue
    response = posterior_response(posterior._draws, Unit(), 1 - LEVEL, pvalue)
    return issued(response, posterior.warnings)


def _decide(
    verdict: Verdict, sets: Replicates, run_test: Callable[..., Any]
) -> tuple[Conclusion, str]:
    spec, free = verdict.model._spec, verdict.model_free_test
    if spec.histories is not None and not spec.covariates:
        return "undecided", "the model has no formula, so there is nothing to test"
    if not spec.design.can_compare(spec.rows):
        return "undecided", "nothing was seen before it, so its effect cannot be estimated"
    if spec.design.doubts_of_plan(spec.rows.typical):
        design = f"the {spec.design.name} design"
        return "undecided", f"they do not look like {design}, on which every test rests"
    if free is not None and free._can_reject:
        if doubt := _blind_spot(verdict, free.pvalue <= LEVEL):
            return "undecided", f"{free._sentence()}; but {doubt}"
        return _at_level(free.pvalue), free._sentence()
    if verdict.check is None:
        verdict.check = check(Density(likelihood_of(spec)), None, sets)
    if not verdict.check.passed:
        return "undecided", "no model-free test can decide, and the model does not fit"
    if verdict.test is None:
        return _by_bayes_factor(verdict)
    test = verdict.test
    can_bootstrap = not spec.family.is_costly and spec.rows.units <= MOST_SIMULATED_UNITS
    is_doubtful = spec.rows.units < _CHI2_FROM or test._on_boundary
    if is_doubtful and can_bootstrap and not test.pvalue < _BEYOND_DOUBT:
        test = verdict.bootstrap_test = run_test(calibration="bootstrap", replicates=_REFITS)
    if np.isnan(test.pvalue):
        return "undecided", "no model-free test can decide, and a fit did not converge"
    return _at_level(test.pvalue), f"{test._sentence()}, in a model that passes its fit check"


def _blind_spot(verdict: Verdict, test_finds_effect: bool) -> str:
    """The model-free test cannot overrule a model that uses what the test ignores."""
    spec = verdict.model._spec
    is_shift_test = spec.design.trials is not None  # it compares each trial with itself
    if is_shift_test or verdict._model_finds_effect() in (None, test_finds_effect):
        return ""
    if test_finds_effect and spec.covariates and not spec.design.at_random_moment:
        adjusted = "the model finds no effect after adjusting for them"
        return f"that test ignores the covariates, and {adjusted}"
    screened = verdict.test.warnings if verdict.test and verdict.check is None else []
    fits = not (verdict._misfits or says_misfit(screened))
    if not test_finds_effect and "effect" in spec.covariates and fits:
        return "effects that differ between units may cancel in that test, and the model finds some"
    if not (test_finds_effect or spec.design.at_random_moment) and spec.covariates and fits:
        return "that test ignores the covariates, and the model finds an effect after adjusting"
    if not (test_finds_effect or spec.design.at_random_moment) and verdict.response and fits:
        return "that test may miss a transient response, and the model finds one"
    return ""


def _at_level(pvalue: float) -> Conclusion:
    return "effect" if pvalue <= LEVEL else "no_effect_seen"


def _by_bayes_factor(verdict: Verdict) -> tuple[Conclusion, str]:
    """A model with groups or a curve has no likelihood-ratio test."""
    factor = verdict.bayes_factor
    assert factor is not None
    if not factor._is_usable:
        return "undecided", "no model-free test can decide, and the sampler's chains disagree"
    ground = f"the data are {factor._sentence()}, in a model that passes its fit check"
    if factor.log_bf10 >= np.log(CONVINCING_ODDS):
        return "effect", ground
    is_weak = factor.log_bf10 < np.log(UNCONVINCING_ODDS)
    return ("no_effect_seen" if is_weak else "undecided"), ground


def _elpd(posterior: Posterior) -> float:
    try:
        return posterior._draws.loo()[0]
    except (ValueError, ArithmeticError):
        return np.nan


def _promising(model: Any, richer: list[Any]) -> list[Any]:
    """The richer models that are worth sampling, by their fit at the posterior's mode."""
    scores = {x: Density(likelihood_of(x._spec)).rough_elpd() for x in (model, *richer)}
    scores = {each: score for each, score in scores.items() if np.isfinite(score)}
    curves = [each for each in scores if each._spec.family.is_curve]
    # A curve fits a little of any misfit, so it must lead clearly.
    bar = max((scores[x] for x in scores if x not in curves), default=-np.inf) + _ELPD_MARGIN
    kept = {x: scores[x] for x in scores if x in richer and (x not in curves or scores[x] > bar)}
    return [each for each, score in kept.items() if score > max(kept.values()) - _ELPD_MARGIN]


def _try_richer_models(
    verdict: Verdict, sampling: dict[str, Any], rng: np.random.Generator
) -> None:
    own = verdict.posterior
    assert own is not None
    if not (families := richer_families(verdict.model._spec.family, verdict.model._spec.rows)):
        return
    if not own._draws.has_pointwise:
        verdict._notes.append("No richer model was tried: there are too many rows for LOO.")
        return
    best, most = None, _elpd(own)
    to_beat = most
    for model in _promising(verdict.model, [verdict.model._with_family(x) for x in families]):
        posterior = model._sampled(rng, **sampling)
        if posterior._draws.are_usable and (elpd := _elpd(posterior)) > most:
            best, most = posterior, elpd
    if best is None:
        verdict._notes.append("No richer model was found to predict better.")
        return
    checked = best.check(random_seed=rng, progressbar=sampling.get("progressbar", False))
    remarks = [x for x in best.warnings if not isinstance(x, Misfit) and x not in checked.warnings]
    checked.warnings.extend(remarks)
    checked.warnings.extend(
        doubts_of_unused_priors(own._draws.spec.with_family(best._draws.spec.family))
    )
    response = _response_of(best, verdict)
    call, gain = best.model._call(), most - to_beat
    verdict.richer = RicherFit(call, best, _effect_of(best), checked, gain, response)


def _gather_warnings(verdict: Verdict) -> None:
    def warnings_of(*results: Any) -> list[str]:
        return [doubt for result in results if result for doubt in result.warnings]

    tests = (verdict.test, verdict.randomization_test, verdict.bootstrap_test)
    known = warnings_of(verdict.estimate, verdict.posterior, *tests, verdict.model_free_test)
    doubts = list(dict.fromkeys(known + warnings_of(verdict.bayes_factor, verdict.check)))
    warn(*(doubt for doubt in doubts if doubt not in known))
    # The full check says more than the screens; without it, one of them is enough.
    screens = [x for x in doubts if isinstance(x, Misfit)][int(verdict.check is None) :]
    verdict.warnings = [doubt for doubt in doubts if doubt not in screens]
