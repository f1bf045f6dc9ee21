"""The tests of the formula and of equal shapes."""

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import bayes_hitting as bh
from bayes_hitting._life_tests import level_tests
from bayes_hitting._prediction.replicates import Replicates

from ..conftest import warnings_allowed
from ..processes import STEPS, speed_at, step_stress_units


def lives(shapes, rng):
    celsius = np.repeat([120, 140, 160], 20)
    hours = 1e4 * rng.weibull(np.repeat(shapes, 20)) / speed_at(celsius)
    return pd.DataFrame({"stop": hours, "celsius": celsius})


def model_of(table, **settings):
    return bh.Model.from_segments(table, start=0, drift="arrhenius(celsius)", **settings)


def test_the_statistic_is_the_deviance_of_a_shape_for_each_level(rng, monkeypatch):
    table = lives([1.8, 1.8, 4.5], rng)
    level = pd.factorize(table.celsius)[0]

    def loss(point):
        scales = np.exp(point[0]) / speed_at(table.celsius, point[1])
        return -stats.weibull_min.logpdf(table.stop, np.exp(point[2:])[level], scale=scales).sum()

    free = optimize.minimize(loss, [9, 0.7, 1, 1, 1], method="Nelder-Mead", tol=1e-7)
    mle = model_of(table, distribution="weibull").mle()
    spec, theta = mle._spec, mle._theta
    test = level_tests.level_tests(spec)[-1]
    monkeypatch.setattr(type(test), "prior_sd", 100.0)
    deviance = 60 * test.departures(spec, theta[None], spec.rows[None]).item() ** 2
    assert deviance == pytest.approx(2 * (-free.fun - mle.loglik), rel=0.02)


@pytest.mark.parametrize("distribution", ["weibull", "inverse_gaussian"])
def test_the_verdict_names_the_level_and_marks_the_lives(distribution, rng):
    model = model_of(lives([1.5, 7, 1.5], rng), distribution=distribution)
    with warnings_allowed():
        verdict = model.verdict(at={"celsius": 100}, method="mle", random_seed=1)
    assert "not the same at every level: at celsius = 140" in " ".join(str(verdict).split())
    assert not verdict.figures.reliable["B10"]


def check_of(hours, volts, drift, rng):
    table = pd.DataFrame({"stop": hours * rng.weibull(4, len(volts)), "volts": volts})
    model = bh.Model.from_segments(table, start=0, drift=drift, distribution="weibull")
    return model._quick_estimate()._checked(Replicates(99, rng))


def test_a_curved_relationship_gets_the_formula_to_try_and_one_odd_level_does_not(rng):
    volts = np.repeat([10, 15, 22, 33, 50, 75], 12)
    bent = np.exp(12 - 2 * np.log(volts) - 1.5 * np.log(volts / 27) ** 2)
    mended = "log(volts) + I(log(volts)**2)"
    assert repr(mended) in check_of(bent, volts, "log(volts)", rng).verdict
    assert check_of(bent, volts, mended, rng).table.pvalue["the formula"] > 0.01
    odd = check_of(1e5 / volts**2 / np.where(volts == 22, 5, 1), volts, "log(volts)", rng)
    assert "volts = 22" in odd.verdict
    assert mended not in odd.verdict


def test_a_life_test_is_reported_in_the_engineers_words(rng):
    table = lives([3, 3, 3], rng).assign(kV=np.tile([10, 20], 30))
    model = bh.Model.from_segments(table, start=0, drift="arrhenius(celsius) + log(kV)")
    with warnings_allowed():
        text = str(model.verdict(method="mle", random_seed=1)).lower()
    assert "activation energy, ev" in text
    assert "voltage exponent" in text
    assert "hazard ratio" not in text


def test_counts_give_the_statistic_of_repeated_rows(rng):
    counted = lives([2, 2, 4], rng).assign(n=rng.integers(1, 4, 60))
    repeated = counted.loc[counted.index.repeat(counted.n)].drop(columns="n")
    with warnings_allowed():
        distances = [
            model.verdict(method="nuts", draws=100, random_seed=1).check.table.distance
            for model in (model_of(counted, weights="n"), model_of(repeated))
        ]
    assert distances[0]["equal shapes"] == pytest.approx(distances[1]["equal shapes"], rel=1e-3)


def test_units_that_change_their_stress_have_no_shape_of_a_level(rng):
    table = bh.segments_from_schedule(step_stress_units(60, rng), STEPS)
    spec = bh.Model.from_segments(table, drift="arrhenius(celsius)")._spec
    assert [test.name for test in level_tests.level_tests(spec)] == ["the formula"]
