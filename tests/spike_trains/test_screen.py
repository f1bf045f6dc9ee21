"""Many units at once."""

import io
import json
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._cli.main import main

from ..conftest import refused, warns
from ..processes import RATE_WINDOW, evoked_trials

TRIALS = pd.DataFrame({"start": 5 + 2.0 * np.arange(60), "object": ["car"] * 30 + ["face"] * 30})
LONG = {"unit": "neuron", "condition": "object", "window": RATE_WINDOW}
BY_UNIT = {"trials": TRIALS, "onset": "start", "condition": "object", "window": RATE_WINDOW}


@pytest.fixture(scope="module")
def trials():
    rng = np.random.default_rng(1)
    return {
        "=both": evoked_trials(60, 10, 60, 1, rng),
        "faces": evoked_trials(30, 0, 0, 1, rng) + evoked_trials(30, 0, 40, 1, rng),
        "neither": evoked_trials(60, 10, 10, 3, rng),
        "silent": evoked_trials(60, 0, 0, 1, rng),
    }


@pytest.fixture(scope="module")
def units(trials):
    def on_one_clock(own):
        return np.concatenate([x + start for x, start in zip(own, TRIALS.start, strict=True)])

    return {name: on_one_clock(own) for name, own in trials.items()}


@pytest.fixture(scope="module")
def long(trials):
    parts = [TRIALS.assign(neuron=name, trial=range(60), time=own) for name, own in trials.items()]
    return (
        pd.concat(parts)
        .explode("time", ignore_index=True)
        .astype({"time": float})
        .drop(columns="start")
    )


@pytest.fixture(scope="module")
def table(units):
    return bh.screen(units, **BY_UNIT)


def test_the_table(table):
    responding = [("=both", "car"), ("=both", "face"), ("faces", "face")]
    assert list(table.index[table.pvalue < 1e-8]) == responding
    np.testing.assert_allclose(table.latency[responding], 0.1, atol=0.01)
    assert table.peak["faces", "face"] == np.inf
    assert table.pvalue_difference["faces", "car"] < 1e-5
    assert (table.pvalue_difference["=both"] > 0.001).all()
    assert table.note["silent", "car"] == "No spike in any window."
    assert table.note["faces", "car"].startswith("No spike in any window.")
    tested = table.pvalue.dropna().sort_values()
    step_up = (tested * len(tested) / np.arange(1, len(tested) + 1))[::-1].cummin()
    np.testing.assert_allclose(table.qvalue[step_up.index], step_up)


def test_a_long_table_in_any_order(long, table):
    found = bh.screen(long.sample(frac=1, random_state=1), **LONG)
    assert found.index.names == ["neuron", "object"]
    figures = found.rename_axis(["unit", "object"]).drop(columns="note")
    pd.testing.assert_frame_equal(figures, table.drop(columns="note"), rtol=1e-4)


def test_a_slow_unit_gets_the_silent_trials_of_its_session(rng):
    rates = {("a", "fast"): (60, 30), ("a", "slow"): (60, 1.2), ("b", "other"): (90, 30)}
    parts = [
        pd.DataFrame({"day": day, "unit": unit, "time": evoked_trials(count, rate, rate, 1, rng)})
        for (day, unit), (count, rate) in rates.items()
    ]
    whole = pd.concat(parts).reset_index(names="trial").explode("time").astype({"time": float})
    whole["object"] = whole.trial % 2
    settings = {"unit": ["day", "unit"], "condition": "object", "window": RATE_WINDOW}
    found = bh.screen(whole.dropna(), **settings)
    pd.testing.assert_frame_equal(found, bh.screen(whole, **settings))
    assert found.trials.tolist() == [30] * 4 + [45] * 2


def test_another_unit_shows_that_a_silence_was_recorded(rng):
    steady = evoked_trials(30, 20, 20, 1, rng)
    silenced = [x[x < 0.1] for x in evoked_trials(30, 20, 20, 1, rng)]
    table = bh.screen([silenced, steady], window=RATE_WINDOW)
    assert table.latency[0] == pytest.approx(0.1, abs=0.01)
    with refused("window="):
        bh.screen([silenced, steady], window=(-0.5, 1))


