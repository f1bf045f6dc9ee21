"""The cells of xlsx, ods and xls workbooks."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any
from xml.etree import ElementTree

from .._errors import InputError, counted
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import limits
from .extras import optional_library
from .sheet import Sheet, as_clock, sheet_of

_SHOWS_DATE = re.compile(r"[dy]|mmm", re.IGNORECASE)
_LONGEST_DURATION = datetime.timedelta(days=10_000)
_SECONDS_IN_A_DAY = 86_400
# A Strict workbook is an ordinary one with other XML namespaces, which openpyxl does not know.
_STRICT = b"http://purl.oclc.org/ooxml/"
_ORDINARY = b"http://schemas.openxmlformats.org/"
_STRICT_NAMESPACE = re.compile(re.escape(_STRICT) + rb"(\w+)/")


def read_zipped(content: bytes) -> dict[str, Sheet]:
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        limits.check_unpacked_bytes(sum(part.file_size for part in archive.infolist()))
        names = archive.namelist()
        if "content.xml" in names:
            return _read_ods(content, archive)
        if "[Content_Types].xml" not in names or "xl/workbook.bin" in names:
            raise InputError(
                "The file is a zip archive, but not an xlsx or ods workbook. Unpack it, or save "
                "the table in one of those formats."
            )
        if "_rels/.rels" in names and _STRICT in archive.read("_rels/.rels"):
            content = _without_strict_names(archive)
    return _read_xlsx(content)


def _without_strict_names(archive: zipfile.ZipFile) -> bytes:
    copy = io.BytesIO()
    with zipfile.ZipFile(copy, "w") as ordinary:
        for name in archive.namelist():
            renamed = _STRICT_NAMESPACE.sub(_ORDINARY + rb"\1/2006/", archive.read(name))
            ordinary.writestr(name, renamed)
    return copy.getvalue()


def _read_xlsx(content: bytes) -> dict[str, Sheet]:
    sheets = _xlsx_sheets(content, data_only=False)
    if not any(_formulas(sheet) for sheet in sheets.values()):
        return sheets
    computed = _xlsx_sheets(content, data_only=True)
    for name, sheet in sheets.items():
        rows = dict(zip(computed[name].lines, computed[name].rows, strict=True))
        # Only a workbook that was never calculated has no result at all: keep its formulas in view.
        if all(rows.get(line, [])[i : i + 1] in ([], [""]) for line, i in _formulas(sheet)):
            computed[name] = sheet
    return computed


def _formulas(sheet: Sheet) -> list[tuple[int, int]]:
    return [
        (line, i)
        for line, row in zip(sheet.lines, sheet.rows, strict=True)
        for i, cell in enumerate(row)
        if (isinstance(cell, str) and cell.startswith("=")) or "Formula" in type(cell).__name__
    ]


def _xlsx_sheets(content: bytes, data_only: bool) -> dict[str, Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which go unread
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows
            rows = ([_xlsx_value(cell, book.epoch) for cell in row] for row in sheet.iter_rows())
            sheets[sheet.title] = sheet_of(enumerate(rows, 1))
    return sheets


def _xlsx_value(cell: Any, epoch: datetime.datetime) -> object:
    """Return a cell's value, with a long duration as h:mm:ss text.

    Under the format h:mm:ss, openpyxl turns a duration of a day or more into a date.
    """
    value = cell.value
    if not isinstance(value, datetime.datetime) or _SHOWS_DATE.search(cell.number_format):
        return value
    if value - epoch > _LONGEST_DURATION:  # a moment, of which only the time of day is shown
        return value
    from openpyxl.utils.datetime import to_excel

    return as_clock(round(to_excel(value, epoch) * _SECONDS_IN_A_DAY, 3))


def _read_ods(content: bytes, archive: zipfile.ZipFile) -> dict[str, Sheet]:
    calamine = optional_library("python_calamine", "An ods workbook")
    errors = _survey_ods(archive)
    book = calamine.CalamineWorkbook.from_filelike(io.BytesIO(content))
    sheets = {}
    for name in book.sheet_names:
        rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        sheets[name] = sheet_of(enumerate(([_whole(x) for x in row] for row in rows), 1))
        if errors.get(name):
            sheets[name].warnings.append(
                WarningRecord(
                    Kind.SPREADSHEET_ERROR,
                    f"The sheet has {counted(errors[name], 'spreadsheet error')}, read as missing.",
                    "Correct the formulas.",
                )
            )
    return sheets


def _survey_ods(archive: zipfile.ZipFile) -> dict[str, int]:
    """Check the size, and count each sheet's error cells, which the library reads as empty.

    A few bytes can repeat a cell or a row a million times, so the archive's size says little.
    """
    errors: dict[str, int] = {}
    earlier_cells = text = row_text = rows = columns = height = width = faults = 0
    with archive.open("content.xml") as file:
        for _, node in ElementTree.iterparse(file):
            tag = node.tag.rpartition("}")[2]
            marks = {name.rpartition("}")[2]: value for name, value in node.attrib.items()}
            if tag == "s":  # a run of spaces
                row_text += int(marks.get("c", 1))
            elif tag.endswith("table-cell"):
                repeats = int(marks.get("number-columns-repeated", 1))
                columns += repeats
                if "value-type" in marks:
                    width = max(width, columns)
                    size = len("".join(node.itertext()) + marks.get("string-value", ""))
                    row_text += repeats * (1 + size)
                    faults += "error" in marks.values()
            elif tag == "table-row":
                repeats = int(marks.get("number-rows-repeated", 1))
                rows = rows + repeats
                text = text + repeats * row_text
                if row_text:
                    height = rows
                limits.check_cells(earlier_cells + height * width)
                limits.check_unpacked_bytes(text)
                columns = row_text = 0
                node.clear()
            elif tag == "table":
                errors[marks.get("name", "")] = faults
                earlier_cells += height * width
                rows = height = width = faults = 0
    return errors


def read_xls(content: bytes) -> dict[str, Sheet]:
    xlrd = optional_library("xlrd", "An xls workbook")
    options = {"formatting_info": True, "on_demand": True, "ragged_rows": True}
    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), **options)

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        if cell.ctype == xlrd.XL_CELL_DATE:
            style = book.format_map[book.xf_list[cell.xf_index].format_key].format_str
            if not re.search("[dy]", style, re.IGNORECASE):
                return datetime.timedelta(days=cell.value)
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value)
        return _whole(cell.value)

    sheets = {}
    for name in book.sheet_names():
        rows = book.sheet_by_name(name).get_rows()
        sheets[name] = sheet_of(enumerate((map(value, row) for row in rows), 1))
        limits.check_cells(sum(sum(sheet.written_widths) for sheet in sheets.values()))
        book.unload_sheet(name)
    return sheets


def _whole(cell: Any) -> Any:
    """Return a whole float as an int, since ods and xls store every number as a float."""
    is_whole = isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53
    return int(cell) if is_whole else cell
