import gzip
import re
import zipfile

import openpyxl
import pandas as pd
import pytest

import bayes_hitting as bh
from bayes_hitting._reading import formats as limits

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
    "NUL as padding": CLEAN.replace("Bern", "Bern\0"),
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
    pd.testing.assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    russian = CLEAN.replace("Zürich", "Москва").replace("Bern", "Санкт-Петербург").encode("cp1251")
    with pytest.raises(bh.InputError, match="encoding="):
        read(russian)
    assert read(russian, encoding="cp1251").site[0] == "Москва"


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize("label", ["décédé", "été", "situação à", "päätös", "Größe"])
@pytest.mark.parametrize("rows", [2, 301])
def test_labels_that_are_mostly_accents(read, encoding, label, rows):
    text = "s;r;status\n" + "".join(f"{i};{i + 7};{label}\n" for i in range(rows))
    assert list(read(text.encode(encoding)).status) == [label] * rows


@pytest.mark.parametrize(
    ("label", "encoding"), [("東京都", "shift_jis"), ("北京市", "gbk"), ("Αθήνα", "cp1253")]
)
def test_other_scripts_are_not_garbled(read, label, encoding):
    content = ("s,r,site\n" + f"1.25,2.5,{label}\n" * 30).encode(encoding)
    with pytest.raises(bh.InputError, match="encoding="):
        read(content)
    assert read(content, encoding=encoding).site[0] == label


def test_commas_in_names_beside_decimal_commas(read):
    table = read("Zeit, Tage;Dauer, Tage\n1,5;2,5\n3,5;4,25\n")
    assert table.to_dict("list") == {"Zeit, Tage": [1.5, 3.5], "Dauer, Tage": [2.5, 4.25]}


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
        (b"\xd0\xcf\x11\xe0 old", "not a whole workbook"),
        (b"PK\x03\x04 cut", "not a whole workbook"),
    ],
)
def test_refusals_name_their_cause(read, content, message):
    with pytest.raises(bh.InputError, match=message):
        read(content)


def test_the_decimal_mark_can_be_given_and_other_text_stays(read):
    assert list(read("s\tr\n1,234\t5\n", decimal=",").s) == [1.234]
    assert list(read("s\tr\n1,234\t5\n", decimal=".").s) == [1234]
    assert list(read("s;r\n1,5;1\n2,5;1\n3.5;1\n10²;1\n").s) == [1.5, 2.5, 3.5, "10²"]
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
    book.copy_worksheet(sheet)["C4"] = 2
    book.save(path)
    with pytest.raises(bh.InputError, match="Several sheets"):
        bh.read_table(path)
    assert bh.read_table(path, sheet="first Copy").r[0] == 2
    sheet["C4"] = "=1+1"
    book.save(path)
    with pytest.raises(bh.InputError, match="formulas"):  # never calculated, so not blank
        bh.read_table(path, sheet="first")


def test_size_limits(tmp_path, monkeypatch):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(limits.MOST_BYTES + 1)
    monkeypatch.setattr(limits, "MOST_UNPACKED_BYTES", 1000)
    with zipfile.ZipFile(tmp_path / "huge.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", bytes(2000))
    for name in ("huge.csv", "huge.xlsx"):
        with pytest.raises(bh.InputError, match="too large"):
            bh.read_table(tmp_path / name)


def test_short_rows_and_labels_that_look_like_numbers(read):
    assert list(read("s,r,event\n1,2,1\n3,4\n").event.isna()) == [False, True]
    assert read(f"s,r,id\n1,2,{10**19}\n3,4,{10**19 + 1}\n")["id"].nunique() == 2


@pytest.mark.parametrize("rows_each", [1, 500])  # a long file is read in another way
def test_units_numbered_within_groups_stay_apart(read, rows_each):
    names = [f"{rack}.{place}" for rack in (1, 2) for place in range(1, 13)]
    rows = "".join(f"{name},{name},{name}\n" * rows_each for name in names)
    table = read(f"unit,s,load\n{rows}".replace(".10\n", ".1\n"))
    assert list(table.unit.unique()) == names
    assert table.s.nunique() == table.load.nunique() == 22
    assert table.s.dtype == table.load.dtype == float


SMALL = pd.DataFrame({"s": [12.5, 3.75, 20.1, 7.2], "r": [30.25, 41.5, 8.4, 15.9]})
ROWS = "12.5,30.25\n3.75,41.5\n20.1,8.4\n7.2,15.9\n"


