import json
import pickle
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._warnings import says_misfit

from ..conftest import frame, warnings_allowed

QUICK = {"draws": 200, "tune": 200, "random_seed": 1}


def step_stress(mu2):
    pairs = bh.HittingTimes.proportional(1, mu2, 1, 10).rvs_scheduled(np.full(80, 9.0), 1)
    return bh.Model(frame(pairs), design="scheduled", variance="proportional")


def test_a_false_effect_is_not_the_verdict(transplant_verdict):
    verdict = transplant_verdict
    assert (verdict.conclusion, verdict.check.passed) == ("no_effect_seen", False)
    assert verdict.test.pvalue < 0.01
    assert not verdict.figures.reliable["drift_ratio"]
    for result in (verdict.bayes_factor, verdict.effect, verdict.test):
        assert says_misfit(result.warnings)
    record = json.loads(verdict.to_json())
    assert (record["conclusion"], record["test"]["pvalue"]) == (
        verdict.conclusion,
        verdict.test.pvalue,
    )


def test_no_report_starts_a_sampler(transplant_verdict, monkeypatch):
    monkeypatch.delattr("nutpie.sample")
    verdict = pickle.loads(pickle.dumps(transplant_verdict))
    assert verdict.figures.equals(transplant_verdict.figures)
    assert all([verdict.details(), verdict.to_json(), verdict.to_html()])


def test_the_advice_after_a_misfit_runs_as_it_is_printed(transplants):
    data = transplants.rename(columns={"s": "wait"}).assign(x=np.arange(len(transplants)) % 3)
    with warnings_allowed():
        model = bh.Model(data, "wait", design="scheduled", variance="equal", drift="x + I(x**2)")
        code = re.search(r"(?s)bh.compare.*\n}\)", str(model.verdict(method="mle")))[0]
        table = eval(
            code.replace("sample()", "sample(100, random_seed=1)"), {"bh": bh, "data": data}
        )
    assert list(table.index) == ["yours", "background", "cure", "curve"]
    assert table.elpd_loo["background"] > table.elpd_loo["yours"] + 10
    assert table["drift[x]"].notna().all()


@pytest.mark.parametrize(("mu2", "conclusion"), [(3, "effect"), (1, "no_effect_seen")])
def test_a_model_that_fits_decides_where_no_other_test_can(mu2, conclusion):
    with warnings_allowed():
        verdict = step_stress(mu2).verdict(**QUICK)
    assert (verdict.conclusion, verdict.model_free_test) == (conclusion, None)
    assert verdict.figures.reliable.all()


def test_a_model_that_misfits_does_not(rng):
    total = np.where(np.arange(200) % 2, rng.normal(20, 1, 200), rng.normal(60, 3, 200))
    data = {"s": np.minimum(total, 30), "r": np.where(total > 30, total - 30, np.nan)}
    with warnings_allowed():
        verdict = bh.Model(data, design="scheduled", variance="proportional").verdict(method="mle")
    assert (verdict.conclusion, verdict.check.passed) == ("undecided", False)


def test_the_wrong_design_or_no_time_before_decides_nothing(pairs):
    with warnings_allowed():
        for s, reason in ((5.0, "stationary design"), (0.0, "cannot be estimated")):
            verdict = bh.Model(pairs.assign(s=s), variance="equal", design="stationary").verdict(
                method="mle"
            )
            assert (verdict.conclusion, reason in verdict.sentence) == ("undecided", True)


def test_with_groups_and_one_step_the_bayes_factor_decides():
    data = step_stress(3)._spec.rows.table().assign(lot=pd.Series(["<b>", "x"] * 40))
    with warnings_allowed():
        model = bh.Model(data, design="scheduled", variance="proportional", groups="lot")
        verdict = model.verdict(random_seed=1)  # with fewer draws the chains often disagree
    assert (verdict.conclusion, verdict.test) == ("effect", None)
    assert verdict.bayes_factor.log_bf10 > np.log(10)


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
    assert verdict.conclusion == "undecided"
