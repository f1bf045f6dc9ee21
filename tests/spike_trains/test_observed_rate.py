"""The response from the observed rate, and the verdict that sets it against the model's."""

from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import of_kind, refused, warnings_allowed
from ..processes import RATE_CASES, RATE_WINDOW, evoked_trials, peaked_trials, trains


def observed(trials, window=RATE_WINDOW, seed=1):
    with warnings_allowed():
        return bh.Model.from_events(trials, window=window).model_free_effect(random_seed=seed)


@pytest.mark.parametrize("case", ["sparse", "bursty", "a fall"])
def test_the_latency_is_covered(case, rng):
    found = np.array(
        [
            observed(evoked_trials(*RATE_CASES[case], rng), seed=rng).table.loc["latency"]
            for _ in range(30)
        ]
    )
    estimates, lower, upper = found[~np.isnan(found[:, 0])].T
    assert len(estimates) >= 20
    assert np.median(np.abs(estimates - 0.1)) < 0.015
    missed = np.sum((lower > 0.1) | (upper < 0.1))
    assert missed <= 0.05 * 30 + reference.Z * np.sqrt(30 * 0.05 * 0.95)


def test_the_limits_of_a_sharp_peak_allow_for_the_smoothing(rng):
    count = 60
    limits = [
        observed(peaked_trials(30, 5, 100, 0.01, rng), seed=rng).table.loc["peak"]
        for _ in range(count)
    ]
    missed = sum(not x.lower <= 20 <= x.upper for x in limits)
    assert missed <= 0.05 * count + reference.Z * np.sqrt(count * 0.05 * 0.95)


def test_all_the_figures_with_many_trials(rng):
    table = observed(evoked_trials(400, 10, 40, 1, rng)).table
    truth = {"baseline_rate": 10, "latency": 0.1, "peak": 4, "half_width": 0.15, "duration": 0.15}
    for name, value in truth.items():
        estimate, lower, upper = table.loc[name]
        assert abs(estimate - value) < reference.Z * (upper - lower) / 3.92
        # The upper limit of a peak allows for a brief burst that noise may hide.
        assert (estimate if name == "peak" else upper) - lower < 0.3 * value
    assert 0.1 < table.estimate["peak_time"] < 0.25


def test_a_late_peak_is_found(rng):
    response = ([0.2, 0.55, 0.65, 0.8], [1, 4, 15, 4, 1])
    trials = [
        x / 5
        for x in trains("Poisson", 200, (-5, 5), rng, (5 * np.array(response[0]), response[1]))
    ]
    table = observed(trials, (-1, 1)).table
    assert 0.55 < table.estimate["peak_time"] < 0.65
    assert table.lower["peak"] < 15 * 1.1
    assert table.upper["peak"] > 15 / 1.1


def test_a_silent_baseline_has_a_latency(rng):
    trials = evoked_trials(20, 0, 40, 1, rng)
    table = observed(trials).table
    assert table.lower["latency"] <= 0.1 <= table.upper["latency"] < 0.11
    assert table.estimate["peak"] == np.inf
    assert table.loc["baseline_rate"].tolist() == pytest.approx(
        [0, 0, stats.gamma(1).ppf(0.975) / 10]
    )


def test_no_response_has_no_latency():
    steady = [np.arange(-0.5, 0.5, 0.1) + phase for phase in np.linspace(0.001, 0.099, 20)]
    found = observed(steady)
    assert found.table.estimate.isna().tolist() == [False] + [True] * 5


def test_another_unit_and_another_order(rng):
    trials = evoked_trials(*RATE_CASES["few trials"], rng)
    in_ms = observed([1000 * x for x in trials[::-1]], (-500, 500)).table
    np.testing.assert_allclose(
        in_ms, observed(trials).table.mul([1e-3, 1e3, 1e3, 1, 1e3, 1e3], axis=0), 1e-5
    )


def test_a_response_at_the_onset(rng):
    trials = evoked_trials(40, 5, 80, 1, rng)
    assert observed([x - 0.1 for x in trials], (-0.6, 0.4)).table.lower["latency"] == 0


@pytest.mark.slow
def test_the_observed_rate_is_reported_even_where_the_model_fits(rng):
    trials = trains("Wiener", 20, (-5, 4), rng, ([1, 2.5], [1, 3, 1]))
    with warnings_allowed():
        verdict = bh.Model.from_events(trials, window=(-5, 4)).verdict(random_seed=1, draws=400)
    figures = verdict.figures
    assert set(figures.index) == set(verdict.model_free_effect.table.index)
    assert (figures.source == "model-free").all()
    assert figures.agree["latency"]
    assert figures.model["latency"] == verdict.response.latency["median"]
    dots = next(
        x for x in bh.plots.response(verdict.posterior).lines if "observed" in x.get_label()
    )
    ratios = verdict.response.table.rate_ratio
    np.testing.assert_allclose(dots.get_ydata()[ratios > 0], ratios[ratios > 0])
    plt.close("all")


