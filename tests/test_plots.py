import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayes_hitting as bh
from bayes_hitting._laws.wiener import sample_path

from . import reference
from .conftest import NAMES, TABLE_1, warnings_allowed
from .follow_up import RECOMMENDED, follow_up


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


def lines(ax):
    return {line.get_label(): np.array(line.get_data(), dtype=float) for line in ax.lines}


def test_joint(mle):
    contours, seen, censored = bh.plots.joint(mle).collections
    data = bh.datasets.motoneurone()
    np.testing.assert_allclose(seen.get_offsets(), data[data.event == 1][["s", "r"]])
    np.testing.assert_allclose(censored.get_offsets(), data[data.event == 0][["s", "r"]])
    s, r = contours.get_paths()[4].vertices.T
    inner = (s > 5) & (r > 5)
    heights = mle.law().pdf(s[inner], r[inner])
    assert contours.levels[4] * 0.95 < heights.min() < heights.max() < contours.levels[5] * 1.05


def test_survival(posterior, mle):
    drawn, data = lines(bh.plots.survival(posterior)), bh.datasets.motoneurone()
    times, observed = drawn["Kaplan-Meier"]
    np.testing.assert_allclose(observed[:-1], [(data.r > t).mean() for t in times[:-1]])
    mu1, var1, mu2, var2 = mle.params
    for arm, after in (("with", (mu2, var2)), ("without", (mu1, var1))):
        times, curve = drawn[f"{arm} the intervention"]
        law = bh.HittingTimes(mu1, var1, *after, 10).after_given(data.s.to_numpy()[:, None])
        np.testing.assert_allclose(curve, law.sf(times).mean(axis=0), atol=0.01)


def test_effect(posterior):
    drawn = lines(bh.plots.effect(posterior))
    ratio, density = drawn["posterior"]
    assert integrate.trapezoid(density * ratio, np.log(ratio)) == pytest.approx(1.29, abs=0.01)
    np.testing.assert_allclose(drawn["prior"][1], stats.norm.pdf(np.log(ratio)))


def test_residuals(check):
    ax = bh.plots.residuals(check).axes[1]
    u, departure = lines(ax)["observed"]
    np.testing.assert_allclose(
        departure, [(check.residuals.r <= x).mean() - x for x in u], atol=0.003
    )
    assert "R given S" in ax.get_title()


def test_profile(mle):
    ratio, deviance = lines(bh.plots.profile(mle))["profile"]
    limits = mle.confint("profile").loc["drift_ratio"]
    np.testing.assert_allclose(np.interp(limits, ratio, deviance), 3.841, atol=0.01)


def test_estimates(motoneurone, mle, posterior):
    mode = motoneurone.map()
    axes = bh.plots.estimates(mle, mode, posterior).axes
    assert [ax.get_title() for ax in axes] == [*NAMES, "drift_ratio"]
    assert [label.get_text() for label in axes[0].get_yticklabels()] == ["MLE", "MAP", "posterior"]
    expected = [mle.params["var1"], mode.params["var1"], posterior.summary().loc["var1", "mean"]]
    np.testing.assert_allclose([line.get_xdata()[0] for line in axes[1].lines], expected)


def test_fits_that_share_no_parameter():
    bulbs = bh.datasets.light_bulbs()
    with warnings_allowed():
        weibull, cure = (
            bh.Model(bulbs, **x).map() for x in ({"distribution": "weibull"}, {"cure": True})
        )
    (ax,) = bh.plots.estimates(weibull, cure).axes
    assert ax.lines[0].get_xdata()[0] == weibull.summary().estimate["drift_ratio"]


def test_long_titles_do_not_overlap(pairs):
    sites = np.resize(
        [f"{x} general and teaching hospital" for x in ("North", "South", "West")], 200
    )
    figure = bh.plots.estimates(bh.Model(pairs.assign(site=sites), effect="site").mle())
    figure.canvas.draw()
    boxes = [ax.title.get_window_extent() for ax in figure.axes]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * 7


def test_prediction_and_curve(posterior):
    result = posterior.predict(50, times=[10, 50])
    drawn = lines(bh.plots.prediction(result))["without the intervention"]
    np.testing.assert_array_equal(drawn[1], result.survival["without", "median"])
    curve = pd.DataFrame({"log_bf10": [1.0, 3.0], "se": 0.1}, index=[0.5, 2])
    np.testing.assert_array_equal(
        bh.plots.bayes_factor_curve(curve).lines[0].get_data(), [[0.5, 2], [1, 3]]
    )


