"""Tell a file's format from its first bytes, and hand it to the library that reads it.

Text files and worksheets become a `Sheet` of text. The other formats state their names and types.
"""

import csv
import datetime
import gzip
import io
import re
import unicodedata
import warnings
import zipfile
from collections.abc import Callable, Mapping
from itertools import zip_longest
from typing import Any, NamedTuple, Self, TypeAlias

import pandas as pd
import pyarrow as pa
from charset_normalizer import from_bytes
from clevercsv import Detector

from .._data import tables
from .._errors import InputError, shown

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 300_000_000
MOST_CELLS = 30_000_000
TEXT = pd.StringDtype("pyarrow")
_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "cp1252"]
_MOST_CHAOS = 10.0  # the library's default is for prose, and rejects a column of "décédé"
# Western text has no three bytes beyond ASCII in a row, unless one is a no-break space.
_OTHER_ALPHABET = re.compile(rb"[\x80-\x9f\xa1-\xff]{3}")
_SEPARATORS = "\t;,|"
PADDING = " \t\r\n\0\x1a\u00a0\u200b\u3000\ufeff"
_SAMPLE_LINES = 100
_OPEN_QUOTE = "Line {} opens a quotation mark that encloses the rows below it. Close or remove it."
_NEVER_CALCULATED = re.compile(rb'<c (?![^>]*t="str")[^>]*><f>[^<]*</f>(<v ?/>|<v></v>)?</c>')
_MEANS_MISSING = re.compile(r"missing|unknown|refused|(don'?t|not) know.*|no answer|n/?a", re.I)


def check_size(*, stored: int = 0, unpacked: int = 0, cells: int = 0) -> None:
    """Refuse a file with too many bytes, as it is stored or when unpacked, or too many cells."""
    if stored > MOST_BYTES or unpacked > MOST_UNPACKED_BYTES or cells > MOST_CELLS:
        raise InputError(
            f"The file is too large: the limit is {MOST_BYTES / 1e6:.0f} MB on disk, "
            f"{MOST_UNPACKED_BYTES / 1e6:.0f} MB unpacked, and {MOST_CELLS:,} cells. Keep only "
            "the columns that the model needs, or load it with pandas and pass the DataFrame."
        )


class Sheet(NamedTuple):
    """The rows that are not empty, as text with no padding."""

    cells: pd.DataFrame  # indexed by line; a cell is NA if its row ended before it
    separator: str | None = None
    starts_with_quotes: bool = False  # its last row does

    @classmethod
    def of(cls, rows: dict[int, list[str]]) -> Self:
        check_size(cells=len(rows) * max(map(len, rows.values()), default=0))
        cells = pd.DataFrame(dict(enumerate(zip_longest(*rows.values()))), list(rows), dtype=TEXT)
        cells = cells.apply(lambda values: values.str.strip(PADDING))
        is_filled = cells.ne("").fillna(False).any(axis="columns")
        return cls(cells[is_filled.to_numpy(dtype=bool)])


Contents: TypeAlias = dict[str, Sheet] | Sheet | pd.DataFrame


def contents(content: bytes, encoding: str | None) -> Contents:
    if content.startswith(b"\x1f\x8b"):
        content = _read_or_refuse(_unpacked, content, "gzip file")
    # Before version 13, a Stata file opens with its version, its byte order and a 1.
    for signature, kind, reader in (
        (rb"PK\x03\x04|\xd0\xcf\x11\xe0", "workbook, or it is encrypted", _workbook),
        (rb"PAR1[\x00-\x08\x10-\x1f]", "Parquet file", _parquet),
        (rb"<stata_dta>|[\x66-\x73][\x00-\x02]\x01\x00", "Stata file", _stata),
        (rb"\$FL[23]", "SPSS file", _spss),
    ):
        if re.match(signature, content):
            return _read_or_refuse(reader, content, kind)
    return _text(_decoded(content, encoding))


def _read_or_refuse(reader: Callable[[bytes], Any], content: bytes, kind: str) -> Any:
    try:
        return reader(content)
    except (InputError, MemoryError, Warning):  # none of which says that the file is damaged
        raise
    except Exception as error:  # the libraries fail in many ways, and all mean the same
        raise InputError(f"The file is not a whole {kind}. Save it again, or as CSV.") from error


