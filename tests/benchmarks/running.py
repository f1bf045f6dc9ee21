"""What the parts of `make calibration` share."""

import warnings
from functools import partial

import numpy as np
import pandas as pd

import bayes_hitting as bh

warnings.simplefilter("ignore", bh.ResultWarning)
failures = []


def repeat(pool, task, count, *settings):
    """Each setting of each task has its own stream of seeds."""
    seeds = np.random.SeedSequence(list(repr((task.__name__, settings)).encode())).spawn(count)
    results = pool.map(partial(task, *settings), map(np.random.default_rng, seeds), chunksize=10)
    return np.array(list(results), dtype=float)


def show(title, rows):
    print(
        f"\n{title}\n{pd.DataFrame(rows).to_string(index=False, float_format='{:.3f}'.format)}",
        flush=True,
    )
