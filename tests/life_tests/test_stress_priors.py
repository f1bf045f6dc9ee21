"""The default priors of a life test do not depend on the unit of its stress."""

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import sample, warnings_allowed
from ..pymc.test_model import assert_same_density

CURVED = "log(stress) + I(log(stress) ** 2)"
CURVATURE = "drift[I(log(stress) ** 2)]"


@pytest.fixture(scope="module")
def fatigue():
    rng = np.random.default_rng(1)
    stress = np.repeat([80.0, 95, 110, 130, 150], 12)
    x = np.log(stress / 110)
    lives = 1e5 * rng.weibull(4, 60) * np.exp(-6 * x + 4 * x**2)
    return pd.DataFrame({"stop": lives, "event": 1, "stress": stress, "lot": [0, 1] * 30})


def model_of(table, factor=1, formula=CURVED, **settings):
    table = table.assign(stress=factor * table.stress)
    return bh.Model.from_segments(table, start=0, drift=formula, distribution="weibull", **settings)


@pytest.mark.parametrize("formula", [CURVED, "lot * log(stress)", "stress + I(stress**2)"])
def test_the_map_gives_the_same_lives_in_any_unit(fatigue, formula):
    with warnings_allowed():
        lives = [
            model_of(fatigue, factor, formula)
            .map()
            .life(
                {"stress": 70 * factor, "lot": 1} if "lot" in formula else {"stress": 70 * factor}
            )
            .quantiles
            for factor in (1, 0.01, 6.9e6)
        ]
    for other in lives[1:]:
        np.testing.assert_allclose(other, lives[0], rtol=2e-3)


@pytest.mark.parametrize("factor", [1, 6.9e6])
def test_the_data_outweigh_the_prior_and_bound_the_curvature(fatigue, factor):
    model = model_of(fatigue, factor)
    mle = model.mle()
    estimate, error = mle.params[CURVATURE], mle.se[CURVATURE]
    assert abs(model.map().params[CURVATURE] - estimate) < 0.1 * error
    limits = mle.confint("profile").loc[CURVATURE]
    np.testing.assert_allclose(
        limits, estimate + 1.96 * error * np.array([-1, 1]), atol=0.3 * error
    )


def test_a_saved_fit_keeps_its_priors(fatigue, tmp_path):
    model = model_of(fatigue)
    posterior = sample(model)
    posterior.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.summary(), posterior.summary())
    pd.testing.assert_series_equal(loaded.model.map().params, model.map().params, rtol=1e-5)


def test_counts_give_the_priors_of_repeated_rows(fatigue):
    counted = fatigue.assign(n=1 + (fatigue.stress > 100) * 3)
    repeated = counted.loc[counted.index.repeat(counted.n)].drop(columns="n")
    with warnings_allowed():
        assert model_of(counted, weights="n").priors.equals(model_of(repeated).priors)


@pytest.mark.slow
def test_pymc_and_the_prior_draws_have_the_same_priors(fatigue, rng, interpreted):
    model = model_of(fatigue[::4])
    assert_same_density(model, rng)
    prior = model.sample_prior_predictive(2000, random_seed=1).prior
    logs = np.log(fatigue.stress[::4])
    slope = prior["drift[log(stress)]"] + prior[CURVATURE] * np.polyfit(logs, logs**2, 1)[0]
    assert float(slope.std()) == pytest.approx(20, rel=4 / np.sqrt(2 * 2000))