def test_a_broken_unit_costs_no_other_row(units, table):
    broken = {"text": ["a", "b"], "endless": [1.0, np.inf], "nothing": None, "one": np.array([5.1])}
    found = bh.screen(broken | units, **BY_UNIT)
    assert (found.note[list(broken)] != "").all()
    assert len(found) == 16
    pd.testing.assert_series_equal(found.pvalue[table.index], table.pvalue)


def test_any_number_of_workers(units, table):
    processes = ProcessPoolExecutor(1, mp_context=get_context("spawn"))
    for executor in (ThreadPoolExecutor(3), processes):
        with executor:
            pd.testing.assert_frame_equal(bh.screen(units, executor=executor, **BY_UNIT), table)


def test_mistakes_in_the_call(units, long):
    for spikes, settings, message in (
        (long, LONG | {"unit": "cell"}, "unit="),
        (long, LONG | {"condition": "objet"}, "Did you mean 'object'"),
        (long, LONG | {"window": None}, "window must give"),
        (units, BY_UNIT | {"onset": 0.0}, "must name its column"),
        (units, BY_UNIT | {"trials": None}, "give that table"),
    ):
        with pytest.raises(bh.InputError, match=message):
            bh.screen(spikes, **settings)
    with refused("one clock"):
        bh.screen({name: 1e6 + times for name, times in units.items()}, **BY_UNIT)


def test_the_plot(table):
    ax = bh.plots.population(table, level=1e-5)
    starts = [bar.get_x() for bar in ax.patches]
    assert starts == sorted(table.latency[table.qvalue < 1e-5])
    plt.close("all")


