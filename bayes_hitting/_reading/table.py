"""Read a table from a file as people save it."""

from collections import Counter
from collections.abc import Collection
from typing import BinaryIO

import pandas as pd

from .._data import dates, times
from .._data.columns import folded
from .._data.observed import refuse_summary_rows
from .._errors import InputError, check_choice, shown, suggest
from .._paths import PathLike, as_path
from . import formats, layout, long_files, numerals
from .formats import Sheet

_OWN_NAMES = ("s", "r", "event")


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, xls, ods, Parquet, Stata or SPSS file of up to 100 MB, gzipped or not.

    The format, encoding, separator, decimal mark and header row are found from the file. Where it
    is truly ambiguous, an error names the argument that settles it.

    Parameters
    ----------
    path : str or path-like
        The file.
    sheet : str, optional
        The worksheet, if several hold a table.
    encoding : str, optional
        The code page, such as "cp1251", of a text file that is neither Unicode nor Windows-1252.
    decimal : {".", ","}, optional
        The decimal mark, if the numbers do not show it.

    Returns
    -------
    DataFrame
        Numbers and unambiguous dates are converted; headers S, R and Event become lower case.

    Raises
    ------
    InputError
        If the file is missing, too large, empty, ambiguous or not a table, or has a row of totals.

    Examples
    --------
    >>> pd.DataFrame({"s": [1.5, 0.25], "r": [2, 4]}).to_csv("pairs.csv", sep=";", decimal=",")
    >>> bh.read_table("pairs.csv")["s"].tolist()
    [1.5, 0.25]
    """
    with opened(path) as file:
        table = numbered_table(file, sheet, encoding, decimal)
    table.index = pd.RangeIndex(len(table))  # `reset_index` would copy the columns
    return table


def opened(path: PathLike) -> BinaryIO:
    file = as_path(path)
    if not file.exists() or file.is_dir():
        raise InputError(f"There is no file {str(path)!r}. Check the path.")
    return file.open("rb")


def numbered_table(
    file: BinaryIO,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    time_columns: Collection[str] = ("s", "r"),
) -> pd.DataFrame:
    """Read a file into a table, indexed by line number if the format has lines."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    table = None
    if sheet is None and encoding is None and decimal is None:
        table = long_files.continuing_its_head(file)
    if table is None:
        content = file.read(formats.MOST_BYTES + 1)
        formats.check_size(stored=len(content))
        table = _table_of(formats.contents(content, encoding), sheet, decimal)
    refuse_summary_rows(table)
    return times.with_seconds(dates.with_dates(_with_own_names(table)), time_columns)


def _table_of(found: formats.Contents, sheet: str | None, decimal: str | None) -> pd.DataFrame:
    if isinstance(found, dict):
        found = _chosen_sheet(found, sheet)
    elif sheet is not None:
        raise InputError("sheet= was given, but the file is not a workbook. Leave it out.")
    if isinstance(found, Sheet):
        return numerals.with_numbers(layout.table_in(found), decimal, found.separator)
    if found.empty:
        raise InputError("The file has no rows. Export the table again.")
    return found.set_axis(pd.RangeIndex(1, len(found) + 1))


def _chosen_sheet(sheets: dict[str, Sheet], wanted: str | None) -> Sheet:
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"There is no sheet {shown(wanted)}. {suggest(wanted, sheets)}")
        return sheets[wanted]
    headers = {}
    for name, sheet in sheets.items():
        top = Sheet(sheet.cells.head(500))
        if layout.holds_values(top) and (header := layout.header_of(top)):
            headers[name] = set(map(folded, header[1]))
    names = [x for x in headers if {"s", "r"} <= headers[x]] or list(headers) or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(
            f"Several sheets hold a table: {', '.join(map(shown, names))}. Choose one with sheet=."
        )
    return sheets[names[0]]


def _with_own_names(table: pd.DataFrame) -> pd.DataFrame:
    counts = Counter(map(folded, table.columns))
    own = {x: folded(x) for x in table if folded(x) in _OWN_NAMES and counts[folded(x)] == 1}
    return table.rename(columns=own)
