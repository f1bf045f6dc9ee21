"""The conclusion and the reason for it, in words."""

from ..._hypotheses.bayes_factor import describe_odds
from ..._hypotheses.likelihood_ratio import describe_likelihood_ratio
from ..._intervals import DEFAULT_LEVEL
from ..._nonparametric.results import describe_test
from ..decision import Basis
from ..evidence import Evidence
from .account import Account

_BLIND_SPOTS = {
    Basis.EFFECTS_MAY_CANCEL: (
        "effects that differ between units may cancel in that test, and the model finds some"
    ),
    Basis.MAY_BE_COMMON: (
        "that test cannot see a change that all units get at once, and the model finds an effect"
    ),
    Basis.MAY_BE_BRIEF: "that test may miss a transient response, and the model finds one",
}
_OBSTACLES = {
    Basis.NOTHING_TO_TEST: "the model has no formula, so there is nothing to test",
    Basis.NOTHING_SEEN_BEFORE: "nothing was observed before it, so its effect cannot be estimated",
    Basis.WRONG_DESIGN: "they do not look like the {design} design, on which every test rests",
    Basis.MISFIT: "no model-free test can decide, and the model does not fit",
    Basis.FAILED_FIT: "no model-free test can decide, and a fit did not converge",
    Basis.CHAINS_DISAGREE: "no model-free test can decide, and the sampler's chains disagree",
}
_PASSES = "in a model that passes its fit check"


def sentence(found: Evidence, account: Account) -> str:
    lead = conclusion_in_words(account)
    if account.decision.conclusion == "undecided":
        lead = f"these data leave it {lead}"
    return f"{account.lead} {lead[0].upper()}{lead[1:]}: {reason(found, account)}.".lstrip()


def conclusion_in_words(account: Account) -> str:
    if account.decision.conclusion == "undecided":
        return f"undecided whether {account.cause} had an effect"
    if account.decision.conclusion == "no_effect_seen":
        return f"no effect of {account.cause} was seen"
    return account.effect_in_words


def reason(found: Evidence, account: Account, with_hazard_ratio: bool = True) -> str:
    basis = account.decision.basis
    if account.reason:
        return account.reason
    if basis in _OBSTACLES:
        return _OBSTACLES[basis].format(design=found.spec.design.name)
    if basis is Basis.BAYES_FACTOR:
        assert found.bayes_factor is not None
        return f"the data are {describe_odds(found.bayes_factor)}, {_PASSES}"
    if basis is Basis.LIKELIHOOD_RATIO_TEST:
        assert found.deciding_test is not None
        return f"{describe_likelihood_ratio(found.deciding_test)}, {_PASSES}"
    assert found.model_free_test is not None
    is_at_level = found.question.level == DEFAULT_LEVEL  # as the test's own hazard ratio is
    by_test = describe_test(found.model_free_test, with_hazard_ratio and is_at_level)
    if basis in _BLIND_SPOTS:
        return f"{by_test}; but {_BLIND_SPOTS[basis]}"
    return by_test
