"""The parts of `make calibration` that concern life tests and rounded times."""

from unittest.mock import patch

import numpy as np
import pandas as pd
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._diagnostics.fit_check import check
from bayes_hitting._inference.density import Density
from bayes_hitting._life_tests.evidence import LifeEvidence
from bayes_hitting._life_tests.life_estimates import UseConditions, life_estimates
from bayes_hitting._likelihood.likelihood import likelihood_of
from bayes_hitting._prediction.replicates import Replicates
from bayes_hitting._verdict.evidence import Question

from ..conftest import frame, sample
from ..processes import STEPS, speed_at, step_stress_units
from .running import failures, repeat, show

LAW = bh.HittingTimes(1, 0.4, 1, 0.4, 10)


def b10_is_covered(n, is_bayesian, rng):
    table = bh.segments_from_schedule(step_stress_units(n, rng), STEPS)
    model = bh.Model.from_segments(
        table, drift="arrhenius(celsius)", distribution="inverse_gaussian"
    )
    fit = sample(model, rng, chains=2, draws=400, tune=200) if is_bayesian else model.mle()
    _, lower, upper = fit.life({"celsius": 60}, [1]).quantiles.loc[0.1]
    return lower <= stats.invgauss(0.2, scale=5000).ppf(0.1) / speed_at(60) <= upper


def lives(pool):
    rows = [
        {
            "units": n,
            "profile": repeat(pool, b10_is_covered, 100, n, False).mean(),
            "credible": repeat(pool, b10_is_covered, 100, n, True).mean(),
        }
        for n in (40, 200)
    ]
    show("Coverage of the B10 life at 60 °C (100 tests, error 0.022)", rows)


ENERGY = 0.3  # in eV; so low that a test with few failures has them at several stresses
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
    at = {"celsius": 120}
    sampling = {"chains": 1, "draws": 1500}
    found = LifeEvidence(model, Question(method, at=at, quantiles=[0.01], sampling=sampling))
    if method == "nuts":
        found.own.posterior = sample(model, rng, **sampling)
    else:
        found.own.estimate = model.mle()
    # Neither the fit check nor a test moves the interval.
    with patch.object(found, "settle_check"), patch.object(found, "add_tests"):
        found.add_rivals(rng)
    found.add_estimates()
    _, lower, upper = found.estimates["B1"].reported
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


def with_failures(count, rng, shapes=(2, 2, 2), units=60):
    """Weibull lives at three temperatures, until so many have failed."""
    celsius = np.repeat([120, 140, 160], units // 3)
    lives = 1000 * rng.weibull(np.repeat(shapes, units // 3))
    hours = lives * speed_at(120, ENERGY) / speed_at(celsius, ENERGY)
    end = np.sort(hours)[count - 1]
    table = {"stop": hours.clip(max=end), "event": hours <= end, "celsius": celsius}
    return bh.Model.from_segments(
        table, start=0, drift="arrhenius(celsius)", distribution="weibull"
    )


def profiles_miss(count, rng):
    model = with_failures(count, rng)
    use = UseConditions.checked(model._spec, {"celsius": 120}, [0.01, 0.1, 0.5], None)
    table = life_estimates(model._quick_estimate()._source, use, 0.95)
    truth = [*LIVES["weibull"].ppf(use.probabilities), ENERGY, 2]
    return *(table.lower > truth), *(table.upper < truth), table.isna().any(axis=None)


def few_failures(pool):
    rows = []
    for count in (5, 10, 30):
        *misses, lacking = repeat(pool, profiles_miss, 600, count).mean(axis=0)
        names = ["B1", "B10", "median", "energy", "shape"]
        for name, above, below in zip(names, *np.reshape(misses, (2, -1)), strict=True):
            rows.append({"failures": count, "quantity": name, "lower limit too high": above})
            rows[-1] |= {"upper too low": below, "a limit not found": lacking}
            failures.extend([f"{name}, {count} failures"] if above + below > 0.05 + 0.036 else [])
    show("One Weibull's profile intervals (600 tests of 60 units, error 0.006 at 0.025)", rows)


def shapes_differ(count, units, shapes, rng):
    model = with_failures(count, rng, shapes, units)
    checked = check(Density(likelihood_of(model._spec)), None, Replicates(199, rng))
    return not checked.passed, checked.table.pvalue.get("equal shapes", np.nan)


def equal_shapes(pool):
    rows = []
    for shapes in ((2, 2, 2), (1.8, 1.8, 4.5)):
        for count, units in ((8, 12), (15, 18), (30, 30), (45, 45)):
            fails, pvalues = repeat(pool, shapes_differ, 200, count, units, shapes).T
            rows.append({"shapes": shapes, "failures": count, "tested": np.mean(pvalues >= 0)})
            rows[-1] |= {"p <= 0.05": np.mean(pvalues <= 0.05), "check fails": fails.mean()}
            is_false = len(set(shapes)) == 1 and fails.mean() > 0.05 + 4 * 0.015
            failures.extend([f"equal shapes, {count} failures"] if is_false else [])
    show("The test of equal shapes (200 tests, error 0.015 at 0.05)", rows)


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
    settings = {"design": design, "variance": "free"}
    exact = bh.Model(data[data.s + data.r.fillna(0) > 0], resolution=0, **settings)
    tests = (
        x.likelihood_ratio_test(calibration="chi2")
        for x in (exact, bh.Model(data, resolution=step, **settings))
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
