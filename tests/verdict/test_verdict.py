import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._api.internals import with_family
from bayes_hitting._verdict.intervention.wording import account_of
from bayes_hitting._verdict.richer import _promising
from bayes_hitting._verdict.verdict import Verdict, evidence_of

from ..conftest import frame, warnings_allowed

QUICK = {"draws": 200, "tune": 200, "random_seed": 1}


def words(result):
    if hasattr(result, "details"):
        result = result.details()
    return " ".join(str(result).split())


def step_stress(mu2):
    pairs = bh.HittingTimes.proportional(1, mu2, 1, 10).rvs_scheduled(np.full(80, 9.0), 1)
    return bh.Model(frame(pairs), design="scheduled", variance="proportional")


def test_a_false_effect_is_not_the_verdict(transplant_verdict, transplants):
    verdict, text = transplant_verdict, words(transplant_verdict)
    assert (verdict.conclusion, verdict.check.passed) == ("no_effect_seen", False)
    assert verdict.test.pvalue < 0.01
    assert str(verdict).startswith("Verdict: no effect of the intervention was seen")
    for part in (
        "Effect (unreliable",
        "Bayes factor (unreliable",
        "The two disagree",
        "may be spurious",
        "up to 1775",
        "hazard ratio from 0.579",
    ):
        assert part in text
        assert part in verdict.to_html()
    assert "evidence" not in text
    assert "background_share" not in verdict.posterior.priors

    assert verdict.richer.check.passed
    again = eval(verdict.richer.call, {"bh": bh, "data": transplants})
    assert repr(again) == repr(verdict.richer.posterior.model)
    record = json.loads(verdict.to_json())
    assert (record["conclusion"], record["richer"]["call"]) == (
        verdict.conclusion,
        verdict.richer.call,
    )
    assert record["test"]["pvalue"] == verdict.test.pvalue


def test_a_misfit_is_never_graded_as_evidence(transplant_verdict):
    for result in (
        transplant_verdict.bayes_factor,
        transplant_verdict.effect,
        transplant_verdict.test,
    ):
        assert "unreliable" in words(result)
        assert "background=True" in words(result)
        assert "evidence" not in words(result)


@pytest.mark.parametrize(("mu2", "conclusion"), [(3, "effect"), (1, "no_effect_seen")])
def test_a_model_that_fits_decides_where_no_other_test_can(mu2, conclusion):
    with warnings_allowed():
        verdict = step_stress(mu2).verdict(**QUICK)
    assert (verdict.conclusion, verdict.model_free_test, verdict.richer) == (conclusion, None, None)
    assert "one common step" in words(verdict)
    assert ("compatible with any restricted time gained" in words(verdict)) == (mu2 == 1)
    assert "unreliable" not in words(verdict)


def test_the_effect_in_words_has_its_limits_and_says_for_whom(pairs):
    model = bh.Model(pairs.assign(age=np.arange(len(pairs)) % 7), drift="age")
    lower, upper = model.mle().confint("profile").loc["drift_ratio"]
    text = words(model.verdict(method="mle", random_seed=1))
    assert "Effect: For covariates at their means or first levels. The drift is" in text
    assert f"({lower:.3g} to {upper:.3g}), with a 95% confidence interval" in text


def test_a_model_that_misfits_does_not(transplants):
    total = transplants.s + transplants.r.fillna(0)
    data = transplants.assign(s=total.clip(upper=30), r=(total - 30).where(total > 30))
    with warnings_allowed():
        verdict = bh.Model(data, design="scheduled", variance="proportional").verdict(method="mle")
    assert (verdict.conclusion, verdict.check.passed) == ("undecided", False)


def test_the_wrong_design_or_no_time_before_decides_nothing(pairs):
    with warnings_allowed():
        for s, reason in ((5.0, "stationary design"), (0.0, "cannot be estimated")):
            verdict = bh.Model(pairs.assign(s=s), variance="equal").verdict(method="mle")
            assert (verdict.conclusion, reason in verdict.sentence) == ("undecided", True)


def test_with_groups_and_one_step_the_bayes_factor_decides():
    data = step_stress(3)._spec.rows.table().assign(lot=pd.Series(["<b>", "x"] * 40))
    with warnings_allowed():
        model = bh.Model(data, design="scheduled", variance="proportional", groups="lot")
        verdict = model.verdict(random_seed=1)  # with fewer draws the chains often disagree
    assert (verdict.conclusion, verdict.test) == ("effect", None)
    assert "to 1 against the null" in verdict.sentence


