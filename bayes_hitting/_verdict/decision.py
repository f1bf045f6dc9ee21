"""Draw the conclusion from plain facts, as the table in docs/guides/results.md says."""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import Literal, NamedTuple, TypeAlias

from .._intervals import SIGNIFICANCE_LEVEL
from .._nonparametric.results import BlindSpot

Conclusion: TypeAlias = Literal["effect", "no_effect_seen", "undecided"]
CONVINCING_ODDS = 10
UNCONVINCING_ODDS = 3


@dataclass(frozen=True, kw_only=True)
class Facts:
    has_null: bool
    can_compare: bool  # something was seen before the intervention
    suits_design: bool
    model_free_pvalue: float | None  # None if there is no such test, or it could not have rejected
    blind_spots: BlindSpot  # of that test, where the model does see
    model_fits: bool
    likelihood_ratio_pvalue: float | None  # None if there is no such test; NaN if a fit failed
    log_bayes_factor: float | None  # None if there is none that can be used
    another_distribution_finds_effect: bool = False  # than that of the deciding test
    jump_pvalue: float | None = None  # None unless many events surround one common step

    @property
    def may_be_ageing(self) -> bool:
        return self.jump_pvalue is not None and self.jump_pvalue > SIGNIFICANCE_LEVEL

    @property
    def model_finds_effect(self) -> bool | None:
        """Whether the model's own test finds an effect, or None if it cannot say."""
        pvalue = self.likelihood_ratio_pvalue
        if pvalue is not None and not math.isnan(pvalue):
            return pvalue <= SIGNIFICANCE_LEVEL
        if self.log_bayes_factor is not None:
            return self.log_bayes_factor >= math.log(UNCONVINCING_ODDS)
        return None


class Basis(Enum):
    """Why the conclusion is what it is."""

    NOTHING_TO_TEST = auto()
    NOTHING_SEEN_BEFORE = auto()
    WRONG_DESIGN = auto()
    EFFECTS_MAY_CANCEL = auto()
    MAY_BE_BRIEF = auto()
    MAY_BE_COMMON = auto()
    MODEL_FREE_TEST = auto()
    MISFIT = auto()
    FAILED_FIT = auto()
    DISTRIBUTIONS_DIFFER = auto()
    MAY_BE_AGEING = auto()
    LIKELIHOOD_RATIO_TEST = auto()
    CHAINS_DISAGREE = auto()
    BAYES_FACTOR = auto()


BY_THE_MODEL = (
    Basis.LIKELIHOOD_RATIO_TEST,
    Basis.BAYES_FACTOR,
    Basis.DISTRIBUTIONS_DIFFER,
    Basis.MAY_BE_AGEING,
)


class Decision(NamedTuple):
    conclusion: Conclusion
    basis: Basis


def decide(facts: Facts) -> Decision:
    if obstacle := _obstacle_in_data(facts):
        return Decision("undecided", obstacle)
    if facts.model_free_pvalue is not None:
        if blind_spot := _blind_spot(
            facts, test_finds_effect=facts.model_free_pvalue <= SIGNIFICANCE_LEVEL
        ):
            return Decision("undecided", blind_spot)
        return Decision(_at_level(facts.model_free_pvalue), Basis.MODEL_FREE_TEST)
    if not facts.model_fits:
        return Decision("undecided", Basis.MISFIT)
    if facts.likelihood_ratio_pvalue is not None:
        if math.isnan(facts.likelihood_ratio_pvalue):
            return Decision("undecided", Basis.FAILED_FIT)
        decision = Decision(_at_level(facts.likelihood_ratio_pvalue), Basis.LIKELIHOOD_RATIO_TEST)
    elif facts.log_bayes_factor is None:
        return Decision("undecided", Basis.CHAINS_DISAGREE)
    else:
        decision = Decision(_by_odds(facts.log_bayes_factor), Basis.BAYES_FACTOR)
    if decision.conclusion != "effect" and facts.another_distribution_finds_effect:
        return Decision("undecided", Basis.DISTRIBUTIONS_DIFFER)
    if decision.conclusion == "effect" and facts.may_be_ageing:
        return Decision("undecided", Basis.MAY_BE_AGEING)
    return decision


def rests_on_the_model(facts: Facts) -> bool:
    """Return whether the conclusion needs the model's own fit check and test."""
    return _obstacle_in_data(facts) is None and facts.model_free_pvalue is None


def _obstacle_in_data(facts: Facts) -> Basis | None:
    if not facts.has_null:
        return Basis.NOTHING_TO_TEST
    if not facts.can_compare:
        return Basis.NOTHING_SEEN_BEFORE
    if not facts.suits_design:
        return Basis.WRONG_DESIGN
    return None


def _blind_spot(facts: Facts, test_finds_effect: bool) -> Basis | None:
    """Return a kind of effect that the model finds and the model-free test cannot detect."""
    if test_finds_effect or not (facts.model_fits and facts.model_finds_effect):
        return None
    if BlindSpot.CANCELLING_EFFECTS in facts.blind_spots:
        return Basis.EFFECTS_MAY_CANCEL
    if BlindSpot.COMMON_CHANGE in facts.blind_spots:
        return Basis.MAY_BE_COMMON
    if BlindSpot.BRIEF_RESPONSE in facts.blind_spots:
        return Basis.MAY_BE_BRIEF
    return None


def _at_level(pvalue: float) -> Conclusion:
    if pvalue <= SIGNIFICANCE_LEVEL:
        return "effect"
    return "no_effect_seen"


def _by_odds(log_bayes_factor: float) -> Conclusion:
    if log_bayes_factor >= math.log(CONVINCING_ODDS):
        return "effect"
    if log_bayes_factor < math.log(UNCONVINCING_ODDS):
        return "no_effect_seen"
    return "undecided"
