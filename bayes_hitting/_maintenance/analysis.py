"""Gather the evidence on a service: whether it removes wear, and whether it changes its rate."""

from dataclasses import replace

import numpy as np
from scipy.special import chdtrc

from .._api.internals import draws_of, specification_of, with_rate_term
from .._api.model import Model
from .._diagnostics.fit_check import with_outcome_of
from .._errors import InputError, check_choice, check_probability
from .._families.lifetime_distributions import SHAPE_PARAMETERS
from .._families.restored import FRAILTY, restoration_of
from .._hypotheses.bayes_factor import bayes_factor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._inference.mcmc.options import quietly
from .._inference.mcmc.settings import Settings
from .._intervals import INTERVAL_COLUMNS
from .._life_tests.distributions import Candidate, ranked_distributions, settled_check
from .._life_tests.estimates import JointEstimate
from .._specification.covariates import bare_name
from .._specification.nulls import restricted
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._verdict.estimates import Interval, ReportedEstimate
from .._verdict.evidence import Question
from .._verdict.fitting import METHODS, sampled
from .._warnings import Kind, WarningRecord
from .actions import action_named, maintenance_of, rate_coefficients, rate_columns, restorations_of
from .evidence import (
    ANY_EFFECT,
    CHANGES_RATE,
    LEAVES_WEAR,
    RATE_RATIO,
    REMOVES_WEAR,
    MaintenanceEvidence,
)


def analyse(given: Model, question: Question, rng: np.random.Generator) -> MaintenanceEvidence:
    spec = specification_of(given)
    _check_question(question)
    settings = Settings.of(spec, rng, quietly(question.sampling))
    action = _action_in_question(spec, question.term)
    model = given
    if action in maintenance_of(spec, "This verdict").services:
        model = with_rate_term(given, action)

    candidates = [
        x if x.is_ruled_out else replace(x, intervals=_intervals(x, action, question.level))
        for x in ranked_distributions(model)
    ]
    best = candidates[0]
    trend = given.trend_test(level=question.level)
    found = MaintenanceEvidence(
        best.model, question, given=given, action=action, candidates=candidates, trend=trend
    )
    weibull = next(x for x in candidates if x.distribution == "weibull")
    found.weibull_shape = (weibull.intervals or _intervals(weibull, action, question.level))[
        "shape"
    ]
    _add_tests(found)
    _add_fits(found, settings)
    found.estimates = _estimates_of(found)
    return found


def _check_question(question: Question) -> None:
    check_choice("method", question.method, METHODS)
    check_probability("level", question.level)
    for name in ("horizon", "at", "quantiles", "times"):
        if getattr(question, name) is not None:
            raise InputError(
                f"{name}= is for units that fail once, not for a verdict with action=. For the "
                "failures to come, use expected_failures()."
            )


def _action_in_question(spec: Specification, term: str | None) -> str:
    """Return the action that `term` names, or whose change of rate it names."""
    for action in restorations_of(spec).values():
        if term in [*rate_columns(spec, action), *rate_coefficients(spec, action)]:
            return action
    return action_named(spec, term)


def _add_tests(found: MaintenanceEvidence) -> None:
    restoration = restoration_of(found.action)
    nulls: dict[str, tuple[str | None, str]] = {ANY_EFFECT: ("no_effect", restoration)}
    nulls[REMOVES_WEAR] = ("as_bad_as_old", restoration)
    if rate_coefficients(found.spec, found.action):
        nulls[CHANGES_RATE] = ("same_rate", restoration)
    nulls[LEAVES_WEAR] = ("as_good_as_new", restoration)
    for question, (null, term) in nulls.items():
        found.tests[question] = {x.name: _two_sided(x.model, null, term) for x in found.plausible}
    found.test = found.tests[ANY_EFFECT][found.candidates[0].name]


def _two_sided(model: Model, null: str | None, term: str) -> LikelihoodRatioTest:
    """Return the test that rejects a single value just when the profile interval leaves it out."""
    test = model.likelihood_ratio_test(null, term=term, calibration="chi2", progressbar=False)
    if test.df > 1:
        return test
    return replace(test, pvalue=float(chdtrc(1, test.statistic)), _is_on_boundary=False)


def _add_fits(found: MaintenanceEvidence, settings: Settings) -> None:
    """Add the best distribution's fits, its Bayes factor and its fit check."""
    method = found.question.method
    if method == "map":
        found.estimate = found.model.map()
    elif method != "nuts":
        found.estimate = found.candidates[0].maximum
    if method in ("both", "nuts"):
        found.posterior = sampled(found.model, found.question.sampling, settings.rng)
        null, hypothesis = restricted(found.spec, "no_effect", restoration_of(found.action))
        found.bayes_factor = bayes_factor(draws_of(found.posterior), null, hypothesis, settings)
    if method != "mle":
        given = specification_of(found.given)
        found.own_warnings += warnings_about_unused_priors(given.with_family(found.spec.family))
    found.check = settled_check(found.fit, None, settings.rng)
    if found.posterior is not None:
        found.posterior = with_outcome_of(found.check, found.posterior)
    if found.estimate is not None:
        found.estimate = with_outcome_of(found.check, found.estimate)


def _intervals(candidate: Candidate, action: str, level: float) -> dict[str, Interval]:
    """Return profile intervals, which unlike credible ones can hold a restoration of 0 or 1."""
    spec = specification_of(candidate.model)
    table = candidate.maximum.summary(level)[INTERVAL_COLUMNS]
    others = [name for name in restorations_of(spec) if name != restoration_of(action)]
    names = [*others, *spec.layout.coefficients, SHAPE_PARAMETERS[candidate.distribution]]
    if FRAILTY in spec.layout.names:
        names.insert(-1, FRAILTY)
    for name in set(candidate.maximum.at_boundary) & {*restorations_of(spec), FRAILTY}:
        # Else it would show where the search stopped, such as 3e-11.
        table.loc[name, "estimate"] = np.round(table["estimate"][name], 3)
    intervals = {restoration_of(action): Interval(*table.loc[restoration_of(action)])}
    coefficients = rate_coefficients(spec, action)
    if len(coefficients) == 1 and ":" not in coefficients[0]:  # an interaction has no one ratio
        (name,) = coefficients
        step = _step_at_switch(spec, name)
        estimate, *limits = np.exp(step * table.loc[name].to_numpy())
        intervals[f"{RATE_RATIO}[{bare_name(name)}]"] = Interval(estimate, *sorted(limits))
    return intervals | {name: Interval(*table.loc[name]) for name in names}


def _step_at_switch(spec: Specification, coefficient: str) -> float:
    """Return by how much a coefficient's column rises from a new unit to a serviced one."""
    drift = spec.covariates["drift"]
    position = drift.names.index(coefficient)
    column = drift.matrix[:, position] * drift.spreads[position]
    return float(column[np.argmax(column != column[0])] - column[0])


def _estimates_of(found: MaintenanceEvidence) -> dict[str, ReportedEstimate]:
    best = found.candidates[0]
    converged = all(x.maximum.converged for x in found.plausible)
    if not converged:
        fact = "The search for a maximum did not converge, so do not use these estimates."
        found.own_warnings.append(WarningRecord(Kind.NOT_CONVERGED, fact))
    return {
        name: JointEstimate(
            model=interval,
            level=found.question.level,
            model_is_reliable=found.model_fits and converged,
            each={x.name: x.intervals[name] for x in found.plausible if name in x.intervals},
            name=name,
            own_distribution=best.name,
        )
        for name, interval in best.intervals.items()
    }