def test_a_richer_model_that_disagrees_is_marked_too(transplant_verdict):
    assert "the richer model does not" not in words(transplant_verdict)
    significant = replace(transplant_verdict.model_free_test, pvalue=0.001)
    evidence = replace(evidence_of(transplant_verdict), model_free_test=significant)
    assert "the richer model does not" in words(Verdict(evidence, account_of(evidence)))


@pytest.mark.parametrize(
    ("settings", "ratios", "pvalue", "conclusion"),
    [
        ({"drift": "x"}, (1, 1), 0.001, "effect"),
        ({"effect": "x"}, (3, 0.5), 0.6, "undecided"),  # the arms' effects may cancel
        ({"effect": "x"}, (3, 0.5), 0.001, "effect"),
        ({}, (1, 1), 0.001, "effect"),
    ],
)
def test_the_model_free_test_yields_only_to_effects_that_cancel(
    settings, ratios, pvalue, conclusion, rng, monkeypatch
):
    x = np.arange(300) % 2
    law = bh.HittingTimes.proportional(1, np.take(ratios, x), 3, 10)
    data = frame(law.rvs_scheduled(rng.uniform(0, 12, 300), rng), x=x)
    with warnings_allowed():
        model = bh.Model(data, design="scheduled", variance="proportional", **settings)
        found = replace(model.model_free_test(), pvalue=pvalue)
        monkeypatch.setattr(model, "model_free_test", lambda **_: found)
        assert model.verdict(method="mle").conclusion == conclusion


def test_an_effect_that_a_covariate_masks_is_found(rng):
    """The frail are treated sooner, which offsets a benefit in the unadjusted test."""
    frail = np.arange(600) % 2
    law = bh.HittingTimes.proportional(1 + 2 * frail, 0.6 * (1 + 2 * frail), 0.6)
    data = frame(law.rvs_scheduled(rng.exponential(np.where(frail, 0.3, 1.5)), rng), frail=frail)
    model = bh.Model(data, design="scheduled", variance="proportional", drift="frail")
    verdict = model.verdict(method="mle")
    assert verdict.test.pvalue < 1e-4
    assert bh.Model(data[["s", "r"]], design="scheduled").model_free_test().pvalue > 0.05
    assert verdict.conclusion == "effect"


@pytest.mark.parametrize(("method", "n"), [("map", 300), ("mle", 20_001)])
def test_no_effect_seen_has_limits_without_a_profile(method, n, rng, monkeypatch):
    model = bh.Model(frame(bh.HittingTimes(1, 0.3, 1, 0.3).rvs(n, rng)), variance="proportional")
    found = replace(model.model_free_test(replicates=39), pvalue=0.5)
    monkeypatch.setattr(model, "model_free_test", lambda **_: found)
    limits = model.verdict(method=method, random_seed=1).figures.loc[
        "drift_ratio", ["lower", "upper"]
    ]
    profile = model.mle().confint("profile").loc["drift_ratio"]
    np.testing.assert_allclose(np.array(limits, dtype=float), profile, rtol=0.01)


def test_a_null_whose_chains_disagree_decides_nothing(monkeypatch):
    data = step_stress(3)._spec.rows.table().assign(lot=["a", "b"] * 40)
    model = bh.Model(data, design="scheduled", variance="proportional", groups="lot")
    only_the_model = property(lambda draws: draws.spec.family.changes_drift)
    monkeypatch.setattr("bayes_hitting._inference.mcmc.draws.Draws.are_usable", only_the_model)
    with warnings_allowed():
        verdict = model.verdict(**QUICK)
    assert verdict.bayes_factor.log_bf10 > 5
    assert (verdict.conclusion, "chains disagree" in verdict.sentence) == ("undecided", True)


def test_no_richer_model_is_sampled_unless_it_is_likely_to_win(transplant_verdict):
    """The transplants need a background, and with it nothing more."""
    own = transplant_verdict.richer.posterior
    spec = own.model._spec
    richer = [with_family(own.model, family) for family in spec.richer_families()]
    assert len(richer) == 2
    assert _promising(own, richer) == []
