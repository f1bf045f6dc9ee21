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
    np.testing.assert_allclose(curve.get_ydata(), prediction.hazard_ratio["estimate"][1:])
    assert cox.get_ydata()[0] == pytest.approx(1.04, abs=0.01)


def test_a_large_table_computes_only_what_is_read(posterior, monkeypatch):
    monkeypatch.setattr("bayes_hitting._prediction.predictions.Forecast._unit_by_unit", None)
    result = posterior.predict(np.linspace(1, 9, 150), times=[30, 60])
    median = result.draws["survival"].sel(row=120, intervention="with", time=60).median()
    assert median == pytest.approx(result.survival.loc[(120, 60), ("with", "median")])
    for s, times in ((np.ones(10**6), [1]), (np.ones(2000), np.arange(100))):
        with pytest.raises(bh.InputError, match="at a time"):
            posterior.predict(s, times)
