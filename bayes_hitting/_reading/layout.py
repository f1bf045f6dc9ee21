"""Find where a table begins among titles, comments and units, and cut it out of its sheet."""

import re

import pandas as pd

from .._data import columns, dates, times
from .._errors import InputError, counted, shown
from .formats import TEXT, Sheet
from .numerals import NUMBER

_HEADER_WITHIN = 50  # rows that are not empty
_COMMENT = r"#(?:[^A-Z]|[A-Z][a-z]|$)|```"  # and not a spreadsheet's error, such as #REF!
_UNIT = re.compile(
    r"[(\[].*[)\]]|-+|[%$€£¥]|°\w|[mµk]?(?:[sgmlvw]|pa|hz)|bar|psi|rpm|\w{1,5}/\w{1,5}"
)


def _is_value(cell: str) -> bool:
    bare = times.split_censoring_mark(cell)[0]
    return bool(re.fullmatch(NUMBER, bare) or dates.looks_like_date(bare) or times.is_clock(bare))


def _is_word(cell: str) -> bool:
    return not (_is_value(cell) or cell in columns.MISSING_MARKS or re.match(r"[\d.,]+ ", cell))


def _is_units(row: list[str]) -> bool:
    cells = [columns.folded(cell) for cell in row if cell]
    units = [cell for cell in cells if _UNIT.fullmatch(cell) or times.unit_named(cell)]
    return 2 * len(units) > len(cells) and not any(map(_is_value, row))


def holds_values(sheet: Sheet) -> bool:
    return any(map(_is_value, sheet.cells.fillna("").to_numpy().ravel()))


def header_of(sheet: Sheet) -> tuple[int, list[str]] | None:
    """Return the header's line and its names.

    It is the row that names s and r, or else the row above the data with the most words.
    """
    top = sheet.cells.head(2 * _HEADER_WITHIN)
    rows = {line: [x for x in row if not pd.isna(x)] for line, *row in top.itertuples()}
    body = top.iloc[len(top) // 2 :].fillna("")
    valued = [i for i in body if 2 * sum(map(_is_value, body[i])) > body[i].ne("").sum()]
    width = body.ne("").sum(axis="columns").median()

    ranks: dict[int, tuple[bool, int, int]] = {}
    for line, row in list(rows.items())[:_HEADER_WITHIN]:
        is_comment = bool(re.match(_COMMENT, row[0])) and (row[0] != "#" or sheet.separator == " ")
        if is_comment:  # which is where NumPy writes its header
            first = row[0].lstrip("# ")
            rows[line] = row = [first, *row[1:]] if first else row[1:]
        if {"s", "r"} <= set(map(columns.folded, row)):
            return line, row
        over_values = [row[i] for i in valued if i < len(row)]
        values = sum(map(_is_value, over_values))
        is_data = values >= min(2, len(valued)) > 0 and not any(map(_is_word, over_values))
        if ranks and is_data and not is_comment:
            break
        is_full = sum(map(bool, row)) >= max(width - 1, min(width, 2))
        if is_full and 2 * values < max(len(valued), 1):
            words = 0 if is_comment else len(set(filter(_is_word, row)))
            # Of two rows of words the first is a title, unless the second can be data.
            is_below_title = len(valued) > 1 or is_comment or (ranks and line - 1 not in rows)
            ranks[line] = (not _is_units(row), words, line if is_below_title else -line)
    if not ranks:
        return None
    line = max(ranks, key=ranks.__getitem__)
    return line, rows[line]


def table_in(sheet: Sheet) -> pd.DataFrame:
    """Return the cells under the header, as text, with NA for those that mean missing."""
    if sheet.cells.empty:
        raise InputError("The file is empty. Export the table again.")
    if (header := header_of(sheet)) is None:
        raise InputError(
            "The file has no header. Put a row of column names, such as s and r, above the data, "
            "and separate the columns with commas, semicolons, tabs or spaces."
        )
    line, names = header
    names = [" ".join(name.split()) for name in names]
    for above, *row in sheet.cells.loc[: line - 1].itertuples():
        cells = [cell for cell in row if not pd.isna(cell) and cell]
        if len(cells) >= max(len(names), 2) and all(map(_is_value, cells)):
            raise InputError(f"Line {above} holds data, but the header is below it. Move it up.")

    body = _without_comments(sheet.cells.loc[line + 1 :], sheet.separator)
    units = {}
    if len(body) > 1 and _is_units(first := list(body.iloc[0].fillna(""))):
        units = dict(zip(names, map(times.unit_named, first), strict=False))
        body = body.iloc[1:]
    if body.empty:
        raise InputError("The file has a header but no rows. Export the table again.")
    if _has_row_names(body, len(names), line, sheet):
        names = ["", *names]
    _check_widths(body, len(names), line, sheet.separator)

    body = body.reindex(columns=range(len(names))).astype(TEXT).fillna("")
    kept = [i for i, name in enumerate(names) if name or body[i].ne("").any()]
    table = body[kept].set_axis([names[i] or f"column_{i + 1}" for i in kept], axis="columns")
    table = table.mask(table.isin(columns.MISSING_MARKS))
    return times.with_stated_units(table.rename_axis("line"), units)


def _without_comments(body: pd.DataFrame, separator: str | None) -> pd.DataFrame:
    is_marked = body[0].str.match(f"(?:{_COMMENT})").to_numpy(dtype=bool)
    if is_marked.all():  # as identifiers may be: #1, #2
        return body
    for line, *row in body[is_marked].fillna("").itertuples():
        if any(map(_is_value, row[1:])) and (row[0], separator) != ("#", " "):
            raise InputError(
                f"Line {line} starts with {shown(row[0])} but holds numbers, so it may be a "
                "comment or data. Remove the line, or the '#'."
            )
    return body[~is_marked]


def _has_row_names(body: pd.DataFrame, width: int, header: int, sheet: Sheet) -> bool:
    """Return whether each row starts with a name that has no header, as from R's write.table."""
    if width < 2 or width not in body or body[width].isna().any() or not body[0].is_unique:
        return False
    is_filled = body[width].ne("").all()
    if is_filled and sheet.starts_with_quotes:
        return True
    is_numbered = list(body[0].head(3)) == ["1", "2", "3"]
    is_like_r = sheet.starts_with_quotes or sheet.separator in (" ", "\t")
    if is_like_r and (is_filled or is_numbered):
        raise InputError(
            f"Each row has one cell more than the header on line {header}, so its first column or "
            "its last has no name. Name that column. From R, write the table with row.names=FALSE."
        )
    return False


def _check_widths(body: pd.DataFrame, width: int, header: int, separator: str | None) -> None:
    is_odd = body.iloc[:, width:].ne("").fillna(False).any(axis="columns")
    remedy = "Name every column, and put quotes around a value that holds the separator."
    if separator == " ":
        is_odd |= body.notna().sum(axis="columns") != width
        remedy += " Where spaces separate the columns, write NA in an empty cell."
    if is_odd.any():
        count = int(body.loc[is_odd.idxmax()].notna().sum())
        raise InputError(
            f"Line {is_odd.idxmax()} has {counted(count, 'value')}, but the header on line "
            f"{header} names {counted(width, 'column')}. {remedy}"
        )
