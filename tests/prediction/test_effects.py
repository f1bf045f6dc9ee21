"""Effects, predictions and fit checks."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._prediction.populations import mean_times

from .. import reference
from ..conftest import NAMES, TABLE_1, frame, sample, warnings_allowed, warns


@pytest.mark.parametrize("design", ["stationary", "scheduled", "conditional"])
def test_with_nothing_seen_before_there_is_no_effect_to_report(design):
    data = frame(TABLE_1.rvs_conditional(np.zeros(40), 1), arm=[0, 1] * 20)
    with warnings_allowed():
        model = bh.Model(data, design=design, variance="proportional", effect="arm")
        posterior = sample(model, draws=100)
        results = [model.likelihood_ratio_test(), model.bayes_factor(draws=100), posterior.effect()]
        assert all("cannot be estimated" in " ".join(repr(x).split()) for x in results)
        assert np.isnan([results[0].pvalue, results[1].log_bf10, results[2].prob_drift_fell]).all()
        assert list(results[2].table.dropna().index) == ["mean_time_with", "restricted_mean_with"]
        assert pd.isna(posterior.predict(0).mean["without"]).all(axis=None)
        assert np.isfinite(model.bayes_factor(term="arm", draws=100).log_bf10)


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


def test_mean_times_over_many_ages_are_those_at_each_age(transplants_with_background):
    draws = transplants_with_background._draws
    logs, ages = draws.spec.layout.base_logs(draws.thinned(20)), np.linspace(0, 40, 300) ** 2
    each = draws.spec.family.law(logs[:, None]).after_given(ages).mean()
    np.testing.assert_allclose(mean_times(draws.spec, logs, ages), each.mean(axis=1), rtol=1e-4)


def test_the_effect_is_averaged_over_the_treated_units(rng):
    x = rng.normal(size=400)
    speed = np.exp(x)
    ratio = 0.6 * np.exp(0.3 * x)
    law = bh.HittingTimes(speed, speed / 2, speed * ratio, speed * ratio / 2)
    table = frame(law.rvs_scheduled(rng.uniform(0, 0.8, 400), rng)).assign(x=x)
    model = bh.Model(table, design="scheduled", variance="proportional", drift="x", effect="x")
    with warnings_allowed():  # of so few draws
        posterior = sample(model, draws=100)
    effect = posterior.effect(horizon=2)

    treated = table.dropna()
    centred = (treated.x - x.mean()).to_numpy()
    draw = {name: x.values.reshape(-1, 1) for name, x in posterior.idata.posterior.items()}
    mu1 = draw["mu1"] * np.exp(draw["drift[x]"] * centred)
    ratios = draw["drift_ratio"] * np.exp(draw["effect[x]"] * centred)
    # The time left under a faster clock is that without it, divided by the speed.
    left = bh.HittingTimes(mu1, draw["k"] * mu1, mu1, draw["k"] * mu1).after_given(treated.s)
    nodes, weights = np.polynomial.legendre.leggauss(24)
    expected = {
        "drift_ratio": np.exp(np.log(ratios).mean(axis=1)),
        "mean_time_with": (left.mean() / ratios).mean(axis=1),
        "restricted_mean_with": sum(
            weight * untreated_survival(mu1, draw["k"], treated.s.to_numpy(), ratios * (1 + node))
            for node, weight in zip(nodes, weights, strict=True)
        ).mean(axis=1),
    }
    for name, values in expected.items():
        errors = effect.draws[name].to_numpy().ravel() - values
        assert np.abs(errors).mean() < 0.1 * values.std()
    one = posterior.effect(horizon=2, at={"x": x.mean()})
    np.testing.assert_allclose(one.draws["drift_ratio"].values.ravel(), draw["drift_ratio"][:, 0])
    with warns("extrapolation", "'x'"):
        posterior.effect(at={"x": 10})


def untreated_survival(mu, k, s, r):
    life = stats.invgauss(k, scale=1 / (k * mu))
    return life.sf(s + r) / life.sf(s)
