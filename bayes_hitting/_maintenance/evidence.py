"""The evidence on a repair or a service, under each lifetime distribution that is not ruled out."""

from dataclasses import dataclass, field, replace

import numpy as np

from .._api.model import Model
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._intervals import SIGNIFICANCE_LEVEL
from .._life_tests.distributions import Candidate
from .._verdict.decision import Facts
from .._verdict.estimates import Interval
from .._verdict.evidence import Evidence
from .trend import TrendTest

# The questions, each of which is a likelihood-ratio test.
ANY_EFFECT = "has any effect"
REMOVES_WEAR = "removes wear"
CHANGES_RATE = "changes the rate of wear"
LEAVES_WEAR = "leaves some wear"
RATE_RATIO = "rate_ratio"


@dataclass(repr=False, eq=False, kw_only=True)
class MaintenanceEvidence(Evidence):
    """Its `model` has the best distribution, and any term that was added for the rate of wear."""

    given: Model
    action: str  # the one in question
    candidates: list[Candidate]  # the best first
    trend: TrendTest
    weibull_shape: Interval | None = None  # which says whether the hazard rises with age
    tests: dict[str, dict[str, LikelihoodRatioTest]] = field(default_factory=dict)  # by question

    @property
    def given_model(self) -> Model:
        return self.given

    @property
    def plausible(self) -> list[Candidate]:
        return [candidate for candidate in self.candidates if not candidate.is_ruled_out]

    def least_significant(self, question: str) -> LikelihoodRatioTest:
        """Return the test that counts, so that no conclusion rests on one distribution."""
        return max(self.tests[question].values(), key=lambda x: np.nan_to_num(x.pvalue, nan=np.inf))

    def shows(self, question: str) -> bool:
        """Whether the test is significant, and the table's interval bears it out."""
        if question not in self.tests:
            return False
        level = min(SIGNIFICANCE_LEVEL, 1 - self.question.level)
        return self.least_significant(question).pvalue <= level

    def distributions_showing(self, question: str) -> list[str]:
        tests = self.tests.get(question, {})
        return [name for name, test in tests.items() if test.pvalue <= SIGNIFICANCE_LEVEL]

    @property
    def deciding_test(self) -> LikelihoodRatioTest:
        return self.least_significant(ANY_EFFECT)

    @property
    def facts(self) -> Facts:
        finds_effect = bool(self.distributions_showing(ANY_EFFECT))
        return replace(super().facts, another_distribution_finds_effect=finds_effect)
