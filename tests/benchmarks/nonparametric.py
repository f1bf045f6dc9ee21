"""The parts of `make calibration` on the intervals that a verdict reports."""

import numpy as np
import pandas as pd

import bayes_hitting as bh
from bayes_hitting._verdict.estimates import Interval, ReportedEstimate

from .. import real_curves
from ..conftest import sample
from ..follow_up import RECOMMENDED, WITH_CURE
from ..processes import LIFETIMES, sham
from .running import failures, repeat, show

GAIN = "restricted_time_gained"
SHAMS = 200
PATIENTS = 300
STUDIES = 400
STUDIES_WITH_A_POSTERIOR = 20
TRIALS_WITH_A_CURE = 60
SHORT = {"chains": 1, "draws": 300, "tune": 150}


def sham_holds_zero(name, rng):
    model = bh.Model(sham(name, 300, rng), design="scheduled")
    _, lower, upper = model.model_free_effect(random_seed=rng).table.loc[GAIN]
    return lower <= 0 <= upper


def sham_intervals(pool):
    shares = {name: repeat(pool, sham_holds_zero, SHAMS, name).mean() for name in LIFETIMES}
    failures.extend(f"sham interval, {x}" for x in shares if shares[x] < 0.95 - 4 * 0.0154)
    show(f"Model-free intervals that hold 0 ({SHAMS} shams, error 0.015)", [shares])


def reported_covers(name, design, rng):
    """A verdict reports these very intervals, as a test shows, and takes far longer."""
    model = bh.Model(real_curves.study(name, design, PATIENTS, rng), design="scheduled")
    table = model.model_free_effect(horizon=real_curves.horizon_of(name), random_seed=rng).table
    truths = {
        GAIN: real_curves.true_difference(name, design),
        "hazard_ratio": real_curves.HAZARD_RATIO,
    }
    covers = [table.lower[row] <= truth <= table.upper[row] for row, truth in truths.items()]
    return *covers, table.estimate[GAIN]


def reported_coverage(pool):
    rows = []
    error = np.sqrt(0.95 * 0.05 / STUDIES)
    for name in real_curves.CURVES:
        for design in real_curves.DESIGNS:
            gain, ratio, mean = repeat(pool, reported_covers, STUDIES, name, design).mean(axis=0)
            row = {"curve": name, "design": design, "RMST difference": gain, "hazard ratio": ratio}
            rows.append(row | {"truth": real_curves.true_difference(name, design), "mean": mean})
            if max(abs(gain - 0.95), abs(ratio - 0.95)) > 4 * error:
                failures.append(f"reported coverage, {name}, {design}")
    if not 0.93 <= np.mean([row["RMST difference"] for row in rows]) <= 0.97:
        failures.append("reported coverage, in all")
    show(f"Coverage of the reported intervals ({STUDIES} studies, error {error:.3f})", rows)


def model_covers(name, design, rng):
    """With proportional variances and with a cure; and whether each is contradicted."""
    data = real_curves.study(name, design, PATIENTS, rng)
    horizon = real_curves.horizon_of(name)
    free = bh.Model(data, design="scheduled").model_free_effect(horizon=horizon, random_seed=rng)
    found = []
    for settings in (RECOMMENDED, WITH_CURE):
        effect = sample(bh.Model(data, **settings), rng, **SHORT).effect(horizon=horizon)
        figure = ReportedEstimate(
            Interval.of(effect.table.loc[GAIN]), Interval.of(free.table.loc[GAIN])
        )
        found += [
            figure.model.holds(real_curves.true_difference(name, design)),
            figure.agree is False,
        ]
    return found


def model_coverage(pool):
    rows = []
    columns = ["covers", "contradicted", "covers with a cure", "contradicted with a cure"]
    for name in real_curves.CURVES:
        for design in real_curves.DESIGNS:
            shares = repeat(pool, model_covers, STUDIES_WITH_A_POSTERIOR, name, design).mean(axis=0)
            rows.append(
                {"curve": name, "design": design, **dict(zip(columns, shares, strict=True))}
            )
    show(f"The model's interval ({STUDIES_WITH_A_POSTERIOR} studies, error up to 0.11)", rows)


def shares_cured_cover(rng):
    """Two arms of 60, of which 20% and 40% are cured. The others have Weibull lives."""
    cured = np.repeat([0.4, 0.2], 60)
    life = np.where(rng.random(120) < cured, np.inf, 400 * rng.weibull(1.3, 120))
    end = np.minimum(life, rng.uniform(1000, 2000, 120))
    table = pd.DataFrame({"end": end, "event": life == end, "arm": cured})
    model = bh.Model(bh.pairs_from_follow_up(table, arm="arm", treated=0.4), **WITH_CURE)
    shares = sample(model, rng, **SHORT).effect().table.loc[["cured_with", "cured_without"]]
    covers = (shares.lower <= [0.4, 0.2]) & (shares.upper >= [0.4, 0.2])
    return covers.astype(float).mask(shares["median"].isna())


def cured_coverage(pool):
    covers = repeat(pool, shares_cured_cover, TRIALS_WITH_A_CURE)
    given = np.sum(~np.isnan(covers))
    if np.nansum(covers) < 0.95 * given - 4 * np.sqrt(0.95 * 0.05 * given):
        failures.append("coverage of the shares cured")
    row = {"shares": covers.size, "given": given, "covered": int(np.nansum(covers))}
    show("The shares cured, with a background", [row])
