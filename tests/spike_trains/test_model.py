"""Whole trains: their forms, their faults, and their fits."""

import neo
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy import stats

import bayes_hitting as bh

from .. import reference
from ..conftest import sample, warnings_allowed
from ..processes import table_of, trains
from ..pymc.test_model import assert_same_density

WINDOW = (-3, 2)
PULSE = ([0.5, 1], [1, 4, 1])
PLAIN = {"response": PULSE[0], "background": False}


def intervals(events, **settings):
    model = bh.Model.from_events(events, **{"window": WINDOW, "response": None} | settings)
    rows = model._spec.rows
    return np.c_[rows.r_start, rows.table()]


@pytest.fixture
def trials(rng):
    return trains("Wiener", 30, WINDOW, rng, PULSE)


@pytest.mark.parametrize("background", [False, True])
def test_the_motoneurone_matches_the_reference(spike_trains, background):
    settings = {"window": (-250, 250), "response": [24, 30, 60], "background": background}
    fit = bh.Model.from_events(spike_trains, **settings).mle()
    expected = reference.FITS["windows trains" + " background" * background]
    assert fit.loglik == pytest.approx(expected["loglik"], abs=1e-4)
    np.testing.assert_allclose(fit.params.filter(like="ratio"), expected["ratios"], rtol=1e-4)
    if not background:
        in_peak = np.sum((spike_trains > 24) & (spike_trains <= 30))
        observed = in_peak / 6 / (np.sum(spike_trains <= 0) / 250)
        assert fit.response().table.loc[1, "rate_ratio"] == pytest.approx(observed)


def test_each_event_starts_an_interval():
    found = intervals([[-9, -2, -1.5, 0.5, 1.25, 7], [-1, 0, 2], [1]], window=WINDOW)
    expected = [  # the start after the onset, s, r and event
        [0, 0.5, np.nan, 1], [0, 1.5, 0.5, 1], [0.5, 0, 0.75, 1], [1.25, 0, 0.75, 0],
        [0, 1, np.nan, 1], [0, 0, 2, 1], [2, 0, 0, 0],
        [1, 0, 1, 0],
    ]  # fmt: skip
    np.testing.assert_array_equal(found, expected)


def test_every_form_gives_the_same_intervals(trials):
    onsets = 100 + 5.0 * np.arange(len(trials))
    late = [times + onset for times, onset in zip(trials, onsets, strict=True)]
    in_neo = [neo.SpikeTrain(x + 3, t_start=0, t_stop=5, units="s") for x in trials]
    ms = neo.SpikeTrain([1], t_stop=1, units="ms").units
    table = table_of(late, cue=lambda x: onsets[x.trial])
    for events, settings in (
        (table_of(trials).sort_values(["trial", "time"], ascending=[True, False]), {}),
        (table, {"onset": "cue", "by": "trial"}),
        (table[["time"]], {"onset": onsets}),
        (late, {"onset": onsets}),
        (np.concatenate(late), {"onset": onsets}),
        (in_neo, {"onset": 3, "window": None}),
        (in_neo, {"onset": 3000 * ms, "window": (-3000 * ms, 2000 * ms)}),
    ):
        np.testing.assert_allclose(intervals(events, **settings), intervals(trials), atol=1e-9)
    with pytest.raises(bh.InputError, match=r"different units \(ms, s\)"):
        intervals([in_neo[0].rescale("ms"), *in_neo[1:]], onset=3)
    np.testing.assert_allclose(intervals(in_neo, onset=3, window=(-9, 9)), intervals(trials))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": None}, "window must give"),
        ({"window": (0, 2)}, "before the onset"),
        ({"window": (-3, np.nan)}, "finite"),
        ({"onset": 50}, "share one clock"),
        ({"onset": [0, 1]}, "2 onsets for 30 trains"),
        ({"onset": "cue"}, "not a table"),
        ({"response": [1, 2]}, "No row reaches"),
        ({"events": [[-1, 1], [-2, 1]]}, "Too few events"),
        ({"events": [[1, 2], ["late"]]}, "trial 1.*'late' is not a number"),
        ({"events": "spikes.csv"}, "must be a table"),
    ],
)
def test_bad_input(trials, settings, message):
    with pytest.raises(bh.InputError, match=message):
        bh.Model.from_events(**{"events": trials, "window": WINDOW} | settings)


def test_a_neuron_that_is_silent_until_the_stimulus(rng):
    with warnings_allowed():
        model = bh.Model.from_events(rng.uniform(0.3, 1.5, (15, 6)), window=WINDOW, **PLAIN)
        verdict = model.verdict(draws=100, tune=100, chains=2, random_seed=1)
    assert (verdict.conclusion, verdict.response.latency) == ("effect", None)
    assert verdict.response.table["median"].isna().all()
    assert "up from none" in verdict.sentence


