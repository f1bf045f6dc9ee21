"""The parts of `make calibration` that concern repairs and services."""

from itertools import product

import numpy as np
from scipy import stats

import bayes_hitting as bh
from bayes_hitting._maintenance.trend import trend_test

from ..conftest import sample
from ..fleets import ageing_log, fleet, power_law_loglik, renewals
from .running import failures, repeat, show

REPAIR = 0.4
SERVICES = {  # the restoration, and the rate of wear after the first
    "sham": (0.0, 1.0),
    "removes wear": (0.6, 1.0),
    "slows wear": (0.0, 0.6),
    "renews": (1.0, 1.0),
}
NULLS = ("no_effect", "as_bad_as_old", "as_good_as_new", "same_rate")
NAMES = ("restoration[repair]", "restoration[service]", "drift[serviced]")
TRUTHS = {
    "Weibull": {},
    "gamma": {"life": stats.gamma(5, scale=180)},  # which is none of the three distributions
    "units differ": {"frailty": 0.25},
    "one schedule": {"intervals": (700, 700)},
}
SPREADS = {"alike": 0.0, "differ": 0.25}  # of the logs of the units' speeds


def model_of(units, service, rng, has_frailty=False, **truth):
    restoration, rate = SERVICES[service]
    log = fleet(units, rng, repair=REPAIR, service=restoration, rate=rate, **truth)
    table = bh.segments_from_log(log)
    return bh.Model.from_segments(
        table, action="action", drift="serviced", distribution="weibull", frailty=has_frailty
    )


def covered(table, service):
    restoration, rate = SERVICES[service]
    truths = zip(NAMES, (REPAIR, restoration, np.log(rate)), strict=True)
    return [table.loc[name, "lower"] <= x <= table.loc[name, "upper"] for name, x in truths]


def profiled_and_tested(units, service, rng):
    model = model_of(units, service, rng)
    rejects = [
        model.likelihood_ratio_test(null, calibration="chi2").pvalue <= 0.05 for null in NULLS
    ]
    return [*covered(model.mle().summary(), service), *rejects]


def sampled(units, service, rng):
    posterior = sample(model_of(units, service, rng), rng, chains=2, draws=500, tune=200)
    return covered(posterior.summary(), service)


def restorations(pool):
    rows = []
    for units in (20, 100):
        for service, (restoration, rate) in SERVICES.items():
            found = repeat(pool, profiled_and_tested, 400, units, service).mean(axis=0)
            rows.append({"units": units, "service": service})
            rows[-1] |= dict(zip([*NAMES, *NULLS], found, strict=True))
            is_true = [
                restoration == 0 and rate == 1,
                restoration == 0,
                restoration == 1,
                rate == 1,
            ]
            if found[:3].min() < 0.9 or found[3:][is_true].max() > 0.09:
                failures.append(f"restorations, {units} units, {service}")
    show("Profile intervals' coverage, and rejections (400 fleets, error 0.011)", rows)
    rows = [
        {"units": units}
        | dict(
            zip(NAMES, repeat(pool, sampled, 200, units, "removes wear").mean(axis=0), strict=True)
        )
        for units in (20, 100)
    ]
    show("Credible intervals' coverage, if a service removes wear (200 fleets, error 0.015)", rows)


def with_frailty(units, service, truth, rng):
    model = model_of(units, service, rng, has_frailty=True, frailty=SPREADS[truth])
    return covered(model._quick_estimate().summary(), service)


def frailties(pool):
    rows = []
    for truth, units, service in product(SPREADS, (20, 100), list(SERVICES)[:3]):
        found = repeat(pool, with_frailty, 100, units, service, truth).mean(axis=0)
        rows.append({"units": f"{units} {truth}", "service": service})
        rows[-1] |= dict(zip(NAMES, found, strict=True))
        if found.min() < 0.95 - 4 * 0.022:
            failures.append(f"frailty, {units} units that {truth}, {service}")
    show("Profile intervals' coverage with a frailty (100 fleets, error 0.022)", rows)


def judged(units, service, truth, rng):
    model = model_of(units, service, rng, **TRUTHS[truth])
    verdict = model.verdict(method="mle", random_seed=rng, progressbar=False)
    said = [words in verdict.sentence for words in ("removes wear", "slows wear", "speeds", "tell")]
    return [*covered(verdict.figures, service), *said, not verdict.check.passed]


def service_verdicts(pool):
    columns = [*NAMES, "removes", "slows", "speeds up", "cannot tell", "misfit"]
    services = list(SERVICES)[:3]
    for truth, units in product(TRUTHS, (20, 100)):
        found = [repeat(pool, judged, 34, units, x, truth).mean(axis=0) for x in services]
        rows = [
            {"service": service} | dict(zip(columns, rates, strict=True))
            for service, rates in zip([*services, "all"], [*found, np.mean(found, 0)], strict=True)
        ]
        show(f"The verdict with no frailty: {truth}, {units} units (102 fleets in all)", rows)


def finds_trend(units, count, shape, spread, rng):
    record = renewals(rng, units, count, shape, spread)
    return trend_test(record, np.ones(len(record.stop)), [count], 0.95).pvalue <= 0.05


def trends(pool):
    rows = []
    for units, count in ((1, 10), (1, 50), (10, 5), (100, 2)):
        rows.append({"units": units, "failures of each": count})
        for shape, spread in ((0.5, 0), (1, 0), (3, 0), (1, 0.7)):
            rate = repeat(pool, finds_trend, 1000, units, count, shape, spread).mean()
            rows[-1][f"shape {shape}, spread {spread}"] = rate
            failures.extend([f"trend, {units} units"] if rate > 0.05 + 4 * 0.007 else [])
    show("The trend test's false alarms (1,000 logs, error 0.007)", rows)


def misses_the_power_law(rng):
    log = ageing_log(rng)
    table = bh.segments_from_log(log, start=0, end=100)
    fit = bh.Model.from_segments(table, action="action", distribution="weibull").mle()
    return not (fit.converged and fit.loglik > power_law_loglik(log, 100) - 1e-6)


def ageing_units(pool):
    misses = int(repeat(pool, misses_the_power_law, 200).sum())
    if misses:
        failures.append("ageing units")
    show("Fits below the power-law process (200 logs)", [{"misses": misses}])
