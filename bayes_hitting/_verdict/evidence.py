"""The fits and tests behind a verdict, and the plain facts that they amount to."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from .._api.estimate import Estimate
from .._api.posterior import Posterior
from .._diagnostics.fit_check import Check
from .._display import Result
from .._hypotheses.bayes_factor import BayesFactor
from .._hypotheses.likelihood_ratio import LikelihoodRatioTest
from .._nonparametric.results import DEFAULT_LEVEL, BlindSpot, ModelFreeEffect, ModelFreeTest
from .._prediction.effects import Effect
from .._prediction.life_estimates import UseConditions
from .._prediction.response import Response
from .._specification.specification import Specification
from .._warnings import WarningRecord, says_misfit
from .decision import Facts
from .estimates import Figure
from .life_test.distributions import Distributions, JointFigure
from .richer import RicherSearch

if TYPE_CHECKING:
    from .._api.model import Model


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
    warnings: list[WarningRecord] = field(default_factory=list)
    _omissions: list[str] = field(default_factory=list)  # what could not be done, and why
    _term: str | None = None  # what is tested, where there is no one intervention
    _horizon: float = np.nan  # of the model's effect
    _at_usable_horizon: ModelFreeEffect | None = None  # if the one asked for was refused
    _level: float = DEFAULT_LEVEL  # of the figures' intervals
    _figures: dict[str, Figure] = field(default_factory=dict)
    _richer_search: RicherSearch | None = None  # if the model misfits or is contradicted
    _distributions: Distributions | None = None  # for segments
    _test_of_rival: LikelihoodRatioTest | None = None  # if another distribution's decides
    _rival: str = ""  # its name
    _finding_effect: list[str] = field(default_factory=list)  # the other distributions that do


def disputed(found: Evidence) -> list[str]:
    """Return the figures on which a method that needs no model contradicts the model."""
    return [
        name
        for name, figure in found._figures.items()
        if figure.agree is False and not isinstance(figure, JointFigure)
    ]


def model_is_reliable(found: Evidence) -> bool:
    return model_fits(found) and not disputed(found)


def use_conditions(found: Evidence) -> UseConditions | None:
    """Return where lives were asked for. Only then are the covariates known to be stresses."""
    if found._distributions is None:
        return None
    return found._distributions.use


def warnings_of(*results: Result | Estimate | Posterior | None) -> list[WarningRecord]:
    return [warning for result in results if result is not None for warning in result.warnings]


def warnings_of_ruled_out_model(found: Evidence) -> list[WarningRecord]:
    """No figure and no conclusion rests on such a model, so these are only kept."""
    weighed = found._distributions
    if weighed is None or not weighed.own.is_ruled_out:
        return []
    own = warnings_of(found.estimate, found.posterior, found.test, found.bayes_factor)
    of_others = weighed.warnings + warnings_of(found._test_of_rival)
    return [warning for warning in own if warning not in of_others]


def model_fits(found: Evidence) -> bool:
    """By the full check if there is one, and else by the quick screens."""
    if found.check is not None:
        return found.check.passed
    return not says_misfit(warnings_of(found.estimate, found.test))


def deciding_test(found: Evidence) -> LikelihoodRatioTest | None:
    return found._test_of_rival or found.bootstrap_test or found.test


def can_rest_on_a_model(found: Evidence) -> bool:
    if found._distributions is not None:
        return found._distributions.check.passed
    return model_fits(found)


def facts_of(found: Evidence) -> Facts:
    spec = found.model._spec
    free = found.model_free_test
    test = deciding_test(found)
    factor = found.bayes_factor
    return Facts(
        has_null=spec.has_null,
        can_compare=spec.design.can_compare(spec.rows),
        suits_design=not spec.design.warnings_about_plan(spec.rows.typical),
        model_free_pvalue=free.pvalue if free is not None and free._can_reject else None,
        blind_spots=spec.design.blind_spots & _seen_by_the_model(spec),
        model_fits=can_rest_on_a_model(found),
        likelihood_ratio_pvalue=None if test is None else test.pvalue,
        another_distribution_finds_effect=bool(found._finding_effect),
        log_bayes_factor=factor.log_bf10 if factor is not None and factor._is_usable else None,
    )


def _seen_by_the_model(spec: Specification) -> BlindSpot:
    seen = BlindSpot.NONE
    if spec.design.histories is not None and spec.design.histories.longest_history > 1:
        seen |= BlindSpot.COMMON_CHANGE
    if "effect" in spec.covariates:
        seen |= BlindSpot.CANCELLING_EFFECTS
    if spec.family.windows is not None:
        seen |= BlindSpot.BRIEF_RESPONSE
    return seen
