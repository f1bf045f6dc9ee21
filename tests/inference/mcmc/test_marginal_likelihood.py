import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.mcmc.marginal_likelihood import bridge_sampling, marginal_likelihood
from bayes_hitting._likelihood.likelihood import likelihood_of

from ...conftest import sample, warnings_allowed
from ...follow_up import RECOMMENDED, follow_up
from ...reference import Z


def test_importance_sampling_against_a_grid(pairs, rng):
    model = bh.Model(pairs[:12], variance="proportional")
    null = model._spec.restricted(None, None)[0]
    density = Density(likelihood_of(null))
    axis = np.linspace(-12, 8, 401)
    grid = np.stack(np.meshgrid(axis, axis), axis=-1).reshape(-1, 2)
    with np.errstate(all="ignore"):
        heights = np.exp(density(grid, np.zeros(len(grid), int))[0])
    exact = np.log(np.nansum(heights) * 0.05**2) + density.likelihood.unit_change[0]
    found = marginal_likelihood(null, model._settings(rng, {}))
    assert found.log == pytest.approx(exact, abs=Z * found.se)


def test_the_two_methods_agree_where_there_are_several_modes(rng):
    with warnings_allowed():
        model = bh.Model(follow_up("bmt"), **RECOMMENDED)
        bridged = bridge_sampling(sample(model)._draws, rng)
    weighted = marginal_likelihood(model._spec, model._settings(rng, {}))
    assert weighted.log == pytest.approx(bridged.log, abs=Z * np.hypot(weighted.se, bridged.se))
    assert max(weighted.se, bridged.se) < 0.05
