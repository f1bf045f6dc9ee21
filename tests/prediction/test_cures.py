"""The effect and the predictions with a cure, against draws from each posterior draw's law."""

import json

import numpy as np
import pytest

import bayes_hitting as bh

from .. import reference
from ..conftest import of_kind, sample, warnings_allowed
from ..follow_up import WITH_CURE, follow_up

GAIN = "restricted_time_gained"
pytestmark = pytest.mark.slow  # each draw with a cure is costly


@pytest.fixture(autouse=True)
def _with_its_notes():
    with warnings_allowed():
        yield


@pytest.fixture(scope="module")
def verdict():
    with warnings_allowed():
        model = bh.Model(follow_up("bmt"), **WITH_CURE)
        return model.verdict(horizon=730, random_seed=1, draws=250, progressbar=False)


def test_the_verdict_reports_the_time_gained_and_shows_no_drift_ratio(verdict):
    assert list(verdict.figures.loc[GAIN, ["source", "agree"]]) == ["model-free", True]
    assert list(verdict.figures.index) == ["hazard_ratio", GAIN, "cured_with", "cured_without"]
    assert verdict.check.passed
    assert verdict.bayes_factor.log_bf10 > 2
    assert "extrapolated" in str(verdict)
    assert "drift ratio" not in verdict.details().lower()
    assert json.loads(verdict.to_json())["figures"]["cured_with"]["estimate"] > 0.3


def test_the_effect_is_that_of_simulated_patients(verdict, rng):
    effect = verdict.effect
    assert effect.table.index[0] == GAIN
    assert not {"drift_ratio", "time_gained", "mean_time_with"} & set(effect.table.index)
    spec = verdict.posterior.model._spec
    logs = spec.layout.base_logs(verdict.posterior._draws.flat)
    ages = np.tile(spec.rows.s[spec.rows.treated], 3)
    r = spec.family.law(logs[:, None]).rvs_conditional(ages, rng)[..., 1]
    # The posterior is nearly symmetric, so the simulation's noise hardly moves its median.
    areas = np.minimum(r, 730).mean(axis=1)
    error = 1.25 * areas.std() / np.sqrt(len(areas))
    ours = effect.table.loc["restricted_mean_with", "median"]
    assert abs(np.median(areas) - ours) < reference.Z * error
    reference.assert_rate(np.isinf(r).sum(), r.size, float(effect.draws["cured_with"].mean()))
    draws = verdict.posterior.idata.posterior
    assert effect.prob_drift_fell == pytest.approx(float((draws["mu2"] < draws["mu1"]).mean()))


def test_a_quantile_that_is_never_reached_is_infinite(verdict):
    prediction = verdict.posterior.predict(s=20, quantiles=[0.25, 0.9])
    early, late = prediction.quantiles["with", "median"]
    assert late == prediction.mean.loc["mean", ("with", "median")] == np.inf
    lasting = verdict.posterior.predict(s=20, times=[early]).survival["with", "median"]
    assert lasting.item() == pytest.approx(0.75, abs=1e-3)
    assert "mean" not in str(prediction).split("Warning")[0].replace("means", "")


def test_a_saved_fit_gives_the_same(verdict, tmp_path):
    verdict.posterior.save(tmp_path / "fit.nc")
    loaded = bh.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(loaded.summary(), verdict.posterior.summary(), rtol=1e-6)
    np.testing.assert_allclose(loaded.effect(horizon=730).table, verdict.effect.table, atol=1e-6)


def test_simulated_studies_end_and_the_plot_shows_the_time_gained(verdict):
    studies = verdict.posterior.sample_posterior_predictive(random_seed=1).posterior_predictive
    assert np.nansum(studies["pairs"], axis=-1).max() <= 2640
    events = studies["event"].sum("row")
    assert events.quantile(0.05) < 83 < events.quantile(0.95)
    ax = bh.plots.effect(verdict.posterior)
    gains, densities = ax.lines[0].get_data()
    lower, upper = verdict.posterior.effect().table.loc[GAIN, ["lower", "upper"]]
    assert lower < gains[densities.argmax()] < upper


def test_a_plateau_that_the_background_may_hold_is_not_called_uncured(rng):
    """A fifth of the controls are cured."""
    cured = np.repeat([0.4, 0.2], 60)
    life = np.where(rng.random(120) < cured, np.inf, 400 * rng.weibull(1.3, 120))
    end = np.minimum(life, rng.uniform(1000, 2000, 120))
    table = {"end": end, "event": life == end, "arm": cured}
    model = bh.Model(bh.pairs_from_follow_up(table, arm="arm", treated=0.4), **WITH_CURE)
    effect = sample(model, draws=200, chains=2).effect()
    share = effect.table.loc["cured_without"]
    has_reason = bool(of_kind("cure_not_identified", effect))
    assert has_reason if share.isna().all() else share.lower <= 0.2 <= share.upper
