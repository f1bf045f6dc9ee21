import arviz as az
import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import bayes_hitting as bh

from ..conftest import sample, warnings_allowed
from ..pymc.test_model import assert_same_density
from ..reference import Z


@pytest.mark.slow
def test_bounded_priors_against_importance_sampling(pairs, rng):
    data = pairs[:30]
    priors = {"mu1": pz.Uniform(0.8, 1.05), "var1": pz.Pareto(3, 0.1), "mu2": pz.Gamma(50, 500)}
    with warnings_allowed():
        posterior = sample(
            bh.Model(data, variance="equal", threshold=10, priors=priors), target_accept=0.95
        )
    size = (60_000, 1)
    mu1, var, mu2 = (
        rng.uniform(0.8, 1.05, size),
        0.1 * (1 + rng.pareto(3, size)),
        rng.gamma(50, 1 / 500, size),
    )
    logs = bh.HittingTimes(mu1, var, mu2, var, 10).logpdf(data.s, data.r).sum(1)
    weights = np.exp(logs - logs.max()) / np.exp(logs - logs.max()).sum()
    for name, values in (("mu1", mu1[:, 0]), ("var1", var[:, 0]), ("mu2", mu2[:, 0])):
        draws, mean = posterior.idata.posterior[name].to_numpy(), weights @ values
        error = np.hypot(az.mcse(draws, method="mean"), np.linalg.norm(weights * (values - mean)))
        assert abs(draws.mean() - mean) < Z * error
    assert posterior.priors["var1"] == "Pareto(alpha=3, m=0.1) (yours)"


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        (lambda: {"mu3": pz.Gamma(1, 1)}, "'mu3'.*Did you mean"),
        (lambda: {"var2": pz.Gamma(1, 1)}, "tied"),
        (lambda: {"mu1": pz.Normal(100, 1)}, "below zero"),
        (lambda: {"mu1": pz.Uniform(0, np.inf)}, "improper"),
        (lambda: {"mu1": pz.Gamma()}, "no parameter values"),
        (lambda: {"mu1": pz.Poisson(1)}, "continuous"),
        (lambda: {"mu1": stats.gamma(1)}, "PreliZ"),
    ],
)
def test_bad_priors_raise(pairs, priors, message):
    with pytest.raises(bh.InputError, match=message):
        bh.Model(pairs, variance="equal", priors=priors())


@pytest.mark.parametrize(
    ("name", "prior", "density"),
    [
        ("mu1", pz.LogLogistic(0.1, 3), stats.fisk(3, scale=0.1).pdf),
        (
            "mu1",
            pz.Mixture([pz.Truncated(pz.Normal(0.1, 1), 0.05, 2), pz.Gamma(2, 20)], [1, 3]),
            lambda x: (
                stats.truncnorm.pdf(x, -0.05, 1.9, 0.1) / 4 + stats.gamma.pdf(x, 2, 0, 0.05) * 3 / 4
            ),
        ),
        (
            "mu1",
            pz.Truncated(pz.LogLogistic(0.1, 3), upper=0.5),
            lambda x: stats.fisk.pdf(x, 3, 0, 0.1) / stats.fisk.cdf(5, 3),
        ),
        ("drift[x]", pz.AsymmetricLaplace(1.5, 0, 0.2), stats.laplace_asymmetric(1.5, 0, 0.2).pdf),
    ],
)
def test_every_prior_has_its_true_density(interpreted, pairs, name, prior, density):
    ours = bh.Model(pairs.assign(x=pairs.index), drift="x", priors={name: prior})
    model, points = ours.to_pymc(), np.array([0.02, 0.1, 0.4])
    np.testing.assert_allclose(
        ours._spec.priors[name].log_density(points), np.log(density(points)), rtol=1e-6
    )
    free = model[f"unconstrained_{name}"]
    (value,) = model.replace_rvs_by_values([model[name]])
    coordinate = model.rvs_to_values[free]
    for y in (-1.0, 0.3):
        x, below, above = (value.eval({coordinate: y + step}) for step in (0, -1e-5, 1e-5))
        expected = np.log(density(x) * (above - below) / 2e-5)
        assert pm.logp(free, y).eval() == pytest.approx(expected, rel=1e-6)
    assert prior.support[0] < pm.draw(model[name], random_seed=1) < prior.support[1]


def test_a_lognormal_prior_on_the_drift_ratio_is_the_default_at_that_width(pairs, tmp_path):
    table = pairs[:60]
    usual = bh.Model(table, variance="proportional")
    given = bh.Model(table, variance="proportional", priors={"drift_ratio": pz.LogNormal(0, 1)})
    factors = [model.bayes_factor(random_seed=1) for model in (usual, given)]
    error = np.hypot(*(factor.se for factor in factors))
    assert abs(factors[0].log_bf10 - factors[1].log_bf10) < 4 * error
    assert given.mle().loglik == pytest.approx(usual.mle().loglik)

    posterior = sample(given)
    posterior.save(tmp_path / "fit.nc")
    again = bh.load(tmp_path / "fit.nc")
    assert again.summary().equals(posterior.summary())
    assert list(again.priors.index) == ["mu1", "k", "drift_ratio"]


@pytest.mark.parametrize("settings", [{}, {"background": True, "variance": "proportional"}])
def test_the_drift_ratio_keeps_to_its_prior(pairs, settings, rng, interpreted):
    model = bh.Model(pairs[:40], priors={"drift_ratio": pz.Uniform(0.05, 0.08)}, **settings)
    with warnings_allowed():
        table = model.map().summary()
        draws = sample(model, draws=100).idata.posterior
    for ratios in (draws["mu2"] / draws["mu1"], table.loc["drift_ratio", ["lower", "upper"]]):
        assert 0.05 <= ratios.min() < ratios.max() <= 0.08
    assert table.estimate["mu2"] == pytest.approx(table.estimate[["mu1", "drift_ratio"]].prod())
    assert_same_density(
        bh.Model(pairs[:40], priors={"drift_ratio": pz.Gamma(2, 9)}, **settings), rng
    )


def test_a_prior_on_the_drift_ratio_is_refused_where_it_clashes_or_there_is_none(pairs):
    prior = pz.LogNormal(0, 1)
    with pytest.raises(bh.InputError, match="both"):
        bh.Model(pairs, priors={"drift_ratio": prior, "mu2": prior})
    with pytest.raises(bh.InputError, match=r"no single drift ratio.*drift_ratio\[0:20\]"):
        bh.Model(pairs, response=[20], priors={"drift_ratio": prior})
