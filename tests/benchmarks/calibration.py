"""`make calibration`: do the posterior, the intervals, the tests and the check keep their word?"""

import sys
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import special, stats

import bayes_hitting as bh

from ..conftest import NAMES, TABLE_1, censor, frame, sample
from ..processes import LIFETIMES, PROCESSES, interrupted, sham
from .cures import cure_calibration, cure_on_real_studies, cure_shams
from .defaults import (
    common_steps,
    default_tests,
    ratio_tests_by_shape,
    shams_of_segments,
    verdicts_by_shape,
)
from .grids import grids
from .life_tests import equal_shapes, few_failures, formula_checks, lives, lives_to_sign, rounding
from .maintenance import ageing_units, frailties, restorations, service_verdicts, trends
from .modes import modes
from .nonparametric import cured_coverage, model_coverage, reported_coverage, sham_intervals
from .phases import phases
from .populations import observed_peaks, regular_neurons, screen_sizes
from .responses import curves, shift_sizes
from .running import failures, repeat, show

SHORT = {"chains": 2, "draws": 500, "tune": 200}
WITH_BACKGROUND = ["mu1", "k", "mu2", "background_share", "background_rate"]


def ranks_of_truth(variance, end, rng):
    """Draw from the default priors as documented, with threshold and time scale 1."""
    while True:
        mu1 = rng.lognormal(0, 1.5)
        var1, mu2 = mu1 * rng.lognormal(np.log(0.25), 2), mu1 * rng.lognormal(0, 1)
        var2 = (
            var1 * {"free": rng.lognormal(0, 1.5), "equal": 1, "proportional": mu2 / mu1}[variance]
        )
        data = censor(frame(bh.HittingTimes(mu1, var1, mu2, var2).rvs(50, rng)), end)
        if data.event.any():  # selecting on the data alone leaves the ranks uniform
            break
    idata = sample(bh.Model(data, variance=variance, time_scale=1), rng, **SHORT).idata
    draws = np.array([idata.posterior[name].to_numpy().ravel()[10::10] for name in NAMES])
    ranks = (draws < np.c_[[mu1, var1, mu2, var2]]).sum(axis=1)
    return [*ranks, 1 - data.event.mean(), idata.sample_stats["diverging"].any()]


