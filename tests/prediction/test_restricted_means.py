import numpy as np
import pytest
from scipy import integrate, stats

import bayes_hitting as bh

from ..conftest import NAMES, frame, of_kind, sample, warnings_allowed, warns


def draws_of(posterior, every=1):
    return [posterior.idata.posterior[name].to_numpy().ravel()[::every] for name in NAMES]


@pytest.mark.parametrize("horizon", [20, 90, 1e5])
def test_restricted_means_in_the_stationary_design(motoneurone, horizon):
    with warnings_allowed():
        posterior = sample(motoneurone, draws=5, chains=1)
        table = posterior.effect(horizon=horizon).table
    mu1, var1, mu2, var2 = (x[:, None] for x in draws_of(posterior))
    times = np.linspace(0, min(horizon, 600), 201)
    for arm, after in (("with", (mu2, var2)), ("without", (mu1, var1))):
        areas = integrate.simpson(bh.HittingTimes(mu1, var1, *after, 10).after.sf(times), x=times)
        expected = np.quantile(areas, [0.5, 0.025, 0.975])
        np.testing.assert_allclose(table.loc[f"restricted_mean_{arm}"], expected, rtol=3e-3)


def test_restricted_means_on_real_lifetimes(transplants_with_background, transplants):
    posterior = transplants_with_background
    effect, treated = posterior.effect(horizon=365), transplants.dropna()
    spec, logs = (
        posterior._draws.spec,
        posterior._draws.flat @ posterior._draws.spec.layout.loading,
    )
    mu1, var1, mu2, _, odds, rate, _ = np.exp(logs + spec.family.log_units).T[..., None, None]

    def lasting(age):
        return stats.invgauss.sf(age, var1 / mu1, scale=1 / var1) + odds * np.exp(-rate * age)

    nodes, weights = np.polynomial.legendre.leggauss(24)
    ages, roots = treated.s.to_numpy()[:, None], (nodes + 1) / 2
    curves = lasting(ages + mu2 / mu1 * 365 * roots**2) / lasting(ages)
    expected = np.quantile((curves @ (365 * roots * weights)).mean(axis=1), [0.5, 0.025, 0.975])
    np.testing.assert_allclose(effect.table.loc["restricted_mean_with"], expected, rtol=3e-3)

    usual = posterior.effect()
    assert usual.horizon < treated.r.max()
    assert "rest on extrapolation" in usual._sentence
    with warns("extrapolation"):
        posterior.predict(30, times=[5000])
    assert not of_kind("extrapolation", posterior.predict(30, times=[365]))
    with warns("extrapolation"):
        posterior.effect(horizon=5000)


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
@pytest.mark.parametrize("squared_cv", [1, 4])
def test_restricted_means_reach_the_means_at_a_long_horizon(design, squared_cv, rng):
    law = bh.HittingTimes.proportional(1, 0.5, squared_cv)
    ages = rng.exponential(1, 400)
    pairs = law.rvs(400, rng) if design == "stationary" else law.rvs_scheduled(ages, rng)
    with warnings_allowed():
        model = bh.Model(frame(pairs), design=design, variance="proportional")
        table = sample(model, draws=100, chains=1).effect(horizon=1e4).table
    for arm in ("with", "without"):
        closed_form = table.loc[f"mean_time_{arm}"]
        np.testing.assert_allclose(table.loc[f"restricted_mean_{arm}"], closed_form, rtol=3e-3)
