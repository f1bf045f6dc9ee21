"""Find the header among titles, comments and units, and make a table of the rows under it."""

import re
from collections import Counter
from itertools import pairwise
from typing import Any

import pandas as pd

from .._data import dates, tables, times
from .._data.columns import folded, is_missing_mark
from .._errors import InputError, counted, shown
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import numerals
from .sheet import Sheet

_HEADER_WITHIN = 50  # rows that are not empty
_VALUES = {"number", "date"}
_UNIT = re.compile(r"[(\[].*[)\]]|-+|%|°\w|[mµk]?[sgmlv]|hz|\w{1,5}/\w{1,5}")
_COUNTER_NAME = re.compile(
    r"(.*[ _.])?(id|no|nr|number|#|row|index|obs|unit|subject|trial|case)?\.?"
)


def _kind(cell: Any) -> str:
    """Return what a cell holds: "number", "date", "text", or "" if it is missing."""
    if dates.looks_like_date(cell):
        return "date"
    if not isinstance(cell, str) or numerals.looks_numeric(cell) or times.looks_like_clock(cell):
        return "number"
    return "" if is_missing_mark(cell) else "text"


def holds_values(row: list[Any]) -> bool:
    return not _VALUES.isdisjoint(map(_kind, row))


def names_pairs(row: list[Any]) -> bool:
    return {"s", "r"} <= set(map(folded, row))


def _is_comment(row: list[Any]) -> bool:
    return isinstance(row[0], str) and row[0].startswith("#") and not is_missing_mark(row[0])


def _uncommented(sheet: Sheet, i: int) -> list[Any]:
    """Return row `i` without its comment mark.

    NumPy writes its header as a comment, but a column may also be named '#'.
    """
    first, *rest = row = sheet.rows[i]
    if first == "#" and sheet.separator == " " and len(row) > len(sheet.rows[-1]):
        return rest
    if _is_comment(row) and first != "#":
        return [first.lstrip("# "), *rest]
    return row


def _is_units(row: list[Any]) -> bool:
    cells = [folded(cell) for cell in row if cell != ""]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) or times.unit_named(cell)]
    is_rule = not any(cell.strip("-") for cell in units)
    return 2 * len(units) > len(cells) and not (holds_values(row) or is_rule)