def test_the_check_tells_independent_intervals_from_trials_that_differ(trials, rng):
    uneven = [
        x / speed
        for speed in (0.5, 1, 2)
        for x in trains("Wiener", 10, speed * np.array(WINDOW), rng)
    ]
    with warnings_allowed():
        sound, faulty = (
            sample(bh.Model.from_events(x, window=WINDOW, **PLAIN), draws=20, tune=20).check()
            for x in (trials, uneven)
        )
    assert sound.table["pvalue"].min() > 1 / 400
    assert faulty.table.loc["successive intervals", "pvalue"] < 1e-4
    assert "correlated" in faulty.verdict


def test_the_default_fit_and_what_follows_it(trials, monkeypatch):
    table = table_of(trials, dose=lambda x: x.trial % 3)
    with warnings_allowed():
        model = bh.Model.from_events(table, window=WINDOW, effect="dose")
        verdict = model.verdict(draws=300, tune=200, chains=2, random_seed=1)
        posterior, text = verdict.posterior, " ".join(verdict.details().split())
        response = posterior.response(level=0.999)
    assert (verdict.conclusion, verdict.bayes_factor.log_bf10 > 10) == ("effect", True)
    assert response.latency["lower"] < 0.5 < response.latency["upper"]
    assert "where the observed rate is" in text
    assert model._code({}) == "bh.Model.from_events(data, window=(-3, 2), effect='dose')"
    shift = np.log(posterior.response(at={"dose": 2}).table["median"] / response.table["median"])
    assert shift.mean() == pytest.approx(posterior.summary().loc["effect[dose]", "mean"], abs=0.02)

    drawn = posterior.sample_posterior_predictive(random_seed=1).posterior_predictive
    ends = model._spec.rows.r_start + drawn["r"].to_numpy()
    np.testing.assert_allclose(ends[drawn["event"].to_numpy() == 0], 2)
    counts = np.sum((ends > 0.5) & (ends <= 1), axis=-1)
    assert abs(table.eval("0.5 < time <= 1").sum() - counts.mean()) < reference.Z * counts.std()

    monkeypatch.setattr("bayes_hitting._prediction.response._model_free_pvalue", lambda *_: 0.3)
    assert posterior.response().latency is None
    with pytest.raises(bh.InputError, match="'x' varies within a trial"):
        bh.Model.from_events(table.assign(x=table.time**2), window=WINDOW, drift="x")


@pytest.mark.slow
def test_the_pymc_model(interpreted, trials, rng):
    assert_same_density(bh.Model.from_events(trials[:6], window=WINDOW, response=PULSE[0]), rng)
    model = bh.Model.from_events(trials, window=WINDOW, **PLAIN)
    names = model._spec.family.drift_ratios
    truth = {"mu1": 1.0, "k": 1 / 8} | dict(zip(names, [1.0, 4.0, 1.0], strict=True))
    s, r = pm.draw(pm.do(model.to_pymc(), truth)["pairs"], random_seed=1).T
    starts = np.concatenate(trials)
    ends = starts + s + np.nan_to_num(r)
    ages = np.diff(np.interp([starts, ends], [-9, 0.5, 1, 99], [-9, 0.5, 2.5, 100.5]), axis=0)
    reference.assert_uniform(stats.invgauss(1 / 8, scale=8).cdf(ages[0]))


def test_a_brief_early_response_gets_edges_of_its_own(rng):
    trials = trains("Wiener", 30, (-20, 10), rng, ([0.12, 0.16], [1, 25, 1]))
    with warnings_allowed():
        model = bh.Model.from_events(trials, window=(-20, 10), background=False)
        response = sample(model, draws=300, tune=200, chains=2).response(level=0.999)
    assert response.latency["lower"] < 0.12 < response.latency["upper"]
    assert response.latency["median"] > 0.08
    assert response.peak["lower"] < 25 < response.peak["upper"]


@pytest.mark.parametrize("settings", [{"effect": "neuron"}, {"groups": "neuron"}])
def test_neurons_that_respond_differently_are_named(settings, rng):
    def fit(ratio):
        alone = trains("Wiener", 40, WINDOW, rng, (PULSE[0], [1, ratio, 1]))
        parts = [
            table_of(trains("Wiener", 40, WINDOW, rng, PULSE), neuron="a"),
            table_of(alone, neuron="b"),
        ]
        named = {"by": ["neuron", "trial"], "window": WINDOW}
        with warnings_allowed():
            model = bh.Model.from_events(pd.concat(parts), **named, **PLAIN, **settings)
            posterior = sample(model, draws=50, tune=100, chains=2)
        return posterior, np.concatenate(alone)

    assert "differs in shape" not in repr(fit(4)[0])
    posterior, times = fit(0.25)
    response = posterior.response(
        **{"at": {"neuron": "b"}} if "effect" in settings else {"group": "b"}
    )
    assert "differs in shape by 'neuron'" in " ".join(response.warnings)
    assert "differs in shape" in posterior.check(replicates=39).verdict
    own = np.sum((times > 0.5) & (times <= 1)) / 0.5 / (np.sum(times <= 0) / 3)
    assert response.table.loc[1, "rate_ratio"] == pytest.approx(own)
