"""Effects, predictions and fit checks."""

import numpy as np
import pytest
from scipy import integrate, optimize, stats

import bayes_hitting as bh

from . import reference
from .conftest import NAMES, TABLE_1, censor, doubts_allowed, frame, sample


def draws_of(posterior, every=1):
    return [posterior.idata.posterior[name].to_numpy().ravel()[::every] for name in NAMES]


def test_effect(posterior):
    mu1, var1, mu2, var2 = draws_of(posterior)
    distance = (10 + var1 / mu1) / 2
    expected = [
        mu2 / mu1,
        var2 / var1,
        distance / mu2,
        distance / mu1,
        distance / mu2 - distance / mu1,
    ]
    effect = posterior.effect(level=0.9)
    np.testing.assert_allclose(effect.table[:5], np.quantile(expected, [0.5, 0.05, 0.95], axis=1).T)
    assert effect.prob_drift_fell == 0
    assert "sooner" in repr(effect)
    assert "extrapolation" not in repr(effect)


def test_a_slowing_intervention_gains_time(pairs):
    effect = sample(bh.Model(pairs)).effect(level=1 - reference.P)
    assert effect.prob_drift_fell == 1
    assert (
        effect.table.loc["time_gained", "lower"]
        < 52 - 5.2
        < effect.table.loc["time_gained", "upper"]
    )
    assert "later" in repr(effect)


def test_prediction(posterior):
    mu1, var1, mu2, var2 = (x[:, None] for x in draws_of(posterior, every=4))
    result = posterior.predict(60, times=[0, 30, 80], quantiles=[0.05, 0.5])
    for arm, after in (("with", (mu2, var2)), ("without", (mu1, var1))):
        law = bh.HittingTimes(mu1, var1, *after, 10).after_given(60)
        for table, values in ((result.survival, law.sf([0, 30, 80])), (result.mean, law.mean())):
            np.testing.assert_allclose(
                table[arm], np.quantile(values, [0.5, 0.025, 0.975], axis=0).T
            )
        early = optimize.brentq(lambda r, law=law: np.median(law.sf(r)) - 0.95, 1, 100, xtol=1e-4)
        assert result.quantiles.loc[0.05, (arm, "median")] == pytest.approx(early, rel=1e-3)
    assert "5% quantile" in result._repr_html_()
    with pytest.warns(bh.ResultWarning, match="extrapolates"):
        posterior.predict(1000)
    with pytest.raises(bh.InputError, match="s must be"):
        posterior.predict(-1)


def test_the_motoneurone_misfits_and_the_check_says_where(check):
    assert not check.passed
    assert check.table.loc["R given S", "distance"] == pytest.approx(0.087, abs=0.002)
    assert "does not fit" in check.verdict
    assert "from 20 to 30" in check.verdict
    assert check.residuals["r_censored"].sum() == 1
    statistic = stats.kstest(check.residuals["s"], "uniform").statistic
    assert check.table.loc["S", "distance"] == pytest.approx(statistic)


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
@pytest.mark.slow
def test_data_from_the_model_pass_at_the_nominal_rate(design, rng):
    """`make calibration` runs the same at full size."""
    pvalues = []
    with doubts_allowed():
        for _ in range(60):
            if design == "stationary":
                data = censor(frame(TABLE_1.rvs(40, rng)), rng.exponential(200, 40))
            else:
                data = frame(TABLE_1.rvs_scheduled(rng.uniform(6, 12, 40), rng), event=1)
            posterior = sample(bh.Model(data, design=design), rng, draws=4, tune=1, chains=1)
            pvalues.append(posterior.check(replicates=39, random_seed=rng).table["pvalue"])
    for column in np.transpose(pvalues):
        reference.assert_uniform(column - rng.random(60) / 40)


def test_one_gross_outlier_is_named():
    data = frame(bh.HittingTimes(1, 0.4, 1, 0.4, 10).rvs(300, 1))
    data.loc[0, "s"] = 99
    model = bh.Model(data)
    check = sample(model).check()
    assert not check.passed
    assert "s = 99" in check.verdict
    assert "does not fit" in repr(model.likelihood_ratio_test())