def with_row_names(separator, last=""):
    lines = (f'"{i}",{line}{last}' for i, line in enumerate(ROWS.splitlines(), 1))
    return "\n".join(['"s","r"' + (last and ',"note"'), *lines]).replace(",", separator)


@pytest.mark.parametrize(
    "content",
    [
        "# s,r\n" + ROWS,
        "# made by savetxt, at noon\n# s r\n" + ROWS.replace(",", " "),
        "# gain,100,200\ns,r\n" + ROWS + "# the end\n",
        "Date,2024-01-03,10\n\ns,r\n" + ROWS,
        "s,r\ndays,days\n" + ROWS,
        "   s     r\n" + "".join(f"{s:6} {r:7}\n" for s, r in SMALL.to_numpy()),
        "s r\n" + ROWS.replace(",", " ").replace(".", ","),
        "Run 4\ns, r\n" + ROWS.replace(",", ", "),
        "s,r\n" + ROWS.replace("\n", ",\n"),
        "#,s,r\n" + "".join(f"#{i},{line}\n" for i, line in enumerate(ROWS.split())),
        with_row_names("\t"),
        with_row_names(" "),
        with_row_names(",", ",NA"),
        gzip.compress(("s,r\n" + ROWS).encode(), mtime=0),
    ],
)
@pytest.mark.parametrize("names", [("s", "r"), ("before", "after")])
def test_headers_as_programs_write_them(read, content, names):
    if isinstance(content, str):
        content = re.sub(r"\b[sr]\b", lambda found: names[found[0] == "r"], content)
    table = read(content).rename(columns=dict(zip(names, "sr", strict=True)))
    pd.testing.assert_frame_equal(table[["s", "r"]], SMALL)


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("1.5,2.5\ns,r\n" + ROWS, "Line 1"),
        (with_row_names(",", ","), "line 1"),
        (with_row_names("\t").replace('"', ""), "line 1"),
        ("s\tr\n10\t20\t1\n11\t25\t0\n14\t22\t1\n", "line 1"),
        ("id\ts\tr\nab\t1.5\t2.5\t7\ncd\t3.5\t4.5\t8\n", "line 1"),
        ("s r event\n1.5 2.5 1\n3.5    0\n4.5 5.5 1\n6.5 7.5 1\n", "Line 3"),
        ("s,r\n" + ROWS + "#3.5,4\n", "Line 6"),
        ("s,r\n" + ROWS + "# 3.5,4\n", "Line 6"),
    ],
)
def test_lines_with_two_readings_are_refused(read, content, place):
    with pytest.raises(bh.InputError, match=place):
        read(content)


@pytest.mark.parametrize("cell", ["unknown", "1874 h", "#REF!"])
@pytest.mark.parametrize("others", ["", ",1", ",drug"])
def test_a_word_in_the_first_row_of_data_does_not_make_it_the_header(read, cell, others):
    rows = "".join(f"u{i},{time}{others}\n" for i, time in enumerate([cell, *range(5, 25)]))
    table = read(f"unit,stop{others and ',more'}\n{rows}")
    with pytest.raises(bh.InputError, match=f"'stop', row 0: '{cell}' is not a number"):
        bh.Model.from_segments(table, start=0)


@pytest.mark.parametrize("date", ["9999-12-31", "0224-05-01", "2024-13-01"])
def test_an_impossible_date_is_refused_only_if_it_is_used(read, date):
    table = read(f"start,end,other\n2024-01-01,2024-01-09,2024-01-09\n2024-01-02,2024-01-05,{date}")
    assert list(bh.pairs_from_follow_up(table, "start", "start").r) == [8, 3]
    with pytest.raises(bh.InputError, match=f"row 1: '{date}'"):
        bh.pairs_from_follow_up(table, "start", "start", "other")


def test_years_of_two_digits_follow_one_rule(read):
    table = read("start,end\n01/01/74,01-Jan-75\n31/12/99,1 Jan 00\n")
    assert list(bh.pairs_from_follow_up(table, "start", "start", dayfirst=True).r) == [365, 1]