def _unpacked(content: bytes) -> bytes:
    with gzip.open(io.BytesIO(content)) as file:
        unpacked = file.read(MOST_UNPACKED_BYTES + 1)
    check_size(unpacked=len(unpacked))
    return unpacked


def _decoded(content: bytes, encoding: str | None) -> str:
    if encoding is not None:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeError) as error:
            raise InputError(f"encoding={shown(encoding)} does not fit: {error}.") from None
    matches = from_bytes(content, cp_isolation=_ENCODINGS, threshold=_MOST_CHAOS)
    # The best comes first. But accents that are valid UTF-8 are no accident, however they rank.
    has_accents = not content.isascii()
    match = max(matches, key=lambda x: has_accents and x.encoding == "utf_8", default=None)
    if match is None or (match.encoding == "cp1252" and _OTHER_ALPHABET.search(content)):
        raise InputError(
            "The file's encoding is not clear. If it is text, save it as UTF-8 or name its code "
            "page: encoding='cp1252' for Western European letters, 'cp1251' for Cyrillic, and so "
            "on. If not, save it as CSV, a workbook or Parquet."
        )
    return str(match)


def _text(text: str) -> Sheet:
    text = unicodedata.normalize("NFC", text).lstrip("\ufeff")
    if not (lines := _sample_of(text)):
        raise InputError("The file is empty. Export the table again.")
    separator = _separator(lines)
    delimiter = separator
    if separator == " ":  # where a run of spaces counts as one
        text = re.sub(r"(?m)^[ \t]+|[ \t]+(?=\r?$)", "", text)
        text = re.sub(r'("[^"]*")|[ \t]+', lambda found: found[1] or "\t", text)
        delimiter = "\t"
    check_size(cells=text.count(delimiter))
    cells = Sheet.of(_rows(text, delimiter, separator)).cells
    return Sheet(cells, separator, text.rstrip().rpartition("\n")[2].startswith('"'))


def _rows(text: str, delimiter: str, separator: str) -> dict[int, list[str]]:
    """Return the rows by the line that each starts on. A quoted cell may take several."""
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    rows = {}
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and _encloses_rows(row, separator):
                raise InputError(_OPEN_QUOTE.format(line))
            rows[line] = row
            line = reader.line_num + 1
    except csv.Error:  # a cell is too long
        raise InputError(_OPEN_QUOTE.format(line)) from None
    return rows


def _sample_of(text: str) -> list[str]:
    """Return the first lines, less what misleads a sniffer, such as quotes and decimal commas."""
    sample = re.sub(r'"[^"]*"|[\'\0]', "x", text[:100_000])
    sample = re.sub(r" +(?=[ \t;,|]|\d\d?:)|(?<=[\t;,|]) +", "", sample)
    sample = re.sub(r"(?m)^-?\d+,\d+(?=[\t;|])|(?<=[\t;|])-?\d+,\d+(?![^\t;|\r\n])", "1", sample)
    lines = [line.strip(" ") for line in sample.splitlines()[:_SAMPLE_LINES] if line.strip()]
    return [line for line in lines if line[0] not in "#`"] or lines


