"""The parts of `make calibration` on the estimates that need no model."""

import numpy as np

import bayes_hitting as bh
from bayes_hitting._api.verdict.figures import Limits, agree
from bayes_hitting._api.verdict.headlines import model_time_gained

from ..conftest import frame, sample
from ..processes import LIFETIMES, sham
from .running import failures, repeat, show

GAIN = "restricted_time_gained"
SHAMS = 200
STUDIES = 500


def sham_holds_zero(name, rng):
    model = bh.Model(sham(name, 300, rng), design="scheduled")
    _, lower, upper = model.model_free_effect(random_seed=rng).table.loc[GAIN]
    return lower <= 0 <= upper


def sham_intervals(pool):
    shares = {name: repeat(pool, sham_holds_zero, SHAMS, name).mean() for name in LIFETIMES}
    failures.extend(f"sham interval, {x}" for x in shares if shares[x] < 0.95 - 4 * 0.0154)
    show(f"Model-free intervals that hold 0 ({SHAMS} shams, error 0.015)", [shares])


def disagrees(design, rng):
    """At the default horizon, and at half of it. A whole verdict would take too long."""
    x = rng.normal(size=200) * (design == "adjusted")
    law = bh.HittingTimes.proportional(np.exp(0.4 * x), 0.6 * np.exp(0.4 * x), 0.5)
    if design == "stationary":
        model = bh.Model(frame(law.rvs(200, rng)), variance="proportional")
    else:
        data = frame(law.rvs_scheduled(rng.exponential(1, 200), rng), x=x)
        drift = "x" if design == "adjusted" else None
        model = bh.Model(data, design="scheduled", variance="proportional", drift=drift)
    posterior = sample(model, rng, chains=1, draws=1000, tune=200)
    usual = model.model_free_effect(random_seed=rng)
    shorter = model.model_free_effect(horizon=usual.horizon / 2, random_seed=rng)
    return [
        not agree(model_time_gained(posterior, None, x.horizon), Limits.of(x.table.loc[GAIN]))
        for x in (usual, shorter)
    ]


def disagreements(pool):
    rows = []
    for design in ("stationary", "scheduled", "adjusted"):
        usual, shorter = repeat(pool, disagrees, STUDIES, design).mean(axis=0)
        rows.append({"design": design, "default horizon": usual, "half of it": shorter})
        if max(usual, shorter) > 0.05 + 4 * 0.0097:
            failures.append(f"disagreement, {design}")
    show(f"Disagreements on data from the model ({STUDIES} of 200 rows, error 0.01)", rows)
