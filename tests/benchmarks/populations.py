"""The parts of `make calibration` that concern the observed rate and screens."""

from itertools import product

import numpy as np
import pandas as pd

import bayes_hitting as bh

from ..processes import (
    PEAKED_CASES,
    RATE_CASES,
    RATE_WINDOW,
    evoked_trials,
    peaked_trials,
    regular_trials,
)
from ..spike_trains.rates import DRIFTS, between, burst, following
from .running import failures, repeat, show


def observed_peak(case, rng):
    _, baseline, peak, _ = PEAKED_CASES[case]
    model = bh.Model.from_events(peaked_trials(*PEAKED_CASES[case], rng), window=RATE_WINDOW)
    table = model.model_free_effect(random_seed=rng).table
    truth = pd.Series({"peak": peak / baseline, "peak_time": 0.2})
    table = table.loc[truth.index]
    covers = (table["lower"] <= truth) & (truth <= table["upper"])
    return table["estimate"]["peak"] / truth["peak"], *covers


def observed_peaks(pool):
    rows = []
    for case in PEAKED_CASES:
        ratios, peak, peak_time = repeat(pool, observed_peak, 200, case).T
        rows.append({"case": case, "median over the truth": np.median(ratios)})
        rows[-1] |= {"covers": peak.mean(), "peak time": peak_time.mean()}
    show("The observed peak of a bell (200 data sets, error of a coverage 0.015)", rows)
    rows = []
    for case in product(("flat", "bell", "decaying"), (0.005, 0.02, 0.2), (5, 20)):
        found = pd.DataFrame(repeat(pool, observed_burst, 200, *case)).dropna()
        rows.append([*case, len(found), *found.iloc[:, :2].median(), *found.iloc[:, 2:].mean()])
    names = ["shape", "width", "plateau", "given", "peak over the truth", "half-width over it"]
    names += ["peak covered", "half-width covered", "within 20% in an eighth of the window"]
    show("The peak of a burst (200 data sets of 40 trials)", pd.DataFrame(rows, columns=names))


def observed_burst(shape, width, plateau, rng):
    rate = burst(shape, width, plateau)
    trials = following(rate, 40, rng, end=2.4)
    short, long = (bh.screen([trials], window=(-0.5, end)).iloc[0] for end in (0.3, 2.4))
    truth = {"peak": 20, "half_width": np.sum(rate > 52.5) * 1e-4}
    covers = [long[f"{x}_lower"] <= value <= long[f"{x}_upper"] for x, value in truth.items()]
    is_steady = abs(long.peak - short.peak) <= 0.2 * short.peak
    return *(long[x] / value for x, value in truth.items()), *covers, is_steady


def widths_by_both(count, cv, baseline, response, rng):
    """Of the latency's interval in ms, and of the peak's as a factor."""
    trials = regular_trials(count, cv, baseline, response, rng)
    model = bh.Model.from_events(trials, window=RATE_WINDOW)
    fitted = model.sample(500, chains=2, cores=1, random_seed=rng, progressbar=False).response()
    observed = model.model_free_effect(random_seed=rng).table
    if fitted.latency is None:
        return [np.nan] * 4
    latencies = (fitted.latency, observed.loc["latency"])
    peaks = (fitted.peak, observed.loc["peak"])
    with np.errstate(divide="ignore"):
        factors = [x["upper"] / x["lower"] for x in peaks]
    return [1000 * (x["upper"] - x["lower"]) for x in latencies] + factors


def regular_neurons(pool):
    names = ["latency, model", "latency, observed", "peak, model", "peak, observed"]
    rows = []
    for case in ((5, 0.2, 20, 40), (10, 0.2, 20, 10), (10, 0.5, 10, 40), (40, 0.5, 10, 40)):
        widths = pd.DataFrame(repeat(pool, widths_by_both, 40, *case), columns=names).dropna()
        rows.append({"case": case, "given by both": len(widths), **widths.median()})
    show("Median widths of the intervals for regular neurons (40 data sets)", rows)


def as_one_train(trials):
    onsets = 1.0 + np.arange(len(trials))
    return np.concatenate([x + onset for x, onset in zip(trials, onsets, strict=True)]), onsets


def null_pvalues(case, rng):
    count, baseline, _, size = RATE_CASES[case]
    times, onsets = as_one_train(evoked_trials(2 * count, baseline, baseline, size, rng))
    trials = pd.DataFrame({"onset": onsets, "half": np.arange(2 * count) % 2})
    settings = {"onset": "onset", "condition": "half", "window": RATE_WINDOW, "random_seed": rng}
    table = bh.screen([times], trials=trials, progressbar=False, **settings)
    return *table["pvalue"], table["pvalue_difference"].iloc[0]


def screen_sizes(pool):
    rows = []
    for case in ("sparse", "few trials", "bursty"):
        found = repeat(pool, null_pvalues, 500, case)
        for test, pvalues in (("response", found[:, :2]), ("difference", found[:, 2])):
            rates = {f"at {level}": np.mean(pvalues <= level) for level in (0.05, 0.01, 0.001)}
            rows.append({"case": case, "test": test, **rates})
            failures.extend(
                [f"screen, {case}, {test}"] if rates["at 0.05"] > 0.05 + 4 * 0.01 else []
            )
    show("True nulls that a screen rejects (1,000 rows and 500 units)", rows)
    rows = []
    for name, count in product(DRIFTS, (30, 100)):
        means = repeat(pool, under_drift, 200, name, count).mean(axis=0)
        rows.append([name, count, *means])
    names = ["baseline", "trials", "false response", "latency given", "20 ms too early"]
    show("A baseline that drifts (200 data sets)", pd.DataFrame(rows, columns=names))


def under_drift(name, count, rng):
    rates = (DRIFTS[name], DRIFTS[name] * between(0.105, 0.255, 4))
    table = bh.screen([following(rate, count, rng) for rate in rates], window=RATE_WINDOW)
    return table.pvalue[0] <= 0.05, table.latency[1] >= 0, table.latency[1] < 0.085
