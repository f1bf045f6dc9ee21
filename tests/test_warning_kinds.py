"""Data that really raise the kinds of warning that no other test asks for by name."""

import numpy as np
import pandas as pd
from scipy import stats

import bayes_hitting as bh

from .conftest import TABLE_1, of_kind, sample, warnings_allowed, warns
from .processes import evoked_trials

MIXTURE = {"design": "scheduled", "variance": "proportional", "background": True}


def ideal(law, n):
    """A sample without luck: the law's own quantiles."""
    return law.ppf((np.arange(n) + 0.5) / n)


def about(time, n, spread=0.1):
    return ideal(stats.lognorm(spread, scale=time), n)


def followed(s, r, untreated):
    """The treated units' s and r, and then the lifetimes of the others."""
    tables = [pd.DataFrame({"s": s, "r": r}), pd.DataFrame({"s": untreated, "r": np.nan})]
    return pd.concat(tables, ignore_index=True)


def trial(treated, untreated):
    return followed(about(0.3, treated), about(1, treated, 0.3)[::-1], about(1, untreated, 0.3))


# The data.


def test_coarse_clock(rng):
    """Near a million, single precision has steps of 1/16."""
    start = 1e6 + rng.uniform(0, 1000, 50)
    table = pd.DataFrame({"start": start, "intervention": start + 2, "end": start + about(6, 50)})
    assert len(bh.pairs_from_follow_up(table, "start")) == 50  # here a warning would be an error
    with warns("coarse_clock"):
        pairs = bh.pairs_from_follow_up(table.astype("float32"), "start")
    np.testing.assert_allclose(pairs.s + pairs.r, about(6, 50), atol=0.35)


def test_nothing_before():
    with warns("nothing_before"):
        bh.Model(pd.DataFrame({"s": 0.0, "r": about(1, 30)}), design="scheduled")


# Maxima and draws.


def test_not_converged(rng):
    """Where s + r never varies, the likelihood grows without bound as the variances shrink."""
    s = rng.uniform(0, 10, 30)
    model = bh.Model(pd.DataFrame({"s": s, "r": 10 - s}), design="stationary")
    with warnings_allowed():
        fit = model.mle()
    assert of_kind("not_converged", fit)
    assert not fit.converged
    assert fit.se.isna().all()


def hastened_or_delayed(delayed):
    """Four treated units end early and the others late. Either lot may be the background."""
    r = np.append(about(0.25, 4), about(1, delayed))
    return bh.Model(followed(about(0.5, len(r), 0.05), r, about(1, 20)), **MIXTURE)


def test_second_maximum():
    """Each late unit tips the balance a little, so on the way the two maxima are nearly level."""
    with warnings_allowed():
        fits = [hastened_or_delayed(delayed).mle() for delayed in range(3, 9)]
    first, *between, last = fits
    assert first.params["mu2"] > first.params["mu1"]
    assert last.params["mu2"] < last.params["mu1"]
    assert not of_kind("second_maximum", first) + of_kind("second_maximum", last)
    assert any(of_kind("second_maximum", fit) for fit in between)


def test_missed_mode():
    """A chain that was stuck in one mode is made by dropping the draws of the others."""
    with warnings_allowed():
        posterior = sample(hastened_or_delayed(5), chains=1, draws=1000)
    draws = posterior.idata.posterior
    is_hastened = (draws["mu2"] > draws["mu1"]).to_numpy()[0]
    assert 0.1 < is_hastened.mean() < 0.9
    assert not of_kind("missed_mode", posterior)

    posterior.idata = posterior.idata.isel(draw=np.flatnonzero(is_hastened))
    assert of_kind("missed_mode", posterior)


def test_interval_not_found():
    """The main component holds so few units that it collapses before k reaches a lower limit."""
    lives = np.append(about(1, 6, 0.14), ideal(stats.expon(), 8))
    table = followed(0.5 * lives[::2], 0.5 * lives[::2], lives[1::2])
    with warnings_allowed():
        fit = bh.Model(table, **MIXTURE).mle()
    assert fit.converged
    with warns("interval_not_found"):
        limits = fit.confint("profile")
    assert np.isnan(limits.loc["k", "lower"])
    assert limits.loc["k", "upper"] > fit.params["k"]


