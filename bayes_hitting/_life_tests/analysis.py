"""Gather the evidence on segments: the lives, and whether they depend on the covariates."""

import copy

import numpy as np

from .._api.model import Model
from .._api.posterior import Posterior
from .._diagnostics.fit_check import departing_level, findings_of, with_outcome_of
from .._verdict.decision import rests_on_the_model
from .._verdict.estimates import Interval, ReportedEstimate
from .._verdict.evidence import Evidence, Question
from .._verdict.fitting import add_model_free_effect, bootstrapped, fit_and_test
from .._warnings import Kind, WarningRecord, marked
from .distributions import compare_distributions
from .evidence import LifeEvidence, TestOfCandidate
from .life_estimates import UseConditions


def analyse(model: Model, question: Question, rng: np.random.Generator) -> LifeEvidence:
    shared = Evidence(model, question)
    use = UseConditions.checked(shared.spec, question.at, question.quantiles, question.times)
    # A copy, so that model_free_effect() with the same seed gives the verdict's own intervals.
    resampling_rng = copy.deepcopy(rng)

    fit_and_test(shared, rng)
    found = LifeEvidence(**vars(shared), distributions=compare_distributions(shared, use, rng))
    _judge_own_distribution(found)
    _add_tests(found, rng)
    add_model_free_effect(found, resampling_rng)
    found.estimates = _estimates_of(found)

    compared = found.distributions
    found.may_need_richer_model = not (compared.check.passed or departing_level(compared.check))
    return found


def _judge_own_distribution(found: LifeEvidence) -> None:
    """Keep a marked copy of the user's fit if it misfits, so that its later lives say so too."""
    compared = found.distributions
    best = compared.best
    found.own_warnings += compared.warnings
    if best.is_own:
        found.check = compared.check
    elif not compared.check.passed:
        fact = f"With the {best.name} distribution: {findings_of(compared.check)}"
        found.own_warnings.append(WarningRecord(Kind.NO_DISTRIBUTION_FITS, fact, is_note=True))

    fit = found.fit
    if found.check is not None:
        fit = with_outcome_of(found.check, fit)
    if compared.own.is_ruled_out:
        mark = WarningRecord(
            Kind.DISTRIBUTION_RULED_OUT,
            f"The {best.name} distribution fits clearly better than the {compared.own.name}.",
            f"Use distribution={best.distribution!r}.",
            is_note=True,
        )
        fit = marked(fit, mark)
    if isinstance(fit, Posterior):
        found.posterior = fit
    else:
        found.estimate = fit


def _add_tests(found: LifeEvidence, rng: np.random.Generator) -> None:
    """Test with each plausible distribution, so that no conclusion rests on one shape."""
    facts = found.facts
    is_needed = rests_on_the_model(facts)
    if found.test is None or not facts.model_fits or not (is_needed or facts.blind_spots):
        return
    term = found.question.term
    for candidate in found.distributions.plausible:
        test = found.test
        if not candidate.is_own:
            test = candidate.model.likelihood_ratio_test(term=term, calibration="chi2")
        found.tests.append(TestOfCandidate(candidate, test))
    found.tests.sort(key=lambda x: -np.nan_to_num(x.test.pvalue, nan=np.inf))

    candidate, test = found.tests[0]
    if is_needed and (calibrated := bootstrapped(candidate.model, test, term, rng)):
        found.tests[0] = TestOfCandidate(candidate, calibrated)
        if candidate.is_own:
            found.bootstrap_test = calibrated


def _estimates_of(found: LifeEvidence) -> dict[str, ReportedEstimate]:
    of_cox = {}
    if found.model_free_effect is not None:
        for name, row in found.model_free_effect.table.iterrows():
            if ratio := Interval.of(row):
                of_cox[str(name)] = ReportedEstimate(None, ratio, found.question.level)
    of_distributions = found.distributions.estimates()
    if found.distributions.use is None:
        return {**of_cox, **of_distributions}
    return {**of_distributions, **of_cox}  # the lives lead
