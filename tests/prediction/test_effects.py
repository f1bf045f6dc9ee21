"""Effects, predictions and fit checks."""

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._prediction.effects import mean_times

from .. import reference
from ..conftest import NAMES, TABLE_1, frame, sample, warnings_allowed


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
