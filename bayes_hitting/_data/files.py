"""Read a table from a CSV, TSV or xlsx file as people save them."""

import re
from collections import Counter

import numpy as np
import pandas as pd

from .._errors import InputError, check_choice, shown, suggest
from .._files import PathLike, as_path
from . import dates, grids, numerals
from .columns import folded
from .grids import Grid

_MISSING = {"", "na", "n/a", "nan", "null", "#n/a"}
_OWN_NAMES = ("s", "r", "event")
_HEADER_WITHIN = 50  # rows that are not empty
_UNIT = re.compile(r"[(\[].*[)\]]|-|%|[mµk]?[sgmlv]|sec|min|h|hours?|days?|weeks?|months?|years?")


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file of up to 100 MB.

    The encoding, separator, decimal mark and header row are found from the file. Where it is
    truly ambiguous, the error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str, optional
        The worksheet, if several hold a table.
    encoding : str, optional
        The code page, such as "cp1251", of a text file that is not Unicode.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.

    Returns
    -------
    DataFrame
        Numbers and unambiguous dates are converted; headers S, R and Event become lower case.

    Raises
    ------
    InputError
        If the file is missing, too large, empty, ambiguous or not a table.
    """
    return read_numbered(path, sheet, encoding, decimal).reset_index(drop=True)


def read_numbered(
    path: PathLike, sheet: str | None, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    """The table, indexed by the line of each row in the file."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    grid = _choose_sheet(grids.read_grids(as_path(path), encoding), sheet)
    if not grid.rows:
        raise InputError(f"{str(path)!r} is empty. Export the table again.")
    header = _header_row(grid)
    if header is None:
        raise InputError(
            f"Found no header in {str(path)!r}; line {grid.lines[0]} begins "
            f"{shown(grid.rows[0][:4])}. Put a row of column names, such as s and r, above the "
            "data, and part the columns with commas, semicolons or tabs."
        )
    if header == len(grid.rows) - 1:
        raise InputError(f"{str(path)!r} has a header but no rows. Export the table again.")
    table = _framed(grid, header)
    return dates.with_dates(numerals.with_numbers(table, decimal, grid.separator))


def _choose_sheet(sheets: dict[str, Grid], wanted: str | None) -> Grid:
    if wanted is not None:
        if "" in sheets:
            raise InputError("A sheet was named, but the file is not a workbook. Leave it out.")
        if wanted not in sheets:
            raise InputError(f"There is no sheet {shown(wanted)}. {suggest(wanted, sheets)}")
        return sheets[wanted]
    tables = {
        name: grid
        for name, grid in sheets.items()
        if (header := _header_row(grid)) is not None
        and any(map(_is_value, (cell for row in grid.rows[header + 1 :][:20] for cell in row)))
    }
    with_pairs = [name for name, grid in tables.items() if any(map(_names_pairs, grid.rows[:50]))]
    names = with_pairs or list(tables) or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(
            f"Several sheets hold a table: {', '.join(map(shown, names))}. Choose one with sheet= "
            "(--sheet on the command line)."
        )
    return sheets[names[0]]


def _is_value(cell: object) -> bool:
    return not isinstance(cell, str) or numerals.looks_numeric(cell) or dates.looks_like_date(cell)


def _names_pairs(row: list[object]) -> bool:
    return {"s", "r"} <= set(map(folded, row))


def _header_row(grid: Grid) -> int | None:
    """The fullest row of names above the first row of data."""
    filled = [[cell for cell in row if cell != ""] for row in grid.rows[: 2 * _HEADER_WITHIN]]
    if not filled:
        return None
    usual = Counter(map(len, filled[len(filled) // 2 :])).most_common(1)[0][0]
    ranks: dict[int, tuple[bool, int, int]] = {}
    for i, cells in enumerate(filled[:_HEADER_WITHIN]):
        if _names_pairs(cells):
            return i
        values = sum(map(_is_value, cells))
        if values >= 2 and len(cells) >= usual - 1:
            break
        if values and len(cells) >= usual and ranks and len(filled[max(ranks)]) >= usual:
            break
        if not values and len(cells) >= max(usual - 1, min(usual, 2)):
            is_units = all(_UNIT.fullmatch(folded(cell)) for cell in cells)
            ranks[i] = (not is_units, len(set(cells)), i)
    else:
        # No data row stood out, so all may be text: then the header is the first full row.
        ranks = {i: (*rank[:2], -i) for i, rank in ranks.items()}
    return max(ranks, key=lambda i: ranks[i], default=None)


def _framed(grid: Grid, header: int) -> pd.DataFrame:
    names = [" ".join(str(cell).split()) for cell in grid.rows[header]]
    lines, rows = grid.lines[header + 1 :], grid.rows[header + 1 :]
    for line, row in zip(lines, rows, strict=True):
        if len(row) > len(names):
            raise InputError(
                f"Line {line} has {len(row)} values, ending in {shown(row[-1])}, but the header "
                f"on line {grid.lines[header]} names {len(names)} columns. Name every column, and "
                "put quotes around a value that holds the separator, such as a decimal comma."
            )
    padded = [row + [""] * (len(names) - len(row)) for row in rows]
    table = pd.DataFrame(padded, index=pd.Index(lines, name="line"), dtype=object)
    table = table.mask(table.map(lambda x: isinstance(x, str) and x.lower() in _MISSING), np.nan)

    counts = Counter(map(folded, names))
    for i, name in enumerate(names):
        if folded(name) in _OWN_NAMES and counts[folded(name)] == 1:
            names[i] = folded(name)
    kept = [i for i, name in enumerate(names) if name or table[i].notna().any()]
    return table[kept].set_axis([names[i] or f"column_{i + 1}" for i in kept], axis="columns")
