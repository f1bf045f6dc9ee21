"""Predictions for several units, and the draws behind every derived quantity."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import sample, warnings_allowed


@pytest.fixture(scope="module")
def fit(pairs):
    table = pairs.rename(columns={"s": "before"}).assign(
        age=np.arange(200) % 9, site=np.arange(200) % 4, arm=["a", "b"] * 100
    )
    model = bh.Model(table, "before", variance="proportional", drift="age + arm", groups="site")
    with warnings_allowed():
        return sample(model, draws=100)


NEW = pd.DataFrame({"before": [2, 5], "age": [1, 8], "arm": ["b", "a"], "site": [3, 0]}, ["x", "y"])


def test_each_row_of_a_table_is_the_prediction_for_that_unit(fit):
    together = fit.predict(NEW, times=[10, 40])
    for label, row in NEW.iterrows():
        at = {"age": row.age, "arm": row.arm}
        alone = fit.predict(row.before, times=[10, 40], at=at, group=row.site)
        for name in ("survival", "quantiles", "mean"):
            pd.testing.assert_frame_equal(getattr(together, name).loc[label], getattr(alone, name))
    survival = together.draws["survival"]
    assert survival.dims == ("chain", "draw", "row", "intervention", "time")
    median = survival.sel(row="y", intervention="without", time=40).median()
    assert median == together.survival.loc[("y", 40), ("without", "median")]
    assert "y (s = 5): 50% quantile" in str(together)
    assert len(bh.plots.prediction(together).lines) == 5
    plt.close("all")


def test_the_draws_of_survival_are_those_of_the_law(posterior):
    survival = posterior.predict([20, 50], times=[30]).draws["survival"].isel(chain=2, draw=9)
    draw = posterior.idata.posterior.sel(chain=2, draw=survival["draw"])
    law = bh.HittingTimes(*(float(draw[name]) for name in ("mu1", "var1", "mu2", "var2")), 10)
    expected = law.after_given(np.array([20, 50])).sf(30)
    np.testing.assert_allclose(survival.sel(intervention="with", time=30), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (NEW.drop(columns="age"), "no column 'age'.*at="),
        (NEW.assign(age=[1, np.nan]), "'age'.*row 'y'"),
        (NEW.assign(before=[1, -1]), "'before'.*row 'y'"),
        (NEW.assign(arm=["a", "c"]), "row 'y'.*'c'"),
        (NEW.assign(site=[0, 7]), "row 'y'.*new_group=True"),
        (NEW[:0], "no rows"),
        ([[1, 2]], "a list of times"),
    ],
)
def test_bad_new_units_are_refused(fit, table, message):
    with pytest.raises(bh.InputError, match=message):
        fit.predict(table)


def test_the_effects_draws_give_its_table(fit, posterior):
    effect = fit.effect(new_group=True)
    for name, row in effect.table.iterrows():
        np.testing.assert_allclose(effect.draws[name].quantile([0.5, 0.025, 0.975]), row)
    assert list(az.summary(effect.draws).index) == list(effect.table.index)
    ratios = posterior.effect().draws["drift_ratio"]
    np.testing.assert_allclose(ratios, posterior.idata.posterior["drift_ratio"])


def test_the_draws_of_a_response_and_of_a_life_give_their_tables(curve):
    response = curve.response()
    medians = response.draws.median(["chain", "draw"])
    np.testing.assert_allclose(medians["drift_ratio"], response.table["median"])
    assert float(medians["peak"]) == pytest.approx(response.peak["median"])

    table = pd.DataFrame({"stop": np.linspace(50, 900, 30), "volts": np.repeat([9, 7, 5], 10)})
    model = bh.Model.from_segments(table, start=0, drift="log(volts)", distribution="weibull")
    with warnings_allowed():
        life = sample(model, draws=100).life({"volts": 6}, times=[300])
        assert model.mle().life({"volts": 6}).draws is None
    for name, medians in life.draws.median(["chain", "draw"]).items():
        np.testing.assert_allclose(medians, getattr(life, name)["median"])


def test_the_fitted_law_is_at_the_centre_of_the_draws(posterior):
    expected = np.exp(np.log(posterior.idata.posterior["mu2"]).mean())
    assert posterior.law().mu2 == pytest.approx(float(expected))


def test_only_the_unknown_groups_of_a_table_are_new(fit):
    table = pd.concat([NEW, NEW.assign(site=9), NEW.assign(site=[9, None])], ignore_index=True)
    means = fit.predict(table, times=[10], new_group=True).draws["mean"]
    known = fit.predict(NEW, times=[10]).draws["mean"]
    np.testing.assert_array_equal(means.sel(row=[0, 1]), known)
    np.testing.assert_array_equal(means.sel(row=2), means.sel(row=4))  # one new group
    assert (means.sel(row=3) != means.sel(row=5)).all()  # and two


def test_a_group_that_contradicts_the_table_is_refused(fit):
    with pytest.raises(bh.InputError, match="row 'y'.*group=3"):
        fit.predict(NEW, group=3)
    agreeing = fit.predict(NEW.assign(site=3), times=[10], group=3)
    assert agreeing.mean.equals(fit.predict(NEW.assign(site=3), times=[10]).mean)
