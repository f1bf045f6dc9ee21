"""Do the conditions get different responses?"""

import math

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from .. import reference
from ..conftest import refused, sample, warnings_allowed
from ..processes import RATE_WINDOW, evoked_trials
from .test_phases import assert_at_most


def model_of(trials, labels, **settings):
    """As one long recording, whose table of trials is out of order."""
    onsets = 10 + 2.0 * np.arange(len(trials))
    times = np.concatenate([x + onset for x, onset in zip(trials, onsets, strict=True)])
    table = pd.DataFrame({"start": onsets, **labels})[::-1]
    with warnings_allowed():
        return bh.Model.from_events(
            times, trials=table, onset="start", window=RATE_WINDOW, **settings
        )


def test_the_level_on_splits_of_a_bursty_neuron(rng):
    rejected = 0
    for _ in range(100):
        trials = evoked_trials(20, 10, 40, 3, rng)
        model = model_of(trials, {"odour": ["a"] * 6 + ["b"] * 14}, effect="odour", response=None)
        rejected += (
            model.model_free_test(term="odour", replicates=39, random_seed=rng).pvalue <= 0.05
        )
    assert rejected <= 5 + reference.Z * np.sqrt(100 * 0.05 * 0.95)


def test_silent_trials_keep_their_labels_when_saved(rng, tmp_path):
    """Trials with one spike are alike, so only the empty ones tell the levels apart."""
    trials = [np.array([-0.2, 0.1, 0.2]) + rng.normal(0, 0.01, 3) for _ in range(40)]
    trials[9::2] = [np.empty(0)] * 16
    model = model_of(trials, {"odour": ["a", "b"] * 20}, effect="C(odour)", response=None)
    test = model.model_free_test(term="C(odour)", random_seed=1)
    assert test.pvalue == 0.001
    assert "a has more events" in " ".join(str(test).split())
    with warnings_allowed():
        sample(model, draws=10, tune=10).save(tmp_path / "fit.nc")
        again = bh.load(tmp_path / "fit.nc").model
    assert again.model_free_test(term="odour", random_seed=1).statistic == test.statistic


def test_labels_are_permuted_within_groups(rng):
    """The busier neuron had more of one odour, and neither tells the odours apart."""
    trials = evoked_trials(40, 5, 5, 1, rng) + evoked_trials(40, 60, 60, 1, rng)
    labels = {"cell": [0] * 40 + [1] * 40, "odour": list("aaaab" * 8 + "abbbb" * 8)}
    pooled = model_of(trials, labels, effect="odour")
    assert pooled.model_free_test(term="odour", random_seed=1).pvalue == 0.001
    for settings in ({"groups": "cell"}, {"drift": "cell"}):
        model = model_of(trials, labels, effect="odour", **settings)
        assert model.model_free_test(term="odour", random_seed=1).pvalue > 0.005


@pytest.mark.parametrize(("ratios", "differ"), [((1, 1), False), ((4, 4), False), ((1, 5), True)])
def test_blocks_are_not_set_apart_by_a_slow_drift(ratios, differ, rng):
    """The unit's gain doubles over the recording."""
    trials = pd.DataFrame({"start": 1 + 2.0 * np.arange(40), "ratio": np.repeat(ratios, 20)})
    trials = trials.assign(rate=np.linspace(10, 20, 40), block=trials.index // 20)
    units = [
        np.concatenate(
            [
                x.start + evoked_trials(1, x.rate, x.rate * x.ratio, 1, rng)[0]
                for x in trials.itertuples()
            ]
        )
        for _ in range(40)
    ]
    table = bh.screen(units, trials=trials, onset="start", condition="block", window=RATE_WINDOW)
    assert_at_most(0.05, (table.pvalue_difference[::2] <= 0.05) != differ)


def test_the_models_own_test_points_here(rng):
    trials = evoked_trials(20, 10, 40, 1, rng)
    labels = {"odour": ["a", "b"] * 10}
    with pytest.raises(bh.InputError, match="model_free_test"):
        model_of(trials, labels, effect="odour").likelihood_ratio_test(term="odour")
    model = model_of(trials, labels, effect="odour", response=None, background=False)
    for test in (model.likelihood_ratio_test, model.bayes_factor):
        with refused("model_free_test"):
            test(term="odour")
    with pytest.raises(bh.InputError, match="effect='odour'"):
        model_of(trials, labels).model_free_test(term="odour")


@pytest.mark.parametrize(
    ("onsets", "message"),
    [([1, 1, 3], "onset of two trials"), ([1, np.nan, 3], "onset, or remove")],
)
def test_a_bad_table_of_trials(onsets, message):
    with pytest.raises(bh.InputError, match=message):
        bh.Model.from_events(np.arange(40) / 9, trials={"t": onsets}, onset="t", window=(-1, 1))


def test_a_silent_trial_with_no_label_stops_only_this_test(rng):
    trials = [*evoked_trials(20, 10, 40, 1, rng), np.empty(0)]
    model = model_of(trials, {"odour": ["a", "b"] * 10 + [None]}, effect="odour")
    with pytest.raises(bh.InputError, match="missing in 1 trial"):
        model.model_free_test(term="odour")


@pytest.mark.parametrize("count", [6, 8, 12])
def test_a_screens_pvalue_is_never_below_that_of_the_most_extreme_labelling(count, rng):
    trials = evoked_trials(count, 2, 2, 1, rng) + evoked_trials(count, 2, 300, 1, rng)
    alternating = np.arange(2 * count).reshape(-1, 2).T.ravel()
    table = pd.DataFrame({"unit": 1, "trial": alternating, "time": trials})
    table = table.assign(kind=table.trial % 2).explode("time").astype({"time": float})
    pvalue = bh.screen(table, condition="kind", window=RATE_WINDOW).pvalue_difference.iloc[0]
    assert min(2 / math.comb(2 * count, count), 0.001) <= pvalue < 0.01
