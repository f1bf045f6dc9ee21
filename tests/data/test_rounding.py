import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._likelihood.likelihood import likelihood_of

from ..conftest import frame, refused, warnings_allowed

NO_EFFECT = bh.HittingTimes(1, 0.4, 1, 0.4, 10)


def loglik(table, **settings):
    return bh.Model(table, variance="equal", **settings).mle().loglik


def test_a_coarse_grid_is_allowed_for_and_a_fine_one_is_not(rng):
    times = frame(NO_EFFECT.rvs(300, rng))
    assert loglik(times.round()) == loglik(times.round(), resolution=1)
    assert loglik(times.round(2)) == loglik(times.round(2), resolution=0)


@pytest.mark.parametrize("unit", [1, 1 / 30, np.pi])
@pytest.mark.parametrize("upward", [(1, 1), (0, 1), (1, 0)])
def test_the_zeros_show_which_way_pairs_were_rounded(upward, unit, rng):
    floored = np.floor(frame(NO_EFFECT.rvs(400, rng)))
    middles = loglik(floored + 0.5, resolution=1)
    assert loglik(unit * (floored + np.array(upward))) == pytest.approx(middles)


def test_too_many_zeros_are_refused(rng):
    with refused("resolution=1"):
        bh.Model(np.floor(frame(NO_EFFECT.rvs(3000, rng))))
    times = frame(NO_EFFECT.rvs(100, rng))
    with refused("resolution="):
        bh.Model(times.assign(r=times.r.where(times.index >= 10, 0)))


@pytest.mark.parametrize("rounded", [np.ceil, np.round, np.floor])
def test_ends_that_are_known_to_the_month(rounded, rng):
    """The treatment does nothing, and its day is known."""
    life, due = rng.exponential(150, (2, 6000))
    end = 30 * rounded(life / 30)
    records = {"intervention": np.where(due < life, due, np.nan), "end": end, "event": 1}
    pairs = bh.pairs_from_follow_up(pd.DataFrame(records))
    with refused("resolution=30"):
        bh.Model(pairs)
    model = bh.Model(pairs, resolution=30)
    assert model.model_free_test().pvalue > 2 * stats.norm.sf(4)
    gain = model.model_free_effect(horizon=120, random_seed=1).table.loc["restricted_time_gained"]
    assert abs(gain.estimate) < gain.upper - gain.lower


@pytest.mark.parametrize("unit", [1, 1 / 30, np.pi])
def test_planned_pairs_that_may_each_be_rounded_down(unit, rng):
    life, due = rng.gamma(25, 0.4, 20_000), rng.exponential(10, 20_000)
    due[due > life] = np.nan
    floored = unit * np.floor(pd.DataFrame({"s": np.fmin(due, life), "r": life - due}))
    with refused("resolution="):
        bh.Model(floored, design="scheduled")
    taken_as_nearest = bh.Model(floored, design="scheduled", resolution=unit)
    at_middles = bh.Model(floored + unit / 2, design="scheduled")
    stamps = unit * np.floor(pd.DataFrame({"intervention": due, "end": life}))
    from_stamps = bh.Model(bh.pairs_from_follow_up(stamps))
    with warnings_allowed():  # of events at r = 0
        pvalues = [x.model_free_test().pvalue for x in (at_middles, from_stamps)]
        assert taken_as_nearest.model_free_test().pvalue < 2 * stats.norm.sf(4)
    assert min(pvalues) > 2 * stats.norm.sf(4)


def test_inspections_in_a_step_stress_test_are_not_taken_as_rounding(rng):
    units = pd.DataFrame({"time": 24 * np.ceil(rng.gamma(4, 1, 200)), "event": 1})
    steps = pd.DataFrame({"start": [0, 96], "volts": [5, 9]})
    with refused("resolution=24"):
        bh.Model.from_segments(bh.segments_from_schedule(units, steps), drift="volts")
    with refused("resolution=24"):
        bh.Model(bh.pairs_from_follow_up(units, intervention=96, end="time"))


@pytest.mark.parametrize("variance", [0.01, 0.1, 10, 1e3, 1e6])
@pytest.mark.parametrize("first", [0, 0.5], ids=["whole times", "middles of steps"])
def test_a_step_from_zero_has_its_probability_however_steep_the_density(variance, first):
    table = pd.DataFrame({"s": [0, 0, 2, 5, 8, 9], "r": [0, np.nan, 0, 2, np.nan, 4]})
    table["s"] += first * table["r"].isna()
    table["r"] += first
    spec = bh.Model(table, design="scheduled", variance="equal", resolution=1)._spec
    theta = spec.layout.from_logs(np.log([0.1, variance, 0.1, variance]) - spec.family.log_units)
    found = likelihood_of(spec).pointwise(theta[None])[0, :3]
    life = stats.invgauss(10 * variance, scale=1 / variance)
    np.testing.assert_allclose(found[:2], life.logcdf(first + 0.5), atol=1e-6)
    later = life.sf(2) - life.sf(first + 2.5)
    assert found[2] == pytest.approx(np.log(later), abs=1e-5)
