import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import refused
from ..processes import STEPS, step_stress_units


def test_plain_lifetimes_are_told_how_to_become_segments():
    table = pd.DataFrame({"stop": [3.0, 4, 6, 7, 9]})
    for lacking in (table, table.assign(unit=range(5))):
        with pytest.raises(bh.InputError, match="followed from 0, give start=0"):
            bh.Model.from_segments(lacking)
    whole = bh.Model.from_segments(table.assign(unit=range(5), start=0)).mle()
    assert bh.Model.from_segments(table, start=0).mle().params.equals(whole.params)
    with pytest.raises(bh.InputError, match="overlaps the segment before it"):
        bh.Model.from_segments(table.assign(unit=[1, 1, 2, 3, 4]), start=0)


@pytest.mark.parametrize(
    ("row", "change", "message"),
    [
        (1, {"start": 11}, "gap in the history of unit 'b'"),
        (1, {"start": 9}, "overlaps the segment before it of unit 'b'"),
        (1, {"stop": 10}, "not after its start.*unit 'b'"),
        (0, {"event": 1}, "event before the last segment of unit 'b'"),
        (1, {"n": 5}, "another count of unit 'b'"),
        (1, {"earliest": 30}, "after the stop of unit 'b'"),
        (0, {"earliest": 5}, "not in the last segment of unit 'b'"),
        (2, {"earliest": 5}, "no event of unit 'a'"),
        (2, {"stop": np.nan}, "is missing"),
    ],
)
def test_a_faulty_history_names_its_unit(row, change, message):
    table = pd.DataFrame(
        {"unit": list("bba"), "start": [0, 10, 0], "stop": [10, 20, 15.0], "event": [0, 1, 0]}
    ).assign(n=4, earliest=[np.nan, 20, np.nan])
    table.loc[row, list(change)] = list(change.values())
    with pytest.raises(bh.InputError, match=f"row {row}.*{message}"):
        bh.Model.from_segments(table, weights="n", earliest="earliest")


@pytest.fixture
def segments(rng):
    return bh.segments_from_schedule(step_stress_units(40, rng), STEPS)


def test_a_failure_with_no_lower_limit():
    table = pd.DataFrame(
        {"after": [None, 10, 20, None], "stop": [10, 20, 30, 30], "count": [4, 9, 6, 5]}
    ).assign(unit=range(4), start=0)
    settings = {"earliest": "after", "weights": "count"}
    with refused("'after', row 0.*1 more"):
        bh.Model.from_segments(table, **settings)
    table["event"] = [1, 1, 1, 0]
    exact, censored = (
        bh.Model.from_segments(table.assign(after=[first, 10, 20, None]), **settings)
        for first in (10, 0)
    )
    assert exact.mle().loglik != censored.mle().loglik


@pytest.mark.parametrize("name", ["n", "weights", "units"])
def test_counts_that_are_not_used(segments, name):
    with refused(f"'{name}'.*weights="):
        bh.Model.from_segments(segments.assign(**{name: 1 + segments.unit % 3}))


def test_starts_that_may_be_dates_are_refused():
    table = pd.DataFrame({"unit": range(6), "start": 2000.0, "stop": 2001.0 + np.arange(6)})
    with refused("'start', row 0.*delayed_entry=True"):
        bh.Model.from_segments(table)
    assert (bh.Model.from_segments(table, delayed_entry=True)._spec.rows.entry_time == 2000).all()
