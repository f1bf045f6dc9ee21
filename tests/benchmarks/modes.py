"""The part of `make calibration` that asks whether the defaults converge on real follow-up."""

import numpy as np
from scipy.special import softmax

import bayes_hitting as bh
from bayes_hitting._inference.density import Density
from bayes_hitting._likelihood.likelihood import likelihood_of

from ..conftest import sample
from ..follow_up import RECOMMENDED, STUDIES, follow_up
from ..sequential_monte_carlo import sequential_monte_carlo
from .running import failures, repeat, show

RUNS, PARTICLES, MOVES = 4, 2000, 16
# Parts of the posterior, with the main mode in the first. The priors hardly reach some modes, and
# tempering would lag behind those, so each part's mass is found on its own.
PARTS = {
    "bmt": [lambda theta: theta[:, 0] <= 0, lambda theta: theta[:, 0] > 0],
    "mgus2, 600": [
        lambda theta: theta[:, 3] <= 0,
        lambda theta: (theta[:, 3] > 0) & (theta[:, 0] <= 2.5),
        lambda theta: (theta[:, 3] > 0) & (theta[:, 0] > 2.5),
    ],
}


def model_of(name):
    pairs = follow_up("mgus2")[:600] if name == "mgus2, 600" else follow_up(name)
    return bh.Model(pairs[["s", "r", "event"]], **RECOMMENDED, resolution=0)


def by_nuts(name, rng):
    draws = sample(model_of(name), rng, cores=1)._draws
    table = draws.diagnostics
    minor = 1 - PARTS[name][0](draws.flat).mean() if name in PARTS else np.nan
    return table.r_hat.max(), table[["ess_bulk", "ess_tail"]].min().min(), draws.divergences, minor


def by_tempering(name, rng):
    density = Density(likelihood_of(model_of(name)._spec))
    masses = [sequential_monte_carlo(density, PARTICLES, rng, MOVES, x)[1] for x in PARTS[name]]
    return 1 - softmax(masses)[0]


def modes(pool):
    rows = []
    for name in (*STUDIES, "mgus2, 600"):
        r_hat, ess, divergences, minor = repeat(pool, by_nuts, RUNS if name in PARTS else 3, name).T
        row = {
            "study": name,
            "R-hat": r_hat.max(),
            "ESS": ess.min(),
            "divergent": divergences.max(),
        }
        if r_hat.max() > 1.01 or ess.min() < 400:
            failures.append(f"convergence, {name}")
        if name in PARTS:
            reference = repeat(pool, by_tempering, RUNS, name)
            error = np.sqrt((minor.var(ddof=1) + reference.var(ddof=1)) / RUNS)
            row |= {"minor modes": minor.mean(), "by SMC": reference.mean(), "error": error}
            if abs(minor.mean() - reference.mean()) > 4 * error:
                failures.append(f"shares, {name}")
        rows.append(row)
    show("The defaults on real follow-up (the worst of several seeds)", rows)
