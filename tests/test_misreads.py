"""Tables that have two readings get a warning, and those with one are read that way."""

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayes_hitting as bh

from .conftest import doubts_allowed
from .processes import STEPS, step_stress_units, trains
from .test_trains import table_of


@pytest.fixture
def segments(rng):
    return bh.segments_from_schedule(step_stress_units(40, rng), STEPS)


def test_a_failure_with_no_lower_limit():
    table = pd.DataFrame(
        {"after": [None, 10, 20, None], "stop": [10, 20, 30, 30], "count": [4, 9, 6, 5]}
    ).assign(unit=range(4), start=0)
    settings = {"earliest": "after", "weights": "count"}
    with pytest.warns(bh.ResultWarning, match="empty in 2 rows.*write 0.*repeat.*never failed"):
        bh.Model.from_segments(table, **settings)
    table["event"] = [1, 1, 1, 0]
    with pytest.warns(bh.ResultWarning, match="empty in 1 row with an event, from row 0"):
        unsaid = bh.Model.from_segments(table, **settings)
    exact, censored = (
        bh.Model.from_segments(table.assign(after=[first, 10, 20, None]), **settings)
        for first in (10, 0)
    )
    assert unsaid.mle().loglik == exact.mle().loglik != censored.mle().loglik


@pytest.mark.parametrize("count", [40, 700])
def test_trials_that_would_merge(count, rng):
    table = table_of(trains("Poisson", count, (-1, 0.5), rng)).rename(columns={"trial": "trial_id"})
    with pytest.warns(bh.ResultWarning, match="'trial_id' varies within a train"):
        bh.Model.from_events(table, window=(-1, 0.5))
    with pytest.warns(bh.ResultWarning, match="'trial_id' varies within a train"):
        bh.pairs_from_events(table)


@pytest.mark.parametrize("name", ["onset", "Stim_Time"])
def test_a_column_of_onsets_that_is_not_used(name, rng):
    table = table_of(trains("Wiener", 20, (-4, 4), rng))
    table[name] = table["trial"] % 3 / 10
    with pytest.warns(bh.ResultWarning, match=f"column '{name}' is not used"):
        bh.Model.from_events(table, window=(-3, 3))
    bh.Model.from_events(table, onset=name, window=(-3, 3))


@pytest.mark.parametrize(
    ("formula", "is_odd"),
    [
        ("arrhenius(celsius + 273.15)", True),
        ("arrhenius(celsius - 273)", True),
        ("arrhenius(tempF)", True),
        ("arrhenius(I(tempF))", True),
        ("arrhenius(TK)", True),
        ("arrhenius((tempF - 32) / 1.8)", False),
        ("arrhenius(TK - 273.15)", False),
        ("arrhenius(celsius + 15)", False),
    ],
)
def test_temperatures_on_other_scales(segments, formula, is_odd):
    table = segments.assign(tempF=1.8 * segments.celsius + 32, TK=segments.celsius + 273.15)
    with doubts_allowed():
        model = bh.Model.from_segments(table, drift=formula)
    assert ("takes degrees Celsius" in " ".join(repr(model).split())) == is_odd


@pytest.mark.parametrize("name", ["n", "weight"])
def test_counts_that_are_not_used(segments, name):
    with pytest.warns(bh.ResultWarning, match=f"'{name}' looks like counts"):
        bh.Model.from_segments(segments.assign(**{name: 1 + segments.unit % 3}))


def test_steps_with_a_pause(rng):
    units = step_stress_units(10, rng)
    bh.segments_from_schedule(units, STEPS.assign(stop=[400, 550, 620]))
    for steps in (STEPS.assign(stop=[380, 550, 620]), STEPS.assign(duration=[380, 150, 70])):
        with pytest.warns(bh.ResultWarning, match="step from 0 ends at 380.*time under stress"):
            bh.segments_from_schedule(units, steps)


def test_too_many_segments():
    steps = pd.DataFrame({"start": range(3000), "volts": range(3000)})
    with pytest.raises(bh.InputError, match="over 5,000,000 segments"):
        bh.segments_from_schedule(pd.DataFrame({"time": np.linspace(1, 3000, 20_000)}), steps)


def test_a_column_that_is_named_like_a_keyword(segments):
    table = segments.assign(**{"class": segments.unit % 3, "lot": segments.unit % 3})
    with doubts_allowed():
        quoted, plain = (
            bh.Model.from_segments(table, drift=f"C({name}) + log1p({name}):celsius").mle()
            for name in ("`class`", "lot")
        )
    assert quoted.loglik == pytest.approx(plain.loglik)
    assert "drift[C(`class`)[T.1]]" in quoted.params


@pytest.mark.parametrize("missing", ["NA", "NaN", "."])
def test_a_first_trial_with_no_spike_is_not_the_header(missing, tmp_path):
    rows = [f'"t0",{missing}', f'"t1",{missing}', *(f'"t2",0.{i}1' for i in range(9))]
    (tmp_path / "spikes.csv").write_text("\n".join(['"trial","time"', *rows]))
    table = bh.read_table(tmp_path / "spikes.csv")
    assert (list(table), len(table)) == (["trial", "time"], 11)


def test_spss_durations_of_more_than_a_day(tmp_path):
    seconds = pd.DataFrame({"s": [1, 25, 30.5, 100], "r": [2, 26, np.nan, 3]}) * 3600 + 10
    formats = {"s": "TIME8", "r": "DTIME23"}
    pyreadstat.write_sav(seconds, tmp_path / "hours.sav", variable_format=formats)
    with pytest.warns(bh.ResultWarning, match="read as durations, in seconds"):
        np.testing.assert_array_equal(bh.read_table(tmp_path / "hours.sav"), seconds)


def test_a_raster_is_refused_with_the_way_to_convert_it(rng):
    raster = rng.poisson(0.2, (30, 100))
    for events in (
        raster,
        raster > 0,
        raster.clip(max=1).tolist(),
        raster[0],
        pd.DataFrame(raster),
    ):
        with pytest.raises(bh.InputError, match=r"raster.*np.repeat\(bin_times"):
            bh.Model.from_events(events, onset=50, window=(-50, 50))
    bins = pd.DataFrame({"time": np.tile(range(100), 30), "count": raster.ravel()})
    with doubts_allowed():
        model = bh.Model.from_events(bins.assign(trial=bins.index // 100), onset=50, window=(-9, 9))
    assert "'count' looks like counts" in " ".join(repr(model).split())


def test_kilosorts_column_of_samples_is_one_train(rng):
    samples = np.cumsum(rng.integers(100, 2000, 600)).astype(np.uint64)
    settings = {"onset": np.arange(20_000, 500_000, 30_000), "window": (-9000, 9000)}
    column, flat = (bh.Model.from_events(x, **settings) for x in (samples[:, None], samples))
    assert repr(column) == repr(flat)
