import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import NAMES, frame, of_kind, sample, warnings_allowed, warns
from ..reference import FITS, Z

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


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_arviz_takes_the_draws(posterior):
    assert list(az.summary(posterior.idata).index) == [*NAMES, "drift_ratio"]
    az.plot_trace(posterior.idata)
    traces = [line.get_ydata() for ax in plt.gcf().axes for line in ax.lines]
    plt.close("all")
    assert any(np.array_equal(posterior.idata.posterior["mu2"][3], trace) for trace in traces)
    assert az.loo(posterior.idata, pointwise=True).pareto_k.size == 469
    data, draw = bh.datasets.motoneurone(), posterior.idata.posterior.isel(chain=2, draw=17)
    law = bh.HittingTimes(*(draw[name] for name in NAMES), 10)
    expected = np.where(data.event, law.logpdf(data.s, data.r), law.log_censored(data.s, data.r))
    np.testing.assert_allclose(posterior.idata.log_likelihood["pairs"][2, 17], expected)


def test_a_seed_reproduces_and_units_rescale(pairs):
    with warnings_allowed():
        first, again, other = (sample(bh.Model(pairs), seed, draws=50) for seed in (5, 5, 6))
    assert first.summary().equals(again.summary())
    assert not first.summary().equals(other.summary())
    scaled = sample(bh.Model(bh.datasets.motoneurone() * [1e-6, 1e-6, 1], threshold=1000))
    assert_means(scaled, np.multiply(MEANS["free"], [1e8, 1e10, 1e8, 1e10]))


def test_poor_sampling_is_reported_with_remedies(pairs):
    with pytest.warns(bh.ResultWarning) as caught:
        posterior = sample(bh.Model(pairs[:8]), draws=40, tune=30, target_accept=0.02)
    assert {"divergences", "r_hat", "low_ess"} <= {warning.message.kind for warning in caught}
    assert "target_accept" in of_kind("divergences", posterior)[0].advice
    assert "divergent" in repr(posterior)
    assert caught[0].filename.endswith("conftest.py")


def test_a_default_prior_at_odds_with_the_data_is_reported():
    data = frame(bh.HittingTimes.proportional(1, 500, 0.4, 10).rvs(100, 1))
    with warns("prior_conflict", "mu2 far out in the tail"):
        sample(bh.Model(data, variance="proportional"))


def test_priors_are_printed(posterior):
    for text in (repr(posterior), posterior._repr_html_()):
        assert "LogNormal(median=0.0894, sd of log=1.5)" in text
        assert "LogNormal(median=2.5 * mu1, sd of log=2)" in text


def test_the_effects_table_summarises_all_its_draws(posterior):
    effect = posterior.effect()
    assert effect.draws.sizes == posterior.idata.posterior["mu1"].sizes
    limits = effect.draws.quantile([0.5, 0.025, 0.975]).to_dataframe().T
    np.testing.assert_allclose(effect.table, limits.loc[effect.table.index])


def test_pymcs_options_for_idata_are_refused_with_the_reason(pairs):
    with pytest.raises(bh.InputError, match="always made, with the log-likelihood"):
        bh.Model(pairs).sample(idata_kwargs={"log_likelihood": True})
