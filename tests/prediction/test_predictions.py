import numpy as np
import pytest
from scipy import optimize

import bayes_hitting as bh

from ..conftest import NAMES, warnings_allowed, warns


def draws_of(posterior, every=1):
    return [posterior.idata.posterior[name].to_numpy().ravel()[::every] for name in NAMES]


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
    with warns("extrapolation"):
        posterior.predict(1000)
    with pytest.raises(bh.InputError, match="s must be"):
        posterior.predict(-1)


def test_hazards(posterior):
    mu1, var1, mu2, var2 = (x[:, None] for x in draws_of(posterior, every=4))
    times = np.array([20.0, 60.0])
    result = posterior.predict(5, times)
    laws = [bh.HittingTimes(mu1, var1, *x, 10).after_given(5) for x in ((mu2, var2), (mu1, var1))]
    with_it, without = (law.pdf(times) / law.sf(times) for law in laws)
    found = result.draws["hazard"].sel(intervention="with").to_numpy().reshape(-1, 2)
    np.testing.assert_allclose(found, with_it, rtol=1e-5)
    ratios = np.quantile(with_it / without, [0.5, 0.025, 0.975], axis=0).T
    np.testing.assert_allclose(result.hazard_ratio, ratios, rtol=1e-5)


def test_the_plot_of_hazards_has_coxs_ratio(transplants):
    with warnings_allowed():
        model = bh.Model(transplants, design="scheduled", distribution="weibull")
    prediction = model.mle().predict(30)
    curve, cox, _ = bh.plots.hazard(prediction).axes[1].lines
    np.testing.assert_allclose(curve.get_ydata(), prediction.hazard_ratio["estimate"].iloc[1:])
    assert cox.get_ydata()[0] == pytest.approx(1.04, abs=0.01)


def test_a_large_table_computes_only_what_is_read(posterior, monkeypatch):
    monkeypatch.setattr("bayes_hitting._prediction.predictions.Forecast._unit_by_unit", None)
    result = posterior.predict(np.linspace(1, 9, 150), times=[30, 60])
    median = result.draws["survival"].sel(row=120, intervention="with", time=60).median()
    assert median == pytest.approx(result.survival.loc[(120, 60), ("with", "median")])
    for s, times in ((np.ones(10**6), [1]), (np.ones(2000), np.arange(100))):
        with pytest.raises(bh.InputError, match="at a time"):
            posterior.predict(s, times)


def test_a_leaky_estimate_predicts_its_own_law():
    with warnings_allowed():
        fit = bh.Model(bh.datasets.motoneurone(), threshold=10, leak=0.02).map()
    mean = fit.predict(50).mean.loc["mean", ("with", "estimate")]
    assert mean == pytest.approx(fit.law().after_given(50).mean(), rel=1e-3)
    early = fit.predict(0, np.arange(0, 45, 2.5)).survival["without"]  # almost none fire so soon
    assert early["lower"].min() > 0.99


def test_an_estimate_gives_no_interval_for_a_quantile_that_is_never_reached(rng):
    lives = np.where(rng.random(300) < 0.7, np.inf, rng.wald(5, 3, 300))
    ends = np.minimum(lives, 30)
    s = np.minimum(ends, np.tile([1, 99], 150))
    table = {"s": s, "r": np.where(ends > s, ends - s, np.nan), "event": lives < 30}
    with warnings_allowed():
        fit = bh.Model(table, design="scheduled", cure=True).map()
    quantiles = fit.predict(1).quantiles["with"]
    assert np.isfinite(quantiles.loc[0.1]).all()
    np.testing.assert_array_equal(quantiles.loc[0.9], [np.inf, np.nan, np.nan])


def test_curves_are_drawn_in_the_order_of_time(posterior):
    predicted = posterior.predict([5, 60], [40, 10, 80, 20])
    for ax in (bh.plots.prediction(predicted), *bh.plots.hazard(predicted).axes):
        np.testing.assert_array_equal(ax.lines[0].get_xdata(), [10, 20, 40, 80])
    with pytest.raises(bh.InputError):
        bh.plots.hazard(posterior.predict(5, [0]))
