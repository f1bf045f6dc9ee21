"""The part of `make calibration` that concerns the phases of a response."""

import os

import numpy as np
import pandas as pd

import bayes_hitting as bh

from ..processes import FIRING, PHASED_RESPONSES, RATE_WINDOW, phased_trials, with_phases
from .running import failures, repeat, show

SETS = 200
# A CSV file of spontaneous trains to inject responses into, with the columns set, neuron and time.
SPONTANEOUS = os.environ.get("SPONTANEOUS_TRAINS")
FEWEST_SPIKES = 200
MEASURES = ["found", "first sign wrong", "all signs right", "latency", "duration", "peak", "rate"]


def injected(count, baseline, phases, rng):
    """Windows at random from one real train, with its time scaled to give the baseline's rate."""
    trains = [x.to_numpy() for _, x in pd.read_csv(SPONTANEOUS).groupby(["set", "neuron"]).time]
    trains = [x for x in trains if len(x) >= FEWEST_SPIKES]
    intervals = np.diff(trains[rng.integers(len(trains))])
    intervals /= intervals.mean() * baseline
    times = np.cumsum(np.tile(intervals, 3))
    onsets = intervals.sum() * rng.uniform(1, 2, count)
    trials = [with_phases(times - onset, baseline, phases) for onset in onsets]
    return [x[(x > RATE_WINDOW[0]) & (x < RATE_WINDOW[1])] for x in trials]


def recovered(name, firing, count, rng):
    baseline, phases = PHASED_RESPONSES[name]
    if firing == "real":
        trials = injected(count, baseline, phases, rng)
    else:
        trials = phased_trials(firing, count, baseline, phases, rng)
    settings = {"window": RATE_WINDOW, "random_seed": int(rng.integers(2**31))}
    row = bh.screen([trials], **settings).iloc[0]
    is_found = row.latency >= 0
    if not (is_found and phases):
        return [is_found] + [np.nan] * (len(MEASURES) - 1)
    signs = bh.screen([trials], phases=True, **settings).sign.tolist()
    true_signs = [np.sign(rate - baseline) for *_, rate in phases]
    start, stop, rate = phases[0]
    truth = {"latency": start, "duration": stop - start, "peak": rate / baseline}
    truth["response_rate"] = rate
    covers = [row[f"{x}_lower"] <= value <= row[f"{x}_upper"] for x, value in truth.items()]
    return [True, signs[0] != true_signs[0], signs == true_signs, *covers]


def phases(pool):
    kinds = {"none": "none"} | dict.fromkeys(list(PHASED_RESPONSES)[:4], "2 or 3 phases")
    parts = []
    for name in PHASED_RESPONSES:
        for firing in [*FIRING, "real"] if SPONTANEOUS else FIRING:
            for count in (10, 30, 60):
                found = pd.DataFrame(repeat(pool, recovered, SETS, name, firing, count))
                labels = {"response": kinds.get(name, "weak"), "firing": firing, "trials": count}
                parts.append(found.set_axis(MEASURES, axis=1).assign(**labels))
    table = pd.concat(parts).groupby(["response", "firing", "trials"], sort=False).mean()
    show("The phases of a response, and the first one's coverage", table.reset_index())
    if table.loc["2 or 3 phases"].xs(60, level="trials")["all signs right"].min() < 0.9:
        failures.append("the signs of clear phases")
    if table.loc["weak"][MEASURES[3:]].mean().min() < 0.9:
        failures.append("the coverage for weak responses")
