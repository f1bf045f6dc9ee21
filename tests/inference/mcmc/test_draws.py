import arviz as az
import numpy as np
import pytest

import bayes_hitting as bh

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
