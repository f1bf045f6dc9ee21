"""The parts of `make calibration` that concern life tests and rounded times."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._diagnostics.fit_check import check
from bayes_hitting._inference.density import Density
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._prediction.life_estimates import UseConditions
from bayes_hitting._prediction.replicates import Replicates
from bayes_hitting._verdict.evidence import Evidence, Question
from bayes_hitting._verdict.life_test.distributions import compare_distributions

from ..conftest import frame, sample
from ..processes import STEPS, speed_at, step_stress_units
from .running import failures, repeat, show

LAW = bh.HittingTimes(1, 0.4, 1, 0.4, 10)


def b10_is_covered(n, is_bayesian, rng):
    table = bh.segments_from_schedule(step_stress_units(n, rng), STEPS)
    model = bh.Model.from_segments(table, drift="arrhenius(celsius)")
    fit = sample(model, rng, chains=2, draws=400, tune=200) if is_bayesian else model.mle()
    _, lower, upper = fit.life({"celsius": 60}, [1]).quantiles.loc[0.1]
    return lower <= stats.invgauss(0.2, scale=5000).ppf(0.1) / speed_at(60) <= upper


def lives(pool):
    rows = [
        {
            "units": n,
            "Wald": repeat(pool, b10_is_covered, 400, n, False).mean(),
            "credible": repeat(pool, b10_is_covered, 100, n, True).mean(),
        }
        for n in (40, 200)
    ]
    show("Coverage of the B10 life at 60 °C (400 tests, error 0.011; credible 100, 0.022)", rows)


LIVES = {
    "weibull": stats.weibull_min(2, scale=1000),
    "lognormal": stats.lognorm(0.55, scale=800),
    "inverse_gaussian": stats.invgauss(0.33, scale=2700),
}


def thirty_units(truth, rng):
    """At three temperatures, for 1,000 hours. The laws hold at the lowest."""
    celsius = np.repeat([120, 140, 160], 10)
    hours = LIVES[truth].rvs(30, rng) * speed_at(120) / speed_at(celsius)
    table = pd.DataFrame({"stop": hours.clip(max=1000), "event": hours < 1000, "celsius": celsius})
    return table.assign(unit=table.index, start=0)


def limits_of_b1(truth, method, rng):
    model = bh.Model.from_segments(thirty_units(truth, rng), drift="arrhenius(celsius)")
    use = UseConditions.checked(model._spec, {"celsius": 120}, [0.01], None)
    sampling = {"chains": 1, "draws": 1500}
    found = Evidence(model, Question(method, sampling=sampling))
    if method == "nuts":
        found.posterior = sample(model, rng, **sampling)
    else:
        found.estimate = model.mle()
    # The fit check does not move the interval.
    with patch("bayes_hitting._verdict.life_test.distributions._settled_check"):
        _, lower, upper = compare_distributions(found, use, rng).estimates()["B1"].reported
    b1 = LIVES[truth].ppf(0.01)
    return lower > b1, upper < b1, upper / lower


def lives_to_sign(pool):
    rows = []
    for truth in LIVES:
        for method in ("nuts", "mle"):
            above, below, width = repeat(pool, limits_of_b1, 200, truth, method).T
            rows.append({"truth": truth, "method": method, "lower limit too high": above.mean()})
            rows[-1] |= {"upper too low": below.mean(), "upper / lower": np.median(width)}
            failures.extend([f"B1, {truth}, {method}"] if above.mean() > 0.06 else [])
    show("The verdict's B1 at 120 °C (200 tests of 30 units, error 0.013)", rows)


def formula_fails(truth, rng):
    table = thirty_units(truth, rng)
    model = bh.Model.from_segments(table, drift="arrhenius(celsius)", distribution=truth)
    checked = check(Density(likelihood_of(model._spec)), None, Replicates(79, rng))
    return not checked.passed, checked.table.pvalue["the formula"] <= 0.05


def formula_checks(pool):
    rows = []
    for truth in LIVES:
        whole, alone = repeat(pool, formula_fails, 300, truth).mean(axis=0)
        rows.append({"truth": truth, "check fails": whole, "the formula's p <= 0.05": alone})
        failures.extend([f"formula, {truth}"] if abs(whole - 0.05) > 4 * 0.0126 else [])
    show("The check of a life test from the model (300 tests of 30 units, error 0.013)", rows)


def rounded_rejections(design, n, rng):
    if design == "stationary":
        data = frame(LAW.rvs(n, rng))
    else:
        data = frame(LAW.rvs_scheduled(rng.uniform(0, 12, n), rng))
    step = data.r.median() / 4
    data = (data / step).round() * step
    exact = bh.Model(data[data.s + data.r.fillna(0) > 0], design=design)
    tests = (
        x.likelihood_ratio_test() for x in (exact, bh.Model(data, design=design, resolution=step))
    )
    return [test.pvalue <= 0.05 for test in tests]


def rounding(pool):
    rows = []
    for design, n in (("stationary", 100), ("stationary", 1000), ("scheduled", 300)):
        exact, rounded = repeat(pool, rounded_rejections, 600, design, n).mean(axis=0)
        rows.append({"design": design, "rows": n, "taken as exact": exact, "resolution=": rounded})
        failures.extend([f"rounding, {design}"] if abs(rounded - 0.05) > 4 * 0.0089 else [])
    show(
        "False effects at 5% with a step of a quarter of the median r (600 sets, error 0.009)", rows
    )
