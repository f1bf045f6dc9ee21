"""`make bench`: each line is a ratio to a baseline that is measured in the same run."""

import json
import logging
import platform
import shutil
import subprocess
import sys
import warnings
from functools import partial
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import stats

import bayes_hitting as bh

from .first_fit import first_fits
from .large import checking, many_groups, reading
from .precompiled import precompiled, users_priors
from .timing import in_new_process, missed, peak_gigabytes, report, timed
from .verdicts import against_release, maintenance, many_spikes, verdicts

LAW = bh.HittingTimes(1, 0.4, 0.1, 0.059, 10)


def model_of(pairs):
    return bh.Model(pd.DataFrame(pairs, columns=["s", "r"]), threshold=10)


def our_fit(pairs, seed):
    return model_of(pairs).sample(random_seed=seed, progressbar=False).idata


def handwritten_fit(pairs, seed):
    from . import handwritten

    return handwritten.fit(pairs, seed)


def studies():
    if not shutil.which("Rscript"):
        print("MISS the published procedure needs Rscript (Debian: r-base-core)")
        missed.append("R")
        return
    script = Path(__file__).with_name("published_procedure.R")
    r = json.loads(
        subprocess.run(["Rscript", script, "100"], capture_output=True, check=True).stdout
    )
    seconds = timed(
        lambda: bh.simulation_study(LAW, random_seed=1, progressbar=False).summary(), 5
    )[0]
    report("a Table 1 replicate", seconds, 1e3 * (r["simulate_s"] + r["fit_s"]), "ms", faster=50)
    report(
        "a simulated pair",
        timed(lambda: LAW.rvs(10**6, 1), 3)[0],
        1e4 * r["simulate_s"],
        "µs",
        faster=1000,
    )


def sampling():
    import arviz as az

    costs, times = [], []
    for fit in (our_fit, handwritten_fit):
        runs = [
            timed(lambda seed=seed, fit=fit: fit(LAW.rvs(100, seed), seed)) for seed in range(6)
        ][1:]
        ess = [
            min(
                float(az.ess(idata.posterior[x].to_numpy())) for x in ("mu1", "var1", "mu2", "var2")
            )
            for _, idata in runs
        ]
        costs.append(
            np.median([1e3 * seconds / n for (seconds, _), n in zip(runs, ess, strict=True)])
        )
        times.append(np.median([seconds for seconds, _ in runs]))
    report("later fits, n = 100", *costs, "s for 1,000 ESS", faster=5)

    codes = [f"{name}(LAW.rvs(100, 1), 1)" for name in ("our_fit", "handwritten_fit")]
    first = [timed(lambda code=code: in_new_process("speed", code), 3)[0] for code in codes]
    report("the first fit, with imports", *first, "s", at_most=1.25)

    model = bh.Model(bh.datasets.motoneurone(), threshold=10)
    seconds = timed(lambda: bh.compare(model, random_seed=1), 3)[0]
    report("compare on the motoneurone", seconds, times[1], "s", at_most=4)


def censoring():
    from bayes_hitting._likelihood.likelihood import likelihood_of

    whole = pd.DataFrame(LAW.rvs(1000, 1), columns=["s", "r"])
    end = whole.r.quantile(0.7)
    costs = []
    for data in (whole.assign(r=whole.r.clip(upper=end), event=whole.r <= end), whole):
        spec = bh.Model(data, threshold=10)._spec
        theta = np.tile(np.log([1, 0.4, 0.1, 0.059]) - spec.family.log_units, (1000, 1))
        costs.append(
            1e3
            * timed(
                lambda spec=spec, theta=theta: likelihood_of(spec)(theta, np.zeros(1000, int)), 5
            )[0]
        )
    report("30% of rows censored", *costs, "ns a row", at_most=30)


def rounding():
    whole = pd.DataFrame(
        bh.HittingTimes(1, 0.4, 1, 0.4, 10).rvs(300, 1).round(), columns=["s", "r"]
    )
    untied = whole + np.random.default_rng(1).uniform(0.01, 0.02, whole.shape)
    costs = [
        timed(partial(model.sample, cores=1, random_seed=1, progressbar=False), 5)[0]
        for model in (bh.Model(whole, resolution=1), bh.Model(untied, resolution=0))
    ]
    report("sampling 300 rounded pairs against exact ones", *costs, "s", at_most=3)


def large_fits():
    model_of(LAW.rvs(100, 1)).mle()
    seconds = [timed(model_of(LAW.rvs(n, 1)).mle, 3)[0] for n in (10**6, 10**5)]
    print(json.dumps([*seconds, peak_gigabytes()]))


def scaling():
    large, small, peak = json.loads(in_new_process("speed", "large_fits()"))
    report("MLE at n = 1e6 against 1e5", large, small, "s", at_most=12)
    report("its peak memory", peak, 2, "GB", at_most=1)