def simulation_based_calibration(pool):
    rows = []
    for variance in ("free", "equal", "proportional"):
        for end in (np.inf, 2.0):
            results = repeat(pool, ranks_of_truth, 400, variance, end)
            pvalues = [
                stats.chisquare(np.bincount(x.astype(int) // 10, minlength=10)).pvalue
                for x in results.T[:4]
            ]
            censored, divergent = results[:, 4:].mean(axis=0)
            rows.append(
                {
                    "variance": variance,
                    "censored": censored,
                    **dict(zip(NAMES, pvalues, strict=True)),
                    "divergent fits": divergent,
                }
            )
            failures.extend([f"ranks, {variance}"] if min(pvalues) < 0.01 / 24 else [])
    show("Uniformity of ranks (p-values; 400 data sets of 50 rows each)", rows)


def ranks_with_a_background(design, rng):
    """The data come from a simulator of their own."""
    mu1, k, share = (
        rng.lognormal(0, 1.5),
        rng.lognormal(np.log(0.25), 2),
        special.expit(rng.normal(-2, 1.5)),
    )
    mu2, rate = mu1 * rng.lognormal(0, 1), rng.lognormal(0, 1.5)
    law, memoryless = (
        bh.HittingTimes.proportional(mu1, mu2, k),
        rng.exponential(1 / rate, (50, 2)) * [1, mu1 / mu2],
    )
    if design == "stationary":
        main, weight = law.rvs(50, rng), share / rate / (share / rate + (1 - share) / mu1)
    else:
        due, weight = rng.exponential(1, 50), share
        main = law.rvs_scheduled(due, rng)
        memoryless[memoryless[:, 0] < due, 1] = np.nan
        memoryless[:, 0] = np.minimum(memoryless[:, 0], due)
    data = frame(np.where(rng.random((50, 1)) < weight, memoryless, main))
    if data.r.isna().all():  # selecting on the data alone leaves the ranks uniform
        return ranks_with_a_background(design, rng)
    model = bh.Model(data, design=design, variance="proportional", time_scale=1, background=True)
    posterior = sample(model, rng, chains=2, draws=1000, tune=300)
    truth = dict(zip(WITH_BACKGROUND, [mu1, k, mu2, share, rate], strict=True))
    ranks = [
        np.sum(posterior.idata.posterior[x].to_numpy().ravel()[20::20] < truth[x]) for x in truth
    ]
    return [
        *ranks,
        posterior.idata.sample_stats["diverging"].any(),
        posterior.summary()["r_hat"].max() > 1.05,
    ]


def background_calibration(pool):
    rows = []
    for design in ("stationary", "scheduled"):
        results = repeat(pool, ranks_with_a_background, 200, design)
        pvalues = [
            stats.chisquare(np.bincount(x.astype(int) // 10, minlength=10)).pvalue
            for x in results.T[:5]
        ]
        warnings = dict(
            zip(["divergent fits", "R-hat above 1.05"], results[:, 5:].mean(axis=0), strict=True)
        )
        rows.append(
            {"design": design, **dict(zip(WITH_BACKGROUND, pvalues, strict=True)), **warnings}
        )
        failures.extend([f"ranks, background, {design}"] if min(pvalues) < 0.01 / 10 else [])
    show("Uniformity of ranks with a background (p-values; 200 data sets of 50 rows each)", rows)


def credible_interval_covers(law, n, rng):
    table = sample(bh.Model(frame(law.rvs(n, rng)), threshold=10), rng, **SHORT).summary()
    truth = [getattr(law, name) for name in NAMES]
    return (table["lower"] <= truth) & (truth <= table["upper"])


def coverage(pool):
    rows = []
    for mu2, var2 in ((0.1, 0.026), (0.1, 0.059), (0.1, 0.094), (0.1, 0.131), (10, 0.1)):
        law = bh.HittingTimes(1, 0.4, mu2, var2, 10)
        for n in (20, 100):
            setting = {"true mu2": mu2, "true var2": var2, "n": n}
            for interval in ("wald", "profile"):
                study = bh.simulation_study(
                    law, n, 2000, interval=interval, random_seed=1, executor=pool, progressbar=False
                )
                counts = {"boundary": study.at_boundary / 2000, "failed": study.failed / 2000}
                rows.append(setting | {"interval": interval, **study.covered.mean(), **counts})
            covers = repeat(pool, credible_interval_covers, 200, law, n).mean(axis=0)
            rows.append(setting | {"interval": "credible", **dict(zip(NAMES, covers, strict=True))})
    show(
        "Coverage of 95% intervals (2,000 data sets, error 0.005; credible 200, error 0.015)", rows
    )


def rejections(process, end, rng):
    model = bh.Model(censor(interrupted(PROCESSES[process], 100, rng), end), variance="equal")
    tests = (
        model.likelihood_ratio_test(calibration=x, replicates=99, random_seed=rng)
        for x in ("chi2", "randomization")
    )
    return [test.pvalue <= 0.05 for test in (*tests, model.model_free_test(random_seed=rng))]


def sizes_of_tests(pool):
    rows = []
    for process, end in (
        ("gamma", np.inf),
        ("uniform", np.inf),
        ("pauses", np.inf),
        ("pauses", 1.2),
    ):
        chi2, exact, free = repeat(pool, rejections, 2000, process, end).mean(axis=0)
        rows.append(
            {
                "process": process,
                "censored at": end,
                "chi2": chi2,
                "randomization": exact,
                "model-free": free,
            }
        )
        failures.extend(
            [f"size, {process}"] if max(abs(exact - 0.05), abs(free - 0.05)) > 4 * 0.0049 else []
        )
    show("Rejections of a true null at 5% (2,000 data sets of 100 rows, error 0.005)", rows)


def sham_rejections(name, rng):
    data, settings = sham(name, 300, rng), {"design": "scheduled", "variance": "proportional"}
    plain, mixed = (bh.Model(data, background=x, **settings) for x in (False, True))
    tests = [model.likelihood_ratio_test(calibration="chi2") for model in (plain, mixed)]
    return [test.pvalue <= 0.05 for test in tests] + [np.isnan(tests[1].pvalue)]


def model_free_rejection(name, n, rng):
    try:
        test = bh.Model(sham(name, n, rng), design="scheduled").model_free_test(random_seed=rng)
    except bh.InputError:  # a small sample may have no event to compare
        return np.nan
    return test.pvalue <= 0.05


def shams(pool):
    rows = []
    for name in LIFETIMES:
        rates = repeat(pool, sham_rejections, 300, name).mean(axis=0)
        free = {
            n: np.nanmean(repeat(pool, model_free_rejection, 1000, name, n)) for n in (20, 50, 300)
        }
        by_model = dict(zip(["chi2", "with a background", "no fit"], rates, strict=True))
        rows.append(
            {"lifetimes": name, **by_model, **{f"model-free, {n}": x for n, x in free.items()}}
        )
        failures.extend([f"sham, {name}"] if max(free.values()) > 0.05 + 4 * 0.007 else [])
    show("False effects at 5% (chi2: 300 shams, error 0.013; model-free: 1,000, error 0.007)", rows)


def check_fails(design, end, rng):
    if design == "scheduled":
        data = frame(TABLE_1.rvs_scheduled(np.full(100, 10.0), rng))
    else:
        data = censor(frame(TABLE_1.rvs(100, rng)), end)
    posterior = sample(
        bh.Model(data, design=design, variance="free"), rng, chains=1, draws=10, tune=10
    )
    return not posterior.check(replicates=79, random_seed=rng).passed


def false_alarms(pool):
    rows = []
    for design, end in (("stationary", np.inf), ("stationary", 70), ("scheduled", np.inf)):
        rate = repeat(pool, check_fails, 600, design, end).mean()
        rows.append({"design": design, "censored at": end, "false alarms": rate})
        failures.extend([f"check, {design}"] if abs(rate - 0.05) > 4 * 0.0089 else [])
    show("The fit check on data from the model (600 data sets of 100 rows, error 0.009)", rows)


def bayes_factor(n, rng):
    factor = bh.Model(bh.datasets.motoneurone()[:n]).bayes_factor(
        random_seed=rng, progressbar=False
    )
    return factor.log_bf10, factor.se


def bridge_errors(pool):
    rows = []
    for n in (20, 469):
        values, errors = repeat(pool, bayes_factor, 50, n).T
        ratio = values.std(ddof=1) / errors.mean()
        rows.append({"rows": n, "stated x 1000": 1e3 * errors.mean(), "spread / stated": ratio})
        failures.extend([f"bridge, {n}"] if abs(np.log(ratio)) > 4 * 0.1 else [])
    show("The error of log BF10 on the motoneurone (50 runs, error of the ratio 0.1)", rows)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as workers:
        for part in (
            simulation_based_calibration,
            background_calibration,
            cure_calibration,
            modes,
            coverage,
            sizes_of_tests,
            shams,
            default_tests,
            verdicts_by_shape,
            ratio_tests_by_shape,
            common_steps,
            shams_of_segments,
            cure_shams,
            cure_on_real_studies,
            sham_intervals,
            reported_coverage,
            model_coverage,
            cured_coverage,
            false_alarms,
            bridge_errors,
            curves,
            shift_sizes,
            observed_peaks,
            phases,
            regular_neurons,
            screen_sizes,
            grids,
            lives,
            lives_to_sign,
            few_failures,
            formula_checks,
            equal_shapes,
            rounding,
            ageing_units,
            restorations,
            frailties,
            service_verdicts,
            trends,
        ):
            if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
                part(workers)
    sys.exit(f"Out of calibration: {failures}" if failures else 0)
