from concurrent.futures import Executor, Future, ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster

import bayes_hitting as bh
from bayes_hitting._inference.optimize import point_estimate
from bayes_hitting._inference.optimize.highest import maximize
from bayes_hitting._inference.optimize.search import papers_start
from bayes_hitting._likelihood.likelihood import likelihood_of

from ..conftest import TABLE_1, censor, frame, warnings_allowed, warns
from ..reference import Z, assert_rate

QUIET = {"random_seed": 1, "progressbar": False}
NO_EFFECT = bh.HittingTimes(1, 0.4, 1, 0.4, 10)
DESIGNS = [
    {"censor": 9},
    {"design": "scheduled", "s": [4, 9], "censor": 12},
    {"design": "conditional", "s": np.linspace(0, 15, 16)},
]


def test_a_row_of_the_papers_table_1():
    with warnings_allowed():
        ours = bh.simulation_study(TABLE_1, 100, 1000, **QUIET).summary()
    path = Path(__file__).parents[2] / "notebooks" / "paper_table_1.csv"
    published = pd.read_csv(path, comment="#", index_col=[0, 1]).loc[0.059]
    for figure in ("mean", "empirical_se", "asymptotic_se", "coverage"):
        allowed = Z * np.sqrt(2) * ours[f"{figure}_mcse"] + 5e-5  # the table's own rounding
        assert (np.abs(ours[figure] - published[figure]) < allowed).all(), figure


@pytest.mark.parametrize("variance", ["free", "equal", "proportional"])
def test_refits_agree_with_find_map(variance, rng):
    for end in (np.inf, 80, 60):
        spec = bh.Model(censor(frame(TABLE_1.rvs(100, rng)), end), variance=variance)._spec
        likelihood = likelihood_of(spec)
        height = point_estimate._find_map(likelihood, papers_start(likelihood)[0], 100)[1]
        assert maximize(likelihood).value[0] == pytest.approx(height, abs=1e-6)


@pytest.mark.parametrize("design", DESIGNS, ids=lambda x: x.get("design", "stationary"))
@pytest.mark.parametrize("variance", ["free", "equal", "proportional"])
@pytest.mark.slow
def test_large_samples_cover_and_keep_their_size(design, variance):
    with warnings_allowed():
        study = bh.simulation_study(
            NO_EFFECT, 500, 150, variance, interval="profile", **design, **QUIET
        )
        size = bh.power(NO_EFFECT, 500, variance, replicates=150, **design, **QUIET)
    assert study.failed == size.failed == 0
    for hits in study.covered.sum():
        assert_rate(hits, 150, 0.95)
    assert_rate(round(size * 150), 150, 0.05)


def test_boundaries_and_failures_are_counted():
    with warns("boundary"):
        study = bh.simulation_study(bh.HittingTimes(1, 0.4, 10, 0.1, 10), replicates=300, **QUIET)
    assert_rate(study.at_boundary, 300, 0.31)
    assert (
        study.summary().loc["var2", "coverage"]
        <= 1 - study.summary().loc["var2", "at_boundary"] / 300
    )
    with warnings_allowed():
        study = bh.simulation_study(TABLE_1, 5, 50, censor=3, **QUIET)
    assert len(study.estimates) == 50
    assert f"{study.failed} of 50 replicates gave no fit" in repr(study)


@pytest.mark.slow
def test_monte_carlo_errors_match_repeated_studies():
    summaries = [
        bh.simulation_study(NO_EFFECT, 60, 200, "equal", random_seed=i, progressbar=False).summary()
        for i in range(50)
    ]
    for figure in ("mean", "empirical_se", "asymptotic_se", "coverage"):
        values, errors = np.array(
            [table.loc["var1", [figure, f"{figure}_mcse"]] for table in summaries], float
        ).T
        assert abs(np.log(values.std(ddof=1) / errors.mean())) < Z / np.sqrt(2 * 49), figure


@pytest.mark.slow
def test_any_executor_gives_the_same_result():
    def study(executor):
        return bh.simulation_study(
            NO_EFFECT, 50, 600, "equal", executor=executor, **QUIET
        ).estimates

    alone = study(None)
    for pool in (ThreadPoolExecutor(3), ProcessPoolExecutor(1, get_context("spawn"))):
        with pool:
            assert study(pool).equals(alone)
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    )
    with cluster, Client(cluster) as client:
        assert study(client.get_executor()).equals(alone)
        assert study(client).equals(alone)


def test_an_interrupted_study_cancels_its_waiting_batches():
    futures = []

    class Interrupted(Executor):
        def submit(self, function, *arguments):
            futures.append(Future())
            if len(futures) == 1:
                futures[0].set_exception(KeyboardInterrupt())
            return futures[-1]

    with pytest.raises(KeyboardInterrupt):
        bh.simulation_study(NO_EFFECT, 50, 1000, executor=Interrupted(), **QUIET)
    assert [future.cancelled() for future in futures] == [False, True, True, True]
