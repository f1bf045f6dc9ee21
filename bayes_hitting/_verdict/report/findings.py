"""The first part of the full report: every result in a sentence."""

from ..._display import Advice, Block, Caution, Heading, blocks_of, qualifier
from ..._hypotheses.bayes_factor import describe_odds
from ..._hypotheses.likelihood_ratio import describe_likelihood_ratio
from ..._intervals import SIGNIFICANCE_LEVEL
from ..._nonparametric.restricted_means import GAIN
from ..._nonparametric.results import can_reject
from ..evidence import Evidence
from ..richer import Richer, RicherFit
from .account import Account
from .conclusion import sentence


def findings(found: Evidence, account: Account, richer: Richer) -> list[Block]:
    blocks: list[Block] = [Heading(f"Verdict: did {account.cause} change the process?")]
    blocks.append(sentence(found, account))
    if account.decision.conclusion == "no_effect_seen":
        covered = found.spec.design.wording.describe_coverage(found.spec.rows)
        blocks.append(f"{covered} {account.not_ruled_out}".rstrip())
    if account.preface:
        blocks.append(account.preface)
    if found.check is not None and found.check.passed:
        blocks.append(f"Fit check: {found.check.verdict}")
    elif found.check is not None:
        blocks.append(Caution(found.check.verdict))
    blocks += account.findings + _tests_of_the_model(found)
    if richer.fit is not None:
        blocks += blocks_of(richer.fit)
        blocks += _disagreement(found, "the richer model", _finds_effect(richer.fit))
    return [*blocks, *map(Advice, found.omissions), *richer.why_none]


def _tests_of_the_model(found: Evidence) -> list[Block]:
    fits = found.model_fits
    disagreement = _disagreement(found, "the model", found.facts.model_finds_effect)
    blocks: list[Block] = []
    if found.bayes_factor is not None:
        odds = describe_odds(found.bayes_factor, graded=fits and not disagreement)
        blocks.append(f"Bayes factor{qualifier(fits)}: {odds}.")
    for test in (found.test, found.bootstrap_test):
        if test is not None:
            blocks.append(
                f"Likelihood-ratio test{qualifier(fits)}: {describe_likelihood_ratio(test)}."
            )
    if found.randomization_test is not None:
        exact = describe_likelihood_ratio(found.randomization_test)
        blocks.append(f"The same statistic in an exact test: {exact}.")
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
        or not can_reject(test)
        or model_finds_effect in (None, test.pvalue <= SIGNIFICANCE_LEVEL)
    ):
        return []
    if model_finds_effect:
        text = f"{model} finds an effect, and the model-free test does not"
    else:
        text = f"the model-free test finds an effect, and {model} does not"
    return [Caution(f"The two disagree: {text}.")]
