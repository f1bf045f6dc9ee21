import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._data import grids

CLEAN = """s,r,event,site,day
12.5,1030.25,1,Zürich,2024-01-15
3.125,41.5,0,Bern,2024-02-03
7,8,1,Bern,2024-03-04
"""
EXPECTED = pd.DataFrame(
    {
        "s": [12.5, 3.125, 7],
        "r": [1030.25, 41.5, 8],
        "event": [1, 0, 1],
        "site": ["Zürich", "Bern", "Bern"],
        "day": pd.to_datetime(["2024-01-15", "2024-02-03", "2024-03-04"]).as_unit("us"),
    }
)
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
VARIANTS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "utf-16 with no mark": CLEAN.encode("utf-16-be"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": EUROPEAN,
    "thousands points": EUROPEAN.replace("1030", "1.030"),
    "thousands spaces": EUROPEAN.replace("1030", "1\u00a0030"),
    "thousands commas": CLEAN.replace("1030.25", '"1,030.25"'),
    "declared separator": "sep=;\n" + EUROPEAN,
    "title": "Run 4, second attempt\nExported,2024-05-01\n\n" + CLEAN,
    "empty rows": CLEAN.replace("\n", "\n,,,,\n  \n"),
    "spaces and case": CLEAN.replace("s,r,event", "S,R,EVENT").replace(",", " , "),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "day first": re.sub(r"2024-(..)-(..)", r"\2/\1/2024", CLEAN),
    "month first": re.sub(r"2024-(..)-(..)", r"\1/\2/2024", CLEAN),
    "separate accents": CLEAN.replace("ü", "u\u0308"),
}


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        (tmp_path / "data").write_bytes(content if isinstance(content, bytes) else content.encode())
        return bh.read_table(tmp_path / "data", **options)

    return write_and_read


@pytest.mark.parametrize("name", VARIANTS)
def test_each_variant_gives_the_clean_result(read, name):
    pd.testing.assert_frame_equal(read(VARIANTS[name]), EXPECTED)


def test_legacy_code_pages(read):
    with pytest.warns(bh.ResultWarning, match="Windows-1252"):
        pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    russian = CLEAN.replace("Zürich", "Москва").encode("cp1251")
    with pytest.raises(bh.InputError, match="Line 2.*encoding="):
        read(russian)
    assert read(russian, encoding="cp1251").site[0] == "Москва"


def test_a_title_above_other_names(read):
    table = read("Bulbs, lot 4\nage,life\n1,2\n3,4\n")
    assert table.to_dict("list") == {"age": [1, 3], "life": [2, 4]}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("s,r\n", "no rows"),
        ("1,2\n3,4\n", "no header"),
        ("s,r\n1,2\n1,5,2,5\n", "Line 3 has 4 values"),
        ('s,r,note\n1,2,"open\n3,4,x\n5,6,y\n', "Line 2 opens a quotation mark"),
        ("s\tr\n1,234\t5\n2,500\t6\n", "line 2: '1,234' is ambiguous"),
        ("s;r\n1.234;5\n2.500;6\n", "'1.234' is ambiguous"),
        (b"\xd0\xcf\x11\xe0 old", "old or encrypted workbook"),
        (b"PK\x03\x04 cut", "not a whole xlsx"),
    ],
)
def test_refusals_name_their_cause(read, content, message):
    with pytest.raises(bh.InputError, match=message):
        read(content)


def test_doubtful_cells_are_not_made_into_numbers(read):
    assert list(read("s\tr\n1,234\t5\n", decimal=",").s) == [1.234]
    assert list(read("s\tr\n1,234\t5\n", decimal=".").s) == [1234]
    assert list(read("s;r\n1,5;1\n2,5;1\n3.5;1\n10²;1\n").s) == [1.5, 2.5, "3.5", "10²"]
    assert list(read("s,r,day\n1,2,01/02/2024\n").day) == ["01/02/2024"]


def test_workbooks(tmp_path):
    book, path = openpyxl.Workbook(), tmp_path / "data.xlsx"
    book.active.append(["Notes on the run"])
    sheet = book.create_sheet("first")
    for row in (
        ["A title"],
        [],
        [None, *EXPECTED.columns],
        *([None, *x] for x in EXPECTED.itertuples(index=False)),
    ):
        sheet.append(row)
    book.save(path)
    pd.testing.assert_frame_equal(bh.read_table(path), EXPECTED)
    book.copy_worksheet(sheet)["C4"] = "=1+1"
    book.save(path)
    with pytest.raises(bh.InputError, match="Several sheets"):
        bh.read_table(path)
    assert bh.read_table(path, sheet="first Copy").r[0] == "=1+1"  # never calculated, so not blank


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(grids.MOST_BYTES + 1)
    monkeypatch.setattr(grids, "MOST_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2000))
    for name in ("huge.csv", "huge.xlsx"):
        with pytest.raises(bh.InputError, match="too large"):
            bh.read_table(tmp_path / name)


def test_short_rows_and_labels_that_look_like_numbers(read):
    assert list(read("s,r,event\n1,2,1\n3,4\n").event.isna()) == [False, True]
    assert read(f"s,r,id\n1,2,{10**19}\n3,4,{10**19 + 1}\n")["id"].nunique() == 2
    with pytest.warns(bh.ResultWarning, match="both '1.1' and '1.10'"):
        read("s,r,cell\n" + "1,2,1.1\n3,4,1.10\n" * 2)
