import numpy as np
import pytest
from scipy import optimize

import bayes_hitting as bh

from ..conftest import NAMES, warns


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
