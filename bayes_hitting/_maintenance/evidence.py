"""The evidence on a service: whether it removes wear, and whether it changes its rate."""

from collections.abc import Mapping
from dataclasses import replace
from typing import ClassVar

import numpy as np
from scipy.special import chdtrc

from .._api.model import Model
from .._families.lifetime_distributions import SHAPE_PARAMETERS
from .._families.restored import FRAILTY, RATE_RATIO, restoration_of
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._intervals import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from .._life_tests.distributions import REPLICATES_OF_CHECK, SegmentEvidence, ranked_distributions
from .._specification.formula import bare_name
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._verdict.estimates import Interval
from .._verdict.evidence import Candidate, Question
from .._warnings import Kind, WarningRecord
from .actions import (
    action_named,
    maintenance_of,
    rate_coefficients,
    rate_columns,
    restorations_of,
    with_rate_after,
)
from .trend import trend_test

# The questions, each of which is a likelihood-ratio test.
ANY_EFFECT = "has any effect"
REMOVES_WEAR = "removes wear"
CHANGES_RATE = "changes the rate of wear"
LEAVES_WEAR = "leaves some wear"


class MaintenanceEvidence(SegmentEvidence):
    """Its own model has the best distribution, and a term for the rate of wear after a service."""

    refused: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("horizon", "at", "quantiles", "times"),
        "It is for units that fail once. For the failures to come, use expected_failures().",
    )
    replicates_of_check = REPLICATES_OF_CHECK

    def __init__(self, given: Model, question: Question) -> None:
        super().__init__(given, question)
        spec = given._spec
        self.record = maintenance_of(spec)
        self.action = _action_in_question(spec, question.term)
        self.null = ("no_effect", restoration_of(self.action))
        self.trend = trend_test(self.record, spec.rows.counts, None, question.level)
        self.tests: dict[str, dict[str, LikelihoodRatioTest]] = {}  # by question and distribution
        self.weibull_shape: Interval | None = None  # which says whether the hazard rises with age

    def gather(self, rng: np.random.Generator) -> None:
        spec = self.spec
        if self.action in self.record.services:
            spec = with_rate_after(spec, self.action)
        self.rivals = ranked_distributions(Candidate(self.given._of(spec)))
        self.own = self.best
        if self.question.method in ("both", "mle"):
            self.own.estimate = self.own.maximum
        super().gather(rng)

    def add_tests(self, candidate: Candidate, rng: np.random.Generator) -> None:
        nulls = {ANY_EFFECT: "no_effect", REMOVES_WEAR: "as_bad_as_old"}
        if rate_coefficients(self.spec, self.action):
            nulls[CHANGES_RATE] = "same_rate"
        nulls[LEAVES_WEAR] = "as_good_as_new"
        for question, null in nulls.items():
            test = _two_sided(candidate.model, null, restoration_of(self.action))
            self.tests.setdefault(question, {})[candidate.name] = test
        candidate.test = self.tests[ANY_EFFECT][candidate.name]

    def add_rivals(self, rng: np.random.Generator) -> None:
        for rival in self.plausible[1:]:
            self.add_tests(rival, rng)
        self.settle_check(rng)

    def calibrate(self, candidate: Candidate, rng: np.random.Generator) -> None:
        """Keep chi-squared, with which each test agrees with its profile interval."""

    def add_estimates(self) -> None:
        weibull = next(x for x in self.rivals if x.distribution == "weibull")
        for rival in dict.fromkeys([*self.plausible, weibull]):
            rival.intervals = _intervals(rival, self.action, self.question.level)
        self.weibull_shape = weibull.intervals["shape"]
        if self.question.method != "mle":
            with_all_priors = self.given._spec.with_family(self.spec.family)
            self.own_warnings += warnings_about_unused_priors(with_all_priors)
        converged = all(x.maximum.converged for x in self.plausible)
        if not converged:
            fact = "The search for a maximum did not converge, so do not use these estimates."
            self.own_warnings.append(WarningRecord(Kind.NOT_CONVERGED, fact))
        self.estimates = {**self.joint_estimates(self.own.fits and converged)}

    def least_significant(self, question: str) -> LikelihoodRatioTest:
        """Return the test that counts, so that no conclusion rests on one distribution."""
        return max(self.tests[question].values(), key=lambda x: np.nan_to_num(x.pvalue, nan=np.inf))

    def shows(self, question: str) -> bool:
        """Whether the test is significant, and the table's interval bears it out."""
        if question not in self.tests:
            return False
        level = min(SIGNIFICANCE_LEVEL, 1 - self.question.level)
        return self.least_significant(question).pvalue <= level


def _action_in_question(spec: Specification, term: str | None) -> str:
    """Return the action that `term` names, or whose change of rate it names."""
    for action in restorations_of(spec).values():
        if term in [*rate_columns(spec, action), *rate_coefficients(spec, action)]:
            return action
    return action_named(spec, term)


def _two_sided(model: Model, null: str | None, term: str) -> LikelihoodRatioTest:
    """Return the test that rejects a single value just when the profile interval leaves it out."""
    test = model.likelihood_ratio_test(null, term=term, calibration="chi2", progressbar=False)
    if test.df > 1:
        return test
    return replace(test, pvalue=float(chdtrc(1, test.statistic)), _is_on_boundary=False)


def _intervals(candidate: Candidate, action: str, level: float) -> dict[str, Interval]:
    """Return profile intervals, which unlike credible ones can hold a restoration of 0 or 1."""
    spec = candidate.spec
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
