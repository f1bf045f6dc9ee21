"""Compile the kernels that many tests use, each once, with the cores sharing the work.

Otherwise each worker of pytest would compile the first ones for itself, at the same moment.
"""

import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import bayes_hitting as bh

# ArviZ 0.x writes a file at its first import of the day. That fails if two processes do it at once.
from bayes_hitting import _compat  # noqa: F401

PAIRS = {
    "cure": {"design": "scheduled", "cure": True, "background": True},
    "free": {},
    "free background": {"background": True},
    "background": {"variance": "proportional", "background": True},
    "proportional": {"variance": "proportional"},
}
LIVES = ("weibull", "lognormal")


def compile_kernel(name):
    warnings.simplefilter("ignore", bh.ResultWarning)
    pairs = bh.datasets.motoneurone()[:30]
    if name in LIVES:
        model = bh.Model.from_segments({"stop": pairs["r"]}, start=0, distribution=name)
    else:
        model = bh.Model(pairs, **PAIRS[name])
    model.sample(draws=10, tune=10, chains=1, progressbar=False, random_seed=1)


if __name__ == "__main__":
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        list(pool.map(compile_kernel, [*PAIRS, *LIVES]))