@pytest.mark.parametrize(
    ("content", "first"),
    [
        ("tier;s\n1.1;12,345\n1.2;8,120\n", None),
        ("s;r\n12,345;1\n8,120;2\n1.5;3\n", None),
        ("s\tr\n1.250\t2\n850\t3\n", None),
        ("s,r\n1.250,2.5\n850,3.5\n", None),
        ("s\tr\n1,250\t2.5\n2,300\t3.5\n", 1250),
        ("s;r\n1.250;2,5\n850;3,5\n", 1250),
        ('s,r\n"1,250",2.5\n850,3.5\n', 1250),
        ("s\tr\n1,250\t1,002.5\n850\t3\n", 1250),
        ("s,r\n1.250,2.300\n8.125,3.500\n", 1.25),
        ("s;r\n1.250;2.3\n8.125;3.5\n", 1.25),
        ("s;r\n1,250;2\n8,125;3\n", 1.25),
    ],
)
def test_no_cell_scales_a_column_by_1000_in_silence(read, content, first):
    if first is None:
        with pytest.raises(bh.InputError, match="decimal="):
            read(content)
    else:
        assert read(content).s[0] == first
    assert read(content, decimal=",").s.dtype.kind in "if"


@pytest.mark.parametrize(
    "footer", [["sum"], ["mean", "std"], ["count", "mean", "std", "min", "50%", "max"]]
)
def test_summary_rows_are_not_units(read, pairs, footer):
    data = pairs[:30].round(2)
    statistics = pd.concat([data.describe(), data.agg(["sum"])]).loc[footer].round(2)
    table = pd.concat(
        [data, statistics.rename(index={"sum": "Grand Total", "std": "SD", "mean": "Group mean"})]
    )
    with pytest.raises(bh.InputError, match="'id', line 3[23].*summary"):
        read(table.to_csv(index_label="id"))
    with pytest.raises(bh.InputError, match="summary"):
        bh.Model(table)


def test_what_only_resembles_a_summary_is_kept(read, pairs):
    data = pairs[:30].round(2)
    for label in ("SD", "Max"):  # a state, and a dog
        assert len(read(data.rename(index={29: label}).to_csv())) == 30
    assert len(read(data.assign(hip=["total", "partial"] * 15).to_csv())) == 30
    with pytest.raises(bh.InputError, match="line 32.*totals"):
        read(data.to_csv() + ",{},{}\n".format(*data.sum().round(2)))


def test_missing_values_in_other_spellings(read):
    table = read("s,r,region\n1,.,NA\n2,#N/A,EU\n" + "3,4,EU\n5,6,NA\n" * 2)
    assert list(table.r.isna()[:3]) == [True, True, False]
    with pytest.raises(bh.InputError, match=r"fillna\('NA'\)"):
        bh.Model(table, design="scheduled", effect="region", resolution=0)


@pytest.mark.parametrize("mark", ["{}+", ">{}", "> {}", "{} +"])
def test_censoring_marks(read, mark):
    cells = [mark.format("8,4"), "3,5", mark.format("1.030,5"), "2", "7", "9"]
    table = read("s;r\n" + "".join(f"{2**i},5;{cell}\n" for i, cell in enumerate(cells)))
    rows = bh.Model(table)._spec.rows
    assert (list(rows.r[:3]), list(rows.event_observed[:3])) == (
        [8.4, 3.5, 1030.5],
        [False, True, False],
    )
    assert list(bh.pairs_from_follow_up(table, None, "s", "r").event[:3]) == [0, 1, 0]
    with pytest.raises(bh.InputError, match="marked as censored"):
        bh.Model(table.assign(event=1))


def test_durations_and_units(read):
    lines = "".join(f"00:{i * i:02d}:10,26:30:{i:02d}.5\n" for i in range(6))
    assert list(read("s,r\n" + lines).iloc[1]) == [70, 95401.5]
    assert bh.Model(read("a,b\n" + lines), "a", "b")._spec.rows.r[1] == 95401.5
    for header, names in (
        ("a,b\ndays,months\n", "ab"),
        ("S (d),r_months\n", ("S (d)", "r_months")),
    ):
        with pytest.raises(bh.InputError, match="in days and .* in months"):
            bh.Model(read(header + ROWS * 2), *names)


@pytest.mark.parametrize(
    ("winter", "summer"),
    [("GMT+1", "GMT+2"), ("UTC-05:00", "UTC-04:00"), ("+01:00", "GMT+0200 (CEST)")],
)
def test_time_zones_give_the_true_elapsed_time(read, winter, summer):
    line = f"2024/03/30 12:00:00 PM {winter},2024/03/31 12:12 {summer},2024-04-01 12:12 {summer}"
    pairs = bh.pairs_from_follow_up(read(f"a,b,c\n{line}\n"), *"abc", unit="hours")
    assert list(pairs.iloc[0]) == pytest.approx([23.2, 24, 1])
    with pytest.raises(bh.InputError, match="IST.*offset"):
        bh.pairs_from_follow_up(read(f"a,b,c\n{line.replace(winter, 'IST')}\n"), *"abc")


