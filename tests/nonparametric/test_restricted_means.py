"""Restricted means with no model."""

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from .. import real_curves, reference
from ..conftest import warnings_allowed, warns
from ..follow_up import follow_up
from ..processes import PROCESSES, interrupted, sham

GAIN = "restricted_time_gained"


def second_opinion(data, horizon=None, seed=1, design="scheduled", **settings):
    with warnings_allowed():
        model = bh.Model(data, design=design, **settings)
        return model.model_free_effect(horizon=horizon, random_seed=seed)


@pytest.mark.parametrize(
    ("study", "horizon", "means"),
    [
        ("jasa", 365, (209.4327, 208.0893)),
        ("bmt", 730, (475.4328, 176.7909)),
        ("myeloid arms", 1826, (1182.211, 1001.324)),
    ],
)
def test_against_an_independent_computation(study, horizon, means):
    table = second_opinion(follow_up(study), horizon).table
    np.testing.assert_allclose(table["estimate"][:3], [*means, means[0] - means[1]], atol=0.1)


def test_two_arms_have_greenwoods_errors():
    """Those of `survfit` in R. 500 resamples give an error to about 3%."""
    table = second_opinion(follow_up("myeloid arms"), 1826).table
    np.testing.assert_allclose(
        (table.upper - table.lower)[:2] / 3.92, [40.38833, 43.35404], rtol=0.12
    )


@pytest.mark.parametrize("settings", [{"drift": "frail"}, {"groups": "frail"}])
@pytest.mark.slow
def test_confounding_is_allowed_for(settings, rng):
    """The frail are treated sooner, which halves everyone's constant hazard."""
    frail = np.arange(6000) % 2
    rate = 1 + 3 * frail
    due, life = rng.exponential(np.where(frail, 0.1, 2)), rng.exponential(1 / rate)
    data = pd.DataFrame({"s": np.minimum(due, life), "r": 2 * (life - due), "frail": frail})
    data["r"] = data.r.where(due < life)
    own = rate[due < life]
    truth = np.mean(-np.expm1(-own / 2 * 0.3) / (own / 2) + np.expm1(-own * 0.3) / own)

    def distance(table):
        estimate, lower, upper = table.loc[GAIN]
        return abs(estimate - truth) / ((upper - lower) / 3.92)

    assert distance(second_opinion(data, 0.3, **settings).table) < 3
    assert distance(second_opinion(data, 0.3).table) > 6


@pytest.mark.parametrize("settings", [{}, {"drift": "z8"}, {"groups": "z8"}])
def test_no_order_unit_or_count_changes_it(settings, rng):
    data = follow_up("bmt", "z8").assign(count=lambda x: np.arange(len(x)) % 3 + 1)
    repeated = data.loc[data.index.repeat(data["count"])].drop(columns="count")
    other = repeated.assign(s=repeated.s / 7, r=repeated.r / 7).sample(frac=1, random_state=rng)
    expected = second_opinion(data, 70, weights="count", **settings).table
    found = second_opinion(other, 10, **settings).table
    np.testing.assert_allclose(
        found.mul(np.where(found.index.str.startswith("hazard"), 1, 7), axis=0), expected, rtol=1e-7
    )


def test_in_the_stationary_design_s_is_the_control(rng):
    data = interrupted(PROCESSES["gamma"], 200, rng)
    table = second_opinion(data, 0.8, design="stationary").table
    r, s = data.r.clip(upper=0.8), data.s.clip(upper=0.8)
    np.testing.assert_allclose(table["estimate"], [r.mean(), s.mean(), (r - s).mean()])
    assert (table.upper - table.lower)[GAIN] / 3.92 == pytest.approx((r - s).sem(), rel=0.12)


@pytest.mark.long
@pytest.mark.slow
def test_under_shams_the_interval_holds_zero(rng):
    tables = [second_opinion(sham("gbsg", 150, rng), seed=rng).table for _ in range(100)]
    misses = sum(not x.lower[GAIN] <= 0 <= x.upper[GAIN] for x in tables)
    assert misses <= 5 + 3 * np.sqrt(100 * 0.05 * 0.95)


def test_a_horizon_must_lie_within_the_untreated_time():
    data = pd.DataFrame(
        {"s": [0.0] * 20 + list(range(1, 21)), "r": [*range(5, 105, 5)] + [None] * 20}
    )
    data["event"] = data.s < 20
    assert second_opinion(data).horizon == 20
    with warns("unusable_horizon", "horizon of 50: too few.*at most 20"):
        refused = bh.Model(data, design="scheduled").model_free_effect(horizon=50)
    assert refused.table.loc[GAIN].isna().all()
    assert refused.table.loc["hazard_ratio"].equals(second_opinion(data).table.loc["hazard_ratio"])


@pytest.mark.parametrize("drift", [None, "age"])
def test_small_centres_are_compared_within_themselves(drift, rng):
    """The sicker a centre's patients, the more of them are treated. The drug does nothing."""
    centre = np.repeat(range(400), 4)
    is_sick = centre % 2 == 1
    time = rng.exponential(np.where(is_sick, 50, 400))
    table = pd.DataFrame({"end": np.minimum(time, 200), "event": time < 200, "centre": centre})
    table["arm"] = rng.random(1600) < np.where(is_sick, 0.8, 0.2)
    table["age"] = rng.normal(size=1600)
    data = bh.pairs_from_follow_up(table, arm="arm", treated=True)
    pooled, within = (
        second_opinion(data, 100, groups=x, drift=drift).table.loc[GAIN] for x in (None, "centre")
    )
    assert pooled.upper < -20
    assert abs(within.estimate) < within.upper - within.lower < 15


@pytest.mark.parametrize("design", real_curves.DESIGNS)
def test_a_large_study_from_a_real_curve_finds_its_true_difference(design, rng):
    name = "myeloid (plateau)"
    data = real_curves.study(name, design, 6000, rng)
    table = second_opinion(data, real_curves.horizon_of(name)).table
    errors = (table.upper - table.lower) / 3.92
    truths = {GAIN: real_curves.true_difference(name, design), "hazard_ratio": 0.6}
    for row, truth in truths.items():
        assert abs(table.estimate[row] - truth) < reference.Z * errors[row]


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"design": "conditional"}, "no unit is observed without"),
        ({"design": "stationary", "r_max": "last"}, "lie in an interval"),
        ({"design": "scheduled", "s": "step"}, "one common step"),
    ],
)
def test_where_there_is_none(settings, reason, pairs):
    with pytest.raises(bh.InputError, match=f"no model-free estimate.*{reason}"):
        second_opinion(pairs.assign(last=pairs.r + 1, step=3.0), **settings)
