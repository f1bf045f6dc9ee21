"""The default test, Bayes factor and verdict, on lifetimes that our model did not make."""

from functools import partial

import numpy as np
import pandas as pd

import bayes_hitting as bh

from ..processes import LIFETIMES, lifetimes, sham
from .maintenance import TRUTHS, model_of
from .running import failures, repeat, show

MODELS = {
    "default": {},
    "free": {"variance": "free"},
    "equal": {"variance": "equal"},
    "proportional": {"variance": "proportional"},
    "covariate": {"drift": "x"},
}
LIVES = {
    "Weibull": lambda n, rng: 100 * rng.weibull(2, n),
    "gamma": lambda n, rng: 30 * rng.gamma(3, size=n),
}
UNLIKE_ANY_RIVAL = {
    "Gompertz": lambda n, rng: np.log1p(20 * rng.exponential(size=n)),
    "log-logistic": lambda n, rng: np.exp(rng.logistic(size=n) / 2),
    "two Weibulls": lambda n, rng: np.where(rng.random(n) < 0.4, 0.4, 1) * rng.weibull(2.5, n),
}
# Melanoma's rates lie nearest the limit of 7%, so they need a smaller error.
SHAMS = dict.fromkeys(LIFETIMES, 400) | {"melanoma": 1200}
STUDIES = 100


def default_rejections(name, rng):
    data = sham(name, 200, rng)
    data["x"] = np.log(data.s + data.r.fillna(0) + 1) + rng.normal(0, 3, len(data))
    models = (bh.Model(data, design="scheduled", **settings) for settings in MODELS.values())
    return [x.likelihood_ratio_test(replicates=99, random_seed=rng).pvalue for x in models]


def strong_bayes_factor(name, rng):
    model = bh.Model(sham(name, 200, rng), design="scheduled")
    factor = model.bayes_factor(draws=400, chains=1, random_seed=rng, progressbar=False)
    return factor.log_bf10 > np.log(10)


def default_tests(pool):
    rows = []
    for name in LIFETIMES:
        pvalues = repeat(pool, default_rejections, SHAMS[name], name)
        rates = (pvalues <= 0.05).mean(axis=0)
        error = np.sqrt(0.05 * 0.95 / SHAMS[name])
        strong = repeat(pool, strong_bayes_factor, 20, name).sum()
        named = dict(zip(MODELS, rates, strict=True))
        named["no p-value"] = np.isnan(pvalues[:, 0]).mean()  # of the default model
        rows.append({"lifetimes": name, **named, "error": error, "BF > 10": strong})
        failures.extend([f"default test, {name}"] if rates.max() > 0.05 + 4 * error else [])
    show("False effects by default, and in 20 Bayes factors", rows)


def study_by_shape(lives, design, ratio, rng):
    """Study 64 units after one common step, or about 100 that survived to times of their own."""
    if design == "scheduled":
        life, s, end = LIVES[lives](64, rng), 70.0, 140
    else:
        life, s, end = LIVES[lives](160, rng), rng.uniform(0, 140, 160), np.inf
    total = np.where(life > s, s + (life - s) / ratio, life)
    seen = np.minimum(total, end)
    r = np.where(seen > s, seen - s, np.nan)
    data = pd.DataFrame({"s": np.minimum(seen, s), "r": r, "event": total <= end})
    data = data if design == "scheduled" else data.dropna()
    return bh.Model(data, design=design)


def verdict_by_shape(lives, design, ratio, rng):
    verdict = study_by_shape(lives, design, ratio, rng).verdict(method="mle", random_seed=rng)
    lower, upper = verdict.figures.reindex(["drift_ratio"]).loc["drift_ratio", ["lower", "upper"]]
    misses = lower > ratio or upper < ratio
    return verdict.conclusion == "effect", verdict.conclusion == "undecided", misses


