"""Read a table from a file as people save it."""

from collections import Counter
from collections.abc import Collection

import numpy as np
import pandas as pd

from .._data import columns, dates, summary_rows, tables, times
from .._data.columns import folded
from .._errors import InputError, check_choice, counted, shown, suggest
from .._paths import PathLike, as_path
from .._warning_kinds import Kind
from .._warnings import WarningRecord, warn
from . import formats, header, numerals
from .sheet import Sheet
from .text import SAMPLE_LINES

_OWN_NAMES = ("s", "r", "event")
_QUICK_FROM = 100_000  # bytes; the fast reader is tried on larger files


def read_table(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
) -> pd.DataFrame:
    """Read a text, xlsx, xls, ods, Parquet, Stata or SPSS file of up to 100 MB, gzipped or not.

    The format, encoding, separator, decimal mark and header row are found from the file. Where it
    is truly ambiguous, an error or a warning names the argument that settles it.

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
        `attrs["warnings"]` keeps the warnings, and a `Model` passes them on to its results.

    Raises
    ------
    InputError
        If the file is missing, too large, empty, ambiguous or not a table.

    Warns
    -----
    ResultWarning
        If the file could be read in another way, or a row of totals was left out.

    Examples
    --------
    >>> pd.DataFrame({"s": [1.5, 0.25], "r": [2, 4]}).to_csv("pairs.csv", sep=";", decimal=",")
    >>> bh.read_table("pairs.csv")["s"].tolist()
    [1.5, 0.25]
    """
    content = formats.bytes_of_file(as_path(path))
    return numbered_table(content, sheet, encoding, decimal).reset_index(drop=True)


def numbered_table(
    content: bytes,
    sheet: str | None,
    encoding: str | None,
    decimal: str | None,
    time_columns: Collection[str] = ("s", "r"),
) -> pd.DataFrame:
    """Read a file's bytes into a table, indexed by line number if the format has lines."""
    if decimal is not None:
        check_choice("decimal", decimal, (".", ","))
    is_unguided = sheet is None and encoding is None and decimal is None
    table = None
    if is_unguided and len(content) > _QUICK_FROM:
        table = _read_fast(content)
    if table is None:
        table = _read_general(content, sheet, encoding, decimal)
    table = times.with_seconds(dates.with_dates(table), time_columns)
    table = summary_rows.without_summaries(table)
    warn(*tables.warnings_of(table))
    return table


def _read_fast(content: bytes) -> pd.DataFrame | None:
    """Read a large, plain text file with the fast reader, or return None if it is not plain.

    The first lines, which settle the separator and the header, go through the general reader.
    """
    from .clean import clean_table  # pyarrow is slow to import

    first_lines = b"\n".join(content[:_QUICK_FROM].split(b"\n")[:-1][:SAMPLE_LINES])
    try:
        found = formats.contents(first_lines, None)
        if not isinstance(found, Sheet) or found.separator in (None, " "):
            return None
        head = _with_own_names(_framed(found))
    except InputError:
        return None
    is_whole = len(head) == SAMPLE_LINES - 1 and head.shape[1] == found.written_widths[0]
    if not is_whole or tables.warnings_of(head) or head.columns.has_duplicates:
        return None
    return clean_table(content, list(head), found.separator)


def _read_general(
    content: bytes, sheet: str | None, encoding: str | None, decimal: str | None
) -> pd.DataFrame:
    """Read a file of any format with the general reader."""
    found = formats.contents(content, encoding)
    if isinstance(found, dict):
        found = _choose_sheet(found, sheet)
    elif sheet is not None:
        raise InputError("sheet= was given, but the file is not a workbook. Leave it out.")
    if isinstance(found, Sheet):
        table = _with_missing_values(_with_own_names(_framed(found)))
        return numerals.with_numbers(table, decimal, found.separator)
    if found.empty:
        raise InputError("The file has no rows. Export the table again.")
    return _with_own_names(found.set_axis(pd.RangeIndex(1, len(found) + 1)))


def _choose_sheet(sheets: dict[str, Sheet], wanted: str | None) -> Sheet:
    if wanted is not None:
        if wanted not in sheets:
            raise InputError(f"There is no sheet {shown(wanted)}. {suggest(wanted, sheets)}")
        return sheets[wanted]
    headers = {
        name: top
        for name, sheet in sheets.items()
        if (top := header.header_row(sheet)) is not None
        and any(map(header.holds_values, sheet.rows[top + 1 : top + 21]))
    }
    with_pairs = [x for x, top in headers.items() if header.names_pairs(sheets[x].rows[top])]
    names = with_pairs or list(headers) or list(sheets)[:1]
    if len(names) > 1:
        raise InputError(
            f"Several sheets hold a table: {', '.join(map(shown, names))}. Choose one with sheet=."
        )
    return sheets[names[0]] if names else Sheet()


def _framed(sheet: Sheet) -> pd.DataFrame:
    if not sheet.rows:
        raise InputError("The file is empty. Export the table again.")
    if (top := header.header_row(sheet)) is None:
        raise InputError(
            f"The file has no header; line {sheet.lines[0]} begins {shown(sheet.rows[0][:4])}. Put "
            "a row of column names, such as s and r, above the data, and separate the columns with "
            "commas, semicolons, tabs or spaces."
        )
    return header.framed(sheet, top)


def _with_missing_values(table: pd.DataFrame) -> pd.DataFrame:
    """Set the cells that mean missing to NaN, and keep their spellings for error messages."""
    spellings = {}
    warnings = []
    for i, (name, values) in enumerate(table.items()):
        marks = [cell for cell in values.unique() if columns.is_missing_mark(cell)]
        table.isetitem(i, values.mask(values.isin(marks), np.nan))
        if spelt := [mark for mark in marks if mark]:
            spellings[name] = spelt
        errors = values[values.isin(list(filter(columns.is_spreadsheet_error, marks)))]
        if len(errors):
            warnings.append(
                WarningRecord(
                    Kind.SPREADSHEET_ERROR,
                    f"Column {shown(name)} has {counted(len(errors), 'spreadsheet error')}, read "
                    f"as missing: the first is {shown(errors.iloc[0])} on line {errors.index[0]}.",
                    "Correct the formulas.",
                )
            )
    if spellings:
        table.attrs[columns.MISSING_SPELLINGS] = spellings
    return tables.with_warnings(table, warnings)


def _with_own_names(table: pd.DataFrame) -> pd.DataFrame:
    counts = Counter(map(folded, table.columns))
    own = {x: folded(x) for x in table if folded(x) in _OWN_NAMES and counts[folded(x)] == 1}
    return table.rename(columns=own)
