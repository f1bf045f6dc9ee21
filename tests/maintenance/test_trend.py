from itertools import permutations

import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._maintenance.trend import _statistic

from ..conftest import maintained
from ..fleets import renewals


def model_of(times, **settings):
    entries = [(unit, time, "failure") for unit, own in enumerate(times) for time in own]
    log = pd.DataFrame(entries, columns=["unit", "time", "kind"])
    table = bh.segments_from_log(log, start=0, end=100)
    return maintained(table.assign(**settings), drift=None, weights=next(iter(settings), None))


def test_the_statistic_is_standardized_over_every_order_of_the_gaps():
    times = [[40, 62, 75, 79, 90], [55, 60, 81], [30]]
    score = variance = 0
    for own in times:
        sums = [np.cumsum(x).sum() / own[-1] for x in permutations(np.diff(own, prepend=0))]
        score += sums[0] - np.mean(sums)
        variance += np.var(sums)
    assert model_of(times).trend_test().statistic == pytest.approx(score / np.sqrt(variance))
    counted, repeated = model_of(times, count=2).trend_test(), model_of(times * 2).trend_test()
    assert counted.statistic == pytest.approx(repeated.statistic)
    pd.testing.assert_frame_equal(counted.mean_failures, repeated.mean_failures)


@pytest.mark.parametrize(("shape", "spread"), [(0.6, 0), (3, 0), (1, 0.7)])
def test_it_holds_its_level_for_renewals_and_units_that_differ(shape, spread, rng):
    records = [renewals(rng, 30, 3, shape, spread) for _ in range(400)]
    scores = np.array([_statistic(x, np.ones(len(x.stop))) for x in records])
    assert np.mean(abs(scores) > 1.96) == pytest.approx(0.05, abs=4 * np.sqrt(0.05 * 0.95 / 400))


def test_what_cannot_be_had_is_nan():
    assert np.isnan(model_of([[10], [20], [30], [40], [50]]).trend_test().pvalue)
    table = model_of([[40, 62, 75, 79, 90]]).trend_test([50, 100]).mean_failures
    assert table["estimate"].tolist() == pytest.approx([1, 5])
    assert table[["lower", "upper"]].isna().all(axis=None)


def test_what_is_refused(fleet_table):
    with pytest.raises(bh.InputError, match="times"):
        maintained(fleet_table).trend_test([1e6])
