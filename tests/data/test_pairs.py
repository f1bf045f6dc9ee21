import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ..conftest import censor, refused


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("s", -2.5, "-2.5 is negative"),
        ("r", np.nan, "is missing.*scheduled"),
        ("s", None, "is missing"),
        ("r", np.inf, "inf is infinite"),
        ("r", "12 ms", "'12 ms' is not a number"),
        ("s", True, "True is not a number"),
        ("s", "\x1b[2J", r"'\\x1b\[2J' is not a number"),
        ("event", np.nan, "is missing"),
        ("event", 2, "2 is not 0/1.*event_value"),
    ],
)
def test_a_bad_cell_is_named(pairs, column, value, message):
    data = pairs.assign(event=1).astype(object).set_axis(pairs.index + 100)
    data.loc[107, column] = value
    with pytest.raises(bh.InputError, match=f"Column '{column}', row 107: .*{message}"):
        bh.Model(data)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda d: d.mask(d.index.to_series().eq(3), 0.0, axis=0), "row 3.*s = r = 0"),
        (lambda d: d[:4], "Too few rows"),
        (lambda d: d[:0], "Too few rows"),
        (lambda d: d.assign(s=1.0, r=2.0), "identical"),
        (lambda d: d.assign(event=0), "No event was observed"),
        (lambda d: d.rename(columns={"r": "rr"}), "no column 'r'.*Did you mean 'rr'"),
        (lambda d: pd.concat([d, d["s"]], axis=1), "2 columns are named 's'"),
        (lambda d: d.assign(s=pd.to_timedelta(d["s"], "D")), "pairs_from_follow_up"),
        (lambda d: d.to_numpy(), "DataFrame"),
    ],
)
def test_unusable_data_are_refused(pairs, change, message):
    with pytest.raises(ValueError, match=message) as caught:
        bh.Model(change(pairs))
    assert caught.type is bh.InputError


@pytest.mark.parametrize(
    "bad",
    [
        {"variance": "Free"},
        {"design": "planned"},
        {"threshold": 0},
        {"time_scale": np.nan},
        {"leak": -1},
        {"threshold": 1e200},
        {"time_scale": 1e-300},
    ],
)
def test_bad_settings_are_refused(pairs, bad):
    with pytest.raises(bh.InputError, match=next(iter(bad))):
        bh.Model(pairs, **bad)


def test_the_model_keeps_its_own_copy(pairs):
    data = pairs.copy()
    model = bh.Model(data)
    data.loc[:, "r"] = 1.0
    np.testing.assert_array_equal(model._spec.rows.r, pairs["r"])


def test_censoring_that_is_not_marked_is_refused(pairs):
    data = censor(pairs, 70)
    with refused("70.*event="):
        bh.Model(data[["s", "r"]])
    with refused("'Status'.*event="):
        bh.Model(pairs.assign(Status=data["event"]))
