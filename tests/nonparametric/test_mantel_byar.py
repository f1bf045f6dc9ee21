import numpy as np
import pytest
from scipy import optimize, stats

import bayes_hitting as bh

from .. import reference
from ..conftest import warnings_allowed
from ..follow_up import follow_up
from ..processes import sham


def risk_sets(data):
    """At each event time: whether each unit at risk is treated, and whether it ends then."""
    total = (data.s + data.r.fillna(0)).round(9)
    for time in total[data.event == 1].unique():
        at_risk = total >= time
        yield (
            (data.r.notna() & (data.s < time))[at_risk],
            ((total == time) & (data.event == 1))[at_risk],
        )


def textbook_statistic(strata):
    excess = variance = 0
    for treated, ends in (each for data in strata for each in risk_sets(data)):
        if 0 < treated.sum() < len(ends):
            with np.errstate(all="ignore"):  # of the higher moments
                mean, spread = stats.hypergeom.stats(len(ends), treated.sum(), ends.sum())
            excess, variance = excess + (treated & ends).sum() - mean, variance + spread
    return excess**2 / variance


@pytest.mark.parametrize("unit", [1, 0.1])
def test_the_transplants(transplants, unit):
    test = bh.Model(transplants * [unit, unit, 1], design="scheduled").model_free_test()
    assert test.statistic == pytest.approx(textbook_statistic([transplants]))
    assert test.pvalue == pytest.approx(stats.chi2.sf(test.statistic, 1))

    def minus_efron(log_ratio):
        total = 0
        for treated, ends in sets:
            risk = np.exp(log_ratio * treated)
            gone = np.arange(ends.sum()) / ends.sum() * risk[ends].sum()
            total += np.log(risk[ends]).sum() - np.log(risk.sum() - gone).sum()
        return -total

    sets = [(a.to_numpy(), b.to_numpy()) for a, b in risk_sets(transplants)]
    best = optimize.minimize_scalar(minus_efron).x
    curvature = (minus_efron(best + 1e-3) + minus_efron(best - 1e-3) - 2 * minus_efron(best)) / 1e-6
    expected = np.exp(best + np.array([0, -1.96, 1.96]) / np.sqrt(curvature))
    np.testing.assert_allclose(test.hazard_ratio, expected, rtol=1e-4)
    assert "1.04" in repr(test)


def test_groups_are_strata(transplants):
    data = transplants.assign(site=np.arange(len(transplants)) % 3)
    test = bh.Model(data, design="scheduled", groups="site").model_free_test()
    assert test.statistic == pytest.approx(textbook_statistic(x for _, x in data.groupby("site")))


@pytest.mark.parametrize("n", [20, 120])
@pytest.mark.slow
def test_shams_on_real_lifetimes(n, rng):
    """`make calibration` runs the same at full size."""
    with warnings_allowed():
        models = (bh.Model(sham("veteran", n, rng), design="scheduled") for _ in range(400))
        pvalues = np.array(
            [x.model_free_test(replicates=99, random_seed=rng).pvalue for x in models]
        )
    assert stats.binomtest(int(np.sum(pvalues <= 0.05)), 400, 0.05, "greater").pvalue > reference.P
    assert np.mean(pvalues <= 0.5) > 0.3


@pytest.mark.parametrize("treated_end", [False, True])
def test_with_every_event_on_one_side_the_interval_inverts_the_test(treated_end):
    """Four units of eight end together, and they are all of one kind."""
    ends = np.repeat([treated_end, not treated_end], 4)
    total = np.where(ends, 5.0, 9.0)
    data = {
        "s": np.r_[1, 2, 3, 4, total[4:]],
        "r": np.r_[total[:4] - [1, 2, 3, 4], [np.nan] * 4],
        "event": ends,
    }
    test = bh.Model(data, design="scheduled").model_free_test(replicates=9999, random_seed=1)
    reference.assert_rate(round(test.pvalue * 10_000) - 1, 9999, 2 / 70)
    estimate, lower, upper = test.hazard_ratio
    assert (estimate, lower > 1, upper < 1) == (
        np.inf if treated_end else 0,
        treated_end,
        not treated_end,
    )


def test_chi_squared_is_used_where_both_sides_expect_five_events():
    data = follow_up("bmt")
    with warnings_allowed():
        test = bh.Model(data, design="scheduled").model_free_test()
        assert bh.Model(data[::3], design="scheduled").model_free_test().replicates == 999
    assert test.replicates == 0
    assert test.pvalue == pytest.approx(stats.chi2.sf(textbook_statistic([data]), 1))
    assert test.pvalue < 1e-4
