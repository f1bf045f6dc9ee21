"""The third step: put the decision, and the evidence behind it, into words."""

from ..._api.estimate import Estimate
from ..._display import Block, Caution, Heading, number, percent, qualifier
from ..._nonparametric.hazard_ratios import HAZARD_RATIO, name_of_hazard_ratio
from ..._nonparametric.restricted_means import GAIN
from ..._nonparametric.results import DEFAULT_LEVEL, SIGNIFICANCE_LEVEL
from ..._prediction.target import Target
from ..._specification.covariates import bare_name, plain_name
from ..._specification.nulls import coefficients_of
from ..decision import Basis, Decision
from ..evidence import (
    Evidence,
    deciding_test,
    facts_of,
    model_fits,
    model_is_reliable,
    use_conditions,
)
from ..life_test import wording as life_wording
from ..richer import Richer, RicherFit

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
    Basis.NOTHING_SEEN_BEFORE: "nothing was seen before it, so its effect cannot be estimated",
    Basis.WRONG_DESIGN: "they do not look like the {design} design, on which every test rests",
    Basis.MISFIT: "no model-free test can decide, and the model does not fit",
    Basis.FAILED_FIT: "no model-free test can decide, and a fit did not converge",
    Basis.CHAINS_DISAGREE: "no model-free test can decide, and the sampler's chains disagree",
}
_PASSES = "in a model that passes its fit check"


def sentence(found: Evidence, decision: Decision) -> str:
    lead = conclusion_in_words(found, decision)
    return f"{lead[0].upper()}{lead[1:]}: {reason(found, decision.basis)}."


def conclusion_in_words(found: Evidence, decision: Decision) -> str:
    if decision.conclusion == "undecided":
        return f"these data leave it undecided whether {_cause(found)} had an effect"
    if decision.conclusion == "no_effect_seen":
        return f"no effect of {_cause(found)} was seen"
    design = found.model._spec.design
    if not design.has_intervention:
        return _association(found)
    direction = _direction(found)
    if design.shows_cause:
        return ": ".join(filter(None, ["the intervention had an effect", direction]))
    if direction:
        return f"{direction} with the intervention than without it"
    return "the timing of events differed with the intervention"


def _direction(found: Evidence) -> str:
    """By Cox's hazard ratio, or else by a time gained whose interval leaves no doubt."""
    if (ratio := found._figures.get(HAZARD_RATIO)) is not None:
        is_later = ratio.reported.estimate < 1
    elif (gain := found._figures.get(GAIN)) and gain.is_reliable and gain.reported.excludes(0):
        is_later = gain.reported.estimate > 0
    else:
        return ""
    return f"events came {'later' if is_later else 'sooner'}"


def tested_coefficients(found: Evidence) -> list[str]:
    """Return the bare names of the coefficients that segments are tested for."""
    spec = found.model._spec
    if found._term is None:
        return [bare_name(name) for name in spec.layout.coefficients]
    return [bare_name(name) for name in coefficients_of(spec, found._term)]


def _association(found: Evidence) -> str:
    if use_conditions(found) is not None:
        return f"the life depends on {_cause(found)}"
    name, *others = tested_coefficients(found)
    ratio = found._figures.get(name_of_hazard_ratio(name))
    if others or ratio is None:
        return f"the hazard was associated with {_cause(found)}"
    return f"the hazard {'fell' if ratio.reported.estimate < 1 else 'rose'} with {plain_name(name)}"


def _cause(found: Evidence) -> str:
    if found._term is not None:
        return f"the term {found._term}"
    if use_conditions(found) is not None:
        return "the stress"
    return found.model._spec.design.words.cause


