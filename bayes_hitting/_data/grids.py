"""From a file's bytes to its cells: encodings, separators and workbooks."""

import codecs
import csv
import io
import re
import unicodedata
import warnings
import zipfile
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import Any

from .._errors import InputError, shown, warn

MOST_BYTES = 100_000_000
MOST_UNPACKED_BYTES = 300_000_000
MOST_CELLS = 30_000_000
_SEPARATORS = "\t;,|"  # in order of preference: a comma may also be a decimal mark
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_IT = "Save it as UTF-8, or name its code page with encoding= (--encoding), as in 'cp1251'."


@dataclass
class Grid:
    """The rows that are not empty, with their line numbers and no empty cells at their ends."""

    separator: str | None
    lines: list[int] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)


def read_grids(path: Path, encoding: str | None) -> dict[str, Grid]:
    """A grid for each sheet; a text file has one, with no name."""
    if not path.exists() or path.is_dir():
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    if path.stat().st_size > MOST_BYTES:
        raise _too_large(f"{MOST_BYTES / 1e6:.0f} MB")
    with path.open("rb") as file:
        content = file.read(MOST_BYTES + 1)
    if len(content) > MOST_BYTES:  # a pipe has no size beforehand
        raise _too_large(f"{MOST_BYTES / 1e6:.0f} MB")
    if content.startswith(b"PK\x03\x04"):
        return _workbook(content)
    if content.startswith((b"\xd0\xcf\x11\xe0", b"\x89HDF", b"\x1f\x8b", b"%PDF", b"PAR1")):
        raise InputError(
            f"{str(path)!r} is not CSV, TSV or xlsx (it may be an old or encrypted workbook, or "
            "compressed). Save the table in one of those formats."
        )
    return {"": _delimited(_decoded(content, encoding))}


def _too_large(limit: str) -> InputError:
    return InputError(
        f"The file is too large: the limit is {limit}. Keep only the columns that the model "
        "needs, or load it with pandas and pass the DataFrame."
    )


def _grid(numbered: Iterable[tuple[int, Iterable[Any]]], separator: str | None) -> Grid:
    grid, cells, widest = Grid(separator), 0, 0
    for line, raw in numbered:
        row = [_cleaned(cell) for cell in raw]
        cells += len(row)
        while row and row[-1] == "":
            row.pop()
        widest = max(widest, len(row))
        if max(cells, widest * len(grid.rows)) > MOST_CELLS:
            raise _too_large(f"{MOST_CELLS:,} cells")
        if row and not str(row[0]).startswith("```"):
            grid.lines.append(line)
            grid.rows.append(row)
    return grid


def _cleaned(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip().strip("\0\x1a")
    return unicodedata.normalize("NFC", cell).strip().strip("\0\ufeff\u200b")


def _decoded(content: bytes, encoding: str | None) -> str:
    marked = next((name for mark, name in _MARKS if content.startswith(mark)), None)
    for first, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if not marked and content[first:400:2].count(0) > 0.6 * len(content[first:400:2]):
            marked = name
    try:
        return content.decode(encoding or marked or "utf-8").lstrip("\ufeff")
    except LookupError:
        raise InputError(f"encoding={shown(encoding)} is not known. {_NAME_IT}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} is not valid {encoding or marked or 'UTF-8'} text"
    # Accents that stand alone are typical of Western code pages; runs of them are another script.
    western = not re.search(rb"[\x80-\xff]{4}|[\0\x81\x8d\x8f\x90\x9d]", content)
    if western and not (encoding or marked) and content.decode("utf-8", "ignore").isascii():
        warn([f"{problem}, so the file was read as Windows-1252. Check accented labels."])
        return content.decode("cp1252")
    raise InputError(f"{problem}, and the file's encoding cannot be told. {_NAME_IT}")


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} opens a quotation mark that swallows the rows below it, or is not text. "
            "Close or remove the quotation mark."
        ) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(re.search(rf"\d\s*[{separator}]\s*[-\d]", part) for part in cell.splitlines()[1:])


def _delimited(text: str) -> Grid:
    declared = re.match(r'"?sep=([\t;,|])"?[\t;,|]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]

    def agreement(separator: str) -> int:
        """How many of the first lines split into the same number of cells."""
        lines = islice(io.StringIO(text[:100_000], newline=None), 200)
        widths = Counter(len(next(csv.reader([line], delimiter=separator), [])) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    separator = declared[1] if declared else max(_SEPARATORS, key=agreement)
    return _grid(_records(text, separator), separator)


def _workbook(content: bytes) -> dict[str, Grid]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            if sum(part.file_size for part in archive.infolist()) > MOST_UNPACKED_BYTES:
                raise _too_large(f"{MOST_UNPACKED_BYTES / 1e6:.0f} MB for an unpacked workbook")
        sheets = _sheets(content, data_only=False)
        if not any(_formulas(grid) for grid in sheets.values()):
            return sheets
        computed = _sheets(content, data_only=True)
    except InputError:
        raise
    except Exception as error:  # zip, XML and openpyxl fail in many ways, and all mean the same
        raise InputError(
            "The file is not a whole xlsx workbook. Save it again as xlsx or CSV."
        ) from error
    for name, grid in sheets.items():
        rows = dict(zip(computed[name].lines, computed[name].rows, strict=True))
        # Only a workbook that was never calculated has no result at all: keep its formulas in view.
        if all(rows.get(line, [])[i : i + 1] in ([], [""]) for line, i in _formulas(grid)):
            computed[name] = grid
    return computed


def _formulas(grid: Grid) -> list[tuple[int, int]]:
    return [
        (line, i)
        for line, row in zip(grid.lines, grid.rows, strict=True)
        for i, cell in enumerate(row)
        if (isinstance(cell, str) and cell.startswith("=")) or "Formula" in type(cell).__name__
    ]


def _sheets(content: bytes, data_only: bool) -> dict[str, Grid]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles, which go unread
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only)
        sheets = {}
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs declare a wrong size, which would cut rows
            sheets[sheet.title] = _grid(enumerate(sheet.iter_rows(values_only=True), 1), None)
    return sheets
