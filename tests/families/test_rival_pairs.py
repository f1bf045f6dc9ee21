"""Weibull and lognormal lifetimes for pairs, and the scheduled design's default model."""

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import sample, warnings_allowed
from ..pymc.test_model import assert_same_density

BULBS = bh.datasets.light_bulbs()


def stepped(lives, step, ratio=1.0, end=np.inf):
    total = np.where(lives > step, step + (lives - step) / ratio, lives)
    seen = np.minimum(total, end)
    r = np.where(seen > step, seen - step, np.nan)
    return pd.DataFrame({"s": np.minimum(seen, step), "r": r, "event": total <= end})


@pytest.fixture
def table(rng):
    x = rng.normal(size=120)
    lives = 100 * rng.weibull(2, 120) * np.exp(-0.4 * x)
    return stepped(lives, rng.uniform(10, 90, 120), 2, 130).assign(x=x, g=np.arange(120) % 4)


@pytest.mark.parametrize("design", ["scheduled", "conditional"])
@pytest.mark.parametrize("distribution", ["weibull", "lognormal"])
def test_the_likelihood_is_scipys_on_a_clock(table, distribution, design):
    table = table if design == "scheduled" else table.dropna()
    with warnings_allowed():
        fit = bh.Model(table, design=design, distribution=distribution, drift="x", effect="x").mle()
    scale, second, after, drift, effect = fit.params
    x = (table.x - table.x.mean()).to_numpy()
    kind = stats.weibull_min if distribution == "weibull" else stats.lognorm
    law = kind(second, scale=scale * np.exp(-drift * x))
    speed = np.where(table.r.notna(), scale / after * np.exp(effect * x), 1)
    age = table.s + speed * table.r.fillna(0)
    terms = np.where(table.event, law.logpdf(age) + np.log(speed), law.logsf(age))
    if design == "conditional":
        terms -= law.logsf(table.s)
    assert fit.loglik == pytest.approx(terms.sum())


def test_it_is_the_model_of_segments():
    rows = BULBS.assign(unit=range(64), raised=0, start=0, stop=BULBS.s)
    later = rows.dropna().assign(raised=1, start=96, stop=96 + rows.r.dropna())
    segments = pd.concat([rows.assign(event=rows.event * rows.r.isna()), later])
    segments = segments.drop(columns=["s", "r"])
    of_segments = bh.Model.from_segments(segments, drift="raised", distribution="weibull").mle()
    fit = bh.Model(BULBS, distribution="weibull").mle()
    assert fit.loglik == pytest.approx(of_segments.loglik)
    ratio = fit.summary().loc["drift_ratio", "estimate"]
    assert np.log(ratio) == pytest.approx(of_segments.params["drift[raised]"], abs=1e-4)


@pytest.mark.parametrize(
    "settings",
    [
        {"background": True, "noise": "x", "resolution": 1},
        {"groups": "g", "priors": {"drift_ratio": pz.Gamma(4, 2)}},
        {"response": [20], "weights": "count"},
    ],
    ids=lambda settings: next(iter(settings)),
)
def test_it_meets_the_other_features(table, settings, tmp_path):
    table = table.round() if "resolution" in settings else table
    table = table.assign(count=2) if "weights" in settings else table
    with warnings_allowed():
        model = bh.Model(table, design="scheduled", distribution="weibull", **settings)
        posterior = sample(model, draws=150)
        posterior.save(tmp_path / "fit.nc")
        effect = bh.load(tmp_path / "fit.nc").effect()
    pd.testing.assert_frame_equal(effect.table, posterior.effect().table)
    assert effect.table.loc["drift_ratio", "lower"] > 1
    assert effect.table.loc["time_gained", "upper"] < 0


def test_the_pymc_model_is_the_same(interpreted, table, rng):
    settings = {"drift": "x", "effect": "x", "noise": "x", "background": True}
    model = bh.Model(table, design="scheduled", distribution="weibull", **settings)
    assert_same_density(model, rng)


def test_what_only_a_brownian_motion_has_is_refused():
    for settings in ({"variance": "free"}, {"cure": True}, {"leak": 0.1}):
        with pytest.raises(bh.InputError, match=f"{next(iter(settings))}="):
            bh.Model(BULBS, distribution="weibull", **settings)
    with pytest.raises(bh.InputError, match="design="):
        bh.Model(bh.datasets.motoneurone(), distribution="weibull")


def test_the_default_model():
    def names(table=BULBS, **settings):
        return list(bh.Model(table, **settings).priors.index)

    assert names() == ["mu1", "k", "mu2", "background_share", "background_rate"]
    assert names(distribution="inverse_gaussian") == ["mu1", "k", "mu2"]
    for papers in (
        names(variance="free"),
        names(background=False),
        names(bh.datasets.motoneurone()),
    ):
        assert papers == ["mu1", "var1", "mu2", "var2"]


@pytest.mark.slow
def test_one_common_step_makes_no_false_effect(rng):
    def verdict(ratio):
        table = stepped(100 * rng.weibull(2, 64), 70, ratio, 140)
        model = bh.Model(table, design="scheduled", variance="proportional")
        with warnings_allowed():
            return model.verdict(method="mle", random_seed=rng)

    shams = [verdict(1) for _ in range(20)]
    assert sum(x.test.pvalue < 0.05 for x in shams) > 4  # by the Brownian motion alone
    claims = sum(x.conclusion == "effect" for x in shams)
    misses = sum(x.figures.loc["drift_ratio", "lower"] > 1 for x in shams)
    assert stats.binom.sf(max(claims, misses) - 1, 20, 0.05) > reference.P
    assert verdict(8).conclusion == "effect"