def reason(found: Evidence, basis: Basis, is_brief: bool = False) -> str:
    """A brief one leaves out the hazard ratio."""
    if basis in _OBSTACLES:
        return _OBSTACLES[basis].format(design=found.model._spec.design.name)
    if basis is Basis.DISTRIBUTIONS_DIFFER:
        finding = " or ".join(found._finding_effect)
        return (
            f"an effect is seen with the {finding} distribution, but not with every one that fits"
        )
    if basis is Basis.BAYES_FACTOR:
        assert found.bayes_factor is not None
        return f"the data are {found.bayes_factor._sentence()}, {_PASSES}"
    if basis is Basis.LIKELIHOOD_RATIO_TEST:
        test = deciding_test(found)
        assert test is not None
        if found._rival:
            return f"{test._sentence()}, with the {found._rival} distribution"
        return f"{test._sentence()}, {_PASSES}"
    assert found.model_free_test is not None
    is_at_level = found._level == DEFAULT_LEVEL  # as the test's own hazard ratio is
    by_test = found.model_free_test._sentence(with_hazard_ratio=is_at_level and not is_brief)
    if basis in _BLIND_SPOTS:
        return f"{by_test}; but {_BLIND_SPOTS[basis]}"
    return by_test


def summary(found: Evidence, decision: Decision, richer: Richer) -> list[Block]:
    """Every result in a sentence."""
    blocks: list[Block] = [Heading(f"Verdict: did {_cause(found)} change the process?")]
    blocks.append(sentence(found, decision))
    if decision.conclusion == "no_effect_seen":
        blocks.append(_not_ruled_out(found))
    if found._distributions is not None:
        own = found._distributions.own.name
        blocks.append(f"Below, 'the model' is the one that was given, with the {own} distribution.")
    if found.check is not None and found.check.passed:
        blocks.append(f"Fit check: {found.check.verdict}")
    elif found.check is not None:
        blocks.append(Caution(found.check.verdict))
    blocks += _size_of_effect(found)
    if found._distributions is not None:
        blocks += life_wording.sentences(found._distributions)
    blocks += _tests_of_the_model(found)
    if richer.fit is not None:
        blocks += richer.fit._blocks()
        blocks += _disagreement(found, "the richer model", _finds_effect(richer.fit))
    return [*blocks, *found._omissions, *richer.why_none]


def _size_of_effect(found: Evidence) -> list[Block]:
    spec = found.model._spec
    fits = model_is_reliable(found)
    blocks: list[Block] = []
    if found.response is not None:
        blocks.append(f"Response{qualifier(fits)}: {found.response._sentence}")
        if not spec.family.is_curve:
            blocks.append(found.response.table)
    effect = ""
    if found.effect is not None:
        effect = found.effect._sentence
    elif found.estimate is not None and found.response is None and spec.design.offers("effect()"):
        effect = _estimated_effect(found, found.estimate)
    if effect:
        blocks.append(" ".join([f"Effect{qualifier(fits)}:", *Target().describe(spec), effect]))
    return blocks


def _estimated_effect(found: Evidence, estimate: Estimate) -> str:
    fit = estimate._fit
    if not fit.converged:
        return ""
    if not fit.spec.sees_effect:
        return "It cannot be estimated, as s is 0 in every row."
    if fit.spec.family.can_cure:
        return "The table of figures has the time gained. For the shares cured, sample()."
    if "drift_ratio" not in found._figures:
        return "There is no single estimate; see the interval of drift_ratio."
    ratio = found._figures["drift_ratio"].reported
    kind = "confidence" if fit.density is None else "approximate credible"
    return (
        f"The drift is multiplied by {ratio.in_words()}, with a {percent(found._level)} {kind} "
        "interval."
    )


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
    if (
        test is None
        or not test._can_reject
        or model_finds_effect in (None, test.pvalue <= SIGNIFICANCE_LEVEL)
    ):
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
    for name in (HAZARD_RATIO, GAIN):
        if (figure := found._figures.get(name)) is not None and figure.reported.has_interval:
            _, lower, upper = (number(value, 3) for value in figure.reported)
            what = name.replace("_", " ") + qualifier(figure.is_reliable)
            return f"{covered} They are compatible with any {what} from {lower} to {upper}."
    if found.response is not None:
        return f"{covered} The response's table shows which effects are compatible with them."
    return f"{covered} No limits to the effect could be found, so it may be large."