def diffusions():
    import pyddm

    def leaky():
        ou = bh.Diffusion.ornstein_uhlenbeck
        return bh.DiffusionHittingTimes(ou(1.2, 1, 0.1), ou(1.8, 1, 0.2))

    pairs = leaky().rvs(500, 1)
    longest = pairs[pairs.sum(axis=1).argmax()]
    costs = [1e3 * timed(lambda x=x: leaky().logpdf(*x), 7)[0] for x in (pairs.T, longest)]
    report("500 rows of a diffusion against the longest", *costs, "ms", at_most=5)

    # Brownian motion, whose exact density measures both. PyDDM's second bound is out of reach.
    exact = stats.invgauss(0.2, scale=5)
    span = exact.ppf([0.005, 0.995])

    def ours(times):
        process = bh.Diffusion(1.0, 0.2)
        return bh.DiffusionHittingTimes(process, process).after_given(0).pdf(times)

    def theirs(step):
        model = pyddm.gddm(
            drift=1.0, noise=0.2**0.5, bound=1.25, starting_position=0.2, mixture_coef=0,
            dx=step, dt=step / 4, T_dur=2.8,
        )  # fmt: skip
        return model.t_domain(), model.solve_numerical_cn().pdf("correct")

    for step in (0.05, 0.025, 0.0125, 0.00625, 0.003125):
        seconds, (times, density) = timed(lambda step=step: theirs(step), 3)
        central = (times > span[0]) & (times < span[1])
        their_error = np.abs(np.log(density[central]) - exact.logpdf(times[central])).max()
        if their_error < 1e-3:
            break
    our_seconds, density = timed(lambda: ours(times[central]), 5)
    our_error = np.abs(np.log(density) - exact.logpdf(times[central])).max()
    work = f"first passage (log error {our_error:.0e}) against PyDDM ({their_error:.0e})"
    report(
        work,
        1e3 * our_seconds,
        1e3 * seconds,
        "ms",
        faster=1 if our_error <= their_error else np.inf,
    )


def shift_test():
    from zetapy import zetatest

    from ..processes import trains

    start, end = window = (-20.0, 10.0)

    def ours(trials, seed):
        model = bh.Model.from_events(trials, window=window)
        return model.model_free_test(random_seed=seed).pvalue

    def theirs(trials, seed):
        np.random.seed(seed)  # noqa: NPY002  (it takes no seed of its own)
        onsets = (end - start) * np.arange(len(trials)) - start
        times = np.concatenate([x + onset for x, onset in zip(trials, onsets, strict=True)])
        return zetatest(times, onsets, max_duration=end)[0]

    responses = {
        "no effect": ([], [1]),
        "a pulse": ([2, 3], [1, 3, 1]),
        "a pause": ([2, 7], [1, 0.05, 1]),
        "a late step": ([3], [1, 1.6]),
    }
    rng, seconds = np.random.default_rng(1), []
    for kind in ("Poisson", "bursty"):
        for name, response in responses.items():
            sets = [trains(kind, 10, window, rng, response) for _ in range(200)]
            runs = np.array(
                [
                    [timed(partial(test, x, i)) for test in (ours, theirs)]
                    for i, x in enumerate(sets)
                ]
            )
            seconds.append(runs[..., 0])
            found = 100 * np.mean(runs[..., 1] <= 0.05, axis=0)
            work = f"the shift test against ZETA, 10 {kind} trials, {name}"
            met = found[0] <= 5 + 4 * 1.54 if name == "no effect" else found[0] >= found[1]
            print(f"{'ok  ' if met else 'MISS'} {work}: finds {found[0]:g}% against {found[1]:g}%")
            missed.extend([] if met else [work])
    report("its time, model included", *1e3 * np.median(seconds, axis=(0, 1)), "ms", faster=1)


def screening():
    from zetapy import zetatest

    from ..processes import RATE_CASES, RATE_WINDOW, evoked_trials
    from .populations import as_one_train

    rng = np.random.default_rng(1)
    units = []
    for _, baseline, response, burst in [*RATE_CASES.values()] * 4:
        for rate in (baseline, response):
            times, onsets = as_one_train(evoked_trials(60, baseline, rate, burst, rng))
            units.append(times)
    settings = {"trials": {"onset": onsets}, "onset": "onset", "window": RATE_WINDOW}
    bh.screen(units[:2], **settings)
    ours, _ = timed(partial(bh.screen, units, progressbar=False, **settings))
    theirs, _ = timed(lambda: [zetatest(x, onsets, max_duration=0.5) for x in units])
    work = "a row of a screen against ZETA, 60 trials, half responding"
    report(work, 1e3 * ours / len(units), 1e3 * theirs / len(units), "ms", at_most=0.1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    logging.disable(logging.WARNING)
    print(f"Python {platform.python_version()}, PyMC {version('pymc')}, {platform.machine()}")
    parts = (studies, sampling, precompiled, users_priors, many_groups, checking, reading)
    for part in (
        *parts,
        first_fits,
        verdicts,
        against_release,
        maintenance,
        many_spikes,
        censoring,
        rounding,
        scaling,
        diffusions,
        shift_test,
        screening,
    ):
        if part.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            part()
    sys.exit(bool(missed))
