"""The part of `make calibration` that asks whether the defaults converge on real follow-up."""

import numpy as np

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._inference.likelihood import likelihood_of

from ..conftest import sample
from ..follow_up import RECOMMENDED, STUDIES, follow_up
from ..sequential_monte_carlo import sequential_monte_carlo
from .running import failures, repeat, show

RUNS, PARTICLES = 8, 4000
# What tells the main mode from the others.
IS_MINOR = {
    "bmt": lambda theta: theta[:, 0] > 0,
    "mgus2, 600": lambda theta: theta[:, 3] > 0,
}


def model_of(name):
    pairs = follow_up("mgus2")[:600] if name == "mgus2, 600" else follow_up(name)
    return bh.Model(pairs[["s", "r", "event"]], **RECOMMENDED)


def by_nuts(name, rng):
    draws = sample(model_of(name), rng, cores=1)._draws
    table = draws.diagnostics
    minor = IS_MINOR[name](draws.flat).mean() if name in IS_MINOR else np.nan
    return table.r_hat.max(), table[["ess_bulk", "ess_tail"]].min().min(), draws.divergences, minor


def by_tempering(name, rng):
    density = Density(likelihood_of(model_of(name)._spec))
    return IS_MINOR[name](sequential_monte_carlo(density, PARTICLES, rng)[0]).mean()


def modes(pool):
    rows = []
    for name in (*STUDIES, "mgus2, 600"):
        r_hat, ess, divergences, minor = repeat(
            pool, by_nuts, RUNS if name in IS_MINOR else 3, name
        ).T
        row = {
            "study": name,
            "R-hat": r_hat.max(),
            "ESS": ess.min(),
            "divergent": divergences.max(),
        }
        if r_hat.max() > 1.01 or ess.min() < 400:
            failures.append(f"convergence, {name}")
        if name in IS_MINOR:
            reference = repeat(pool, by_tempering, RUNS, name)
            error = np.sqrt((minor.var(ddof=1) + reference.var(ddof=1)) / RUNS)
            row |= {"minor modes": minor.mean(), "by SMC": reference.mean(), "error": error}
            if abs(minor.mean() - reference.mean()) > 4 * error:
                failures.append(f"shares, {name}")
        rows.append(row)
    show("The defaults on real follow-up (the worst of several seeds)", rows)