def test_the_command_line(units, table, tmp_path, capsys):
    pd.Series(units, name="time").explode().rename_axis("unit").to_csv(
        path := tmp_path / "spikes.csv"
    )
    TRIALS.to_csv(tmp_path / "trials.csv", index=False)
    flags = ["screen", str(path), "--trials", str(tmp_path / "trials.csv"), "--onset", "start"]
    flags += ["--condition", "object", "--window", "-0.5", "0.5"]
    assert main([*flags, "--report", str(tmp_path / "out.html")]) == 0
    printed = pd.read_csv(io.StringIO(capsys.readouterr().out))
    np.testing.assert_allclose(printed.pvalue, table.pvalue)
    assert printed.unit[0] == "'=both"
    assert "<img" in (tmp_path / "out.html").read_text()
    assert main([*flags, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["rows"][0]["unit"] == "=both"
    assert main([*flags, "--phases", "--report", str(tmp_path / "out.html")]) == 0
    phases = pd.read_csv(io.StringIO(capsys.readouterr().out)).query("phase == 1")
    np.testing.assert_allclose(phases.start, table.latency.dropna())
    assert main([*flags, "--save", str(tmp_path / "trials.csv")]) == 2


def test_a_window_that_leaves_no_baseline_gives_no_figures(units):
    with warns("overlapping_windows"):
        found = bh.screen([units["=both"]], trials=TRIALS, onset="start", window=(-0.5, 2))
    assert found[["baseline_rate", "peak", "latency"]].isna().all(axis=None)
    assert found.note[0]
    assert found.window_rate[0] > 0


def test_the_trials_in_which_a_unit_was_lost_are_left_out(units):
    spikes = units["=both"]
    gapped = spikes[(spikes < TRIALS.start[15] - 1) | (spikes > TRIALS.start[45] - 1)]
    timing = {"onset": "start", "window": RATE_WINDOW}
    found = bh.screen([gapped, spikes], trials=TRIALS, **timing)
    expected = bh.screen([spikes], trials=TRIALS.drop(range(15, 45)), **timing)
    pd.testing.assert_frame_equal(found[:1].drop(columns="note"), expected.drop(columns="note"))
    assert (found.note != "").tolist() == [True, False]
    with warns("rows_left_out", "30 trials"):
        bh.Model.from_events(gapped, trials=TRIALS, **timing)


def test_the_counts_and_the_first_phase(units, trials, table):
    row = table.loc["=both", "face"]
    assert (row.trials, row.spikes) == (30, sum(map(len, trials["=both"][30:])))
    assert row.response_rate_lower < 60 < row.response_rate_upper
    assert row.peak_lower < 6 < row.peak_upper
    assert row.duration_lower < 0.15 < row.duration_upper
    phases = bh.screen(units, phases=True, **BY_UNIT)
    assert phases.index.names == ["unit", "object", "phase"]
    first = phases.xs(1, level="phase")
    responding = table[table.pvalue <= 0.05]
    np.testing.assert_array_equal(
        first[["sign", "start", "rate"]], responding[["sign", "latency", "response_rate"]]
    )


def test_the_labels_do_not_change_the_numbers(long):
    three = long[long.neuron != "silent"].assign(object=long.trial % 3 * 4 + 2)  # 2, 6 and 10
    as_text = three.assign(neuron=three.neuron + "!", object=three.object.astype(str))
    first, second = (bh.screen(x, **LONG).drop(columns="note") for x in (three, as_text))
    second = second.sort_index(key=lambda x: x.astype(int) if x.name == "object" else x)
    np.testing.assert_array_equal(first, second)


def test_the_heat_map(table, tmp_path):
    table.to_parquet(tmp_path / "table.parquet")
    ax = bh.plots.population(
        pd.read_parquet(tmp_path / "table.parquet")[::-1], 1e-5, kind="heatmap"
    )
    panels = {x.get_title(): x.images[0] for x in ax.figure.axes if x.images}
    names = [label.get_text() for label in ax.get_yticklabels()]
    latencies = table.latency[table.qvalue < 1e-5].groupby("unit").min()
    assert latencies[names].is_monotonic_increasing
    assert len(names) == len(latencies)
    car, face = (panels[name].get_array()[names.index("faces")] for name in ("car", "face"))
    times = np.linspace(*panels["face"].get_extent()[:2], len(face))
    assert not car.any()
    assert face.max() == 1
    assert 0.1 < times[face.argmax()] < 0.25
    plt.close("all")
    with pytest.raises(bh.InputError, match="keeps with its table"):
        bh.plots.population(table.reset_index(), kind="heatmap")


def test_the_heat_map_has_only_whole_bins(rng):
    trials = [np.append(x + 0.65, [-0.2995]) for x in evoked_trials(30, 0, 60, 1, rng)]
    ax = bh.plots.population(bh.screen([trials], window=(-0.3, 1.15)), kind="heatmap")
    assert ax.images[0].get_array()[0, :20].max() <= 0
    plt.close("all")


def test_several_columns_may_name_a_unit(long):
    sessions = pd.concat([long.assign(day=1), long.assign(day=2)])
    table = bh.screen(sessions, **LONG | {"unit": ["day", "neuron"]})
    assert table.index.names == ["day", "neuron", "object"]
    alone = bh.screen(long, **LONG)
    pd.testing.assert_series_equal(table.loc[2, "baseline_rate"], alone["baseline_rate"])
    with pytest.raises(bh.InputError, match="Name one column"):
        bh.screen(long, **LONG | {"condition": ["object", "start"]})


@pytest.mark.parametrize("condition", [[], ["--condition", "object"]])
def test_the_summary_counts_units_that_several_columns_name(condition, long, tmp_path, capsys):
    responding = long[long.neuron.isin(["=both", "faces", "silent"])]
    sessions = pd.concat([responding.assign(day=1), responding.assign(day=2)])
    sessions.to_csv(path := tmp_path / "spikes.csv", index=False)
    flags = ["--unit", "day,neuron", "--window", "-0.5", "0.5", *condition]
    assert main(["screen", str(path), *flags, "--save", str(tmp_path / "out.csv")]) == 0
    assert "Of 6 units, 4 responded" in capsys.readouterr().out


def test_spikes_in_another_unit_than_the_trials(units):
    with refused("milliseconds"):
        bh.screen([1000 * units["neither"]], **BY_UNIT)
