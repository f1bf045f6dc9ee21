"""The quick reader of large files gives what the careful one does, or leaves the file to it."""

import warnings

import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._reading import limits
from bayes_hitting._reading import table as reading

ROWS = 4000
ODD_CELLS = [
    "", "NA", "nan", ".", "#N/A", "#DIV/0!", "Err:502", "1.10", "1.250", "850", "-0", "007", "+5",
    "1e3", "1e999", "inf", "Infinity", "8.4+", ">3", " 5", "5 ", '"5"', '"1,5"', '"a,b"', '"a""b"',
    '"open', 'a"b', "Total", "#x", "```", "é", "１", "2024-01-31", "0:01:30",
    "12345678901234567890", "a,b", "x\ny", "\0", "True", "null", "n",
]  # fmt: skip


def cells(rng):
    return pd.DataFrame(
        {
            "id": [f"unit{i}" for i in range(ROWS)],
            "S": rng.exponential(size=ROWS).astype(str),
            "r": [f"{x:.3f}" for x in rng.uniform(1, 900, ROWS)],
            "event": rng.integers(0, 2, ROWS).astype(str),
            "dose": rng.choice(["1.1", "2", "NA"], ROWS),
            "arm": rng.choice(["new", "old", ""], ROWS),
            "day": rng.choice(["2024-01-05", "2024-02-17"], ROWS),
        }
    )


def outcome(lines):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            table = reading.numbered_table("\n".join(lines).encode(), None, None, None)
        except bh.InputError as error:
            return None, str(error)
    return table, (table.attrs, [str(x.message) for x in caught])


def assert_same_either_way(lines, monkeypatch):
    table, words = outcome(lines)
    with monkeypatch.context() as patch:
        patch.setattr(reading, "_read_fast", lambda content: None)
        expected, expected_words = outcome(lines)
    assert words == expected_words
    if expected is not None:
        pd.testing.assert_frame_equal(table, expected, check_exact=True, check_index_type=False)


def lines_of(table, separator=",", ending=""):
    return [separator.join(row) + ending for row in [list(table), *table.to_numpy()]]


@pytest.mark.parametrize(("separator", "ending"), [(",", ""), (",", "\r"), ("\t", "")])
def test_a_clean_file_is_read_quickly(separator, ending, rng, monkeypatch):
    table = cells(rng)
    table.loc[3000, "r"] = "0.5"
    lines = [*lines_of(table, separator, ending), ""]
    assert reading._read_fast("\n".join(lines).encode()) is not None
    assert_same_either_way(lines, monkeypatch)


@pytest.mark.parametrize("cell", ODD_CELLS)
@pytest.mark.slow
def test_one_odd_cell(cell, rng, monkeypatch):
    monkeypatch.setattr(reading, "_QUICK_FROM", 15_000)
    clean = cells(rng)[:300]
    for column in ("id", "r", "event", "dose"):
        table = clean.copy()
        table.loc[250, column] = cell
        assert_same_either_way(lines_of(table), monkeypatch)


@pytest.mark.parametrize("line", ["", ",,,,,,", "# note", "x,1", "Total,1,2,3,4,5,6,7"])
def test_one_odd_line(line, rng, monkeypatch):
    monkeypatch.setattr(reading, "_QUICK_FROM", 15_000)
    for position in (0, 1, 250, 301):
        lines = lines_of(cells(rng)[:300])
        assert_same_either_way([*lines[:position], line, *lines[position:]], monkeypatch)


def test_a_row_of_totals_is_still_left_out(rng, monkeypatch):
    table = cells(rng)
    totals = [str(table[x].astype(float).sum()) for x in ("S", "r", "event")]
    lines = [*lines_of(table), ",".join(["Total", *totals, "", "", ""])]
    assert "Left out 1 row" in outcome(lines)[1][1][0]
    assert_same_either_way(lines, monkeypatch)


def test_too_many_cells_are_refused_without_the_slow_reader(rng, monkeypatch):
    monkeypatch.setattr(limits, "MOST_CELLS", 6 * ROWS)
    monkeypatch.delattr(reading, "_read_general")
    assert "too large" in outcome(lines_of(cells(rng)))[1]
