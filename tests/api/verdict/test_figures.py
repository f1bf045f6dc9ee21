"""Which of two estimates a verdict reports."""

import json

import numpy as np
import pytest

import bayes_hitting as bh
from bayes_hitting._api.verdict.figures import Figure, Landmark, Limits

from ...conftest import doubts_allowed, sample
from ...follow_up import RECOMMENDED, follow_up

GAIN = "restricted_time_gained"


def limits(estimate, error):
    return Limits(estimate, estimate - 1.959964 * error, estimate + 1.959964 * error)


@pytest.mark.parametrize(
    ("model", "source"),
    [
        (limits(7.9, 3), "model"),  # 2 √(25 - 9) is 8
        (limits(-8.1, 3), "model-free"),
        (limits(4.9, 6), "model"),  # never less than the second's error
        (limits(5.1, 6), "model-free"),
        (limits(0, np.nan), "model-free"),
        (None, "model-free"),
    ],
)
def test_hausmans_rule(model, source):
    assert Figure(model, limits(0, 5)).source == source


def test_a_vague_second_opinion_does_not_confirm_a_false_effect(transplant_verdict):
    gain = transplant_verdict.figures.loc[GAIN]
    assert transplant_verdict.effect.table.loc[GAIN, "lower"] > 0
    assert (gain.source, gain.lower < 0 < gain.upper) == ("model-free", True)


def verdict_on(study, horizon, **settings):
    with doubts_allowed():
        model = bh.Model(follow_up(study), **RECOMMENDED)
        return model.verdict(horizon=horizon, random_seed=1, **settings)


def test_a_contradicted_figure_is_replaced_and_marked():
    verdict = verdict_on("bmt", 730)
    gain = verdict.figures.loc[GAIN]
    assert (verdict.conclusion, gain.source, gain.agree) == ("effect", "model-free", False)
    assert gain.estimate == gain.second == pytest.approx(475.43 - 176.79, abs=0.1)
    assert gain.model == verdict.effect.table.loc[GAIN, "median"] < 100
    assert verdict.check.table.pvalue.idxmin() == "events seen and expected"
    assert not verdict.check.passed
    with doubts_allowed():
        prediction = verdict.posterior.predict(s=20)
    for later in (verdict.effect, verdict.posterior.effect(), prediction):
        assert "a method that needs no model disagrees" in " ".join(str(later).split())
    assert json.loads(verdict.to_json())["figures"][GAIN]["agree"] is False
    assert len(str(verdict).splitlines()) <= 25
    assert "background=True (--" not in str(verdict)
    assert "cure=True. It agrees" in " ".join(str(verdict).split())


@pytest.mark.parametrize(
    ("study", "horizon", "agree"), [("jasa", 365, True), ("myeloid arms", 1826, False)]
)
def test_real_studies_by_maximum_likelihood(study, horizon, agree):
    assert verdict_on(study, horizon, method="mle").figures.loc[GAIN, "agree"] is agree


def test_agreement_confirms_a_figure_despite_a_misfit(motoneurone):
    verdict = motoneurone.verdict(random_seed=1)
    assert not verdict.check.passed
    assert list(verdict.figures.loc[GAIN, ["source", "agree"]]) == ["model", True]
    assert "confirms this one figure" in " ".join(str(verdict.posterior.effect()).split())
    text = str(verdict)
    assert len(text.splitlines()) <= 25
    for part in ("mu1 =", "var1 =", "mu2 =", "var2 =", "Latency in ms", "model, confirmed"):
        assert part in text
    assert "Bayes factor" in verdict.details()


def test_with_covariates_the_models_figure_is_the_mean_over_the_treated(rng):
    frail = (np.arange(400) % 4 == 0).astype(int)
    law = bh.HittingTimes.proportional(1 + 4 * frail, 0.5 * (1 + 4 * frail), 0.5)
    s, r = law.rvs_scheduled(rng.choice([0, 0, 0.1, 9], 400), rng).T
    data = {"s": s, "r": r, "frail": frail}
    model = bh.Model(data, design="scheduled", variance="proportional", drift="frail")
    with doubts_allowed():
        verdict = model.verdict(method="mle", horizon=1, random_seed=1)
    fit = verdict.estimate.params
    treated = ~np.isnan(r)
    speeds = np.exp(fit["drift[frail]"] * (frail - frail.mean()))[treated]
    times = np.linspace(0, 1, 2001)[:, None]
    areas = [
        bh.HittingTimes.proportional(fit.mu1 * speeds, mu2 * speeds, fit.k)
        .after_given(s[treated])
        .sf((times[1:] + times[:-1]) / 2)
        .mean()
        for mu2 in (fit.mu2, fit.mu1)
    ]
    assert verdict.figures.loc[GAIN, "model"] == pytest.approx(areas[0] - areas[1], rel=3e-3)


def test_a_horizon_beyond_the_follow_up_has_no_second_opinion():
    verdict = verdict_on("myeloid arms", 9000, method="mle")
    assert verdict.figures.loc[GAIN, "agree"] is None
    assert verdict.figures.loc["hazard_ratio", "source"] == "model-free"
    assert "up to a horizon of 9000" in " ".join(str(verdict).split())


def test_the_unit_of_time_is_named_only_while_it_is_known(tmp_path):
    data = bh.datasets.motoneurone()

    def label(model):
        lines = str(model.verdict(method="mle", horizon=0.2, random_seed=1)).splitlines()
        return next(line for line in lines if line.startswith("Time gained")).split("  ")[0]

    in_seconds = data.assign(s=data.s / 1000, r=data.r / 1000)
    assert label(bh.Model(in_seconds)) == "Time gained within 0.2"
    named = bh.Model(in_seconds.rename(columns=lambda x: x.replace("r", "r_sec")), r="r_sec")
    sample(named).save(tmp_path / "fit.nc")
    assert label(bh.load(tmp_path / "fit.nc").model) == "Time gained within 0.2 seconds"


def test_a_horizon_before_the_first_event_contradicts_nothing():
    verdict = verdict_on("myeloid arms", 2, method="mle")
    assert verdict.figures.loc[GAIN, "agree"] is None
    assert "no event came so soon" in " ".join(str(verdict).split())


@pytest.mark.parametrize(
    ("model", "second", "fits", "agrees", "source"),
    [
        ((3.3, 2.3, 5.1), (3.0, 2.6, 3.4), True, True, "model"),
        ((3.5, 2.3, 5.1), (3.0, 2.6, 3.4), True, True, "model-free"),
        ((3.5, 2.3, 5.1), (3.0, 2.6, 3.4), False, True, "model-free"),
        ((1.8, 1.2, 2.5), (2.5, 1.0, 2.5), True, True, "model"),
        ((1.8, 1.2, 2.5), (2.5, 1.0, 2.5), False, False, "model-free"),
        ((5.6, 4.5, 7.0), (15.0, 11.0, 20.0), True, False, "model-free"),
        ((5.6, 4.5, 7.0), (float("inf"), 20.0, float("inf")), True, False, "model-free"),
    ],
)
def test_which_landmark_is_reported(model, second, fits, agrees, source):
    figure = Landmark(Limits(*model), Limits(*second), model_fits=fits)
    assert (figure.agree, figure.source) == (agrees, source)
