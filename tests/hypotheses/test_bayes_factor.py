import numpy as np
import preliz as pz
import pytest
from scipy import special, stats

import bayes_hitting as bh
from bayes_hitting._hypotheses.bayes_factor import describe_odds
from bayes_hitting._inference.mcmc.sampling import draw_by_nuts

from .. import reference
from ..conftest import frame, sample, warnings_allowed, warns

EVIDENCE = {name: fit.get("log_evidence") for name, fit in reference.FITS.items()}


@pytest.fixture(scope="module")
def slight():
    return frame(bh.HittingTimes(1, 0.8, 1.1, 0.8, 10).rvs(60, 1))


def test_evidence_for_equal_drifts_and_in_other_units(motoneurone):
    factor = motoneurone.bayes_factor("equal_drift", random_seed=1)
    assert factor.log_evidence == pytest.approx(EVIDENCE["free"], abs=0.05)
    assert factor.log_evidence_null == pytest.approx(EVIDENCE["equal_drift"], abs=0.05)
    scaled = bh.Model(bh.datasets.motoneurone() * [1e6, 1e6, 1], threshold=0.01)
    other = scaled.bayes_factor("equal_drift", random_seed=2)
    assert abs(other.log_bf10 - factor.log_bf10) < reference.Z * np.hypot(other.se, factor.se)
    assert list(factor.priors_null.index) == ["mu1", "var1", "var2"]


@pytest.mark.slow
def test_evidence_under_a_users_prior_by_quadrature(slight):
    priors = {"mu1": pz.Uniform(0.5, 1.5), "var1": pz.Gamma(2, 2)}
    model = bh.Model(slight, variance="equal", threshold=10, priors=priors)
    factor = model.bayes_factor(random_seed=1)
    axes = np.linspace(0.7, 1.4, 36), np.linspace(0.1, 2.5, 41), np.linspace(0.7, 1.6, 36)
    mu1, var, mu2 = (x[..., None] for x in np.meshgrid(*axes, indexing="ij", sparse=True))
    steps = [axis[1] - axis[0] for axis in axes]

    def log_joint(mu2):
        likelihood = bh.HittingTimes(mu1, var, mu2, var, 10).logpdf(slight.s, slight.r)
        return likelihood.sum(-1, keepdims=True) + stats.gamma.logpdf(var, 2, scale=0.5)

    full = (
        special.logsumexp(log_joint(mu2) + stats.lognorm.logpdf(mu2, 1, scale=mu1))
        + np.log(steps).sum()
    )
    null = special.logsumexp(log_joint(mu1)) + np.log(steps[:2]).sum()
    assert abs(factor.log_evidence - full) < reference.Z * factor.se
    assert abs(factor.log_evidence_null - null) < reference.Z * factor.se


def test_savage_dickey_ratio_and_the_curve(slight):
    model = bh.Model(slight, variance="equal")
    draws = sample(model, draws=10_000).idata.posterior
    effect = np.log(draws["mu2"] / draws["mu1"]).to_numpy()
    near = (np.abs(effect) < 0.01).reshape(40, -1).mean(axis=1) / 0.02  # batch means
    ratio, ratio_se = stats.norm.logpdf(0) - np.log(near.mean()), stats.sem(near) / near.mean()
    curve = model.bayes_factor_curve(widths=[1, 0.1], random_seed=1)
    assert abs(curve.loc[1, "log_bf10"] - ratio) < reference.Z * np.hypot(
        ratio_se, curve.loc[1, "se"]
    )
    weights = (
        (stats.norm.pdf(effect, scale=0.1) / stats.norm.pdf(effect)).reshape(40, -1).mean(axis=1)
    )
    change_se = np.linalg.norm([stats.sem(weights) / weights.mean(), *curve["se"]])
    assert abs(curve["log_bf10"].diff().iloc[1] - np.log(weights.mean())) < reference.Z * change_se
    with pytest.raises(bh.InputError, match="your own for 'mu2'"):
        bh.Model(slight, priors={"mu2": pz.Gamma(2, 2)}).bayes_factor_curve()


@pytest.mark.slow
def test_the_stated_error_matches_the_spread_of_repeated_runs(slight):
    model = bh.Model(slight, variance="equal")
    with warnings_allowed():
        runs = [
            model.bayes_factor(random_seed=seed, chains=2, draws=400, tune=100)
            for seed in range(40)
        ]
    scaled = (
        39 * np.var([run.log_bf10 for run in runs], ddof=1) / np.mean([run.se**2 for run in runs])
    )
    assert stats.chi2.ppf(reference.P / 2, 39) < scaled < stats.chi2.isf(reference.P / 2, 39)


def test_chains_that_disagree_give_no_grade_of_evidence(motoneurone, monkeypatch):
    def stuck(*given):
        points, statistics = draw_by_nuts(*given)
        return np.zeros_like(points), statistics

    with monkeypatch.context() as patch:
        patch.setattr("bayes_hitting._inference.mcmc.draws.draw_by_nuts", stuck)
        with pytest.raises(bh.InputError, match="hardly moved"):
            motoneurone.bayes_factor(draws=50, random_seed=1)
    monkeypatch.setattr("bayes_hitting._compat.rhat", lambda draws: 1.2)
    with warns("r_hat"):
        assert "which is" not in describe_odds(motoneurone.bayes_factor(draws=300, random_seed=1))


def test_a_null_that_cannot_use_a_prior_says_so(pairs):
    model = bh.Model(pairs, priors={"var1": pz.Gamma(2, 500)})
    with warns("unused_prior", "Under the null: It has no var1, so your prior"):
        model.bayes_factor("proportional", random_seed=1)
    assert not model.bayes_factor("equal_variance", random_seed=1).warnings
