"""The computed tails that take over where resampling ends."""

import numpy as np
import pytest

from bayes_hitting._laws.precision import DOUBLE
from bayes_hitting._spike_trains.conditions import ConditionScores
from bayes_hitting._spike_trains.shift_test import ShiftScores
from bayes_hitting._spike_trains.trials import Trials

from .. import reference
from ..processes import RATE_WINDOW, evoked_trials, swinging_trials


@pytest.mark.parametrize("is_of_conditions", [False, True])
@pytest.mark.parametrize(("count", "rate", "burst"), [(12, 20, 1), (40, 0.7, 1), (20, 10, 4)])
def test_the_tail_errs_on_the_large_side(is_of_conditions, count, rate, burst, rng):
    windows = np.column_stack([np.full(count, -0.5), np.resize([0.5, 0.5, 0.35], count)])
    trains = evoked_trials(count, rate, rate, burst, rng)
    trials = Trials.of(
        [x[x < end] for x, end in zip(trains, windows[:, 1], strict=True)], windows, DOUBLE
    )
    if is_of_conditions:
        scores = ConditionScores(trials, np.resize([0, 1, 1, 2], count))
    else:
        scores = ShiftScores(trials)
    extremes = scores.replicated(20_000, rng)
    centre, spread = extremes.mean(axis=0), np.maximum(extremes.std(axis=0), 0.3)
    surprises = ((extremes - centre) / spread).max(axis=1)
    # That which 20 of the replicates reach.
    bound = scores.tail_bound(centre + np.sort(surprises)[-20] * spread)
    assert bound > (20 - reference.Z * np.sqrt(20)) / 20_000
    if not is_of_conditions:
        assert bound < 0.05


def test_a_slow_swing_of_the_rate_is_no_response(rng):
    count = 800
    rejected = 0
    for _ in range(count):
        trials = Trials.of(swinging_trials(30, rng), [RATE_WINDOW] * 30, DOUBLE)
        rejected += ShiftScores(trials).monte_carlo_test(39, rng).pvalue <= 0.05
    assert rejected <= 0.05 * count + reference.Z * np.sqrt(count * 0.05 * 0.95)
