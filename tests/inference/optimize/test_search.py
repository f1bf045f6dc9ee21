import numpy as np
import pytest
from scipy import stats

import bayes_hitting as bh

from ...conftest import warnings_allowed


def test_a_ridge_has_a_height_and_so_a_test():
    total = np.array([280, 310, 330, 352, 360, 366, 371, 374, 378, 381, 385.0])
    model = bh.Model({"s": 250, "r": total - 250}, design="scheduled", variance="proportional")
    with warnings_allowed():
        fit, test = model.mle(), model.likelihood_ratio_test(calibration="chi2")
    # Along the ridge the lifetimes' law tends to a normal one.
    height = stats.norm(total.mean(), total.std()).logpdf(total).sum()
    shape = 1 / np.mean(1 / total - 1 / total.mean())
    null = stats.invgauss(total.mean() / shape, scale=shape).logpdf(total).sum()
    assert (fit.loglik, test.statistic) == pytest.approx((height, 2 * (height - null)), abs=1e-3)
    assert test.warnings[0].kind == "boundary"
    assert fit.se.isna().all()
    lower, upper = fit.confint("profile").loc["drift_ratio"]
    assert lower == 0
    assert 1 < upper < np.inf