@pytest.mark.slow
def test_the_rate_contradicts_the_model_of_a_bursty_neuron(rng):
    for baseline, agree in ((4, False), (0, None)):
        trials = evoked_trials(60, baseline, 80, 5, rng)
        with warnings_allowed():
            verdict = bh.Model.from_events(trials, window=RATE_WINDOW).verdict(
                random_seed=1, draws=200
            )
        peak = verdict.figures.loc["peak"]
        assert (peak.source, peak.agree) == ("model-free", agree)
        assert abs(verdict.figures.estimate["latency"] - 0.1) < 0.02
        if agree is False:
            assert f"{peak.model:.3g}" not in str(verdict)
            assert bh.plots.response(verdict).get_title()
            plt.close("all")
            # Even if its residuals had passed, the details would not call the model sound.
            own = verdict._account.found.own
            own.check = replace(own.check, passed=True, verdict="SOUND")
            assert "SOUND" not in verdict.details()


def test_the_end_of_a_rise_is_no_fall(rng):
    """With so short a baseline, the return to it is the clearer change."""
    trials = [x - 0.09 for x in evoked_trials(100, 10, 40, 1, rng)]
    table = observed(trials, (-0.015, 0.4)).table
    assert table.estimate["peak"] > 2
    assert table.estimate["latency"] < 0.03


def in_phases(rates, rng):
    """The rates hold before 0.05, until 0.1, until 0.3, until 0.4, and from then on."""
    edges = [-0.5, 0.05, 0.1, 0.3, 0.4, 0.5]
    pieces = list(zip(edges[:-1], edges[1:], rates, strict=True))
    return [
        np.concatenate([rng.uniform(a, b, rng.poisson(rate * (b - a))) for a, b, rate in pieces])
        for _ in range(100)
    ]


@pytest.mark.parametrize(
    ("rates", "peak", "duration", "has_two"),
    [
        ([20, 60, 20, 100, 20], 3, 0.05, True),
        ([20, 2, 20, 100, 20], 0.1, 0.05, True),
        ([5, 15, 15, 200, 5], 40, 0.35, False),
        ([20, 100, 20, 50, 20], 5, 0.05, True),
    ],
)
def test_the_latency_is_that_of_the_first_phase(rates, peak, duration, has_two, rng):
    found = observed(in_phases(rates, rng))
    for name, value in {"latency": 0.05, "peak": peak, "duration": duration}.items():
        estimate, lower, upper = found.table.loc[name]
        assert abs(estimate - value) < reference.Z * min(upper - lower, 2 * value) / 3.92
    assert found.table.estimate["latency"] < 0.1
    assert bool(of_kind("later_phase", found)) == (len(found.phases) == 2) == has_two


def test_the_peak_of_a_plateau_is_seldom_at_its_edge(rng):
    times = [
        observed(evoked_trials(40, 10, 40, 1, rng)).table.estimate["peak_time"] for _ in range(12)
    ]
    assert np.median(np.abs(np.array(times) - 0.175)) < 0.075 / 2


def test_a_table_that_lacks_its_silent_trials_is_refused(rng):
    trials = evoked_trials(200, 0.5, 3, 1, rng)
    table = pd.DataFrame({"trial": range(200), "time": trials}).explode("time").astype(float)
    with refused("'time'"):
        bh.Model.from_events(table.dropna(), window=RATE_WINDOW)
    assert "200 trials" in repr(bh.Model.from_events(table, window=RATE_WINDOW))


def test_the_verdict_gives_the_observed_rate_at_its_level(rng):
    trials = evoked_trials(40, 10, 40, 1, rng)
    with warnings_allowed():
        model = bh.Model.from_events(trials, window=RATE_WINDOW, response=None, background=False)
        usual, narrow = (
            model.verdict(method="mle", level=level, random_seed=1).figures for level in (0.95, 0.5)
        )
    ratios = ((narrow.upper - narrow.lower) / (usual.upper - usual.lower)).astype(float)
    assert ratios["baseline_rate"] == pytest.approx(0.6745 / 1.96, rel=0.15)
    assert (ratios[["latency", "peak"]] < 1).all()