def test_paths_run_from_the_start_to_the_threshold_with_the_right_law(rng):
    ax = bh.plots.paths(TABLE_1, random_seed=1)
    (before, start), (after, end) = lines(ax)["before"], lines(ax)["after"]
    assert (start[0], before[-1], after[0], end[-1]) == pytest.approx((0, 0, 0, 10))
    assert max(start.max(), end[:-1].max()) < 10
    assert {"S", "R"} <= {text.get_text() for text in ax.texts}
    s, r = np.array([sample_path(TABLE_1, rng, 4)[0][[0, -1]] for _ in range(1000)]).T
    reference.assert_uniform(TABLE_1.after_given(-s).cdf(r))


def test_the_wrong_result_is_refused(mle):
    with pytest.raises(bh.InputError, match="predict"):
        bh.plots.hazard(mle)


def test_the_time_before_a_scheduled_intervention_is_shown(
    transplant_verdict, transplants_with_background
):
    """There the plain model is far from the data, and the one with a background is near."""
    gaps = []
    for fit in (transplant_verdict.posterior, transplants_with_background):
        drawn = lines(bh.plots.survival(fit).figure.axes[1])
        gaps.append(np.interp(30, *drawn["Kaplan-Meier"]) - np.interp(30, *drawn["fitted"]))
    assert gaps[0] > 0.25 > 0.08 > abs(gaps[1])
    ax = bh.plots.joint(transplant_verdict.posterior)
    assert (ax.get_xscale(), ax.get_yscale()) == ("asinh", "asinh")


def test_the_response_and_its_latency(curve):
    ax, response = bh.plots.response(curve), curve.response()
    band, line = (x.get_data() for x in ax.patches[:2])
    np.testing.assert_allclose(
        [band.baseline, line.values, band.values], response.table[["lower", "median", "upper"]].T
    )
    assert [response.latency["median"]] * 2 in [list(x.get_xdata()) for x in ax.lines]
    assert len(bh.plots.estimates(curve).axes) == 5
    with pytest.raises(bh.InputError, match="plots.response"):
        bh.plots.effect(curve)


def test_the_response_over_the_raster_and_the_histogram(spike_trains):
    fit = bh.Model.from_events(
        spike_trains, window=(-250, 250), response=[24, 30], background=False
    ).mle()
    _, raster, histogram = bh.plots.response(fit).figure.axes
    count = np.isfinite(spike_trains).sum()
    assert len(raster.lines[0].get_xdata()) == count
    rates, edges, _ = histogram.patches[0].get_data()
    assert rates @ np.diff(edges) * len(spike_trains) == pytest.approx(count, abs=3)


def test_a_verdicts_curves_bands_marks_and_numbers_at_risk():
    """The figures are from `survfit` in R, with log-log limits."""
    data = follow_up("myeloid arms")
    with warnings_allowed():
        verdict = bh.Model(data, **RECOMMENDED).verdict(method="mle", random_seed=1)
    ax = bh.plots.survival(verdict)
    expected = {"with": (0.5621, 0.5055, 0.6147), "without": (0.4614, 0.4033, 0.5174)}
    for band, (side, (estimate, *limits)) in zip(ax.collections, expected.items(), strict=True):
        times, curve = lines(ax)[f"{side} the intervention"]
        last = np.searchsorted(times, 1000, "right") - 1
        assert curve[last] == pytest.approx(estimate, abs=1e-4)
        (path,) = band.get_paths()
        heights = path.vertices[path.vertices[:, 0] == times[last], 1]
        # 500 resamples give a margin of 0.055 to about 3%.
        np.testing.assert_allclose([heights.min(), heights.max()], limits, atol=0.008)
    marks = next(line for line in ax.lines if line.get_marker() == "|")
    assert set(marks.get_xdata()) == set(data.r[data.event == 0].dropna())
    assert [x.get_text() for x in ax.texts if x.xy[0] == 1000] == ["173", "132"]
    assert sum(line.get_linestyle() == "--" and len(line.get_xdata()) > 0 for line in ax.lines) == 2


@pytest.mark.parametrize("settings", [{}, {"drift": "z1"}, {"groups": "z3"}])
def test_the_areas_under_a_verdicts_curves_are_its_restricted_means(settings):
    with warnings_allowed():
        model = bh.Model(follow_up("bmt", "z1", "z3"), design="scheduled", **settings)
        effect = model.model_free_effect(horizon=100, random_seed=1)
    arms = effect._arms
    times = np.arange(0.005, 100, 0.01)
    areas = [
        100 * arm.survival(arms.rows.counts, times).mean() for arm in (arms.treated, arms.untreated)
    ]
    np.testing.assert_allclose(areas, effect.table.estimate[:2], rtol=1e-3)
