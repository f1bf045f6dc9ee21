"""The third step: put the decision, and the evidence behind it, into words."""

import pandas as pd

from ..._designs.mean_times import GAIN
from ..._designs.model_free import LEVEL
from ..._display import Block, Caution, Heading, number, qualifier
from ..._prediction.unit import Unit
from ..estimate import Estimate
from . import life_wording
from .decision import Decision, Ground
from .evidence import Evidence, deciding_test, facts_of, is_contradicted, model_fits
from .richer import RicherFit

_LEADS = {
    "effect": "{} had an effect",
    "no_effect_seen": "no effect of {} was seen",
    "undecided": "these data leave it undecided whether {} had an effect",
}
_BLIND_SPOTS = {
    Ground.EFFECTS_MAY_CANCEL: (
        "effects that differ between units may cancel in that test, and the model finds some"
    ),
    Ground.MAY_BE_COMMON: (
        "that test cannot see a change that all units get at once, and the model finds an effect"
    ),
    Ground.MAY_BE_BRIEF: "that test may miss a transient response, and the model finds one",
}
_OBSTACLES = {
    Ground.NOTHING_TO_TEST: "the model has no formula, so there is nothing to test",
    Ground.NOTHING_SEEN_BEFORE: "nothing was seen before it, so its effect cannot be estimated",
    Ground.WRONG_DESIGN: "they do not look like the {design} design, on which every test rests",
    Ground.MISFIT: "no model-free test can decide, and the model does not fit",
    Ground.FAILED_FIT: "no model-free test can decide, and a fit did not converge",
    Ground.CHAINS_DISAGREE: "no model-free test can decide, and the sampler's chains disagree",
}
_PASSES = "in a model that passes its fit check"


def sentence(found: Evidence, decision: Decision) -> str:
    lead = conclusion_in_words(found, decision)
    return f"{lead[0].upper()}{lead[1:]}: {reason(found, decision.ground)}."


def conclusion_in_words(found: Evidence, decision: Decision) -> str:
    return _LEADS[decision.conclusion].format(_cause(found))


def _cause(found: Evidence) -> str:
    if found._term is None:
        return found.model._spec.design.words.cause
    return f"the term {found._term}"


def reason(found: Evidence, ground: Ground, is_brief: bool = False) -> str:
    """A brief one leaves out the hazard ratio."""
    if ground in _OBSTACLES:
        return _OBSTACLES[ground].format(design=found.model._spec.design.name)
    if ground is Ground.DISTRIBUTIONS_DIFFER:
        finding = " or ".join(found._finding_effect)
        return (
            f"an effect is seen if the life is {finding}, but not with every distribution that fits"
        )
    if ground is Ground.BAYES_FACTOR:
        assert found.bayes_factor is not None
        return f"the data are {found.bayes_factor._sentence()}, {_PASSES}"
    if ground is Ground.LIKELIHOOD_RATIO_TEST:
        test = deciding_test(found)
        assert test is not None
        if found._rival:
            return f"{test._sentence()}, if the life is {found._rival}"
        return f"{test._sentence()}, {_PASSES}"
    assert found.model_free_test is not None
    by_test = found.model_free_test._sentence(with_hazard_ratio=not is_brief)
    if ground in _BLIND_SPOTS:
        return f"{by_test}; but {_BLIND_SPOTS[ground]}"
    return by_test


def summary(found: Evidence, decision: Decision) -> list[Block]:
    """Every result in a sentence."""
    blocks: list[Block] = [Heading(f"Verdict: did {_cause(found)} change the process?")]
    blocks.append(sentence(found, decision))
    if decision.conclusion == "no_effect_seen":
        blocks.append(_not_ruled_out(found))
    if found._distributions is not None:
        own = found._distributions.own.name
        blocks.append(f"Below, 'the model' is the one that was given, with the {own} life.")
    if found.check is not None and found.check.passed:
        blocks.append(f"Fit check: {found.check.verdict}")
    elif found.check is not None:
        blocks.append(Caution(found.check.verdict))
    blocks += _size_of_effect(found)
    if found._distributions is not None:
        blocks += life_wording.sentences(found._distributions)
    blocks += _tests_of_the_model(found)
    if found.richer is not None:
        blocks += found.richer._blocks()
        blocks += _disagreement(found, "the richer model", _finds_effect(found.richer))
    return [*blocks, *found._omissions]


