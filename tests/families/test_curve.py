import numpy as np
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._families.windowed import curve_edges

from .. import reference
from ..conftest import warnings_allowed
from ..processes import RESPONSES, responding_pairs


def test_the_curves_edges_keep_to_the_rounding(rng):
    data = (responding_pairs(500, RESPONSES["pulse"], rng) * 40).round() / 8 + [1, 0]
    with warnings_allowed():
        model = bh.Model(data, variance="equal", design="stationary")
    edges = np.array(curve_edges(model._spec.rows))
    assert len(edges) > 15
    np.testing.assert_allclose(8 * edges, np.round(8 * edges))


def test_prior_draws_follow_the_stated_steps(curve):
    ratios = curve.model.sample_prior_predictive(50, random_seed=1).prior["drift_ratio"]
    steps = np.diff(np.log(ratios.to_numpy()), prepend=0)
    reference.assert_uniform(stats.t(3, scale=0.2).cdf(steps.ravel()))
    assert "StudentT(nu=3, scale=0.2)" in curve.priors["drift_ratio"]
