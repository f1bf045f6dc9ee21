"""The parts of `make calibration` on the estimates that need no model."""

import numpy as np

import bayes_hitting as bh

from ..conftest import frame
from ..processes import LIFETIMES, sham
from .running import failures, repeat, show

GAIN = "restricted_time_gained"
SHAMS = 200
STUDIES = 200


def sham_holds_zero(name, rng):
    model = bh.Model(sham(name, 300, rng), design="scheduled")
    _, lower, upper = model.model_free_effect(random_seed=rng).table.loc[GAIN]
    return lower <= 0 <= upper


def sham_intervals(pool):
    shares = {name: repeat(pool, sham_holds_zero, SHAMS, name).mean() for name in LIFETIMES}
    failures.extend(f"sham interval, {x}" for x in shares if shares[x] < 0.95 - 4 * 0.0154)
    show(f"Model-free intervals that hold 0 ({SHAMS} shams, error 0.015)", [shares])


def disagrees(design, rng):
    x = rng.normal(size=200) * (design == "adjusted")
    law = bh.HittingTimes.proportional(np.exp(0.4 * x), 0.6 * np.exp(0.4 * x), 0.5)
    if design == "stationary":
        model = bh.Model(frame(law.rvs(200, rng)), variance="proportional")
    else:
        data = frame(law.rvs_scheduled(rng.exponential(1, 200), rng), x=x)
        drift = "x" if design == "adjusted" else None
        model = bh.Model(data, design="scheduled", variance="proportional", drift=drift)
    verdict = model.verdict(method="mle", random_seed=rng, progressbar=False)
    return verdict.figures.loc[GAIN, "agree"] is False


def disagreements(pool):
    designs = ("stationary", "scheduled", "adjusted")
    shares = {design: repeat(pool, disagrees, STUDIES, design).mean() for design in designs}
    failures.extend(f"disagreement, {x}" for x in shares if shares[x] > 0.05 + 4 * 0.0154)
    show(f"Disagreements on data from the model ({STUDIES} of 200 rows, error 0.015)", [shares])
