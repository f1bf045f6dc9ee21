import numpy as np
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import TABLE_1, censor, frame, sample, warnings_allowed


def test_the_motoneurone_misfits_and_the_check_says_where(check):
    assert not check.passed
    assert check.table.loc["R given S", "distance"] == pytest.approx(0.087, abs=0.002)
    assert not check.passed
    assert "from 20 to 30" in check.verdict
    assert check.residuals["r_censored"].sum() == 1
    statistic = stats.kstest(check.residuals["s"], "uniform").statistic
    assert check.table.loc["S", "distance"] == pytest.approx(statistic)


@pytest.mark.parametrize("design", ["stationary", "scheduled"])
@pytest.mark.long
@pytest.mark.slow
def test_data_from_the_model_pass_at_the_nominal_rate(design, rng):
    """`make calibration` runs the same at full size."""
    pvalues = []
    with warnings_allowed():
        for _ in range(60):
            if design == "stationary":
                data = censor(frame(TABLE_1.rvs(40, rng)), rng.exponential(200, 40))
            else:
                data = frame(TABLE_1.rvs_scheduled(rng.uniform(6, 12, 40), rng), event=1)
            posterior = sample(bh.Model(data, design=design), rng, draws=4, tune=1, chains=1)
            pvalues.append(posterior.check(replicates=39, random_seed=rng).table["pvalue"])
    for column in np.transpose(pvalues):
        reference.assert_uniform(column - rng.random(60) / 40)


def test_one_gross_outlier_is_named():
    data = frame(bh.HittingTimes(1, 0.4, 1, 0.4, 10).rvs(300, 1))
    data.loc[0, "s"] = 99
    model = bh.Model(data)
    check = sample(model).check()
    assert not check.passed
    assert "s = 99" in check.verdict
    assert "does not fit" in repr(model.likelihood_ratio_test())


def test_a_large_study_is_checked_against_smaller_ones_like_it(rng, monkeypatch):
    posterior = sample(bh.Model(frame(TABLE_1.rvs(1000, rng)), variance="proportional"))
    whole = posterior.check()
    monkeypatch.setattr("bayes_hitting._diagnostics.fit_check._ENOUGH_UNITS", 300)
    part = posterior.check()
    pvalues = whole.table["pvalue"]
    error = np.sqrt(2 * np.maximum(pvalues * (1 - pvalues), 0.01) / 399)
    assert (np.abs(part.table["pvalue"] - pvalues) < reference.Z * error).all()
    widths = [(x["upper"] - x["lower"]).mean() for x in (whole._curves["S"], part._curves["S"])]
    assert widths[0] == pytest.approx(widths[1], rel=0.1)
