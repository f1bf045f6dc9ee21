"""Tables in memory: other libraries' types, and readings that need a warning."""

import datetime

import numpy as np
import pandas as pd
import pint
import polars as pl
import pyarrow as pa
import pytest

import bayes_hitting as bh

from ..conftest import TABLE_1, censor, refused, sample, warnings_allowed

QUICK = {"draws": 20, "tune": 20, "chains": 1}


@pytest.fixture(scope="module")
def data(pairs):
    columns = {"arm": ["a", "b", "c"] * 20, "age": np.arange(60.0)}
    return censor(pairs[:60], 80).assign(**columns)[["age", "r", "arm", "event", "s"]]


def fitted(table):
    return bh.Model(table, drift="age", effect="arm").mle().params


@pytest.mark.parametrize(
    "convert",
    [
        pl.from_pandas,
        lambda table: pl.from_pandas(table).with_columns(pl.col("arm").cast(pl.Categorical)),
        lambda table: pl.from_pandas(table).with_columns(pl.col("arm").cast(pl.Enum(list("abc")))),
        pa.Table.from_pandas,
        lambda table: table.convert_dtypes(dtype_backend="pyarrow"),
        lambda table: pa.table(table.astype({"arm": "category"})).to_pandas(
            types_mapper=pd.ArrowDtype
        ),
        lambda table: table.to_records(index=False),
    ],
)
def test_other_tables_are_read_by_name(data, convert):
    pd.testing.assert_series_equal(fitted(convert(data)), fitted(data))


def test_arrow_backed_columns_act_like_plain_ones(data):
    dirty = data.assign(age=(data.age % 10).astype(str).mask(data.index == 3, "?"))
    with pytest.raises(bh.InputError, match=r"row 3: '\?' is not a number"):
        fitted(dirty.astype({"age": pd.ArrowDtype(pa.string())}))
    days = {"start": ["2024-01-02"], "intervention": ["2024-01-16"], "end": ["2024-03-05"]}
    text = pd.DataFrame(days, dtype=pd.ArrowDtype(pa.string()))
    dated = text.astype(pd.ArrowDtype(pa.date32()))
    for table in (text, dated, pl.from_pandas(dated)):
        assert bh.pairs_from_follow_up(table, "start").to_numpy().tolist() == [[14, 49, 1]]
    with pytest.raises(bh.InputError, match="collect"):
        bh.Model(pl.from_pandas(data).lazy())


@pytest.mark.parametrize("dtype", ["float32", "Float32", "float[pyarrow]"])
def test_single_precision_labels(data, dtype):
    table = data.assign(dose=pd.array([0.1, 0.2] * 30, dtype), lot=np.float32([0.1, 0.3, 0.7] * 20))
    with warnings_allowed():
        posterior = sample(bh.Model(table, effect="C(dose)", groups="lot"), **QUICK)
    assert "effect[C(dose)[T.0.2]]" in posterior.priors
    effects = [posterior.effect(at={"dose": x(0.2)}, group=x(0.3)) for x in (float, np.float32)]
    assert effects[0].table.equals(effects[1].table)
    assert not effects[0].table.equals(posterior.effect(group=0.3).table)


UNITS = pint.UnitRegistry()


@pytest.mark.parametrize(
    "time",
    [
        pd.Timedelta(days=2),
        np.timedelta64(2, "ns"),
        datetime.timedelta(2),
        2.0 * UNITS.ms,
        pd.to_timedelta([1, 2], "D"),
        pd.Series(pd.to_timedelta([1, 2], "D")),
        [np.timedelta64(2, "D")],
        pl.Series([datetime.timedelta(2)]),
        [1.0, 2.0] * UNITS.ms,
    ],
    ids=lambda time: type(time).__name__,
)
def test_units_are_never_stripped(posterior, data, time):
    for call in (
        lambda: posterior.predict(50, times=time),
        lambda: posterior.predict(time),
        lambda: TABLE_1.logpdf(time, 1),
        lambda: TABLE_1.after.cdf(time),
        lambda: TABLE_1.rvs_scheduled(time),
        lambda: bh.HittingTimes(time, 1, 1, 1),
        lambda: bh.Model(data, time_scale=time),
        lambda: bh.pairs_from_events({"time": [1, 5]}, onset=time),
        lambda: bh.power(TABLE_1, censor=time),
    ):
        with pytest.raises(bh.InputError, match="must not carry a unit"):
            call()


def test_a_column_of_quantities_is_refused_only_if_used(data):
    table = dict(data) | {"wait": data.age.to_numpy() * UNITS.ms, "unit": data.index}
    bh.Model(table)
    for settings in ({"s": "wait"}, {"drift": "wait"}):
        with pytest.raises(bh.InputError, match="Column 'wait'.*plain numbers"):
            bh.Model(table, **settings)


def test_columns_of_arrays(data):
    events = pd.DataFrame({"time": [-2, 3], "wave": list(np.eye(2)), "cell": "a"})
    assert bh.pairs_from_events(events).to_numpy().tolist() == [[2, 3, 1, "a"]]
    table = data.drop(columns="event").assign(r=data.r + data.s, wave=list(np.eye(60)))
    bh.Model(table)
    for settings in ({"groups": "wave"}, {"drift": "wave"}, {"event": "wave"}):
        with pytest.raises(bh.InputError, match="not a single plain value"):
            bh.Model(table, **settings)


def test_what_is_plainly_a_number_stays_one(data):
    ratios = {name: data[name].to_numpy() * UNITS.ms / UNITS.ms for name in "sr"}
    pd.testing.assert_series_equal(fitted(dict(data) | ratios), fitted(data))
    assert bh.pairs_from_events({"time": np.float32([0.05, 0.1, 0.3])}, onset=0.1).s[0] == 0
    with refused("'dose'.*'-'"):
        bh.Model(data.assign(dose=["10", "20", "30", "-"] * 15), drift="dose")
