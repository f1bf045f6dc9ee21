"""No maximum is below that of a nested model."""

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ...conftest import frame, sample, warnings_allowed
from ...fleets import ageing_log, power_law_loglik


def model_of(log):
    table = bh.segments_from_log(log, start=0, end=100)
    return bh.Model.from_segments(table, action="action", distribution="weibull")


def test_units_that_wear_out_reach_the_power_law_process(rng):
    for _ in range(30):
        log = ageing_log(rng)
        with warnings_allowed():
            fit = model_of(log).mle()
        assert fit.converged
        assert fit.loglik > power_law_loglik(log, 100) - 1e-6


def test_the_sampler_and_the_map_find_the_rising_hazard(rng):
    times = 100 * rng.random((5, 30)) ** (1 / 3)
    log = pd.DataFrame({"unit": np.repeat(range(5), 30), "time": times.ravel(), "kind": "failure"})
    model = model_of(log)
    with warnings_allowed():
        shape = sample(model, draws=300).summary().loc["shape"]
        assert model.map().params["shape"] > 2
    assert abs(shape["mean"] - 3) < 4 * shape["sd"]
    assert shape["lower"] > 1


@pytest.mark.parametrize("richer", [{"variance": "free"}, {"drift": "x"}])
@pytest.mark.long
@pytest.mark.slow
def test_a_mixture_gains_from_more_parameters(richer, rng):
    for _ in range(25):
        table = frame(bh.HittingTimes(1, 1, 1, 1).rvs(12, rng), x=rng.normal(size=12))
        smaller = {"variance": "proportional", "background": True}
        with warnings_allowed():
            small, large = (bh.Model(table, **x).mle() for x in (smaller, smaller | richer))
        assert not small.converged or large._source.loglik > small.loglik - 1e-3


def test_an_interval_holds_each_nested_model_that_is_not_rejected(rng):
    """In a short log, a falling hazard with renewal often rivals a rising one with none."""
    rivals = 0
    for _ in range(40):
        times = 100 * rng.random(24) ** (1 / 1.8)
        log = pd.DataFrame({"unit": 1, "time": times, "kind": "failure"})
        with warnings_allowed():
            fit = model_of(log)._quick_estimate()
            if fit.params["shape"] > 1 or fit.loglik - power_law_loglik(log, 100) > 1.9:
                continue
            limits = fit.confint()
        rivals += 1
        assert limits.loc["restoration[repair]", "lower"] == 0
        assert limits.loc["shape", "upper"] > 24 / np.log(100 / times).sum()
    assert rivals
