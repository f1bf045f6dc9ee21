import arviz as az
import numpy as np
import preliz as pz
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._inference import nuts

from .conftest import NAMES, censor, doubts_allowed, frame, sample
from .reference import FITS, Z

MEANS = {name: FITS[name]["means"] for name in ("free", "equal", "proportional")}


def assert_means(posterior, expected, names=NAMES):
    for name, mean in zip(names, expected, strict=True):
        draws = posterior.idata.posterior[name].to_numpy()
        assert abs(draws.mean() - mean) < Z * az.mcse(draws, method="mean"), name


@pytest.mark.parametrize("variance", MEANS)
def test_motoneurone(variance):
    posterior = sample(bh.Model(bh.datasets.motoneurone(), variance=variance, threshold=10))
    assert_means(posterior, MEANS[variance])
    assert not posterior.idata.sample_stats["diverging"].any()


def test_pymcs_own_sampler(motoneurone):
    with doubts_allowed():
        runs = [
            sample(motoneurone, nuts_sampler="pymc", chains=2, draws=400, tune=200) for _ in "ab"
        ]
    assert_means(runs[0], MEANS["free"])
    assert runs[0].summary().equals(runs[1].summary())


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_the_draws(posterior):
    assert list(az.summary(posterior.idata).index) == NAMES
    assert az.plot_trace(posterior.idata) is not None
    assert az.loo(posterior.idata, pointwise=True).pareto_k.size == 469
    data, draw = bh.datasets.motoneurone(), posterior.idata.posterior.isel(chain=2, draw=17)
    law = bh.HittingTimes(*(draw[name] for name in NAMES), 10)
    expected = np.where(data.event, law.logpdf(data.s, data.r), law.log_censored(data.s, data.r))
    np.testing.assert_allclose(posterior.idata.log_likelihood["pairs"][2, 17], expected)


def test_a_seed_reproduces_and_units_rescale(pairs):
    with doubts_allowed():
        first, again, other = (sample(bh.Model(pairs), seed, draws=50) for seed in (5, 5, 6))
    assert first.summary().equals(again.summary())
    assert not first.summary().equals(other.summary())
    scaled = sample(bh.Model(bh.datasets.motoneurone() * [1e-6, 1e-6, 1], threshold=1000))
    assert_means(scaled, np.multiply(MEANS["free"], [1e8, 1e10, 1e8, 1e10]))


def test_long_steps_are_only_for_a_nearly_normal_posterior(pairs, transplants, monkeypatch):
    asked, run = [], nuts._run

    def noting(density, centre, root, settings):
        asked.append(settings.target_accept)
        return run(density, centre, root, settings)

    def targets(model, **settings):
        asked.clear()
        with doubts_allowed():
            posterior = sample(model, draws=200, **settings)
        return asked, posterior.idata.sample_stats["diverging"].any()

    monkeypatch.setattr(nuts, "_run", noting)
    curved = bh.Model(transplants, design="scheduled", variance="proportional", background=True)
    assert targets(bh.Model(pairs)) == ([0.8], False)
    assert targets(bh.Model(pairs), target_accept=0.95)[0] == [0.95]
    assert targets(bh.Model(pairs[:8]))[0] == [0.9]
    assert set(targets(curved)[0]) == {0.97}
    # Steps so long that they diverge are not kept.
    monkeypatch.setattr(nuts, "_ACCEPT_IF_NORMAL", 0.01)
    assert targets(bh.Model(pairs)) == ([0.01, 0.9], False)


def test_poor_sampling_is_reported_with_remedies(pairs):
    with pytest.warns(bh.ResultWarning) as caught:
        posterior = sample(bh.Model(pairs[:8]), draws=40, tune=30, target_accept=0.02)
    text = " ".join(str(warning.message) for warning in caught)
    assert all(
        words in text for words in ("divergent", "target_accept", "R-hat", "ESS", "Raise draws")
    )
    assert "divergent" in repr(posterior)
    assert caught[0].filename.endswith("conftest.py")


def test_a_default_prior_at_odds_with_the_data_is_reported():
    data = frame(bh.HittingTimes.proportional(1, 500, 0.4, 10).rvs(100, 1))
    with pytest.warns(bh.ResultWarning, match="mu2 far out in the tail"):
        sample(bh.Model(data, variance="proportional"))


def test_priors_are_printed(posterior):
    for text in (repr(posterior), posterior._repr_html_()):
        assert "LogNormal(median=0.0894, sd of log=1.5)" in text
        assert "LogNormal(median=2.5 * mu1, sd of log=2)" in text


def test_bounded_priors_against_importance_sampling(pairs, rng):
    data = pairs[:30]
    priors = {"mu1": pz.Uniform(0.8, 1.05), "var1": pz.Pareto(3, 0.1), "mu2": pz.Gamma(50, 500)}
    with doubts_allowed():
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


def test_bad_sampler_settings(pairs):
    model = bh.Model(censor(pairs, 100))
    for bad in ({"draws": 0}, {"chains": 1.5}, {"target_accept": 1}, {"nuts_sampler": "stan"}):
        with pytest.raises(bh.InputError, match=next(iter(bad))):
            model.sample(**bad)
    with pytest.raises(bh.InputError, match="Did you mean 'draws'"):
        model.bayes_factor(draw=10)
