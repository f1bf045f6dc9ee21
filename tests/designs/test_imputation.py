"""Simulated studies keep each arm's own plan, which the data show only in part."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._designs.simulators import Imputation
from bayes_hitting._prediction.replicates import simulate_like

IS_HOT = np.arange(200) % 2 == 0
DRIFT = np.where(IS_HOT, 2.0, 0.5)
LAW = bh.HittingTimes.proportional(DRIFT, 2 * DRIFT, 0.4, 10)
STEP, END = np.where(IS_HOT, 5.0, 20.0), np.where(IS_HOT, 5.5, 22.0)


@pytest.fixture
def arms(rng):
    s, r = LAW.rvs_scheduled(STEP, rng).T
    life = s + np.nan_to_num(r)
    table = {"step": STEP, "time": np.minimum(life, END), "failed": life <= END}
    pairs = bh.pairs_from_follow_up(table, None, "step", "time", "failed")
    return pairs.assign(hot=1.0 * IS_HOT, age=rng.normal(size=200), lot=np.arange(200) % 10)


def assert_share(hits, chance):
    assert stats.binomtest(int(hits.sum()), hits.size, chance).pvalue > 1e-4


def test_one_stratum_gives_the_kaplan_meier_law(rng):
    times, known = rng.exponential(size=30), rng.random(30) < 0.5
    known[np.argsort(times)[[5, -1]]] = False
    drawn = Imputation([], 20_000, rng).filled_in(times, known)
    assert (drawn[:, known] == times[known]).all()
    survival = stats.ecdf(stats.CensoredData.right_censored(times, ~known)).sf.evaluate
    row = np.argsort(times)[5]
    for time in times[times > times[row]]:
        assert_share(drawn[:, row] > time, survival(time) / survival(times[row]))


def test_a_stratum_that_shows_no_later_time_borrows_one_beyond_its_last(rng):
    times, known = np.array([1.0, 3, 2, 4, 5]), np.array([False, False, True, True, True])
    drawn = Imputation([known], 100, rng).filled_in(times, known)
    assert set(drawn[:, 0]) == set(drawn[:, 1]) == {4, 5}


@pytest.mark.parametrize(
    "settings", [{"drift": "hot"}, {"drift": "age + C(hot)"}, {"groups": "lot"}], ids=str
)
def test_each_arm_keeps_its_step_and_its_end(arms, settings):
    model = bh.Model(arms, design="scheduled", **settings)
    drawn = model.sample_prior_predictive(50, random_seed=1).prior_predictive
    s, r = np.moveaxis(drawn["pairs"].to_numpy()[0], -1, 0)
    total, seen = s + np.nan_to_num(r), drawn["event"].to_numpy()[0] == 1
    assert (np.where(np.isnan(r), s < STEP, s == STEP)).all()
    assert (np.where(seen, total <= END, np.isclose(total, END))).all()


def test_a_control_arm_gets_no_intervention(rng):
    plan = np.where(IS_HOT, 9.0, 1e6)
    pairs = bh.HittingTimes(1, 0.4, 2, 0.8, 10).rvs_scheduled(plan, rng)
    data = pd.DataFrame(pairs, columns=["s", "r"]).assign(treated=IS_HOT)
    model = bh.Model(data, design="scheduled", drift="treated")
    r = model.sample_prior_predictive(50, random_seed=1).prior_predictive["r"].to_numpy()
    assert np.isnan(r[..., ~IS_HOT]).all()
    assert not np.isnan(r[..., IS_HOT]).all()


def test_each_stress_of_a_life_test_keeps_its_end(rng):
    life = LAW.rvs_scheduled(1e6, rng)[:, 0]
    table = {"unit": range(200), "start": 0, "stop": np.minimum(life, END), "event": life <= END}
    model = bh.Model.from_segments(
        pd.DataFrame(table).assign(hot=1 * IS_HOT), drift="hot", distribution="inverse_gaussian"
    )
    fit = model.mle()
    rows = simulate_like(model._spec, fit._fit.theta, 200, rng)
    assert (np.where(rows.event_observed, rows.r <= END, rows.r == END)).all()
    assert_share(~rows.event_observed[:, IS_HOT], fit.life({"hot": 1}, [5.5]).survival.iloc[0, 0])


def test_the_pymc_model_keeps_each_arms_step(interpreted, arms):
    model = bh.Model(arms, design="scheduled", drift="hot + age").to_pymc()
    s, r = np.moveaxis(pm.draw(model["pairs"], 5, random_seed=1), -1, 0)
    assert (np.where(np.isnan(r), s < STEP, s == STEP)).all()


def test_a_users_own_model_keeps_each_arms_step(interpreted, arms):
    law = (DRIFT, 0.4 * DRIFT, 2 * DRIFT, 0.8 * DRIFT, 10)
    with pm.Model():
        pairs = bh.PerturbedWiener("x", *law, design="scheduled", observed=arms[["s", "r"]])
    s, r = np.moveaxis(pm.draw(pairs, 5, random_seed=1), -1, 0)
    assert (np.where(np.isnan(r), s < STEP, s == STEP)).all()
