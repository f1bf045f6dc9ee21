import numpy as np
import pytest

import bayes_hitting as bh

from .. import reference
from ..conftest import warnings_allowed
from ..processes import trains

WINDOW = (-3, 2)
PULSE = ([0.5, 1], [1, 4, 1])


@pytest.fixture
def trials(rng):
    return trains("Wiener", 30, WINDOW, rng, PULSE)


@pytest.mark.parametrize(("kind", "step"), [("bursty", 0), ("regular", 0), ("Poisson", 0.02)])
@pytest.mark.slow
def test_the_shift_test_holds_its_level(kind, step, rng):
    rejected = 0
    for _ in range(200):
        trials = trains(kind, 40 if step else 10, (-6, 3), rng)
        trials = [np.unique(np.round(x / step)) * step if step else x for x in trials]
        with warnings_allowed():
            model = bh.Model.from_events(trials, window=(-6, 3), response=None)
            rejected += model.model_free_test(replicates=39, random_seed=rng).pvalue <= 0.05
    assert rejected <= 10 + reference.Z * np.sqrt(200 * 0.05 * 0.95)


def test_the_shift_test_sees_a_pause_in_a_bursty_train(rng):
    trials = trains("bursty", 40, (-20, 10), rng, ([2, 7], [1, 0.05, 1]))
    test = bh.Model.from_events(trials, window=(-20, 10)).model_free_test(random_seed=rng)
    assert (test.pvalue, test.method) == (0.001, "shift test")
