"""The decision against the table in docs/guides/results.md, row by row. Nothing is fitted."""

import math
from dataclasses import replace
from pathlib import Path

import pytest

from bayes_hitting._nonparametric.results import BlindSpot
from bayes_hitting._verdict.decision import Facts, decide, rests_on_the_model

# Here only the last row applies. Each case changes what its own row speaks of.
BY_BAYES_FACTOR = Facts(
    has_null=True,
    can_compare=True,
    suits_design=True,
    model_free_pvalue=None,
    blind_spots=BlindSpot.NONE,
    model_fits=True,
    likelihood_ratio_pvalue=None,
    log_bayes_factor=math.log(100),
)


def pvalues_of(model_free, model, blind_spots=BlindSpot.NONE, **others):
    pvalues = {"model_free_pvalue": model_free, "likelihood_ratio_pvalue": model}
    return {**pvalues, "blind_spots": blind_spots, **others}


COMMON, CANCELLING = BlindSpot.COMMON_CHANGE, BlindSpot.CANCELLING_EFFECTS
BRIEF = BlindSpot.BRIEF_RESPONSE
# By how each row of the table starts: the facts, the conclusion, and its basis.
ROWS = {
    "there is nothing to test": [
        (pvalues_of(0.001, 0.001, has_null=False), "undecided", "NOTHING_TO_TEST"),
        (pvalues_of(0.001, 0.001, can_compare=False), "undecided", "NOTHING_SEEN_BEFORE"),
    ],
    "the data [do not look like the design]": [
        (pvalues_of(0.001, 0.5, suits_design=False), "undecided", "WRONG_DESIGN"),
    ],
    "the model-free test finds no effect, but": [
        (pvalues_of(0.5, 0.001, CANCELLING), "undecided", "EFFECTS_MAY_CANCEL"),
        (pvalues_of(0.5, 0.001, COMMON), "undecided", "MAY_BE_COMMON"),
        (pvalues_of(0.5, 0.001, BRIEF), "undecided", "MAY_BE_BRIEF"),
        (pvalues_of(0.5, None, BRIEF), "undecided", "MAY_BE_BRIEF"),
    ],
    "there is a [model-free test]": [
        (pvalues_of(0.05, 0.9, model_fits=False), "effect", "MODEL_FREE_TEST"),
        (pvalues_of(0.051, 1e-9), "no_effect_seen", "MODEL_FREE_TEST"),
        (pvalues_of(0.001, 0.9, CANCELLING | BRIEF), "effect", "MODEL_FREE_TEST"),
        (pvalues_of(0.5, 0.5, COMMON), "no_effect_seen", "MODEL_FREE_TEST"),
        (
            pvalues_of(0.5, 0.001, ~BlindSpot.NONE, model_fits=False),
            "no_effect_seen",
            "MODEL_FREE_TEST",
        ),
        (
            pvalues_of(0.001, math.nan, COMMON, log_bayes_factor=None),
            "effect",
            "MODEL_FREE_TEST",
        ),
    ],
    "the model does not fit": [
        (pvalues_of(None, 1e-9, model_fits=False), "undecided", "MISFIT"),
        (pvalues_of(None, None, model_fits=False), "undecided", "MISFIT"),
    ],
    "a maximum-likelihood fit did not converge": [
        (pvalues_of(None, math.nan), "undecided", "FAILED_FIT"),
    ],
    "only some of the lifetime distributions": [
        (
            pvalues_of(None, 0.2, another_distribution_finds_effect=True),
            "undecided",
            "DISTRIBUTIONS_DIFFER",
        ),
    ],
    "there are no groups and no curve": [
        (
            pvalues_of(None, 0.04, another_distribution_finds_effect=True),
            "effect",
            "LIKELIHOOD_RATIO_TEST",
        ),
        (pvalues_of(None, 0.05, log_bayes_factor=None), "effect", "LIKELIHOOD_RATIO_TEST"),
        (pvalues_of(None, 0.051), "no_effect_seen", "LIKELIHOOD_RATIO_TEST"),
    ],
    "the chains of the model or of the null disagree": [
        ({"log_bayes_factor": None}, "undecided", "CHAINS_DISAGREE"),
    ],
    "there are groups, or a curve": [
        ({"log_bayes_factor": math.log(10)}, "effect", "BAYES_FACTOR"),
        ({"log_bayes_factor": math.log(9.9)}, "undecided", "BAYES_FACTOR"),
        ({"log_bayes_factor": math.log(3)}, "undecided", "BAYES_FACTOR"),
        ({"log_bayes_factor": math.log(2.9)}, "no_effect_seen", "BAYES_FACTOR"),
    ],
}
CASES = [(row, *case) for row, cases in ROWS.items() for case in cases]


def table_in_the_manual():
    page = (Path(__file__).parents[2] / "docs" / "guides" / "results.md").read_text(
        encoding="utf-8"
    )
    lines = page.partition("| If | The conclusion is |\n|---|---|\n")[2].partition("\n\n")[0]
    return [line.strip("| ").split(" | ") for line in lines.splitlines()]


def test_the_cases_follow_the_manual_row_for_row():
    for (start, cases), (condition, stated) in zip(
        ROWS.items(), table_in_the_manual(), strict=True
    ):
        assert condition.startswith(start)
        named = {
            name for name in ("effect", "no_effect_seen", "undecided") if f"`{name}`" in stated
        }
        assert {conclusion for _, conclusion, _ in cases} == named


@pytest.mark.parametrize(("row", "facts", "conclusion", "basis"), CASES)
def test_each_row(row, facts, conclusion, basis):
    facts = replace(BY_BAYES_FACTOR, **facts)
    decision = decide(facts)
    assert (decision.conclusion, decision.basis.name) == (conclusion, basis)
    first_that_needs_it = list(ROWS).index("the model does not fit")
    assert rests_on_the_model(facts) == (list(ROWS).index(row) >= first_that_needs_it)
