import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import refused, warns
from ..processes import table_of, trains

WINDOW = (-3, 2)
PULSE = ([0.5, 1], [1, 4, 1])


def intervals(events, **settings):
    model = bh.Model.from_events(events, **{"window": WINDOW, "response": None} | settings)
    rows = model._spec.rows
    return np.c_[rows.r_start, rows.table()]


@pytest.fixture
def trials(rng):
    return trains("Wiener", 30, WINDOW, rng, PULSE)


def test_duplicates_count_once_and_empty_trials_count(trials):
    with warns("duplicate_events", r"\(trial 0\) has the same time twice.*2 duplicates"):
        found = intervals([np.append(trials[0], trials[0][:2]), *trials[1:]])
    np.testing.assert_array_equal(found, intervals(trials))
    model = bh.Model.from_events([*trials, [], [50.0]], window=WINDOW)
    assert f"{len(found)} events in 32 trials" in repr(model)


def test_overlapping_windows_count_each_event_once():
    with warns("overlapping_windows", "3 trials.*overlaps"):
        model = bh.Model.from_events(np.arange(0, 30.0, 0.5), onset=[5, 6, 10, 20], window=WINDOW)
    cut = model._spec.trials
    np.testing.assert_array_equal(cut.windows, [[-3, 1], [0, 2], [-2, 2], [-3, 2]])
    used = cut.times + np.array([5, 6, 10, 20])[cut.trial]
    np.testing.assert_array_equal(used, [*np.arange(2, 12.5, 0.5), *np.arange(17, 22.5, 0.5)])


def test_what_would_make_a_false_effect_is_refused(trials):
    for window, silence in (((-3, 6), "from 1.9"), ((-6, 2), "from -6 to -2.9")):
        with refused(silence):
            intervals(trials, window=window)
    intervals([np.append(x, 7) for x in trials], window=(-3, 6))  # so it was recorded
    with refused("onset="):
        intervals(table_of(trials), onset=np.linspace(0, 0.1, 30))
    with refused("'neuron'.*by="):
        intervals(table_of(trials, neuron=lambda x: x.index % 2))
    with warns("rows_left_out", "onset 900.*outside the recording"):
        intervals(np.arange(40.0), onset=[10, 20, 900])


def test_trials_that_stop_early_are_refused(rng):
    trials = trains("Wiener", 20, (-20, 10), rng)
    with refused("5 trials"):
        intervals([*(x[x < 3] for x in trials[:5]), *trials[5:]], window=(-20, 10))
