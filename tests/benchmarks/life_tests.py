"""The parts of `make calibration` that concern life tests and rounded times."""

from scipy import stats

import bayes_hitting as bh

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
