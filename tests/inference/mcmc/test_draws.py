import arviz as az
import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting import _compat

from ...conftest import TABLE_1, warnings_allowed


def test_loo_with_units_that_drop_out_at_once(rng):
    s, r = TABLE_1.rvs_scheduled(np.full(60, 8.0), rng).T
    total, stop = s + np.nan_to_num(r), np.r_[0.1, 0.5, rng.uniform(0, 150, 58)]
    log = {"time": np.minimum(total, stop), "event": total <= stop}
    model = bh.Model(bh.pairs_from_follow_up(log, None, 8, "time"), variance="free")
    settings = {"stats.ic_scale": "deviance"} if "stats.ic_scale" in az.rcParams else {}
    with warnings_allowed(), az.rc_context(settings):
        table = bh.compare(model, draws=300, random_seed=1)
    assert (table["loglik"] - table["elpd_loo"]).between(0.5, 8).all()


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")
def test_loo_equals_arvizs(posterior):
    theirs = az.loo(posterior.idata)
    elpd = theirs.elpd if hasattr(theirs, "elpd") else theirs.elpd_loo
    assert posterior._draws.loo()[:2] == pytest.approx((elpd, theirs.se))


@pytest.mark.parametrize("shape", [(4, 1000), (3, 101), (2, 4), (2, 5)])
@pytest.mark.parametrize("kind", ["wandering", "tied", "one chain wider", "constant", "missing"])
def test_ess_and_r_hat_equal_arvizs(shape, kind, rng):
    noise = rng.normal(size=shape)
    draws = {
        "wandering": noise.cumsum(axis=1),
        "tied": noise.round(),
        "one chain wider": np.vstack([5 * noise[:1], noise[1:]]),
        "constant": np.ones(shape),
        "missing": np.where(noise == noise[0, 0], np.nan, noise),
    }[kind]
    with np.errstate(all="ignore"):
        found = _compat.ess(draws, "bulk"), _compat.rhat(draws)
        np.testing.assert_allclose(found, (az.ess(draws), az.rhat(draws)), rtol=1e-10)
