import numpy as np
import pandas as pd
import pytest

import bayes_hitting as bh

from ...conftest import warns

LOG = pd.DataFrame(
    [
        ("a", 40, "service", 1),
        ("a", 70, "failure", 2),
        ("a", 70, "service", 3),
        ("a", 100, "end", 4),
        ("b", 30, "failure", 5),
        ("b", 90, "failure", 6),
        ("b", 90, "end", 7),
        ("c", 55, "end", 8),
    ],
    columns=["unit", "time", "kind", "load"],
)
SEGMENTS = [
    ["a", 0, 40, 0, "service", 0, 1],
    ["a", 40, 70, 1, "repair", 1, 2],
    ["a", 70, 70, 0, "service", 1, 3],
    ["a", 70, 100, 0, "", 1, 4],
    ["b", 0, 30, 1, "repair", 0, 5],
    ["b", 30, 90, 1, "repair", 0, 6],
    ["c", 0, 55, 0, "", 0, 8],
]


def listed(table):
    return table.astype(object).where(table.notna(), "").to_numpy().tolist()


def kinds_of(table):
    return [x.kind for x in table.attrs.get("warnings", [])]


@pytest.mark.parametrize("seed", range(3))
def test_a_log_in_any_order(seed):
    table = bh.segments_from_log(LOG.sample(frac=1, random_state=seed))
    assert list(table) == ["unit", "start", "stop", "event", "action", "serviced", "load"]
    assert listed(table) == SEGMENTS
    assert kinds_of(table) == []


@pytest.mark.parametrize("spelling", [None, "%Y-%m-%d", "%d/%m/%Y"])
def test_dates_count_from_each_units_start(spelling):
    new = pd.to_datetime(LOG["unit"].map({"a": "2020-01-15", "b": "2021-06-20", "c": "2019-12-31"}))
    log = LOG.assign(time=new + pd.to_timedelta(LOG["time"], "D"), new=new)
    if spelling:
        log = log.assign(time=log["time"].dt.strftime(spelling), new=new.dt.strftime(spelling))
    assert listed(bh.segments_from_log(log, start="new")) == SEGMENTS
    starts = log.drop_duplicates("unit").assign(time=lambda x: x["new"], kind="Start")
    as_entries = pd.concat([log, starts], ignore_index=True).drop(columns="new")
    assert listed(bh.segments_from_log(as_entries)) == SEGMENTS
    assert bh.segments_from_log(as_entries, time_unit="hours")["stop"][0] == 40 * 24
    with pytest.raises(bh.InputError, match="Dates need a start"):
        bh.segments_from_log(log)
    with pytest.raises(bh.InputError, match="has no start.*unit 'c'"):
        bh.segments_from_log(as_entries[:-1])


def test_the_end_may_be_a_column_or_one_value_or_unknown():
    log = LOG[LOG["kind"] != "end"].drop(columns="load")
    by_column = bh.segments_from_log(log.assign(until=[100] * 3 + [90] * 2), end="until")
    assert listed(by_column) == [row[:-1] for row in SEGMENTS[:-1]]
    assert bh.segments_from_log(log, end=120).groupby("unit")["stop"].max().tolist() == [120, 120]
    unknown = bh.segments_from_log(log)
    assert unknown.groupby("unit")["stop"].max().tolist() == [70, 90]
    assert kinds_of(unknown) == ["end_of_observation"]


def test_several_kinds_of_failure():
    log = LOG.assign(kind=LOG["kind"].mask(LOG["load"] == 5, "Breakdown"))
    assert listed(bh.segments_from_log(log, failure=["failure", "breakdown"])) == SEGMENTS
    with warns("ambiguous_labels", "'Breakdown' is taken as a planned action"):
        bh.segments_from_log(log)
    with pytest.raises(bh.InputError, match="holds no 'broke'.*'Breakdown'"):
        bh.segments_from_log(log, failure="broke")


def test_a_service_of_a_new_unit_is_left_out_with_a_note():
    log = pd.concat([LOG, LOG[:1].assign(unit="b", time=0)], ignore_index=True)
    table = bh.segments_from_log(log)
    assert listed(table) == SEGMENTS
    assert kinds_of(table) == ["rows_left_out"]


@pytest.mark.parametrize(
    ("entry", "words"),
    [
        (("a", 120, "failure"), "120 is after the end of observation of unit 'a'"),
        (("b", 30, "failure"), "30 is the time of two identical entries of unit 'b'"),
        (("b", 95, "end"), "95 is a second end of unit 'b'"),
        (("b", 0, "failure"), "0 is a failure at the start of unit 'b'"),
        (("b", -5, "service"), "-5 is before the start of unit 'b'"),
        (("d", 0, "end"), "0 is the start and the last entry of unit 'd'"),
        (("b", np.nan, "service"), "the value .NaN. is missing"),
        (("b", "soon", "service"), "'soon' is not a number"),
        (("b", 50, None), "the value .NaN. is missing"),
    ],
)
def test_a_bad_entry_is_refused_with_its_row(entry, words):
    log = pd.DataFrame([*LOG.to_numpy()[:, :3].tolist(), entry], columns=LOG.columns[:3])
    with pytest.raises(bh.InputError, match=f"row 8: {words}"):
        bh.segments_from_log(log)


def test_an_entry_after_a_stated_end_is_refused():
    with pytest.raises(bh.InputError, match="row 5: 90 is after the end"):
        bh.segments_from_log(LOG[LOG["kind"] != "end"], end=80)


def test_careless_spellings_and_ends_with_no_covariates():
    log = LOG.assign(unit=["a", "a ", "a", " a", "b", "b", "b", "c"])
    log.loc[0, "kind"] = "SERVICE"
    log.loc[3, "load"] = None
    expected = [list(row) for row in SEGMENTS]
    expected[3][-1] = 3
    assert listed(bh.segments_from_log(log)) == expected


def test_a_model_of_a_dated_log_knows_its_unit_of_time():
    log = LOG.assign(time=pd.Timestamp("2020-01-01") + pd.to_timedelta(LOG["time"], "D"))
    table = bh.segments_from_log(log, start="2020-01-01")
    assert "times in days" in " ".join(repr(bh.Model.from_segments(table, action="action")).split())