def _size_of_effect(found: Evidence) -> list[Block]:
    spec = found.model._spec
    fits = model_fits(found) and not is_contradicted(found)
    blocks: list[Block] = []
    if found.response is not None:
        blocks.append(f"Response{found.response._qualifier(fits)}: {found.response._sentence}")
        if not spec.family.is_curve:
            blocks.append(found.response.table)
    effect = ""
    if found.effect is not None:
        effect = found.effect._sentence
    elif found.estimate is not None and found.response is None and spec.design.offers("effect()"):
        effect = _estimated_effect(found.estimate)
    if effect:
        blocks.append(" ".join([f"Effect{qualifier(fits)}:", *Unit().describe(spec), effect]))
    return blocks


def _estimated_effect(estimate: Estimate) -> str:
    fit = estimate._fit
    if not fit.converged:
        return ""
    if not fit.spec.sees_effect:
        return "It cannot be estimated, as s is 0 in every row."
    if fit.spec.family.can_cure:
        return "The table of figures has the time gained. For the shares cured, sample()."
    if fit.at_boundary(["drift_ratio"]):
        return "There is no single estimate; see the interval of drift_ratio."
    text = f"The drift is multiplied by {fit.spec.layout.value('drift_ratio', fit.theta):.3g}"
    limits = estimate._limits_of_drift_ratio()
    if limits.isna().any():
        return f"{text}."
    if fit.density is None:
        kind = "confidence"
    else:
        kind = "approximate credible"
    return f"{text} (95% {kind} interval {limits['lower']:.3g} to {limits['upper']:.3g})."


def _tests_of_the_model(found: Evidence) -> list[Block]:
    fits = model_fits(found)
    disagreement = _disagreement(found, "the model", facts_of(found).model_finds_effect)
    blocks: list[Block] = []
    if found.bayes_factor is not None:
        odds = found.bayes_factor._sentence(graded=fits and not disagreement)
        blocks.append(f"Bayes factor{qualifier(fits)}: {odds}.")
    for test in (found.test, found.bootstrap_test):
        if test is not None:
            blocks.append(f"Likelihood-ratio test{qualifier(fits)}: {test._sentence()}.")
    if found.randomization_test is not None:
        blocks.append(
            f"The same statistic in an exact test: {found.randomization_test._sentence()}."
        )
    return blocks + disagreement


def _finds_effect(richer: RicherFit) -> bool | None:
    if richer.response is not None:
        return richer.response.latency is not None
    if richer.effect is None:
        return None
    if "drift_ratio" not in richer.effect.table.index:
        _, lower, upper = richer.effect.table.loc[GAIN]
        return not lower <= 0 <= upper
    _, lower, upper = richer.effect.table.loc["drift_ratio"]
    return not lower <= 1 <= upper


def _disagreement(found: Evidence, model: str, model_finds_effect: bool | None) -> list[Block]:
    test = found.model_free_test
    if test is None or not test._can_reject or model_finds_effect in (None, test.pvalue <= LEVEL):
        return []
    if model_finds_effect:
        text = f"{model} finds an effect, and the model-free test does not"
    else:
        text = f"the model-free test finds an effect, and {model} does not"
    return [Caution(f"The two disagree: {text}.")]


def _not_ruled_out(found: Evidence) -> str:
    """What "no effect seen" leaves open."""
    spec = found.model._spec
    covered = spec.design.describe_coverage(spec.rows)
    if not spec.design.offers("effect()"):
        return covered
    limits, ratio = _compatible_ratios(found)
    if limits is None or limits.isna().any():
        return f"{covered} No limits to the effect could be found, so it may be large."
    lower = number(limits["lower"], 3)
    upper = number(limits["upper"], 3)
    return f"{covered} They are compatible with any {ratio} from {lower} to {upper}."


def _compatible_ratios(found: Evidence) -> tuple[pd.Series | None, str]:
    """The most trustworthy limits that there are, and what they are of."""
    mark = qualifier(model_fits(found))
    if found.response is not None:
        table = found.response.table
        limits = {"lower": table["lower"].min(skipna=False), "upper": table["upper"].max()}
        return pd.Series(limits), f"drift ratio in some window{mark}"
    if found.model_free_test is not None and found.model_free_test.hazard_ratio is not None:
        return found.model_free_test.hazard_ratio, "hazard ratio"
    if found.model._spec.family.can_cure:
        if GAIN not in found._figures:
            return None, ""
        return pd.Series(found._figures[GAIN].reported._asdict()), f"restricted time gained{mark}"
    richer = found.richer
    has_ratio = richer is not None and richer.posterior.model._spec.family.has_one_drift_ratio
    if richer and richer.effect and richer.check.passed and has_ratio:
        return richer.effect.table.loc["drift_ratio"], "drift ratio, in the richer model,"
    if found.effect is not None:
        return found.effect.table.loc["drift_ratio"], f"drift ratio{mark}"
    if found.estimate is not None:
        return found.estimate._limits_of_drift_ratio(), f"drift ratio{mark}"
    return None, ""
