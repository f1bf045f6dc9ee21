"""The same study gives the same answer in any unit, on any clock, in any type and in any order."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import bayes_hitting as bh

from ..conftest import warnings_allowed
from ..processes import STAMPS, STEPS, sham_records, stamped, step_stress_units, trains

pytestmark = pytest.mark.filterwarnings("ignore::bayes_hitting.ResultWarning")


class Storage(NamedTuple):
    """Another way to keep the same times."""

    unit: float = 1.0
    origin: float = 0.0
    dtype: type = np.float64
    order: int | None = None

    def clock(self, times):
        return (np.asarray(times, dtype=float) * self.unit + self.origin).astype(self.dtype)

    def durations(self, times):
        """As a user makes them, by subtracting two readings."""
        start = 37.3 * np.arange(np.size(times)).reshape(np.shape(times)) % 11
        return self.clock(start + times) - self.clock(start)

    def shuffled(self, table):
        return table if self.order is None else table.sample(frac=1, random_state=self.order)


PLAIN = Storage()
ORDERS = st.integers(0, 99)
UNITS = st.sampled_from([1.0, 1e-3, 1 / 30, 1 / 365.25, 60.0, np.pi])
STORAGES = st.one_of(
    st.builds(Storage, UNITS, st.just(0.0), st.sampled_from([np.float32, np.float64]), ORDERS),
    st.builds(
        Storage, st.sampled_from([1.0, 1 / 30, np.pi]), st.just(1.7e9), st.just(np.float64), ORDERS
    ),
)
studies = given(
    storage=STORAGES,
    seed=st.integers(0, 999),
    stamp=st.sampled_from(list(STAMPS)),
    step=st.sampled_from([0.02, 0.1]),
)


def assert_same_test(model, other):
    ours, theirs = (x.model_free_test(replicates=39, random_seed=1) for x in (model, other))
    assert theirs.statistic == pytest.approx(ours.statistic, rel=1e-3, abs=1e-3)
    assert theirs.pvalue == pytest.approx(ours.pvalue, rel=1e-6)
    assert len(theirs.warnings) == len(ours.warnings)
    if ours.hazard_ratio is not None:
        np.testing.assert_allclose(theirs.hazard_ratio, ours.hazard_ratio, rtol=1e-6)


def assert_same_statistic(model, other):
    ours, theirs = (x.likelihood_ratio_test(calibration="chi2").statistic for x in (model, other))
    assert theirs == pytest.approx(ours, abs=0.01)


def edges_of(model):
    return np.array(model._spec.family.edges)


@settings(max_examples=25)
@studies
@example(storage=Storage(np.pi, 0.0, np.float32, 0), seed=1, stamp="floored", step=0.02)
@pytest.mark.slow
def test_trains(storage, seed, stamp, step):
    trials = trains("Poisson", 40, (-2, 2), np.random.default_rng(seed), ([0.5, 1], [1, 2, 1]))
    onsets = 10 + 5.0 * np.arange(len(trials))
    parts = [
        pd.DataFrame({"trial": i, "time": stamped(times, stamp, step) + onset, "onset": onset})
        for i, (times, onset) in enumerate(zip(trials, onsets, strict=True))
    ]
    # A row with no time says that no silent trial is missing.
    table = pd.concat([*parts, pd.DataFrame({"trial": [0], "onset": onsets[0]})], ignore_index=True)

    def model(storage, response):
        stored = table.assign(time=storage.clock(table.time), onset=storage.clock(table.onset))
        if response != "curve":
            response = list(storage.unit * np.array(response))
        window = (-2 * storage.unit, 2 * storage.unit)
        settings = {"window": window, "response": response, "background": False}
        return bh.Model.from_events(storage.shuffled(stored), onset="onset", **settings)

    ours, theirs = (model(x, [0.5, 1]) for x in (PLAIN, storage))
    assert_same_test(ours, theirs)
    assert_same_statistic(ours, theirs)
    edges = edges_of(model(PLAIN, "curve"))
    np.testing.assert_allclose(edges_of(model(storage, "curve")), storage.unit * edges, rtol=1e-4)
    ratios = [
        x._spec.trials.rate_ratio(unit * edges[:-1], unit * edges[1:])
        for x, unit in ((ours, 1), (theirs, storage.unit))
    ]
    np.testing.assert_allclose(*ratios, rtol=1e-9)


@settings(max_examples=25)
@studies
@pytest.mark.parametrize("design", ["stationary", "conditional"])
def test_pairs(design, storage, seed, stamp, step):
    pairs = bh.HittingTimes.proportional(1, 1.3, 0.2).rvs(300, seed)
    pairs = stamped(pairs, stamp, step)
    pairs = pairs[pairs.sum(axis=1) > 0]

    def model(storage, response):
        table = pd.DataFrame(storage.durations(pairs), columns=["s", "r"])
        return bh.Model(storage.shuffled(table), design=design, response=response, resolution=0)

    ours, theirs = (model(x, [0.2 * x.unit, 0.6 * x.unit]) for x in (PLAIN, storage))
    assert_same_statistic(ours, theirs)
    if design == "stationary":
        assert_same_test(ours, theirs)
    edges = edges_of(model(PLAIN, "curve"))
    np.testing.assert_allclose(edges_of(model(storage, "curve")), storage.unit * edges, rtol=1e-4)


@settings(max_examples=25)
@studies
def test_follow_up(storage, seed, stamp, step):
    records = sham_records(150, np.random.default_rng(seed))
    moments = ["entry", "treated", "end"]
    records[moments] = stamped(records[moments], stamp, step)

    def model(storage):
        stored = records.assign(**{name: storage.clock(records[name]) for name in moments})
        pairs = bh.pairs_from_follow_up(storage.shuffled(stored), *moments)
        return bh.Model(pairs, design="scheduled", response=[0.4 * storage.unit])

    assert_same_test(model(PLAIN), model(storage))
    assert_same_statistic(model(PLAIN), model(storage))


@settings(max_examples=15)
@given(storage=STORAGES, seed=st.integers(0, 999))
def test_life_tests(storage, seed):
    """Several units fail at the very time of a step, and so under the earlier stress."""
    units = step_stress_units(80, np.random.default_rng(seed))
    units["time"] = np.minimum(stamped(units["time"], "raised", 25), 625)

    def model(storage):
        steps = STEPS.assign(start=storage.unit * STEPS["start"])
        stored = storage.shuffled(units.assign(time=storage.durations(units["time"].to_numpy())))
        table = storage.shuffled(bh.segments_from_schedule(stored, steps))
        return bh.Model.from_segments(table, drift="arrhenius(celsius)", resolution=0)

    assert_same_statistic(model(PLAIN), model(storage))


@settings(max_examples=15)
@given(unit=UNITS, order=ORDERS, seed=st.integers(0, 999))
def test_times_on_no_grid(unit, order, seed):
    rng, storage = np.random.default_rng(seed), Storage(unit, order=order)
    table = pd.DataFrame(bh.HittingTimes(1, 0.2, 1.3, 0.2).rvs(100, rng), columns=["s", "r"])
    ours, theirs = (bh.Model(x, response="curve") for x in (table, storage.shuffled(table * unit)))
    assert_same_test(ours, theirs)
    np.testing.assert_allclose(edges_of(theirs), unit * edges_of(ours))
    trials = trains("bursty", 10, (-9, 5), rng)
    ours = bh.Model.from_events(trials, window=(-9, 5))
    theirs = bh.Model.from_events([unit * x for x in trials[::-1]], window=(-9 * unit, 5 * unit))
    assert_same_test(ours, theirs)


@pytest.mark.parametrize("storage", [Storage(1e-3, 1.7e9), Storage(1 / 30, 0, np.float32)])
def test_pairs_from_events(storage, rng):
    times = np.unique(np.round(np.cumsum(rng.gamma(4, 3, 2000))))
    onsets = np.arange(100.0, times[-1] - 100, 100)
    ours, theirs = (
        bh.pairs_from_events({"time": x.clock(times)}, onset=x.clock(onsets))
        for x in (PLAIN, storage)
    )
    assert ((theirs.s == 0) == (ours.s == 0)).all()
    assert_same_test(bh.Model(ours[["s", "r"]]), bh.Model(theirs[["s", "r"]]))


def test_counts_show_a_grid_as_repeated_rows_do(rng):
    pairs = bh.pairs_from_follow_up(sham_records(200, rng), "entry", "treated", "end")
    pairs = pairs.assign(r=pairs.r.round(1), count=rng.integers(1, 4, len(pairs)))
    repeated = pairs.loc[pairs.index.repeat(pairs["count"]), ["s", "r", "event"]]
    with_counts = bh.Model(pairs, design="scheduled", weights="count", resolution=0.1)
    assert_same_test(bh.Model(repeated, design="scheduled", resolution=0.1), with_counts)


def test_a_fit_on_a_large_clock_is_saved_with_its_precision(rng, tmp_path):
    trials = [np.unique(x.round(1)) + 1.7e9 for x in trains("Wiener", 30, (-3, 2), rng)]
    settings = {"onset": 1.7e9, "window": (-3, 2), "response": [0.3, 0.7], "background": False}
    model = bh.Model.from_events(trials, **settings)
    with warnings_allowed():
        before = model.sample(20, tune=20, chains=1, random_seed=1, progressbar=False)
        before.save(tmp_path / "fit.nc")
        after = bh.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(after.response().table, before.response().table)
    assert after.model.mle().loglik == model.mle().loglik