def verdicts_by_shape(pool):
    rows = []
    for design in ("scheduled", "conditional"):
        for lives in LIVES:
            for ratio, count in ((1, STUDIES), (3, STUDIES // 4)):
                rates = repeat(pool, verdict_by_shape, count, lives, design, ratio).mean(axis=0)
                named = dict(zip(["effect", "undecided", "misses"], rates, strict=True))
                rows.append({"design": design, "lives": lives, "ratio": ratio, **named})
                if ratio == 1 and named["effect"] > 0.05 + 4 * 0.022:
                    failures.append(f"verdict, {design}, {lives}")
    show(f"Verdicts with no model-free test ({STUDIES} studies, a quarter with an effect)", rows)


def by_chi2_and_default(model, rng):
    return [
        model.likelihood_ratio_test(calibration=x, replicates=99, random_seed=rng).pvalue
        for x in ("chi2", None)
    ]


def rates_of(pvalues):
    chi2, default = (pvalues <= 0.05).mean(axis=0)
    return {"chi2": chi2, "default": default, "no p-value": np.isnan(pvalues[:, 1]).mean()}


def pvalues_by_shape(lives, design, ratio, rng):
    return by_chi2_and_default(study_by_shape(lives, design, ratio, rng), rng)


def ratio_tests_by_shape(pool):
    rows = []
    for design in ("scheduled", "conditional"):
        for lives in LIVES:
            for ratio, count in ((1, 2 * STUDIES), (3, STUDIES // 2)):
                rates = rates_of(repeat(pool, pvalues_by_shape, count, lives, design, ratio))
                rows.append({"design": design, "lives": lives, "ratio": ratio, **rates})
                if ratio == 1 and rates["default"] > 0.05 + 4 * 0.015:
                    failures.append(f"default test, {design}, {lives}")
    show(f"Effects found with no design ({2 * STUDIES} studies, a quarter with an effect)", rows)


def outcome_of_step(end, event, step, rng):
    pairs = bh.pairs_from_follow_up({"end": end, "event": event}, intervention=step)
    test = bh.Model(pairs).likelihood_ratio_test(replicates=99, random_seed=rng)
    return test.pvalue <= 0.05, test.calibration == "jump", np.isnan(test.pvalue)


def real_step(name, quantile):
    time, event = lifetimes(name)
    step = np.floor(np.quantile(time[event], quantile))
    return outcome_of_step(time, event, step, np.random.default_rng(0))


def simulated_step(lives, ratio, rng):
    life = UNLIKE_ANY_RIVAL[lives](600, rng)
    step, end = np.quantile(life, [rng.uniform(0.2, 0.7), 0.95])
    total = np.where(life > step, step + (life - step) / ratio, life)
    return outcome_of_step(np.minimum(total, end), total <= end, step, rng)


def common_steps(pool):
    columns = ["effect", "but no jump", "no p-value"]
    quantiles = np.arange(0.15, 0.9, 0.1)
    rows = []
    for name in LIFETIMES:
        counts = np.sum(list(pool.map(partial(real_step, name), quantiles)), axis=0)
        rows.append({"lifetimes": name, **dict(zip(columns, counts, strict=True))})
    show(f"The default test of {len(quantiles)} sham common steps", rows)
    rows = []
    for lives in UNLIKE_ANY_RIVAL:
        for ratio, count in ((1, 60), (2, 20)):
            rates = repeat(pool, simulated_step, count, lives, ratio).mean(axis=0)
            rows.append({"lives": lives, "ratio": ratio, **dict(zip(columns, rates, strict=True))})
            if ratio == 1 and rates[0] > 0.05 + 4 * 0.028:
                failures.append(f"common step, {lives}")
    show("One common step in 600 units (60 studies with no effect, and 20 with one)", rows)


def sham_of_segments(study, lives, rng):
    """Test a stress, in 64 units, or a service, in 20, that does nothing."""
    if study == "step-stress":
        life = LIVES[lives](64, rng)
        units = pd.DataFrame({"time": np.minimum(life, 140), "event": life <= 140})
        steps = pd.DataFrame({"start": [0, 50, 95], "volts": [5, 7, 9]})
        model = bh.Model.from_segments(bh.segments_from_schedule(units, steps), drift="volts")
    else:
        model = model_of(20, "sham", rng, **TRUTHS[lives])
    return by_chi2_and_default(model, rng)


def shams_of_segments(pool):
    rows = []
    for study in ("step-stress", "maintenance"):
        for lives in LIVES:
            rates = rates_of(repeat(pool, sham_of_segments, 2 * STUDIES, study, lives))
            rows.append({"study": study, "lives": lives, **rates})
            if rates["default"] > 0.05 + 4 * 0.015:
                failures.append(f"default test, {study}, {lives}")
    show(f"False effects in segments ({2 * STUDIES} studies, error 0.015)", rows)
