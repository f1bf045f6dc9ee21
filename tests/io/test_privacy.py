"""What is written holds no label of the index, and no cell of a column that the model leaves."""

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import of_kind, warnings_allowed

SECRET = "Confidential"
N = 60


def private(table):
    labels = [f"{SECRET} {i}" for i in range(len(table))]
    return table.assign(name=labels).set_axis(labels)


def with_outlier(rng):
    age = rng.normal(50, 5, N)
    age[7] = 9999
    return age


def follow_up(rng):
    table = pd.DataFrame({"intervention": rng.exponential(1, N), "end": rng.wald(1, 2, N)})
    pairs = bh.pairs_from_follow_up(private(table.assign(event=1, age=with_outlier(rng))))
    return bh.Model(pairs, design="scheduled", variance="proportional", drift="age")


def counted_segments(rng):
    table = pd.DataFrame({"unit": range(N, 0, -1), "stop": rng.wald(1, 2, N)})
    table = private(table.assign(age=with_outlier(rng), count=np.arange(N) % 3))
    return bh.Model.from_segments(table, start=0, weights="count", drift="age")


@pytest.mark.parametrize("make", [follow_up, counted_segments])
def test_only_a_position_is_stored(make, rng, tmp_path):
    with warnings_allowed():
        verdict = make(rng).verdict(draws=50, random_seed=1)
    assert "position 7" in of_kind("covariate_outlier", verdict)[0]
    verdict.posterior.save(tmp_path / "fit.nc")
    assert SECRET.encode() not in (tmp_path / "fit.nc").read_bytes()
    assert SECRET not in verdict.to_json() + verdict.to_html()