def test_names_that_look_like_numbers_and_tables_of_dates(read):
    assert list(read("id,inf,start,2019,stop\n1,0,1.5,3,2\n2,1,2,4,3\n")) == [
        "id",
        "inf",
        "start",
        "2019",
        "stop",
    ]
    assert read("a b\n2024-01-01 2024-02-01\n2024-01-05 2024-02-07\n").b[1].day == 7
    assert read("time\n2024-01-01 12:00\n2024-01-05 13:00\n").time[1].hour == 13
    assert bh.Model(read("a,b\nh,h\n" + ROWS * 2), "a", "b")._spec.time_unit == "hours"


ODD_CELLS = ["", "NA", "#DIV/0!", "1.250", "850", "-0", "+5", "1e3", "inf", "8.4+", " 5", '"1,5"']
ODD_CELLS += ['"open', "#x", "e\u0301", "１", "a,b", "x\ny", "2\n,,,,\n2,2,2,a"]


@pytest.mark.parametrize("cell", ODD_CELLS)
def test_a_long_file_is_read_as_a_short_one_is(read, cell, rng, monkeypatch):
    def outcome(text):
        try:
            return read(text).to_csv(), list(read(text).dtypes)
        except bh.InputError as refusal:
            return str(refusal)

    clean = pd.DataFrame({"id": range(900), "s": rng.random(900), "r": rng.integers(1, 999, 900)})
    clean = clean.assign(arm=rng.choice(["new", "NA"], 900), day="2024-01-05").astype(str)
    for column in clean:
        table = clean.copy()
        table.loc[850, column] = cell
        text = "\n".join(map(",".join, [list(table), *table.to_numpy()]))
        expected = outcome(text)
        with monkeypatch.context() as patch:
            patch.setattr("bayes_hitting._reading.long_files._LONG_FROM", 0)
            assert outcome(text) == expected


@pytest.mark.parametrize("rows", [3, 300])
@pytest.mark.parametrize("separator", ",;\t")
@pytest.mark.parametrize("title", ["", "Pump log\n"])
def test_spaces_lists_and_short_rows_do_not_hide_the_separator(read, rows, separator, title):
    other = "," if separator == ";" else ";"
    notes = ["", f"{separator}seal{other}valve", f"{separator}oil{other}seal"]
    lines = [f"pump A{separator}{i}{separator}failure{notes[i % 3]}\n" for i in range(rows)]
    table = read(
        f"{title}{separator.join(['unit name', 'hours', 'kind', 'note'])}\n{''.join(lines)}"
    )
    assert list(table.hours) == list(range(rows))
    assert list(table.iloc[1]) == ["pump A", 1, "failure", f"seal{other}valve"]


@pytest.mark.parametrize(
    ("content", "place"),
    [
        ("s,r,note\n" + "1.5,2.5,ok\n" * 5000 + '1.5,2.5,"see\n' + "1.5,2.5,ok\n" * 145_000, 5002),
        (
            'unit,day,kind,note\nA,2020-06-03,failure,"\nA,2020-11-22,failure,"\nA,2021-08-31,end,',
            2,
        ),
        ("id,s,r\nP1,10,20,71.5\nP2,11,25,80.2\nP3,14,22,64.1\n", 2),
        ("id,s,r\n101,10,20,\n102,11,25,7\n103,14,22,\n", 3),
        ("note,s,r\nok,1,2\n#,2,3\nok,3,4\n", 3),
        ('s,r,note\n1,2,"a\nb\nc"\n3,4,x\n5,6,x,y\n', 6),
    ],
    ids=lambda x: str(x)[:12],
)
def test_no_row_is_lost_and_no_column_moves_in_silence(read, content, place):
    with pytest.raises(bh.InputError, match=f"Line {place} "):
        read(content)


def test_quoted_cells(read):
    table = read('id, place, s\n1, "Bern, BE", 1.5\n2, "Mill House\nFlat 2", 2.5\n3, ok, 3.5\n')
    assert list(table.place) == ["Bern, BE", "Mill House\nFlat 2", "ok"]
    assert len(read('id,place,s,r\n1,"Mill House\nFlat 2, 14 High St",1.5,2\n2,ok,2.5,3\n')) == 2
