"""The tests of an action: against fits of other tables, and on the boundary."""

from functools import partial

import numpy as np
import pandas as pd
import preliz as pz
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import conftest
from ..conftest import warnings_allowed
from ..fleets import fleet

# A unit that a service renews would keep its frailty, and refits with one are slow.
maintained = partial(conftest.maintained, frailty=False)


def without_services(table):
    return table.assign(action=table["action"].where(table["event"] == 1))


def renewed_at_services(table):
    """Each service starts a new unit."""
    is_new = (table["start"] == 0) | table["action"].eq("service").shift(fill_value=False)
    origin = table["start"].where(is_new).ffill()
    times = {name: table[name] - origin for name in ("start", "stop")}
    return without_services(table).assign(unit=is_new.cumsum(), **times)


@pytest.mark.parametrize(
    ("asked", "null_table", "drift", "df", "mixed_with"),
    [
        ({}, without_services, None, 2, 1),
        ({"null": "as_bad_as_old"}, without_services, "serviced", 1, 0),
        ({"term": "restoration[service]"}, without_services, "serviced", 1, 0),
        ({"null": "as_good_as_new", "term": "service"}, renewed_at_services, "serviced", 1, 0),
        ({"null": "same_rate"}, pd.DataFrame.copy, None, 1, 1),
        ({"term": "serviced"}, pd.DataFrame.copy, None, 1, 1),
    ],
)
def test_each_null_is_the_model_of_another_table(
    fleet_table, asked, null_table, drift, df, mixed_with
):
    model = maintained(fleet_table)
    with warnings_allowed():
        test = model.likelihood_ratio_test(**asked)
        null = maintained(null_table(fleet_table), drift=drift).mle()
    statistic = 2 * (model.mle().loglik - null.loglik)
    assert (test.statistic, test.df) == (pytest.approx(statistic, abs=1e-4), df)
    tails = [stats.chi2.sf(statistic, x) if x else 0 for x in (df, mixed_with)]
    assert test.pvalue == pytest.approx(np.mean(tails), rel=1e-3, abs=0)


def test_with_a_frailty_the_null_has_one_too():
    table = bh.segments_from_log(fleet(20, np.random.default_rng(1), frailty=0.4))
    model = maintained(table, drift=None, frailty=True)
    with warnings_allowed():
        test = model.likelihood_ratio_test(calibration="bootstrap", replicates=19, random_seed=1)
        null = maintained(without_services(table), drift=None, frailty=True).mle()
        assert test.statistic == pytest.approx(2 * (model.mle().loglik - null.loglik), abs=1e-4)
    assert test.failed == 0


def test_an_estimate_at_the_null_has_a_p_value_of_one_and_no_warning():
    table = bh.segments_from_log(fleet(40, np.random.default_rng(1), service=-0.3))
    model = maintained(table, drift=None)
    assert model.likelihood_ratio_test().pvalue == 1
    assert model.likelihood_ratio_test(calibration="bootstrap", replicates=39).pvalue == 1


@pytest.mark.slow
@pytest.mark.long
def test_the_bootstrap_agrees_with_the_mixture(rng):
    mixed = 0.0
    while not 0.05 < mixed < 0.3:  # where plain chi-squared would be far off
        model = maintained(bh.segments_from_log(fleet(60, rng, service=0.05)), drift=None)
        mixed = model.likelihood_ratio_test().pvalue
    simulated = model.likelihood_ratio_test(calibration="bootstrap", random_seed=rng)
    assert simulated.pvalue == pytest.approx(mixed, abs=4 * simulated.pvalue_se)


@pytest.mark.slow
def test_the_bayes_factor_is_savage_and_dickeys_ratio():
    """With a uniform prior it is one over the posterior density at the null."""
    table = bh.segments_from_log(fleet(20, np.random.default_rng(1), service=0.0))
    model = maintained(table, drift=None)
    quiet = {"random_seed": 1, "progressbar": False}
    draws = model.sample(10_000, **quiet).idata.posterior["restoration[service]"].to_numpy()
    width = np.quantile(draws, 0.04)
    factor = model.bayes_factor("as_bad_as_old", **quiet)
    assert factor.log_bf10 == pytest.approx(np.log(width / 0.04), abs=0.15)
    assert "restoration[service]" not in factor.priors_null


def test_questions_that_cannot_be_asked(fleet_table):
    model = maintained(fleet_table, drift=None, priors={"restoration[repair]": pz.Beta(2, 2)})
    for asked, words in [
        ({"null": "same_rate"}, "drift='serviced'"),
        ({"null": "equal_drift"}, "as_good_as_new"),
        ({"term": "servise"}, r"restoration\[service\]"),
        ({"null": "as_good_as_new", "term": "oil"}, "no action 'oil'"),
        ({"calibration": "randomization"}, "calibration="),
    ]:
        with pytest.raises(bh.InputError, match=words):
            model.likelihood_ratio_test(**asked)
    with pytest.raises(bh.InputError, match="no width"):
        model.bayes_factor_curve()
