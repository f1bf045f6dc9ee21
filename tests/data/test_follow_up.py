import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import refused


def test_follow_up_with_numbers():
    table = pd.DataFrame(
        {
            "step": [5, 5, np.nan, 5, 5],
            "end": [8, 3, 9, 5, np.nan],
            "status": [2, 2, 1, 1, 2],
            "lot": list("vwxyz"),
        }
    )
    with refused("'end', row 4.*missing"):
        bh.pairs_from_follow_up(table, None, "step", "end", "status", event_value=2)
    table = table[:4]
    with refused("'step', row 0: -5.0 is before the start"):
        bh.pairs_from_follow_up(
            table.assign(step=-5.0), None, "step", "end", "status", event_value=2
        )
    with refused("'entry'.*start="):
        bh.pairs_from_follow_up(table.assign(entry=2), None, "step", "end", "status", event_value=2)
    pairs = bh.pairs_from_follow_up(table, None, "step", "end", "status", event_value=2)
    expected = {
        "s": [5.0, 3, 9, 5],
        "r": [3, np.nan, np.nan, 0],
        "event": [1, 1, 0, 0],
        "lot": list("vwxy"),
    }
    pd.testing.assert_frame_equal(pairs, pd.DataFrame(expected))
    with pytest.raises(bh.InputError, match="'end', row 1: 3.0 is before the start"):
        bh.pairs_from_follow_up(table, 4, "step", "end", "status", event_value=2)


@pytest.mark.parametrize(
    "spelling", ["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d %b %Y", "%B %d, %Y", None]
)
def test_follow_up_with_dates(spelling):
    dates = {"start": ["2024-01-02"], "intervention": ["2024-01-16"], "end": ["2024-03-05"]}
    table = pd.DataFrame(dates).apply(pd.to_datetime)
    table = table.apply(lambda column: column.dt.strftime(spelling)) if spelling else table
    assert bh.pairs_from_follow_up(table, "start", unit="weeks").to_numpy().tolist() == [[2, 7, 1]]


def test_dates_are_never_guessed():
    table = pd.DataFrame(
        {"start": ["01/02/2024"], "intervention": ["03/02/2024"], "end": ["04/02/2024"]}
    )
    with pytest.raises(bh.InputError, match="'01/02/2024' is ambiguous.*dayfirst"):
        bh.pairs_from_follow_up(table, "start")
    assert [bh.pairs_from_follow_up(table, "start", dayfirst=x).s[0] for x in (True, False)] == [
        2,
        60,
    ]
    with pytest.raises(bh.InputError, match="need a start"):
        bh.pairs_from_follow_up(table)
    with pytest.raises(bh.InputError, match="45000 is not a date"):
        bh.pairs_from_follow_up(table.assign(end=45000), "start", dayfirst=True)


def test_packed_dates_and_a_train_with_no_pair_are_refused():
    with pytest.raises(bh.InputError, match="look like dates"):
        bh.pairs_from_follow_up(
            {"start": [20240101], "intervention": [20240201], "end": [20240301]}, "start"
        )
    with pytest.raises(bh.InputError, match="No pair could be made.*no event came before"):
        bh.pairs_from_events({"time": [5, 3]}, end=10)


def test_randomized_arms():
    table = pd.DataFrame({"end": [5, 7, 9], "arm": ["drug", "placebo", "drug"], "event": [1, 1, 0]})
    pairs = bh.pairs_from_follow_up(table, arm="arm", treated="drug")
    np.testing.assert_array_equal(pairs[["s", "r"]], [[0, 5], [7, np.nan], [0, 9]])
    for settings, message in (
        ({"arm": "arm", "treated": "Drugs"}, "one of 'drug', 'placebo', not 'Drugs'"),
        ({"arm": "end", "treated": 5}, "must hold two arms"),
        ({"treated": "drug"}, "Name that with arm="),
        ({"arm": "arm", "treated": "drug", "intervention": 3}, "not both"),
    ):
        with pytest.raises(bh.InputError, match=message):
            bh.pairs_from_follow_up(table, **settings)


@pytest.mark.parametrize("deaths", [1, 30])
def test_deaths_on_day_zero_stay_in_their_arm(deaths, rng):
    table = pd.DataFrame({"end": np.ceil(rng.exponential(300, 200)), "arm": list("ab") * 100})
    table.loc[table.index[1::2][:deaths], "end"] = 0

    def effect(table):
        model = bh.Model(bh.pairs_from_follow_up(table, arm="arm", treated="b"))
        return model.model_free_effect(horizon=100, random_seed=1).table.estimate

    # Cox's model depends only on the order of the times.
    found, later = effect(table), effect(table.assign(end=table.end + 1))
    assert found["hazard_ratio"] == pytest.approx(later["hazard_ratio"])
    means = table.end.clip(upper=100).groupby(table.arm).mean()
    assert found["restricted_time_gained"] == pytest.approx(means["b"] - means["a"], abs=0.1)


def test_the_arm_as_a_covariate_is_refused(rng):
    table = pd.DataFrame({"end": rng.gamma(2, 1, 20), "arm": list("ab") * 10, "x": range(20)})
    pairs = bh.pairs_from_follow_up(table, end="end", arm="arm", treated="b")
    bh.Model(pairs, design="scheduled", drift="x")
    with refused("which arm"):
        bh.Model(pairs, design="scheduled", drift="x + arm")
