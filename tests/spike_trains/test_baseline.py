"""Baselines that drift."""

import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import of_kind
from ..processes import RATE_WINDOW
from .rates import DRIFTS, between, following
from .test_phases import assert_at_most

SETS = 40


def screened(rate, rng):
    return bh.screen([following(rate, 60, rng) for _ in range(SETS)], window=RATE_WINDOW)


@pytest.mark.parametrize("name", DRIFTS)
def test_a_drift_is_no_response_and_no_early_start(name, rng):
    assert_at_most(0.05, screened(DRIFTS[name], rng).pvalue <= 0.05)
    table = screened(DRIFTS[name] * between(0.105, 0.255, 4), rng)
    assert_at_most(0.05, table.latency < 0.085)
    assert table.latency.median() == pytest.approx(0.105, abs=0.005)
    assert table.latency.notna().mean() > 0.75


@pytest.mark.parametrize("start", [-0.5, -0.17])
def test_a_slow_ramp_in_few_trials_is_no_response(start, rng):
    units = [following(DRIFTS["slowly rising"], 30, rng) for _ in range(200)]
    table = bh.screen([[x[x > start] for x in unit] for unit in units], window=(start, 0.5))
    assert_at_most(0.05, table.pvalue <= 0.05)


def test_the_result_says_that_it_allowed_for_a_drift(rng):
    model = bh.Model.from_events(following(DRIFTS["fading"], 100, rng), window=RATE_WINDOW)
    effect = model.model_free_effect(random_seed=1)
    assert of_kind("unsteady_baseline", effect)
    assert np.isnan(effect.table.estimate["latency"])


def test_a_short_baseline_does_not_hide_a_lasting_response(rng):
    trains = [following(5 * between(0.05, 1, 6), 20, rng) for _ in range(200)]
    table = bh.screen([[x[x > -0.1] for x in unit] for unit in trains], window=(-0.1, 0.5))
    is_missed = table.pvalue > 0.05
    assert_at_most(0.05, is_missed)
    assert_at_most(0.01, is_missed & (table.note == ""))
