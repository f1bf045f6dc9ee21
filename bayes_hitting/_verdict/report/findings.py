"""The first part of the full report: every result in a sentence."""

from ..._display import Advice, Block, Caution, Heading, listed, qualifier
from ..._hypotheses.bayes_factor import describe_odds
from ..._hypotheses.likelihood_ratio import describe_likelihood_ratio
from ..._intervals import SIGNIFICANCE_LEVEL
from ..._nonparametric.results import can_reject
from ..evidence import Evidence
from .account import Account
from .conclusion import sentence


def findings(found: Evidence, account: Account) -> list[Block]:
    blocks: list[Block] = [Heading(f"Verdict: did {account.cause} change the process?")]
    blocks.append(sentence(found, account))
    if account.decision.conclusion == "no_effect_seen":
        covered = found.spec.design.wording.describe_coverage(found.spec.rows)
        blocks.append(f"{covered} {account.not_ruled_out}".rstrip())
    if account.preface:
        blocks.append(account.preface)
    if found.check is not None and found.check.passed and found.disputed:
        disputed = listed([name.replace("_", " ") for name in found.disputed])
        blocks.append(Caution(f"The model does not fit: the data contradict it on {disputed}."))
    elif found.check is not None and found.check.passed:
        blocks.append(f"Fit check: {found.check.verdict}")
    elif found.check is not None:
        blocks.append(Caution(found.check.verdict))
    blocks += account.findings + _tests_of_the_model(found)
    return [*blocks, *map(Advice, found.omissions)]


def _tests_of_the_model(found: Evidence) -> list[Block]:
    fits = found.model_fits
    disagreement = _disagreement(found)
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


def _disagreement(found: Evidence) -> list[Block]:
    model_finds_effect = found.facts.model_finds_effect
    test = found.model_free_test
    if (
        test is None
        or not can_reject(test)
        or model_finds_effect in (None, test.pvalue <= SIGNIFICANCE_LEVEL)
    ):
        return []
    if model_finds_effect:
        text = "the model finds an effect, and the model-free test does not"
    else:
        text = "the model-free test finds an effect, and the model does not"
    return [Caution(f"The two disagree: {text}.")]
