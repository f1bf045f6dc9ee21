"""From the bytes of a text file to its cells: encodings and separators."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice

from .._data.dates import looks_like_date
from .._errors import InputError, shown
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import numerals
from .sheet import Sheet, sheet_of

_SEPARATORS = "\t;,|"  # in order of preference: a comma may also be a decimal mark
SAMPLE_LINES = 200
_SAMPLE_CHARACTERS = 100_000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NAME_IT = "Save it as UTF-8, or name its code page with encoding=, as in 'cp1251'."


def read_text(content: bytes, encoding: str | None) -> Sheet:
    text, warnings = _decoded(content, encoding)
    declared = re.match(r'"?sep=([\t;,|])"?[\t;,|]*(?=[\r\n])', text, re.IGNORECASE)
    if declared:
        text = text[declared.end() :]
    sample = io.StringIO(text[:_SAMPLE_CHARACTERS], newline=None)
    first_lines = [line.rstrip("\n") for line in islice(sample, SAMPLE_LINES)]
    if declared:
        separator = declared[1]
    else:
        separator = _separator(first_lines)
    sheet = sheet_of(_records(text, separator), separator)
    sheet.first_lines = first_lines
    sheet.warnings = warnings
    return sheet


def _decoded(content: bytes, encoding: str | None) -> tuple[str, list[WarningRecord]]:
    marked = next((name for mark, name in _BYTE_ORDER_MARKS if content.startswith(mark)), None)
    for first, name in ((1, "utf-16-le"), (0, "utf-16-be")):
        if not marked and content[first:400:2].count(0) > 0.6 * len(content[first:400:2]):
            marked = name
    try:
        return content.decode(encoding or marked or "utf-8").lstrip("\ufeff"), []
    except LookupError:
        raise InputError(f"encoding={shown(encoding)} is not known. {_NAME_IT}") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        problem = f"Line {line} is not valid {encoding or marked or 'UTF-8'} text"
    if b"\0" in content and not (encoding or marked):
        raise InputError("The file is not text, nor a known format. Save the table as CSV.")
    # Accents that stand alone are typical of Western code pages; runs of them are another script.
    western = not re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", content)
    if western and not (encoding or marked) and content.decode("utf-8", "ignore").isascii():
        warning = WarningRecord(
            Kind.ENCODING,
            f"{problem}, so the file was read as Windows-1252.",
            "Check accented labels.",
        )
        return content.decode("cp1252"), [warning]
    raise InputError(f"{problem}, and the file's encoding could not be detected. {_NAME_IT}")


def _separator(first_lines: list[str]) -> str:
    """Return the separator that splits the most lines into the same number of cells."""
    lines = [line for line in first_lines if not line.startswith("#")] or first_lines

    def split(line: str, separator: str) -> list[str]:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])

    def agreement(separator: str) -> int:
        widths = Counter(len(split(line, separator)) for line in lines)
        return max((count for width, count in widths.items() if width > 1), default=0)

    def has_values(row: list[str]) -> bool:
        return any(map(numerals.looks_numeric, row)) or sum(map(looks_like_date, row)) > 1

    best = max(_SEPARATORS, key=agreement)
    # Split at spaces only if that gives numbers, and no other mark (but a decimal comma) fits.
    spaced = [row for line in lines if len(row := split(line.strip(), " ")) > 1]
    holds_numbers = 2 * sum(map(has_values, spaced)) >= len(lines)
    only_in_numbers = best == "," and not any(re.search(r"(?<!\d),|,(?!\d)", x) for x in lines)
    is_spaced = only_in_numbers or 2 * agreement(best) < agreement(" ")
    return " " if holds_numbers and is_spaced else best


def _records(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    lines: Iterator[str] = io.StringIO(text, newline="")
    if separator == " ":
        lines = (line.replace("\t", " ").strip() + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line and any(_swallows_rows(cell, separator) for cell in row):
                raise csv.Error
            yield line, row
            line = reader.line_num + 1
    except csv.Error:
        raise InputError(
            f"Line {line} opens a quotation mark that encloses the rows below it, or is not text. "
            "Close or remove the quotation mark."
        ) from None


def _swallows_rows(cell: str, separator: str) -> bool:
    return any(re.search(rf"\d\s*[{separator}]\s*[-\d]", part) for part in cell.splitlines()[1:])
