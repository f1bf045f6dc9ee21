"""A user's first real calls, against the fits and gradients that they cannot do without."""

from functools import partial

import numpy as np

import bayes_hitting as bh

from ..follow_up import RECOMMENDED, cracks, follow_up
from ..processes import trains
from .precompiled import against_precompiled
from .timing import report, timed

WINDOW = (-20, 12)


def neuron(trials):
    found = trains("bursty", trials, WINDOW, np.random.default_rng(1), ([2, 3], [1, 3, 1]))
    return bh.Model.from_events(found, window=WINDOW)


# Each with how much faster its fit must be than the baseline, and how many fits a verdict may cost.
WORKS = {
    "myeloid": (lambda: bh.Model(follow_up("myeloid"), **RECOMMENDED), 3, 4),
    "cracks": (cracks, 3, 40),
    "a bursty neuron": (lambda: neuron(40), 3, 3),
}


def on_one_core(call, make_model):
    """The median over three seeds, with the printing."""

    def printed(seed):
        return str(call(make_model(), cores=1, progressbar=False, random_seed=seed))

    return np.median([timed(partial(printed, seed))[0] for seed in range(3)])


def verdicts():
    for work, (make_model, faster, at_most) in WORKS.items():
        against_precompiled(work, make_model, faster, repeats=2)
        make_model().verdict(progressbar=False)
        seconds = [on_one_core(call, make_model) for call in (bh.Model.verdict, bh.Model.sample)]
        report("its verdict against its sample()", *seconds, "s", at_most=at_most)


def many_spikes():
    neuron(10).sample(10, progressbar=False)
    seconds = [
        timed(lambda x=x: neuron(x).sample(random_seed=1, progressbar=False))[0] for x in (600, 60)
    ]
    report("a curve for 20,000 spikes against 2,000", *seconds, "s", at_most=10)
