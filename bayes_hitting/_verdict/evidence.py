"""The question that a verdict answers, and the fits and tests that its programs gather for it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from numpy.typing import ArrayLike

from .._api.estimate import Estimate
from .._api.internals import Fit, specification_of
from .._api.model import Model
from .._api.posterior import Posterior
from .._diagnostics.fit_check import Check
from .._hypotheses.bayes_factor import BayesFactor, usable_log_bayes_factor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._inference.mcmc.options import SamplingOptions
from .._intervals import DEFAULT_LEVEL
from .._life_tests.stresses import Stresses
from .._nonparametric.results import BlindSpot, ModelFreeEffect, ModelFreeTest, can_reject
from .._prediction.effects import Effect
from .._prediction.response import Response
from .._specification.specification import Specification
from .._warnings import HasWarnings, Kind, WarningRecord, says_misfit, without_notes
from .decision import Facts
from .estimates import ReportedEstimate


class Question(NamedTuple):
    """The arguments of `Model.verdict`."""

    method: str = "both"
    level: float = DEFAULT_LEVEL
    horizon: float | None = None
    term: str | None = None
    at: Stresses = None
    quantiles: Sequence[float] | None = None
    times: ArrayLike | None = None
    sampling: SamplingOptions = SamplingOptions()


@dataclass(repr=False, eq=False)
class Evidence:
    """The results that `Verdict` documents. Each is None if it was not computed."""

    model: Model
    question: Question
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

    estimates: dict[str, ReportedEstimate] = field(default_factory=dict)
    own_warnings: list[WarningRecord] = field(default_factory=list)  # that no result holds
    omissions: list[str] = field(default_factory=list)  # what could not be done, and why
    may_need_richer_model: bool = False  # as it misfits, or is contradicted

    @property
    def spec(self) -> Specification:
        return specification_of(self.model)

    @property
    def given_model(self) -> Model:
        return self.model

    @property
    def fit(self) -> Fit:
        """The posterior if there is one, and else the point estimate."""
        fit = self.posterior or self.estimate
        assert fit is not None
        return fit

    @property
    def to_display(self) -> "Evidence":
        """The evidence whose fits the details and the plots show."""
        return self

    @property
    def deciding_test(self) -> LikelihoodRatioTest | None:
        """The model's test that the conclusion rests on, if it rests on one."""
        return self.bootstrap_test or self.test

    @property
    def model_fits(self) -> bool:
        """Whether the model passes its fit check or, without one, has no warning of misfit."""
        if self.check is not None:
            return self.check.passed
        return not says_misfit(warnings_in(self.estimate, self.test))

    @property
    def disputed(self) -> list[str]:
        """The estimates on which a method that needs no model contradicts the model."""
        return [name for name, x in self.estimates.items() if x.model_free and x.agree is False]

    @property
    def model_is_reliable(self) -> bool:
        return self.model_fits and not self.disputed

    @property
    def facts(self) -> Facts:
        spec = self.spec
        estimators = spec.design.estimators
        model_free_pvalue = None
        if self.model_free_test is not None and can_reject(self.model_free_test):
            model_free_pvalue = self.model_free_test.pvalue
        test = self.deciding_test
        return Facts(
            has_null=spec.has_null,
            can_compare=estimators.can_compare(spec.rows),
            suits_design=not spec.design.checks.warnings_about_plan(spec.rows.typical),
            model_free_pvalue=model_free_pvalue,
            blind_spots=estimators.blind_spots & _seen_by_the_model(spec),
            model_fits=self.model_fits,
            likelihood_ratio_pvalue=None if test is None else test.pvalue,
            log_bayes_factor=usable_log_bayes_factor(self.bayes_factor),
        )

    @property
    def all_warnings(self) -> list[WarningRecord]:
        """The warnings of all the results, without duplicates."""
        of_results = warnings_in(
            self.estimate,
            self.posterior,
            self.test,
            self.randomization_test,
            self.bootstrap_test,
            self.deciding_test,
            self.model_free_test,
            self.effect,
            self.response,
            self.model_free_effect,
            self.bayes_factor,
            self.check,
        )
        warnings = list(dict.fromkeys(of_results + self.own_warnings))
        # The report gives the full check a place of its own. Without it, one quick screen will do.
        redundant = [x for x in warnings if x.kind in (Kind.MISFIT, Kind.FAILED_CHECK)]
        if self.check is None:
            redundant = redundant[1:]
        return [warning for warning in warnings if warning not in redundant]

    @property
    def warnings_to_issue(self) -> list[WarningRecord]:
        """One warning of each kind. Those about the data were issued when the model was made."""
        of_data = self.spec.warnings()
        by_kind: dict[Kind, WarningRecord] = {}
        for warning in without_notes(self.all_warnings):
            if warning not in of_data:
                by_kind.setdefault(warning.kind, warning)
        return list(by_kind.values())


def warnings_in(*results: HasWarnings | None) -> list[WarningRecord]:
    return [warning for result in results if result is not None for warning in result.warnings]


def _seen_by_the_model(spec: Specification) -> BlindSpot:
    seen = BlindSpot.NONE
    if (
        spec.design.structure.histories is not None
        and spec.design.structure.histories.longest_history > 1
    ):
        seen |= BlindSpot.COMMON_CHANGE
    if "effect" in spec.covariates:
        seen |= BlindSpot.CANCELLING_EFFECTS
    if spec.family.windows is not None:
        seen |= BlindSpot.BRIEF_RESPONSE
    return seen
