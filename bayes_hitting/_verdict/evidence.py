"""The verdict's pipeline: the fits and tests that it gathers, in the same order for any study."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._api.estimate import BaseEstimate
from .._api.fit import Fit
from .._api.model import Model
from .._api.posterior import BasePosterior
from .._diagnostics.fit_check import DEFAULT_REPLICATES, FEWEST_FOR_CHECK, Check, with_outcome_of
from .._errors import InputError, check_choice, check_probability
from .._families.choice import LOGLIK_MARGIN
from .._families.lifetime_distributions import IN_WORDS
from .._hypotheses.bayes_factor import BayesFactor, bayes_factor, usable_log_bayes_factor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest, needs_bootstrap
from .._hypotheses.model_free import model_free_effect
from .._inference.mcmc.nuts import Settings
from .._inference.mcmc.options import SamplingOptions, quietly
from .._intervals import DEFAULT_LEVEL, SIGNIFICANCE_LEVEL
from .._nonparametric.arms import UnusableHorizon
from .._nonparametric.results import (
    BlindSpot,
    ModelFreeEffect,
    ModelFreeTest,
    NoEstimate,
    NoTest,
    can_reject,
)
from .._prediction.effects import Effect
from .._prediction.replicates import Replicates
from .._prediction.response import Response
from .._specification.priors import warnings_about_unused_priors
from .._specification.specification import Specification
from .._warnings import HasWarnings, Kind, WarningRecord, prefixed, says_misfit, without_notes
from .decision import CONVINCING_ODDS, Facts, rests_on_the_model
from .estimates import Interval, ReportedEstimate

_METHODS = ("both", "nuts", "mle", "map")
_RANDOMIZATION_UP_TO = 5000  # units
_REFITS = 199  # in the bootstrap of the deciding test


class Question(NamedTuple):
    """The arguments of `Model.verdict`."""

    method: str = "both"
    level: float = DEFAULT_LEVEL
    horizon: float | None = None
    term: str | None = None
    at: Any = None
    quantiles: Sequence[float] | None = None
    times: ArrayLike | None = None
    sampling: SamplingOptions = SamplingOptions()


@dataclass(repr=False, eq=False)
class Candidate:
    """One model of the data, and its results. Each is None if it was not computed."""

    model: Model
    estimate: BaseEstimate | None = None
    posterior: BasePosterior | None = None
    test: LikelihoodRatioTest | None = None  # by chi-squared
    randomization_test: LikelihoodRatioTest | None = None
    bootstrap_test: LikelihoodRatioTest | None = None
    bayes_factor: BayesFactor | None = None
    check: Check | None = None
    effect: Effect | None = None
    response: Response | None = None
    intervals: dict[str, Interval] = field(default_factory=dict)
    score: float = -np.inf  # on the scale of a log-likelihood
    is_ruled_out: bool = False

    @property
    def spec(self) -> Specification:
        return self.model._spec

    @property
    def distribution(self) -> str:
        return self.spec.family.arguments.distribution

    @property
    def name(self) -> str:
        arguments = self.spec.family.arguments
        if arguments.variance == "proportional" and not arguments.leak:
            return IN_WORDS[self.distribution]
        return "given model"

    @cached_property
    def maximum(self) -> BaseEstimate:
        return self.model._quick_estimate()

    @property
    def fit(self) -> Fit:
        """The posterior if there is one, and else the point estimate."""
        return self.posterior or self.estimate or self.maximum

    @property
    def fits(self) -> bool:
        """Whether it passes its fit check or, without one, has no warning of misfit."""
        if self.check is not None:
            return self.check.passed
        return not says_misfit(warnings_in(self.estimate, self.test))

    @property
    def best_test(self) -> LikelihoodRatioTest | None:
        return self.bootstrap_test or self.test

    @property
    def doubt(self) -> float:
        """A number that rises as the sign of an effect weakens."""
        if self.best_test is not None:
            return float(np.nan_to_num(self.best_test.pvalue, nan=np.inf))
        log_factor = usable_log_bayes_factor(self.bayes_factor)
        return np.inf if log_factor is None else -log_factor

    @property
    def finds_effect(self) -> bool:
        if self.best_test is not None:
            return self.doubt <= SIGNIFICANCE_LEVEL
        return self.doubt <= -np.log(CONVINCING_ODDS)

    @property
    def warnings(self) -> list[WarningRecord]:
        tests = (self.test, self.randomization_test, self.bootstrap_test, self.bayes_factor)
        fits = (self.estimate, self.posterior)
        return warnings_in(*fits, *tests, self.effect, self.response, self.check)


def ranked(candidates: Iterable[Candidate]) -> list[Candidate]:
    """Return them with the best score first, and mark those that are ruled out."""
    in_order = sorted(candidates, key=lambda candidate: -candidate.score)
    for candidate in in_order:
        candidate.is_ruled_out = candidate.score < in_order[0].score - LOGLIK_MARGIN
    return in_order


class Evidence(ABC):
    """All that a verdict rests on. A kind of study overrides the steps that differ."""

    # The arguments of `Model.verdict` that do not apply, each with what to do instead.
    refused: ClassVar[Mapping[str, str]]
    replicates_of_check: ClassVar[int] = DEFAULT_REPLICATES

    def __init__(self, given: Model, question: Question) -> None:
        # Refuse a mistake before the work, not after it.
        for name, advice in self.refused.items():
            if getattr(question, name) is not None:
                raise InputError(f"{name}= does not apply to this verdict. {advice}")
        check_choice("method", question.method, _METHODS)
        check_probability("level", question.level)
        self.given = given
        self.question = question
        self.own = Candidate(given)  # whose results the verdict holds
        self.rivals: list[Candidate] = []  # `own` among them, the best first, if any were fitted
        self.null: tuple[str | None, str | None] = (None, question.term)
        self.model_free_test: ModelFreeTest | None = None
        self.model_free_effect: ModelFreeEffect | None = None
        self.jump_pvalue: float | None = None
        self.estimates: dict[str, ReportedEstimate] = {}
        self.own_warnings: list[WarningRecord] = []  # that no result of `own` holds
        self.omissions: list[str] = []  # what could not be done, and why

    def gather(self, rng: np.random.Generator) -> None:
        # A copy, so that model_free_effect() with the same seed gives the verdict's own intervals.
        resampling_rng = copy.deepcopy(rng)
        self.add_fits(self.own, rng)
        self.add_check(self.own, rng)
        self.add_tests(self.own, rng)
        self._add_model_free_test(rng)
        self.add_model_free_effect(resampling_rng)
        self.add_rivals(rng)
        if rests_on_the_model(self.facts):
            self.calibrate(self.deciding, rng)
        for candidate in self.rivals or [self.own]:
            _mark_with_check(candidate)
        for rival in self.plausible:
            if rival is not self.own:
                self.own_warnings += self.warnings_about_draws(rival)
        self.add_estimates()

    # The steps.

    def add_fits(self, candidate: Candidate, rng: np.random.Generator) -> None:
        """Add the fits that the method asks for, and a posterior's Bayes factor."""
        method = self.question.method
        spec = candidate.spec
        settings = Settings.of(spec, rng, quietly(self.question.sampling))
        if method == "map":
            candidate.estimate = candidate.model.map()
        elif method == "mle" or (method == "both" and not spec.is_bayesian_only):
            candidate.estimate = candidate.estimate or candidate.model.mle()
        if method in ("both", "nuts"):
            candidate.posterior = posterior = self.sampled(candidate, rng)
            if spec.has_null:
                null, hypothesis = spec.restricted(*self.null)
                candidate.bayes_factor = bayes_factor(posterior._draws, null, hypothesis, settings)

    def sampled(self, candidate: Candidate, rng: np.random.Generator) -> BasePosterior:
        given = quietly(self.question.sampling).items()
        options: dict[str, Any] = {name: x for name, x in given if x is not None}
        return candidate.model.sample(random_seed=rng, **options)

    def add_check(self, candidate: Candidate, rng: np.random.Generator) -> None:
        count = self.replicates_of_check
        if candidate.spec.family.is_costly and candidate.posterior is None:
            count = FEWEST_FOR_CHECK  # or the check would take ten times as long as all the rest
        if candidate.check is None:
            candidate.check = candidate.fit._checked(Replicates(count, rng))

    def add_tests(self, candidate: Candidate, rng: np.random.Generator) -> None:
        if not candidate.spec.has_null or candidate.spec.is_bayesian_only:
            return
        candidate.test = self._test(candidate, "chi2", rng)
        if _can_randomize_quickly(candidate.spec):
            candidate.randomization_test = self._test(candidate, "randomization", rng)

    def calibrate(self, candidate: Candidate, rng: np.random.Generator) -> None:
        """Give the deciding test a bootstrap p-value, unless chi-squared will do."""
        if candidate.test and self.best.fits and needs_bootstrap(candidate.spec, candidate.test):
            candidate.bootstrap_test = self._test(candidate, "bootstrap", rng, replicates=_REFITS)

    def _test(
        self, candidate: Candidate, calibration: str, rng: np.random.Generator, **options: Any
    ) -> LikelihoodRatioTest:
        null, term = self.null
        return candidate.model.likelihood_ratio_test(
            null, calibration, term=term, random_seed=rng, progressbar=False, **options
        )

    def _add_model_free_test(self, rng: np.random.Generator) -> None:
        try:
            test = self.own.model.model_free_test(term=self.question.term, random_seed=rng)
            self.model_free_test = test
        except NoTest as refusal:
            self.omissions.append(refusal.fact)

    def add_model_free_effect(self, rng: np.random.Generator) -> None:
        """Add the nonparametric and Cox estimates, or the reason why there are none."""
        if not self.facts.suits_design:  # they rest on the design, as the tests do
            return
        horizon, level = self.question.horizon, self.question.level
        try:
            self.model_free_effect = model_free_effect(self.spec, horizon, rng, level)
        except UnusableHorizon as refusal:
            self.own_warnings.append(refusal.warning)
        except NoEstimate as refusal:
            if self.model_free_test is not None:  # otherwise the reason has been given
                self.omissions.append(str(refusal))

    @abstractmethod
    def add_rivals(self, rng: np.random.Generator) -> None:
        """Rank the lifetime distributions, fit and test those that count, and check the best."""

    @abstractmethod
    def add_estimates(self) -> None: ...

    def warnings_about_draws(self, candidate: Candidate) -> list[WarningRecord]:
        if candidate.posterior is None:
            return []
        draws = candidate.posterior._draws
        unused = warnings_about_unused_priors(self.given._spec.with_family(draws.spec.family))
        warnings = without_notes(draws.sampling_warnings() + draws.prior_warnings()) + unused
        if candidate is self.own:
            return warnings
        return prefixed(f"With the {candidate.name} distribution", warnings)

    # What follows from them.

    @property
    def spec(self) -> Specification:
        return self.own.spec

    @property
    def best(self) -> Candidate:
        return self.rivals[0] if self.rivals else self.own

    @property
    def shown(self) -> Candidate:
        """The candidate whose fits the details and the plots show."""
        return self.own

    @property
    def plausible(self) -> list[Candidate]:
        return [rival for rival in self.rivals if not rival.is_ruled_out]

    @property
    def deciding(self) -> Candidate:
        """The one that finds the least sign of an effect, so no conclusion rests on one shape."""
        tested = [rival for rival in self.plausible if rival.test or rival.bayes_factor]
        return max(tested, key=lambda rival: rival.doubt, default=self.own)

    @property
    def finding_effect(self) -> list[str]:
        return [rival.name for rival in self.plausible if rival.finds_effect]

    def by_each(self, name: str) -> dict[str, Interval]:
        """Return a quantity's interval by each distribution that is not ruled out."""
        return {x.name: x.intervals[name] for x in self.plausible if name in x.intervals}

    @property
    def disputed(self) -> list[str]:
        """The estimates on which a method that needs no model contradicts the model."""
        return [name for name, x in self.estimates.items() if x.model_free and x.agree is False]

    @property
    def model_is_reliable(self) -> bool:
        return self.own.fits and not self.disputed

    @property
    def facts(self) -> Facts:
        spec = self.spec
        estimators = spec.design.estimators
        model_free_pvalue = None
        if self.model_free_test is not None and can_reject(self.model_free_test):
            model_free_pvalue = self.model_free_test.pvalue
        test = self.deciding.best_test
        return Facts(
            has_null=spec.has_null,
            can_compare=estimators.can_compare(spec.rows),
            suits_design=not spec.design.doubts(spec.rows.typical),
            model_free_pvalue=model_free_pvalue,
            blind_spots=estimators.blind_spots & self.seen_by_the_model,
            model_fits=self.best.fits,
            likelihood_ratio_pvalue=None if test is None else test.pvalue,
            log_bayes_factor=usable_log_bayes_factor(self.deciding.bayes_factor),
            another_distribution_finds_effect=bool(self.finding_effect),
            jump_pvalue=self.jump_pvalue,
        )

    @property
    @abstractmethod
    def seen_by_the_model(self) -> BlindSpot:
        """The effects that this model can detect, and that a model-free test may miss."""

    @property
    def warnings(self) -> list[WarningRecord]:
        """The warnings of the data, of the results that count, and the verdict's own."""
        of_others = warnings_in(self.model_free_test, self.model_free_effect)
        if self.deciding is not self.own:
            of_others += warnings_in(self.deciding.best_test)
        of_model = self.spec.warnings() + self.warnings_of_model
        warnings = list(dict.fromkeys(of_model + of_others + self.own_warnings))
        # The report gives the fit check a place of its own.
        return [x for x in warnings if x.kind not in (Kind.MISFIT, Kind.FAILED_CHECK)]

    @property
    def warnings_of_model(self) -> list[WarningRecord]:
        return self.own.warnings


def _mark_with_check(candidate: Candidate) -> None:
    """Keep marked copies of the fits that misfit, so that their later results say so too."""
    if candidate.check is None:
        return
    if candidate.posterior is not None:
        candidate.posterior = with_outcome_of(candidate.check, candidate.posterior)
    if candidate.estimate is not None:
        candidate.estimate = with_outcome_of(candidate.check, candidate.estimate)


def warnings_in(*results: HasWarnings | None) -> list[WarningRecord]:
    return [warning for result in results if result is not None for warning in result.warnings]


def _can_randomize_quickly(spec: Specification) -> bool:
    if spec.family.is_costly or spec.family.has_many_modes or not spec.rows.is_exact:
        return False
    if spec.rows.units > _RANDOMIZATION_UP_TO:
        return False
    if not spec.design.at_random_moment:  # elsewhere it can miss what the model-free test finds
        return False
    return spec.design.simulator.obstacle_to_randomization(spec.rows, False) is None
