"""What a life test's verdict shows: the best distribution, and every fault of convergence."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._cli.main import main

from ..conftest import of_kind, refused, warnings_allowed


def verdict_of(table, method="both", settings=None, **columns):
    with warnings_allowed():
        model = bh.Model.from_segments(table, **columns)
        return model.verdict(method=method, random_seed=1, **settings or {})


@pytest.mark.parametrize("method", ["both", "mle"])
def test_the_best_distribution_is_shown_throughout(method, rng):
    lives = 100 * rng.weibull(1.5, 300)
    verdict = verdict_of({"stop": lives}, method, start=0)
    estimate, lower, upper = verdict.figures.loc["shape", ["estimate", "lower", "upper"]]
    expected = stats.weibull_min.fit(lives, floc=0)[0]
    assert estimate == pytest.approx(expected, rel=0.02)
    assert (upper - lower) / 3.92 == pytest.approx(0.78 * expected / np.sqrt(300), rel=0.15)
    assert "mu1" not in verdict.details()
    ax = bh.plots.probability(verdict)
    assert ax.get_title().startswith("Weibull")
    assert "shape = 1." in ax.texts[0].get_text()
    plt.close("all")


def test_a_lower_limit_at_80_percent_is_a_one_sided_bound_at_90(rng):
    verdict = verdict_of({"stop": rng.weibull(1.5, 300)}, settings={"level": 0.8}, start=0)
    best = verdict._account.found.best.fit
    with warnings_allowed():
        draws = best.life(quantiles=[0.1]).draws["quantiles"]
    assert float((draws > verdict.figures.lower["B10"]).mean()) == pytest.approx(0.9, abs=0.001)


def test_chains_that_disagree_reach_the_screen_and_mark_the_lives():
    table = {"stop": [310, 520, 700] + [1000] * 17, "event": [1] * 3 + [0] * 17}
    table["celsius"] = [150, 150, 130] + [150] * 4 + [130] * 6 + [110] * 7
    settings = {"at": {"celsius": 90}, "times": [10, 100], "draws": 12, "tune": 3}
    verdict = verdict_of(
        table, "nuts", settings | {"chains": 20}, start=0, drift="arrhenius(celsius)"
    )
    assert of_kind("r_hat", verdict)
    assert "R-hat is" in " ".join(str(verdict).split())
    assert not verdict.figures.reliable["B10"]


@pytest.fixture
def late(rng):
    entries, lives = rng.uniform(25, 60, 1500), 45 * rng.weibull(2.5, 1500)
    table = pd.DataFrame({"start": entries, "stop": lives}).query("stop > start")
    return pd.concat([pd.DataFrame({"start": [5.0], "stop": [6.0]}), table], ignore_index=True)


def test_each_row_with_an_entry_is_a_unit(late):
    with warnings_allowed():
        fits = [bh.Model.from_segments(x).mle() for x in (late, late.reset_index(names="unit"))]
    pd.testing.assert_series_equal(*(fit.params for fit in fits))
    with refused("'start'.*start="):
        bh.Model.from_segments(late, start=0)
    steps = pd.DataFrame({"id": np.repeat(range(9), 2), "start": [0, 5] * 9, "stop": [5, 8] * 9})
    with pytest.raises(bh.InputError, match="unit="):
        bh.Model.from_segments(steps)


def test_with_delayed_entry_the_points_follow_a_right_models_line(late):
    with warnings_allowed():
        fit = bh.Model.from_segments(late, distribution="weibull").mle()
    fitted = stats.weibull_min(fit.params["shape"], scale=fit.params["scale"])
    points = bh.plots.probability(fit).lines[1].get_xydata()
    steps = next(x for x in bh.plots.survival(fit).lines if x.get_label() == "observed")
    assert len(points) > 0.9 * len(late)
    assert np.abs(points[:, 1] - fitted.cdf(points[:, 0])).max() < 0.15
    assert np.abs(steps.get_ydata() - fitted.sf(steps.get_xdata())).max() < 0.15
    plt.close("all")


@pytest.mark.slow
def test_a_report_on_tied_failures_says_why_it_has_no_plot(tmp_path):
    table = pd.DataFrame({"stop": [500] * 4 + [100] * 4, "celsius": [100] * 4 + [140] * 4})
    table.to_csv(tmp_path / "tied.csv", index=False)
    flags = ["--segments", "--start", "0", "--drift", "arrhenius(celsius)", "--method", "mle"]
    assert (
        main(["fit", str(tmp_path / "tied.csv"), *flags, "--report", str(tmp_path / "a.html")]) == 0
    )
    assert "There is no probability plot" in (tmp_path / "a.html").read_text()