def _separator(lines: list[str]) -> str:
    # Spaces are common within cells, so they count only if no other mark could separate them.
    has_other = re.search(r"[\t;|]|\D,|,\D", lines[len(lines) // 2])
    dialect = Detector().detect("\n".join(lines), list(_SEPARATORS + ("" if has_other else " ")))
    return (dialect and dialect.delimiter) or ","  # a single column has none


def _encloses_rows(row: list[str], separator: str) -> bool:
    """Return whether a further line of some cell has enough separators to be a row."""
    further = [line for cell in row for line in cell.splitlines()[1:]]
    return any(line.count(separator) >= max(len(row) // 2, 1) for line in further)


def _workbook(content: bytes) -> dict[str, Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook

    if content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            check_size(unpacked=sum(part.file_size for part in archive.infolist()))
            parts = (archive.read(name) for name in archive.namelist() if "worksheets/" in name)
            if any(map(_NEVER_CALCULATED.search, parts)):  # which would be read as empty cells
                raise InputError(
                    "The workbook has formulas with no results. Open it in a spreadsheet program, "
                    "and save it again."
                )
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        found = {x: book.get_sheet_by_name(x, load_merged_cells=False) for x in book.sheet_names}
    except CalamineError as error:
        if asked := re.search(r"(\d+) cells requested", str(error)):
            check_size(cells=int(asked[1]))
        raise
    sheets = {}
    for name, sheet in found.items():
        check_size(cells=(sheet.total_height + 1) * (sheet.total_width + 1))
        rows = sheet.to_python(skip_empty_area=False, preserve_errors=True)
        texts = [list(map(_as_text, row)) for row in rows]
        sheets[name] = Sheet.of(dict(enumerate(texts, 1)))
    return sheets


def _as_text(cell: Any) -> str:
    """Write a workbook's cell so that it has only one reading."""
    if isinstance(cell, float):
        return re.sub(r"(\.\d{3})$", r"\g<1>0", repr(cell).removesuffix(".0"))
    if isinstance(cell, datetime.date) and cell.year == 1900 and f"{cell:%m%d}" != "0228":
        # A day or more, formatted as h:mm:ss. Spreadsheets count a 29 February in that year.
        cell = pd.Timestamp(cell) - pd.Timestamp("1899-12-30" if cell.month > 2 else "1899-12-31")
    if isinstance(cell, datetime.timedelta):
        return _as_clock(cell.total_seconds())
    return unicodedata.normalize("NFC", str(getattr(cell, "value", cell)))  # an error has a value


def _as_clock(seconds: float) -> str:
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    return f"{'-' if seconds < 0 else ''}{minutes // 60:.0f}:{minutes % 60:02.0f}:{rest:09.6f}"


def _parquet(content: bytes) -> pd.DataFrame:
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    check_size(cells=file.metadata.num_rows * file.metadata.num_columns)
    # A repeated value is stored once, so the size in memory shows only while reading.
    batches = []
    size = 0
    for batch in file.iter_batches(1024):
        batches.append(batch)
        size += batch.nbytes
        check_size(unpacked=size)
    table = tables.from_arrow(pa.Table.from_batches(batches, file.schema_arrow))
    return table.drop(columns="__index_level_0__", errors="ignore")


def _stata(content: bytes) -> pd.DataFrame:
    from pandas.io.stata import StataReader

    with (
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),
        StataReader(io.BytesIO(content), convert_categoricals=False) as reader,
    ):
        table = reader.read()  # the format is not compressed, so this is bounded by the file
        sets = reader.value_labels()
        # Several columns may share one set of labels, and only this list says which.
        names = getattr(reader, "_lbllist", table.columns)
    check_size(cells=table.size)
    return _labelled(table, {x: sets.get(name, {}) for x, name in zip(table, names, strict=True)})


def _spss(content: bytes) -> pd.DataFrame:
    try:
        from pyreadstat import read_sav
    except ImportError:
        raise InputError("An SPSS file needs a library: run 'pip install pyreadstat'.") from None

    about = read_sav(io.BytesIO(content), metadataonly=True)[1]
    row_bytes = sum(about.variable_storage_width.values())
    most = min(MOST_CELLS // len(about.column_names), MOST_UNPACKED_BYTES // row_bytes)
    table = read_sav(io.BytesIO(content), row_limit=most + 1)[0]
    check_size(unpacked=len(table) * row_bytes, cells=table.size)
    formats = about.original_variable_types
    if timed := [name for name in table if re.match("[DM]?TIME", str(formats.get(name)))]:
        # pyreadstat makes a time of day of each duration, which drops whole days.
        seconds = read_sav(io.BytesIO(content), usecols=timed, disable_datetime_conversion=True)[0]
        table[timed] = seconds.map(_as_clock, na_action="ignore")
    return _labelled(table, about.variable_value_labels)


def _labelled(table: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]]) -> pd.DataFrame:
    """Blank the codes for missing values, and make a factor where every code has a label."""
    for name, meanings in labels.items():
        if not meanings:
            continue
        is_factor = table[name].dropna().isin(meanings).all()
        missing = [
            code
            for code, meaning in meanings.items()
            if _MEANS_MISSING.fullmatch(meaning)
            or (not is_factor and re.fullmatch(r"-?9+[789](\.0)?", str(code)))
        ]
        values = table[name].mask(table[name].isin(missing))
        if is_factor:
            levels = dict.fromkeys(meanings[code] for code in sorted(values.dropna().unique()))
            values = pd.Categorical(values.map(meanings), list(levels))
        table[name] = values
    return table
