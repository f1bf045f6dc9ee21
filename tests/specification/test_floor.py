import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import sample, warnings_allowed
from ..follow_up import RECOMMENDED, follow_up
from ..pymc.test_model import assert_same_density


def test_tied_times_do_not_draw_the_chains_into_a_spike():
    """43 of these deaths came at one month."""
    with warnings_allowed():
        posterior = sample(bh.Model(follow_up("mgus2"), **RECOMMENDED, resolution=0))
    assert posterior.summary()["r_hat"].max() < 1.01
    mu1, k = (posterior.idata.posterior[name] for name in ("mu1", "k"))
    assert (np.sqrt(k) / mu1).min() > 0.3  # months


@pytest.fixture
def coarse(rng):
    total = np.append(np.ones(40), np.ceil(rng.exponential(10, 60)))
    due = rng.integers(0, 20, 100)
    return {"s": np.minimum(total, due), "r": np.where(total > due, total - due, np.nan)}


def test_draws_on_the_floor_ask_for_the_resolution(coarse):
    with pytest.warns(bh.ResultWarning) as caught:
        sample(bh.Model(coarse, **RECOMMENDED, resolution=0), draws=200)
    assert "fitted_ties" in {x.message.kind for x in caught}
    assert "floor" not in bh.Model(coarse, **RECOMMENDED, resolution=1).to_pymc().named_vars


def test_the_pymc_model_has_it_too(coarse, rng, interpreted):
    # The scale puts the priors' centre below the floor.
    model = bh.Model(coarse, **RECOMMENDED, resolution=0, time_scale=0.1)
    assert "floor" in model.to_pymc().named_vars
    assert_same_density(model, rng)
