"""Many groups, many rows and large files."""

import json
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from .precompiled import grouped, least_ess, pairs
from .timing import in_new_process, peak_gigabytes, report, timed


def grouped_fits():
    def fit(groups):
        model = bh.Model(grouped(groups, 6, 1), threshold=10, groups="group")
        return model.sample(random_seed=1, progressbar=False).idata

    fit(5)
    (few, _), (many, idata) = timed(lambda: fit(100)), timed(lambda: fit(1000))
    peak = peak_gigabytes()
    names = [name for name in idata.posterior.data_vars if not name.endswith("_z")]
    print(json.dumps([many, few, peak, least_ess(idata, names)]))


def many_groups():
    many, few, peak, ess = json.loads(in_new_process("large", "grouped_fits()"))
    report("1,000 groups of 6 against 100", many, few, "s", at_most=20)
    report("their peak memory", peak, 2, "GB", at_most=1)
    report("400 against their least ESS", 400, ess, "draws", at_most=1)


def checking():
    bh.Model(pairs(100, 1)).sample(progressbar=False).check(replicates=39)
    model = bh.Model(pairs(10_000, 1), threshold=10)
    seconds, posterior = timed(lambda: model.sample(random_seed=1, progressbar=False))
    checked = timed(lambda: posterior.check(progressbar=False))[0]
    report("check() against sample(), n = 10,000", checked, seconds, "s", at_most=1)


def reading():
    rng, count = np.random.default_rng(1), 10**6
    table = pairs(count, 1).assign(event=rng.integers(0, 2, count))
    mixed = table.round(2).assign(
        arm=rng.choice(["new", "old"], count), age=rng.integers(20, 90, count)
    )
    with tempfile.TemporaryDirectory() as folder:
        for name, each in (("s, r and event", table), ("with covariates", mixed)):
            each.to_csv(path := Path(folder, "pairs.csv"), index=False)
            seconds = [timed(lambda f=f: f(path), 3)[0] for f in (bh.read_table, pd.read_csv)]
            report(f"a million rows of CSV, {name}, against pandas", *seconds, "s", at_most=2)

        path.write_text(",".join(f"x{i}" for i in range(32)) + "\n" + ("1," * 31 + "2\n") * count)
        seconds = [timed(lambda f=f: f(path))[0] for f in (refused, pd.read_csv)]
        report("refusing a CSV of 32 million cells, against pandas", *seconds, "s", at_most=1)


def refused(path):
    with pytest.raises(bh.InputError, match="too large"):
        bh.read_table(path)
