"""The phases of a response, in simulated trains whose true phases are known."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._laws.precision import Precision
from bayes_hitting._spike_trains.bins import Bins, Dispersion
from bayes_hitting._spike_trains.observed_rate import ObservedRate, table_of_phases
from bayes_hitting._spike_trains.trials import Trials

from ..conftest import of_kind, warnings_allowed
from ..processes import PHASED_RESPONSES, RATE_WINDOW, phased_trials
from ..reference import Z

SETS = 40


def screened(firing, count, name, rng):
    units = [phased_trials(firing, count, *PHASED_RESPONSES[name], rng) for _ in range(SETS)]
    return bh.screen(units, window=RATE_WINDOW, phases=True)


def assert_at_most(rate, failures):
    assert np.sum(failures) <= rate * len(failures) + Z * np.sqrt(len(failures) * rate * (1 - rate))


def model_of(trials, window=RATE_WINDOW, **settings):
    with warnings_allowed():
        return bh.Model.from_events(trials, window=window, **settings)


@pytest.mark.parametrize("name", list(PHASED_RESPONSES)[:4])
@pytest.mark.parametrize("firing", ["Poisson", "regular", "bursty"])
def test_clear_phases_are_all_found_and_covered(firing, name, rng):
    baseline, phases = PHASED_RESPONSES[name]
    truth = pd.DataFrame(phases, columns=["start", "stop", "rate"])
    signs = np.sign(truth.rate - baseline).tolist()
    found = [own for _, own in screened(firing, 60, name, rng).groupby("unit")]
    assert len(found) == SETS
    assert_at_most(0.05, [own.sign.tolist() != signs for own in found])
    right = pd.concat(own for own in found if own.sign.tolist() == signs)
    for column in truth:
        values = np.resize(truth[column], len(right))
        assert_at_most(
            0.05, (right[f"{column}_lower"] > values) | (right[f"{column}_upper"] < values)
        )
    assert np.median(np.abs(right.start - np.resize(truth.start, len(right)))) < 0.005


def test_a_regular_neuron_that_speeds_up_is_called_a_rise(rng):
    first = screened("regular", 10, "faster by half", rng).xs(1, level="phase")
    assert len(first) > 0.8 * SETS
    assert_at_most(0.02, first.sign < 0)
    assert first.rate.median() == pytest.approx(12, rel=0.15)


def test_every_pulse_of_a_train_is_a_phase(rng):
    pulses = [(0.01 + 0.125 * i, 0.03 + 0.125 * i, 120) for i in range(16)]
    trials = phased_trials("Poisson", 30, 5, pulses, rng, window=(-0.5, 2))
    rises = bh.screen([trials], window=(-0.5, 2), phases=True).query("sign > 0")
    np.testing.assert_allclose(rises.start, [start for start, *_ in pulses], atol=0.01)


def test_no_response_has_no_phase(rng):
    found = screened("bursty", 20, "none", rng)
    assert_at_most(0.05, np.isin(range(SETS), found.index.get_level_values("unit")))
    assert list(found.columns[:4]) == ["sign", "start", "start_lower", "start_upper"]


def test_a_longer_window_hardly_moves_the_first_phase(rng):
    response = PHASED_RESPONSES["a burst, then a pause"]
    trials = phased_trials("Poisson", 60, *response, rng, window=(-0.5, 2))
    short, long = (
        model_of(trials, (-0.5, end)).model_free_effect(random_seed=1).table for end in (0.25, 2)
    )
    for name in ("latency", "peak_time", "duration"):
        assert abs(short.estimate[name] - long.estimate[name]) < 0.003
    assert long.estimate["peak"] > 4


def test_the_fano_factor_is_that_of_the_process(rng):
    """For long runs of a renewal process it tends to the intervals' squared CV."""
    for firing, squared_cv in (("Poisson", 1), ("regular", 1 / 16), ("bursty", 2.69)):
        trials = phased_trials(firing, 400, 20, [], rng, window=(-8, 8))
        structure = model_of(trials, (-8, 8), response=None)._spec
        found = Dispersion.of(Bins.of(structure.trials, 1024))
        assert found.at(256) == pytest.approx(squared_cv, rel=0.1, abs=0.01)


def odd_trials(rng):
    """Few or many spikes, in windows of unequal length, and perhaps on a coarse grid."""
    count, step = rng.choice([1, 2, 3, 8, 30]), rng.choice([0, 0, 0.001, 0.05, 0.2])
    edges = np.sort(np.append(rng.uniform(0, 0.5, 4), [-0.5, 0, 0.5]))
    rates = rng.choice([0, 1, 20, 400], 6)
    windows = np.column_stack([-rng.choice([0.5, 0.01], count), rng.choice([0.5, 0.3], count)])
    trains = []
    for start, end in windows:
        counts = rng.poisson(rates * np.diff(edges))
        times = rng.uniform(np.repeat(edges[:-1], counts), np.repeat(edges[1:], counts))
        times = np.unique(np.round(times / step) * step if step else times)
        trains.append(times[(times > start) & (times < end)])
    return Trials.of(trains, windows, Precision())


def test_any_trains_give_ordered_phases_inside_their_intervals(rng):
    for _ in range(300):
        rate = ObservedRate(odd_trials(rng), has_response=True, level=rng.choice([0.2, 0.95]))
        phases = table_of_phases(rate.phases())
        assert (phases.start < phases.stop).all()
        assert (phases.stop.to_numpy()[:-1] <= phases.start.to_numpy()[1:]).all()
        triples = [*phases.to_numpy()[:, 1:].reshape(-1, 3), *rate.estimates().values()]
        for estimate, lower, upper in triples:
            assert not lower > estimate
            assert not upper < estimate
            assert not lower < 0


@pytest.mark.slow
def test_a_verdict_describes_and_marks_the_same_phases(rng):
    trials = phased_trials("Poisson", 60, *PHASED_RESPONSES["a fall, then a larger rise"], rng)
    with warnings_allowed():
        verdict = model_of(trials).verdict(random_seed=1, draws=200)
        plain = model_of(trials, response=None, background=False).verdict(method="mle")
    phases = verdict.model_free_effect.phases
    assert phases.sign.tolist() == [-1, 1]
    assert of_kind("later_phase", verdict)
    assert verdict.figures.estimate["latency"] == phases.start[1]
    assert (verdict.figures.loc["peak", ["estimate", "model"]] < 1).all()
    assert verdict.figures.model["latency"] < phases.start[2]
    for each in (verdict, plain):
        ax = bh.plots.response(each)
        shaded = [x for x in ax.patches if x.get_label().startswith(("fall", "rise"))]
        assert [x.get_x() for x in shaded] == phases.start.tolist()
    plt.close("all")