def _usual_kinds(sheet: Sheet) -> list[str]:
    """Return the commonest kind of cell in each column, judged well below any title."""
    sample = sheet.rows[: 2 * _HEADER_WITHIN]
    body = sample[len(sample) // 2 :]
    kinds = [
        Counter(filter(None, (_kind(row[i]) for row in body if i < len(row))))
        for i in range(max(map(len, body)))
    ]
    return [max(("number", "date", "text"), key=x.__getitem__) if x else "" for x in kinds]


def _looks_like_data(row: list[Any], usual: list[str]) -> bool:
    pairs = [pair for pair in zip(map(_kind, row), usual, strict=False) if all(pair)]
    matching = sum(kind == wanted != "text" for kind, wanted in pairs)
    enough = min(2, sum(kind in _VALUES for kind in usual))
    return matching >= max(enough, 1) and all(kind == wanted for kind, wanted in pairs)


def header_row(sheet: Sheet) -> int | None:
    """Return the position of the header, or None if there is none.

    It is the row that names s and r, or else the fullest row of names above the first row of data.
    """
    if not sheet.rows:
        return None
    top = [_uncommented(sheet, i) for i in range(min(len(sheet.rows), _HEADER_WITHIN))]
    if (named := next((i for i, row in enumerate(top) if names_pairs(row)), None)) is not None:
        return named
    sample = sheet.rows[: 2 * _HEADER_WITHIN]
    counts = Counter(sum(cell != "" for cell in row) for row in sample[len(sample) // 2 :])
    width = counts.most_common(1)[0][0]
    usual = _usual_kinds(sheet)
    ranks: dict[int, tuple[bool, bool, int, int]] = {}
    for i, row in enumerate(top):
        cells = [cell for cell in row if cell != ""]
        is_comment = _is_comment(sheet.rows[i]) and row[0] != "#"
        if ranks and not is_comment and _looks_like_data(row, usual):
            break
        # A name may look like a number, as 2019 and inf do, if words head most of the numbers.
        over_values = [_kind(x) for x, kind in zip(row, usual, strict=False) if kind in _VALUES]
        heads_values = over_values.count("text") > max(1, len(over_values) / 2)
        is_names = heads_values or (not holds_values(row) and any(map(_kind, row)))
        if is_names and len(cells) >= max(width - 1, min(width, 2)):
            # A row with a missing value is less full. Of comments, the last is the header.
            if is_comment:
                fullness = 0
            else:
                fullness = len({cell for cell in cells if _kind(cell)})
            ranks[i] = (not _is_units(row), not holds_values(row), fullness, i)
    else:
        # No data row stood out, so all may be text: then the header is the first full row.
        ranks = {i: (*rank[:-1], -i) for i, rank in ranks.items()}
    return max(ranks, key=ranks.__getitem__, default=None)


def framed(sheet: Sheet, header: int) -> pd.DataFrame:
    """Return the cells under the header as a table of objects, indexed by line number."""
    names = [" ".join(str(cell).split()) for cell in _uncommented(sheet, header)]
    body = [i for i in range(header + 1, len(sheet.rows)) if _holds_a_record(sheet, i)]
    has_units = body[1:] and _is_units(sheet.rows[body[0]]) and holds_values(sheet.rows[body[1]])
    units = sheet.rows[body.pop(0)] if has_units else []
    if not body:
        raise InputError("The file has a header but no rows. Export the table again.")
    warnings = sheet.warnings + _warnings_about_other_lines(sheet, header, body)
    warnings += times.warnings_about_stated_units(dict(zip(names, map(str, units), strict=False)))
    if _has_row_names(sheet, names, header, body, warnings):
        names = ["", *names]
    _check_widths(sheet, len(names), header, body)

    padded = [sheet.rows[i] + [""] * (len(names) - len(sheet.rows[i])) for i in body]
    lines = pd.Index([sheet.lines[i] for i in body], name="line")
    table = pd.DataFrame(padded, index=lines, dtype=object)
    kept = [i for i, name in enumerate(names) if name or not all(map(is_missing_mark, table[i]))]
    table = table[kept].set_axis([names[i] or f"column_{i + 1}" for i in kept], axis="columns")
    return tables.with_warnings(table, warnings)


def _holds_a_record(sheet: Sheet, i: int) -> bool:
    """Return whether row `i` is data and not a comment. It may start with an identifier: #12."""
    row = sheet.rows[i]
    is_bare_mark = sheet.separator == " " and row[0] == "#"
    return not _is_comment(row) or (holds_values(row[1:]) and not is_bare_mark)


def _warnings_about_other_lines(sheet: Sheet, header: int, body: list[int]) -> list[WarningRecord]:
    warnings = []
    usual = _usual_kinds(sheet)
    above = [
        sheet.lines[i]
        for i, row in enumerate(sheet.rows[:header])
        if not _is_comment(row) and _looks_like_data(row, usual)
    ]
    if above:
        warnings.append(
            WarningRecord(
                Kind.HEADER,
                f"Line {sheet.lines[header]} was taken as the header, which skips "
                f"{counted(len(above), 'line')} like data above it, from line {above[0]}.",
                "If they are data, move the header to the top.",
            )
        )
    marked = [sheet.lines[i] for i in body if _is_comment(sheet.rows[i])]
    if 0 < len(marked) < len(body):
        warnings.append(
            WarningRecord(
                Kind.HEADER,
                f"Line {marked[0]} starts with '#' but holds numbers, so it was read as data, "
                "like any other such line.",
                "If it is a comment, remove it.",
            )
        )
    return warnings


def _has_row_names(
    sheet: Sheet, names: list[str], header: int, body: list[int], warnings: list[WarningRecord]
) -> bool:
    """Return whether each row starts with a name that has no header, as from R's write.table."""
    extra = sheet.written_widths[header] - (len(sheet.rows[header]) - len(names)) + 1
    if any(sheet.written_widths[i] != extra for i in body):
        return False
    firsts = [str(sheet.rows[i][0]) for i in body]
    if "" in firsts or len(set(firsts)) < len(firsts):
        return False
    numbers = [int(first) for first in firsts if first.isdecimal()]
    rising = len(numbers) == len(firsts) and all(a < b for a, b in pairwise(numbers))
    counts_rows = rising and numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    written = "".join(sheet.first_lines[sheet.lines[body[0]] - 1 :][:1]).lstrip()
    quoted = written.startswith('"')
    if any(len(sheet.rows[i]) == extra for i in body):
        return quoted or counts_rows or not holds_values(firsts)

    # The last cell is always empty: a column with no values, or a separator that ends each line.
    bare_number = re.search(rf"[{sheet.separator}][-\d]", written)
    if quoted and (written.endswith('""') or (len(numbers) == len(firsts) and bare_number)):
        return True
    if counts_rows and len(body) > 2 and not _COUNTER_NAME.fullmatch(folded(names[0])):
        is_time = folded(names[0]) in ("s", "r")
        if is_time:
            reading = "R's row names"
        else:
            reading = f"column {shown(names[0])}"
        warnings.append(
            WarningRecord(
                Kind.HEADER,
                "Each row has one cell more than the header, and starts with its own number, "
                f"which was read as {reading}.",
                "Check that the columns line up, and name every one.",
            )
        )
        return is_time
    return False


def _check_widths(sheet: Sheet, width: int, header: int, body: list[int]) -> None:
    for i in body:
        row = sheet.rows[i]
        remedy = ""
        if sheet.separator == " " and sheet.written_widths[i] != width:
            remedy = "If spaces separate the columns, write NA in an empty cell, and put quotes "
            remedy += "around text that holds a space."
        elif len(row) > width:
            remedy = "Name every column, and put quotes around a value that holds the separator, "
            remedy += "such as a decimal comma."
        if remedy:
            raise InputError(
                f"Line {sheet.lines[i]} has {counted(len(row), 'value')}, ending in "
                f"{shown(row[-1])}, but the header on line {sheet.lines[header]} names "
                f"{counted(width, 'column')}. {remedy}"
            )
