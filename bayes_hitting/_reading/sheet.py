"""The cells of a worksheet or a text file, before any of them is taken as a header or a number."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from .._warnings import WarningRecord
from . import limits


@dataclass
class Sheet:
    """The rows that are not empty, with their line numbers and no empty cells at their ends."""

    separator: str | None = None
    lines: list[int] = field(default_factory=list)
    rows: list[list[Any]] = field(default_factory=list)
    written_widths: list[int] = field(default_factory=list)  # with the empty cells at the end
    first_lines: list[str] = field(default_factory=list)  # of a text file, as they were written
    warnings: list[WarningRecord] = field(default_factory=list)


def sheet_of(numbered: Iterable[tuple[int, Iterable[Any]]], separator: str | None = None) -> Sheet:
    sheet = Sheet(separator)
    cells = 0
    widest = 0
    for line, raw in numbered:
        row = [cleaned(cell) for cell in raw]
        written = len(row)
        while row and row[-1] == "":
            row.pop()
        cells = cells + written
        widest = max(widest, len(row))
        limits.check_cells(max(cells, widest * len(sheet.rows)))
        if row and not str(row[0]).startswith("```"):
            sheet.lines.append(line)
            sheet.rows.append(row)
            sheet.written_widths.append(written)
    return sheet


def cleaned(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if cell is None else cell
    if cell.isascii():
        return cell.strip().strip("\0\x1a")
    return unicodedata.normalize("NFC", cell).strip().strip("\0\ufeff\u200b")


def as_clock(seconds: float) -> str:
    """Format seconds as h:mm:ss, like the durations in a text file."""
    minutes, rest = divmod(round(abs(seconds), 6), 60)
    hours, minutes = divmod(int(minutes), 60)
    text = f"{hours}:{minutes:02d}:{rest:09.6f}".rstrip("0").rstrip(".")
    return f"-{text}" if seconds < 0 else text
