"""The MAP fit: its scale, its evidence and its predictions."""

import numpy as np
import preliz as pz
import pymc as pm
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import sample, warnings_allowed

BULBS = bh.datasets.light_bulbs()


def test_it_lies_amid_the_draws_of_parameters_that_the_data_barely_inform(transplants):
    with warnings_allowed():
        model = bh.Model(transplants, design="scheduled")
        fit, draws = model.map(), sample(model).idata.posterior
    for name, value in fit.params.items():
        assert 0.2 < (draws[name] < value).mean() < 0.8


def test_one_prior_written_in_two_ways_gives_one_estimate():
    ways = ({}, {"drift_ratio": pz.LogNormal(0, 1)}, {"shape": pz.LogNormal(np.log(2), 1)})
    first, *others = (bh.Model(BULBS, distribution="weibull", priors=x).map() for x in ways)
    for other in others:
        np.testing.assert_allclose(other.params[first.params.index], first.params, rtol=1e-4)
        assert other.log_evidence == pytest.approx(first.log_evidence, abs=1e-3)


@pytest.mark.filterwarnings("ignore:`find_MAP` will")  # of its future defaults
@pytest.mark.parametrize(
    "settings",
    [{}, {"distribution": "weibull", "priors": {"scale_after": pz.Uniform(10, 200)}}],
    ids=["default", "bounded"],
)
def test_pymc_finds_the_same_point(interpreted, settings):
    model = bh.Model(BULBS, **settings)
    found = pm.find_MAP(model=model.to_pymc(), progressbar=False, tol=1e-12)
    found = getattr(found, "posterior", found)
    for name, value in model.map().summary()["estimate"].items():
        assert np.asarray(found[name]).item() == pytest.approx(value, rel=2e-3)


def test_the_criteria():
    fits = {
        name: bh.Model(bh.datasets.motoneurone(), variance=name).map()
        for name in ("free", "equal", "proportional")
    }
    table = bh.compare(fits)
    for name, row in table.iterrows():
        known = reference.FITS[name]
        assert row["log_evidence"] == pytest.approx(known["log_evidence"], abs=0.25)
        assert row["aic"] == pytest.approx(2 * (row["parameters"] - known["loglik"]), abs=1e-3)
        assert row["bic"] - row["aic"] == pytest.approx(row["parameters"] * (np.log(469) - 2))
        assert row["loglik"] < known["loglik"]
    assert np.isnan(bh.Model(BULBS, distribution="weibull").mle().log_evidence)


@pytest.mark.parametrize("method", ["map", "mle"])
def test_a_point_estimate_predicts(method):
    fit = getattr(bh.Model(BULBS, distribution="weibull"), method)()
    scale, shape, after = fit.params
    law = stats.weibull_min(shape, scale=scale)
    times = np.array([0.0, 10, 40])
    age = 50 + times * scale / after
    found = fit.predict(50, times, quantiles=[0.5])
    hazard = law.pdf(age) / law.sf(age) * scale / after
    np.testing.assert_allclose(found.survival["with", "estimate"], law.sf(age) / law.sf(50))
    np.testing.assert_allclose(found.hazard["with", "estimate"], hazard)
    np.testing.assert_allclose(
        found.hazard_ratio["estimate"], hazard * law.sf(50 + times) / law.pdf(50 + times)
    )
    median = law.isf(law.sf(50) / 2) - 50
    assert found.quantiles.loc[0.5, ("without", "estimate")] == pytest.approx(median, rel=1e-3)
    mean = law.expect(lambda t: t - 50, lb=50, conditional=True)
    assert found.mean.loc["mean", ("without", "estimate")] == pytest.approx(mean, rel=1e-5)
    # At the moment of the intervention, the hazard ratio is the drift ratio.
    margin = 1.959964 * np.divide(*fit.summary().loc["drift_ratio", ["se", "estimate"]])
    expected = scale / after * np.exp([0, -margin, margin])
    np.testing.assert_allclose(found.hazard_ratio.loc[0], expected, rtol=1e-4)
    estimate, lower, upper = found.survival.loc[40, "with"]
    assert lower < estimate < upper
    assert found.draws is None


def test_rivals_are_drawn_together(rng):
    table = BULBS.assign(x=rng.normal(size=64))
    plain = bh.Model(table, variance="proportional").map()
    fits = {"plain": plain, "x": bh.Model(table, distribution="weibull", drift="x").map()}
    observed, first, _ = bh.plots.survival(fits).lines
    times, survival = first.get_data()
    np.testing.assert_allclose(survival, plain.law().after_given(96).sf(times), atol=1e-6)
    assert observed.get_ydata()[-1] == pytest.approx(11 / 30)
    assert [ax.get_title() for ax in bh.plots.estimates(fits).axes] == ["drift_ratio", "drift[x]"]
    with pytest.raises(bh.InputError, match="different data"):
        bh.plots.survival({"all": plain, "some": bh.Model(BULBS[3:], variance="equal").map()})
