import re

import numpy as np
import pytest

import bayes_hitting as bh

from ..conftest import censor, refused, warns


@pytest.mark.parametrize(
    ("name", "codes"),
    [
        ("Event (1=yes)", (1, 0)),
        ("d", (True, False)),
        ("died", (2, 1)),
        ("Deceased", (1, 0)),
        ("pstat", (1, 0)),
        ("state", ("dead", "ok")),
    ],
)
def test_an_unused_column_that_could_be_the_event_is_named(pairs, name, codes):
    table = pairs.assign(**{name: np.resize(codes, 200)}, sex=np.resize([0, 0, 1], 200))
    with refused(f"{re.escape(repr(name))}.*event_value="):
        bh.Model(table)
    bh.Model(table, drift=f"C(`{name}`)")


@pytest.mark.parametrize(
    ("yes", "no", "event_value"),
    [(True, False, None), ("YES", " no", None), ("true", "False", None), ("1.0", "0", None),
     (2, 1, 2), (1, 2, "1"), (0, 1, 0), ("Dead", "alive", "dead")],
)  # fmt: skip
def test_event_codings(pairs, yes, no, event_value):
    data = censor(pairs, 70)
    coded = data.assign(event=data["event"].map({1: yes, 0: no})).rename(columns=str.upper)
    np.testing.assert_array_equal(
        bh.Model(coded, event_value=event_value)._spec.rows.event_observed, data["event"]
    )


def test_an_event_coding_is_never_guessed(pairs):
    data = pairs.assign(event=np.where(pairs["r"] < 70, "dead", "alive"))
    with pytest.raises(bh.InputError, match="Which value means"):
        bh.Model(data)
    with pytest.raises(bh.InputError, match="'died' is not in column"):
        bh.Model(data, event_value="died")
    data.loc[9, "event"] = "daed"
    with pytest.raises(bh.InputError, match="row 9: 'daed' is a third value"):
        bh.Model(data, event_value="dead")


@pytest.mark.parametrize(
    ("codes", "listed"),
    [([0, 1, 2, 0, 3], r"2 \(40 rows\)"), (["died", "lost", "alive", "died", "moved"], "'moved'")],
)
def test_reasons_for_censoring_are_read_and_listed(pairs, codes, listed):
    data = pairs.assign(CNSR=codes * 40)
    with pytest.raises(bh.InputError, match="Which value means"):
        bh.Model(data, event="CNSR")
    with warns("competing_events", f"all taken as censored.*{listed}.*competing"):
        model = bh.Model(data, event="CNSR", event_value=codes[0])
    assert list(model._spec.rows.event_observed) == [True, False, False, True, False] * 40


def test_a_column_of_many_values_is_not_the_events(pairs):
    with pytest.raises(bh.InputError, match="holds 20 values"):
        bh.Model(pairs.assign(site=pairs.index % 20), event="site", event_value=1)


def test_a_column_named_for_censoring_needs_its_value(pairs):
    data = censor(pairs, 70)
    table = data.assign(censored=1 - data.event).drop(columns="event")
    with refused("'censored'.*event_value=0"):
        bh.Model(table, event="censored")
    fit = bh.Model(table, event="censored", event_value=0).mle()
    assert fit.loglik == bh.Model(data).mle().loglik