@pytest.mark.parametrize("horizon", [20, 90, 1e5])
def test_restricted_means_in_the_stationary_design(motoneurone, horizon):
    with doubts_allowed():
        posterior = sample(motoneurone, draws=5, chains=1)
        table = posterior.effect(horizon=horizon).table
    mu1, var1, mu2, var2 = (x[:, None] for x in draws_of(posterior))
    times = np.linspace(0, min(horizon, 600), 201)
    for arm, after in (("with", (mu2, var2)), ("without", (mu1, var1))):
        areas = integrate.simpson(bh.HittingTimes(mu1, var1, *after, 10).after.sf(times), x=times)
        expected = np.quantile(areas, [0.5, 0.025, 0.975])
        np.testing.assert_allclose(table.loc[f"restricted_mean_{arm}"], expected, rtol=3e-3)


def test_restricted_means_on_real_lifetimes(transplant_verdict, transplants):
    posterior = transplant_verdict.richer.posterior
    effect, treated = posterior.effect(horizon=365), transplants.dropna()
    spec, logs = (
        posterior._draws.spec,
        posterior._draws.flat[::8] @ posterior._draws.spec.layout.loading,
    )
    mu1, var1, mu2, _, odds, rate, _ = np.exp(logs + spec.family.log_units).T[..., None, None]

    def lasting(age):
        return stats.invgauss.sf(age, var1 / mu1, scale=1 / var1) + odds * np.exp(-rate * age)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    ages, roots = treated.s.to_numpy()[:, None], (nodes + 1) / 2
    curves = lasting(ages + mu2 / mu1 * 365 * roots**2) / lasting(ages)
    expected = np.quantile((curves @ (365 * roots * weights)).mean(axis=1), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(effect.table.loc["restricted_mean_with"], expected, rtol=3e-3)
    assert "within the first 365" in effect._sentence

    usual = posterior.effect()
    assert usual.horizon < treated.r.max()
    assert f"within the first {usual.horizon:g}" in usual._sentence
    assert "rest on extrapolation" in usual._sentence
    with pytest.warns(bh.ResultWarning, match="rest on extrapolation"):
        posterior.predict(30)
    with pytest.warns(bh.ResultWarning, match="horizon extrapolates"):
        posterior.effect(horizon=5000)


def test_a_large_study_is_checked_against_smaller_ones_like_it(rng, monkeypatch):
    posterior = sample(bh.Model(frame(TABLE_1.rvs(1000, rng)), variance="proportional"))
    whole = posterior.check()
    monkeypatch.setattr("bayes_hitting._prediction.checks._ENOUGH_UNITS", 300)
    part = posterior.check()
    pvalues = whole.table["pvalue"]
    error = np.sqrt(2 * np.maximum(pvalues * (1 - pvalues), 0.01) / 399)
    assert (np.abs(part.table["pvalue"] - pvalues) < reference.Z * error).all()
    widths = [(x["upper"] - x["lower"]).mean() for x in (whole._curves["S"], part._curves["S"])]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
@pytest.mark.parametrize("squared_cv", [1, 4])
def test_restricted_means_reach_the_means_at_a_long_horizon(design, squared_cv, rng):
    law = bh.HittingTimes.proportional(1, 0.5, squared_cv)
    ages = rng.exponential(1, 400)
    pairs = law.rvs(400, rng) if design == "stationary" else law.rvs_scheduled(ages, rng)
    with doubts_allowed():
        model = bh.Model(frame(pairs), design=design, variance="proportional")
        table = sample(model, draws=100, chains=1).effect(horizon=1e4).table
    for arm in ("with", "without"):
        closed_form = table.loc[f"mean_time_{arm}"]
        np.testing.assert_allclose(table.loc[f"restricted_mean_{arm}"], closed_form, rtol=3e-3)
