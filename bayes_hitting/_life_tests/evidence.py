"""The evidence on segments, where three lifetime distributions compete."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

from .._api.posterior import Posterior
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._intervals import SIGNIFICANCE_LEVEL
from .._verdict.decision import Facts
from .._verdict.evidence import Evidence, warnings_in
from .._warnings import Kind, WarningRecord
from .distributions import Candidate, Distributions


class TestOfCandidate(NamedTuple):
    candidate: Candidate
    test: LikelihoodRatioTest


@dataclass(repr=False, eq=False, kw_only=True)
class LifeEvidence(Evidence):
    distributions: Distributions
    # If the model's test is needed: that of each plausible distribution, least significant first.
    tests: list[TestOfCandidate] = field(default_factory=list)

    @property
    def deciding_test(self) -> LikelihoodRatioTest | None:
        return self.tests[0].test if self.tests else self.test

    @property
    def others_finding_effect(self) -> list[str]:
        """The distributions, but for that of the deciding test, whose test is significant."""
        return [x.candidate.name for x in self.tests[1:] if x.test.pvalue <= SIGNIFICANCE_LEVEL]

    @property
    def facts(self) -> Facts:
        """The facts for the decision, in which "the model" is the best distribution."""
        return replace(
            super().facts,
            model_fits=self.distributions.check.passed,
            another_distribution_finds_effect=bool(self.others_finding_effect),
        )

    @property
    def to_display(self) -> Evidence:
        """The evidence with the best distribution's fits in place of those of the user's."""
        compared = self.distributions
        best = compared.best
        if best.is_own:
            return self
        shown = replace(self, model=best.model, check=compared.check)
        if self.estimate is not None:
            shown.estimate = best.maximum
        if isinstance(best.fit, Posterior):
            shown.posterior = best.fit
        if compared.own.is_ruled_out:
            shown.test = shown.bayes_factor = None
            marks = [x for x in self.fit.warnings if x.kind is Kind.DISTRIBUTION_RULED_OUT]
            shown.own_warnings = marks + self.own_warnings
        return shown

    @property
    def warnings_to_issue(self) -> list[WarningRecord]:
        """The warnings not yet issued, without those of a distribution that is ruled out."""
        warnings = super().warnings_to_issue
        if not self.distributions.own.is_ruled_out:
            return warnings
        of_own = warnings_in(self.estimate, self.posterior, self.test, self.bayes_factor)
        of_others = self.distributions.warnings + warnings_in(*(x.test for x in self.tests))
        return [x for x in warnings if x in of_others or x not in of_own]