def test_failed_refits():
    """Follow-up is so short that most replicates have no event."""
    with warnings_allowed():
        study = bh.simulation_study(
            TABLE_1, 5, 20, design="stationary", censor=1, random_seed=1, progressbar=False
        )
    assert of_kind("failed_refits", study)
    assert study.failed == study.estimates.isna().any(axis=1).sum() > 10


# Life tests.


def verdict_on_lives(lives):
    """The same lives at two voltages, but for a factor, first fitted as inverse Gaussian."""
    volts = np.repeat([100, 140], len(lives))
    table = pd.DataFrame({"stop": np.tile(lives, 2) * (volts / 100) ** -4.0, "volts": volts})
    model = bh.Model.from_segments(
        table, start=0, drift="log(volts)", distribution="inverse_gaussian"
    )
    with warnings_allowed():
        return model.verdict(method="mle", random_seed=1)


def test_distribution_ruled_out():
    verdict = verdict_on_lives(ideal(stats.weibull_min(2, scale=1000), 80))
    assert of_kind("distribution_ruled_out", verdict.estimate)
    assert not of_kind("no_distribution_fits", verdict)


def test_no_distribution_fits():
    """The lives have two peaks."""
    verdict = verdict_on_lives(np.append(about(100, 15), about(1000, 45)))
    assert of_kind("no_distribution_fits", verdict)


# The methods that need no model.


def test_few_events():
    with warns("few_events"):
        effect = bh.Model(trial(8, 30), design="scheduled").model_free_effect(random_seed=1)
    assert effect.horizon > 0


def test_no_restricted_means():
    with warns("no_restricted_means"):
        effect = bh.Model(trial(4, 30), design="scheduled").model_free_effect(random_seed=1)
    assert effect.horizon is None


def test_incomplete_adjustment_for_noise(rng):
    table = trial(30, 30).assign(age=rng.normal(size=60))
    adjusted, unadjusted = (
        bh.Model(table, design="scheduled", noise="age", drift=drift).model_free_test(random_seed=1)
        for drift in ("age", None)
    )
    assert not of_kind("incomplete_adjustment", adjusted)
    assert of_kind("incomplete_adjustment", unadjusted)


def test_incomplete_adjustment_for_a_level_with_no_untreated_event():
    table = trial(30, 30).assign(site=["north", "south"] * 15 + ["north"] * 30)
    model = bh.Model(table, design="scheduled", drift="site")
    with warns("incomplete_adjustment"):
        model.model_free_effect(random_seed=1)


def recording(rng, window, **formulas):
    """Thirty trials that respond, a second apart and in two conditions."""
    onsets = 1.0 + np.arange(30)
    spikes = evoked_trials(30, 20, 80, 1, rng)
    times = np.concatenate([x + onset for x, onset in zip(spikes, onsets, strict=True)])
    trials = pd.DataFrame({"start": onsets})
    if formulas:
        trials["odour"] = ["a", "b"] * 15
    return bh.Model.from_events(times, trials=trials, onset="start", window=window, **formulas)


def test_no_baseline(rng):
    """Each window lasts until the next onset."""
    with warnings_allowed():
        effect = recording(rng, (-0.5, 1)).model_free_effect(random_seed=1)
    assert of_kind("no_baseline", effect)
    assert effect.table.loc[["baseline_rate", "latency", "peak"]].isna().all(axis=None)


# Predictions.


def test_too_few_units():
    with warnings_allowed():
        model = bh.Model(trial(4, 30), design="scheduled", variance="proportional")
        verdict = model.verdict(method="mle", random_seed=1)
    assert of_kind("too_few_units", verdict)
    ratio = verdict.figures.loc["drift_ratio"]
    assert ratio["estimate"] > 0
    assert ratio[["lower", "upper"]].isna().all()


def test_response_from_model_alone():
    """The hazard jumps at time 1 for all. The model credits the intervention, which comes then."""
    lives = np.append(ideal(stats.uniform(0.3, 0.7), 40), 1 + ideal(stats.expon(scale=0.1), 160))
    is_treated = (lives > 1) & (np.arange(200) % 4 != 1)
    table = followed(1.0, lives[is_treated] - 1, lives[~is_treated])
    with warnings_allowed():
        model = bh.Model(table, design="scheduled", response=[0.1], background=False)
        response = sample(model, draws=200).response()
    assert model.model_free_test(random_seed=1).pvalue > 0.5
    assert (response.table["lower"] > 1).all()
    assert of_kind("response_from_model_alone", response)
