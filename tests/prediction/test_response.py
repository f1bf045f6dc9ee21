"""A drift ratio that changes with time: given windows, the curve, and what follows their fits."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_hitting as bh

from .. import reference
from ..conftest import censor, frame, sample, warnings_allowed, warns
from ..processes import RESPONSES, responding_pairs, retimed

EDGES = [24, 30, 60]


@pytest.fixture(scope="module")
def windows():
    return bh.Model(bh.datasets.motoneurone(), response=EDGES, background=True)


@pytest.fixture(scope="module")
def windows_posterior(windows):
    with warnings_allowed():
        return sample(windows, draws=100, tune=200, chains=2)


@pytest.mark.parametrize("background", [False, True])
def test_windows_match_the_reference(background):
    fit = bh.Model(bh.datasets.motoneurone(), response=EDGES, background=background).mle()
    expected, table = reference.FITS["windows" + " background" * background], fit.response().table
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    np.testing.assert_allclose(table["estimate"], expected["ratios"], rtol=1e-4)
    assert list(table) == ["start", "end", "estimate", "lower", "upper"]
    assert (list(table["start"]), list(table["end"])) == ([0, *EDGES], [*EDGES, np.inf])
    assert table.eval("lower < estimate < upper").all()


@pytest.mark.parametrize("design", ["stationary", "scheduled", "conditional"])
def test_one_window_is_the_proportional_model(design, rng):
    law, x = bh.HittingTimes.proportional(1, 2, 0.2), np.arange(200) % 2
    draw = law.rvs_scheduled if design == "scheduled" else law.rvs_conditional
    pairs = law.rvs(200, rng) if design == "stationary" else draw(rng.uniform(0, 1.5, 200), rng)
    data = frame(pairs, x=x)
    data = data.assign(r=data.r.clip(upper=0.5), event=~(data.r > 0.5))
    settings = {"design": design, "effect": "x", "drift": "x"}
    clock = bh.Model(data, response=[], **settings).mle()
    plain = bh.Model(data, variance="proportional", **settings).mle()
    assert clock.loglik == pytest.approx(plain.loglik)
    ratio = plain.params["mu2"] / plain.params["mu1"]
    assert clock.params["drift_ratio[0:]"] == pytest.approx(ratio, rel=1e-4)


def test_the_nulls(windows):
    best = reference.FITS["windows background"]["loglik"]
    constant = windows.likelihood_ratio_test("constant_effect")
    gain = best - reference.FITS["background"]["loglik"]
    assert (constant.df, constant.statistic) == (3, pytest.approx(2 * gain, abs=1e-3))
    assert windows.likelihood_ratio_test().df == 4


def test_the_test_of_a_constant_effect_holds_its_level(rng):
    law = bh.HittingTimes.proportional(1, 2, 0.2)
    models = (bh.Model(frame(law.rvs(300, rng)), response=[0.1, 0.3]) for _ in range(100))
    reference.assert_uniform([x.likelihood_ratio_test("constant_effect").pvalue for x in models])


def test_a_window_with_no_event_is_a_boundary(rng):
    model = bh.Model(responding_pairs(200, ([0.2, 0.4], [1, 1e-12, 1]), rng), response=[0.21, 0.39])
    with warns("boundary", r"boundary for drift_ratio\[0.21:0.39\] \(zero\)"):
        row = model.mle().response().table.loc[1]
    assert row["estimate"] == row["lower"] == 0 < row["upper"] < 0.2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"response": [24, 250]}, "No row reaches the window that starts at 250"),
        ({"response": [30, 24]}, "must rise"),
        ({"response": [24, 24]}, "must rise"),
        ({"response": [0, 24]}, "starts at 0"),
        ({"response": [24, np.inf]}, "has no end"),
        ({"response": 24}, "a list"),
        ({"response": "Curve"}, "must be 'curve'"),
        ({"response": [pd.Timedelta(1)]}, "must not carry a unit"),
        ({"response": EDGES, "variance": "free"}, "speed of time"),
        ({"response": "curve", "variance": "equal"}, "speed of time"),
        ({"response": EDGES, "leak": 0.1}, "leak"),
    ],
)
def test_bad_settings(settings, message):
    with pytest.raises(bh.InputError, match=message):
        bh.Model(bh.datasets.motoneurone(), **settings)


def test_what_has_no_meaning_is_refused(curve, windows, posterior, mle):
    for call, message in (
        (curve.model.mle, "needs its prior"),
        (curve.model.likelihood_ratio_test, "needs its prior"),
        (lambda: windows.likelihood_ratio_test("equal_variance"), "ties the variances"),
        (lambda: posterior.model.likelihood_ratio_test("constant_effect"), "response="),
        (posterior.response, "response='curve'"),
        (mle.response, "response='curve'"),
    ):
        with pytest.raises(bh.InputError, match=message):
            call()


def test_the_law_against_paths_whose_drift_changes(rng):
    fit = bh.Model(bh.datasets.motoneurone(), response=EDGES).mle()
    law, (mu, var), age = fit.law(), fit.params[["mu1", "var1"]], 70.0
    x, crossed = reference.run_paths(np.zeros(4000), age, lambda x: mu, lambda x: var, 1, 0.5, rng)
    x, times = x[np.isinf(crossed)], []
    for start, end, ratio in fit.response().table[["start", "end", "estimate"]].to_numpy():
        process = (lambda x, a=ratio: a * mu, lambda x, a=ratio: a * var)
        x, crossed = reference.run_paths(x, end - start, *process, 1, 0.2, rng)
        times += list(start + crossed[np.isfinite(crossed)])
        x = x[np.isinf(crossed)]
    given = law.after_given(age)
    reference.assert_uniform(given.cdf(times))
    assert abs(given.mean() - np.mean(times)) < reference.Z * stats.sem(times)
    assert integrate.quad(given.pdf, 0, 45, points=EDGES[:2])[0] == pytest.approx(given.cdf(45))
    reference.assert_uniform(given.cdf(law.rvs_conditional(np.full(2000, age), rng)[:, 1]))
    drawn = law.rvs(20_000, rng)[:, 1]
    reference.assert_uniform(law.after.cdf(drawn))
    assert abs(law.after.var() - drawn.var()) < reference.Z * stats.sem((drawn - drawn.mean()) ** 2)
    data = bh.datasets.motoneurone()
    terms = np.where(data.event, law.logpdf(data.s, data.r), law.log_censored(data.s, data.r))
    assert terms.sum() == pytest.approx(fit.loglik)


def test_effects_and_predictions_against_the_law(windows_posterior):
    draws = windows_posterior._draws
    law = draws.spec.family.law(draws.spec.layout.base_logs(draws.flat))
    shares, table = [0.5, 0.025, 0.975], windows_posterior.effect().table
    means = law.after.mean()
    np.testing.assert_allclose(table.loc["mean_time_with"], np.quantile(means, shares), rtol=3e-3)
    ratios = np.quantile(law.before.mean() / means, shares)
    np.testing.assert_allclose(table.loc["drift_ratio"], ratios, rtol=3e-3)
    predicted, given = windows_posterior.predict(70, [27.0]), law.after_given(70)
    np.testing.assert_allclose(
        predicted.survival["with"].iloc[0], np.quantile(given.sf(27), shares)
    )
    median = predicted.quantiles.loc[0.5, ("with", "median")]
    assert np.median(given.cdf(median)) == pytest.approx(0.5, abs=0.005)


def test_given_windows_put_the_latency_on_an_edge(windows_posterior):
    response = windows_posterior.response()
    assert (response.latency["median"], response.duration["median"]) == (24, 6)
    assert windows_posterior.idata.posterior["drift_ratio"].sel(window="24:30").mean() > 5


def test_the_motoneurones_curve(curve, posterior):
    response = curve.response()
    table = response.table
    assert 21 < response.latency["lower"] < response.latency["upper"] < 27
    top = table.loc[table["median"].idxmax()]
    assert 25 <= top["start"] < top["end"] <= 30
    assert response.peak["median"] == top["median"] > 6
    assert 2 < response.duration["median"] < 8
    assert table.query("start >= 33 and end <= 55")["upper"].min() < 0.5
    assert curve._draws.loo()[0] - posterior._draws.loo()[0] > 250
    assert not curve.idata.sample_stats["diverging"].any()
    assert "drift_ratio[" not in repr(curve)


@pytest.mark.parametrize("name", ["delayed step", "dip"])
def test_a_known_response_is_recovered(name, rng):
    model = bh.Model(censor(responding_pairs(300, RESPONSES[name], rng), 1.2), response="curve")
    with warnings_allowed():
        response = sample(model, draws=300, tune=200, chains=2).response(level=0.999)
    assert response.latency["lower"] < 0.3 < response.latency["upper"] < 0.45
    if name == "dip":
        assert response.peak["upper"] < 1
        assert response.duration["lower"] < 0.3 < response.duration["upper"]
    else:
        assert (response.peak["lower"] > 1, response.duration["median"]) == (True, np.inf)


def test_compare_and_the_bayes_factor(rng):
    model = bh.Model(responding_pairs(100, RESPONSES["pulse"], rng), response=[0.3, 0.45])
    with warnings_allowed():
        table = bh.compare(model, draws=200, tune=200, chains=2, random_seed=1)
        factor = model.bayes_factor("constant_effect", draws=200, tune=200, random_seed=2)
    assert list(table.index) == ["free", "equal", "response", "proportional", "no_effect"]
    assert table["probability"].idxmax() == "response"
    gain = table.loc["response", "log_evidence"] - table.loc["proportional", "log_evidence"]
    error = np.linalg.norm([factor.se, *table["log_evidence_se"].iloc[2:4]])
    assert abs(factor.log_bf10 - gain) < reference.Z * error


def test_mantel_byar_does_not_overrule_a_response_that_it_cannot_see(rng, monkeypatch):
    life, due = rng.wald(1, 8, 300), rng.uniform(0, 1.2, 300)
    r = np.where(life > due, retimed(life - due, [0.1, 0.3], [2.6, 0.2, 1]), np.nan)
    data = pd.DataFrame({"s": np.minimum(life, due), "r": r})
    model = bh.Model(data, design="scheduled", response=[0.1, 0.3])
    found = replace(model.model_free_test(), pvalue=0.5)
    monkeypatch.setattr(model, "model_free_test", lambda **_: found)
    verdict = model.verdict(method="mle")
    assert verdict.conclusion == "undecided"
