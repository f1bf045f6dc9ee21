"""Every format gives the same table, under the same limits."""

import gzip
import io
import sys
import zipfile

import openpyxl
import pandas as pd
import pyreadstat
import pytest
import xlwt

import bayes_hitting as bh
from bayes_hitting._reading import formats as limits

TABLE = pd.DataFrame(
    {"S": [12.5, 3.75, 7.25], "r": [30.25, None, 8.5], "site": ["Bern", "Ås", "x"]}
)


def write_xls(table, path):
    book = xlwt.Workbook()
    sheet = book.add_sheet("data")
    for i, row in enumerate([table.columns, *table.to_numpy()]):
        for j, cell in enumerate(row):
            if cell == "#DIV/0!":
                sheet.row(i).set_cell_error(j, cell)
            elif not pd.isna(cell):
                sheet.write(i, j, cell)
    book.save(path)


def write_ods(table, path, repeats=1):
    def cell(value):
        if pd.isna(value):
            return "<table:table-cell/>"
        kind = f'office:value-type="float" office:value="{value}"'
        if isinstance(value, str):
            kind = 'office:value-type="string"'
            kind += ' office:string-value="" calcext:value-type="error"' * value.startswith("#")
        return f"<table:table-cell {kind}><text:p>{value}</text:p></table:table-cell>"

    rows = "".join(
        f'<table:table-row table:number-rows-repeated="{repeats}">{"".join(map(cell, row))}'
        '<table:table-cell table:number-columns-repeated="1000"/></table:table-row>'
        for row in [table.columns, *table.to_numpy()]
    )
    spaces = " ".join(f'xmlns:{x}="urn:{x}"' for x in ("office", "table", "text", "calcext"))
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="data">{rows}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )


def write_strict_xlsx(table, path):
    table.to_excel(ordinary := io.BytesIO(), index=False)
    with zipfile.ZipFile(ordinary) as source, zipfile.ZipFile(path, "w") as archive:
        for name in source.namelist():
            content = source.read(name)
            for part in (b"spreadsheetml", b"officeDocument", b"drawingml"):
                content = content.replace(
                    b"http://schemas.openxmlformats.org/%s/2006/" % part,
                    b"http://purl.oclc.org/ooxml/%s/" % part,
                )
            archive.writestr(name, content)


def write_far_cell(path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(path)


WRITERS = {
    "parquet": lambda table, path: table.set_axis([5, 3, 9]).to_parquet(path),
    "stata 114": lambda table, path: table.to_stata(path, write_index=False),
    "stata 118": lambda table, path: table.to_stata(path, write_index=False, version=118),
    "spss": lambda table, path: pyreadstat.write_sav(table, path),
    "zipped spss": lambda table, path: pyreadstat.write_sav(table, path, compress=True),
    "xls": write_xls,
    "ods": write_ods,
    "strict xlsx": write_strict_xlsx,
    "gzip": lambda table, path: table.to_csv(path, index=False, compression="gzip"),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data"


@pytest.mark.parametrize("kind", WRITERS)
def test_each_format_is_read_whole_or_refused(path, kind, monkeypatch):
    WRITERS[kind](TABLE, path)
    pd.testing.assert_frame_equal(bh.read_table(path), TABLE.rename(columns={"S": "s"}))
    with monkeypatch.context() as patch:
        patch.setattr(limits, "MOST_CELLS", 8)
        with pytest.raises(bh.InputError, match="too large"):
            bh.read_table(path)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 3])
    with pytest.raises(bh.InputError, match="not a whole"):
        bh.read_table(path)


def test_small_files_that_unpack_to_large_ones(path, monkeypatch):
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 50_000)
    monkeypatch.setattr(limits, "MOST_CELLS", 50_000)
    repeated = pd.DataFrame({"note": ["x" * 100] * 1000})
    for write in (
        lambda: path.write_bytes(gzip.compress(b"1,2\n" * 20_000)),
        lambda: repeated.to_parquet(path),
        lambda: pyreadstat.write_sav(repeated, path, compress=True),
        lambda: write_ods(TABLE, path, repeats=10**6),
        lambda: write_far_cell(path),
    ):
        write()
        assert path.stat().st_size < 5000
        with pytest.raises(bh.InputError, match="too large"):
            bh.read_table(path)


@pytest.mark.parametrize("kind", ["xls", "ods", "strict xlsx"])
def test_an_error_cell_is_not_blanked_in_silence(path, kind):
    WRITERS[kind](TABLE.assign(r=[1.5, "#DIV/0!", 2.5]), path)
    assert list(bh.read_table(path).r) == [1.5, "#DIV/0!", 2.5]


@pytest.mark.parametrize("kind", ["stata", "spss"])
def test_value_labels(path, kind):
    table = pd.DataFrame({"arm": [2, 1, 2], "age": [50, 999, 60]})
    labels = {"arm": {1: "placebo", 2: "drug"}, "age": {999: "refused"}}
    if kind == "stata":
        table.to_stata(path, write_index=False, value_labels=labels)
    else:
        pyreadstat.write_sav(table, path, variable_value_labels=labels)
    found = bh.read_table(path)
    assert found.fillna({"age": 0}).to_dict("list") == {
        "arm": ["drug", "placebo", "drug"],
        "age": [50, 0, 60],
    }
    assert list(found.arm.cat.categories) == ["placebo", "drug"]


def test_a_missing_library_is_named(path, monkeypatch):
    WRITERS["spss"](TABLE, path)
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(bh.InputError, match="pip install pyreadstat"):
        bh.read_table(path)
