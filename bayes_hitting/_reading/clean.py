"""A fast reader for large text files with nothing unusual in them.

Each column must be plain numbers or plain text, so that the general reader would give the same
table with no warning. On anything else this reader gives up, and the general one takes over.
"""

from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import compute, csv

from .._data import columns
from .._laws.numerics import Array
from . import limits, numerals
from .sheet import cleaned

_MOST_DIGITS = 15  # of a whole number
_INTEGER = r"^-?\d+$"
_NUMBER = rf"^-?(\d{{1,{_MOST_DIGITS}}}|\d+\.\d*|\.\d+)([eE][+-]?\d\d?)?$"
_HUNDREDS = r"^\d{3}$"
_MAYBE_THOUSANDS = r"^-?[1-9]\d{0,2}\.\d{3}([eE]|$)"
# A date, or text that cannot be a number or a missing value. The rest is checked cell by cell.
_SURELY_TEXT = r"^([a-hj-mo-zA-HJ-MO-Z]([\w ./-]*\w)?|\d{4}-\d\d-\d\d([T ][\d:.]+)?)$"
_EVERY_LINE = {"newlines_in_values": True, "ignore_empty_lines": False}
_FIRST_CELLS = 1000
_REPEATING = 0.9  # below this proportion of distinct cells, each distinct cell is parsed once


class _NotCleanError(Exception):
    pass


def clean_table(content: bytes, names: list[str], separator: str) -> pd.DataFrame | None:
    """Return the rows under a first-line header, indexed by line, or None if any is unusual."""
    keys = [str(i) for i in range(len(names))]
    try:
        cells = csv.read_csv(
            pa.BufferReader(content),
            csv.ReadOptions(skip_rows=1, column_names=keys),
            csv.ParseOptions(delimiter=separator, **_EVERY_LINE),
            csv.ConvertOptions(column_types=dict.fromkeys(keys, pa.string())),
        )
        limits.check_cells(cells.num_rows * len(names))
        found = [_by_distinct_cells(cells[i], name, separator) for i, name in enumerate(names)]
    except (pa.ArrowException, _NotCleanError):
        return None
    table = pd.DataFrame({i: values for i, (values, _) in enumerate(found)}, copy=False)
    # An empty line would be skipped.
    if all(values.hasnans for values, _ in found) and table.isna().all(axis="columns").any():
        return None
    table.columns = pd.Index(names)
    table.index = pd.RangeIndex(2, len(table) + 2, name="line")
    if spellings := {name: spelt for name, (_, spelt) in zip(names, found, strict=True) if spelt}:
        table.attrs[columns.MISSING_SPELLINGS] = spellings
    return table


def _by_distinct_cells(cells: Any, name: str, separator: str) -> tuple[pd.Series, list[str]]:
    """Return a column's values and the spellings of its missing ones, parsing repeats once."""
    codes = None
    first = cells[: 5 * _FIRST_CELLS]
    if len(first.unique()) < _REPEATING * len(first):
        encoded = cells.dictionary_encode().combine_chunks()
        cells = encoded.dictionary
        codes = encoded.indices.to_numpy()
    values, spellings = _column(cells, separator)
    # Outside our own columns, 1.1 and 1.10 may be two labels.
    if values.dtype.kind in "if" and name not in ("s", "r", "event"):
        numbers = values.nunique()
        rows = len(cells if codes is None else codes)
        filled = values.notna().to_numpy()
        if 2 * numbers <= rows and len(cells.filter(filled).unique()) > numbers:
            raise _NotCleanError
    return values if codes is None else pd.Series(values.array.take(codes)), spellings


def _are_numbers(cells: Any) -> Array:
    # Most are digits around one point, or digits alone, which shows without a pattern.
    middles = compute.ascii_trim(cells, "0123456789")
    lengths = np.asarray(compute.binary_length(cells))
    found = np.asarray(compute.equal(middles, ".")) & (lengths > 1)
    found |= np.asarray(compute.equal(middles, "")) & (lengths > 0) & (lengths <= _MOST_DIGITS)
    found[~found] = np.asarray(compute.match_substring_regex(cells.filter(~found), _NUMBER))
    return found


def _column(cells: Any, separator: str) -> tuple[pd.Series, list[str]]:
    others = cells.filter(~_are_numbers(cells))
    uncertain = others.filter(compute.invert(compute.match_substring_regex(others, _SURELY_TEXT)))
    judged = uncertain.unique().to_pylist()
    marks = [cell for cell in judged if columns.is_missing_mark(cell)]
    present = cells
    if marks:
        present = compute.if_else(compute.is_in(cells, pa.array(marks)), None, cells)
    if not all(map(_is_plain, judged)) or present.null_count == len(cells):
        raise _NotCleanError
    if len(others) == len(cells):
        values = present.to_pandas().fillna(np.nan)
    elif len(others) == present.null_count:
        values = _numbers(present, separator).to_pandas()
    else:
        raise _NotCleanError
    return values, [mark for mark in marks if mark]


def _is_plain(cell: str) -> bool:
    is_odd = cell.startswith(("#", "`")) or '"' in cell or not cell.isprintable()
    is_value = numerals.looks_numeric(cell) or columns.is_spreadsheet_error(cell)
    return not (is_odd or is_value) and cleaned(cell) == cell


def _numbers(cells: Any, separator: str) -> Any:
    def count(pattern: str, among: Any = cells) -> int:
        return compute.sum(compute.match_substring_regex(among, pattern)).as_py() or 0

    def shows_decimal_point(among: Any) -> bool:
        return count(r"\.", among) > count(_MAYBE_THOUSANDS, among)

    first = cells[:_FIRST_CELLS]
    is_whole = count(_INTEGER, first) == len(first) and count(_INTEGER) == len(cells)
    is_sure = is_whole or shows_decimal_point(first) or shows_decimal_point(cells)
    if not is_sure and count(_MAYBE_THOUSANDS) and (separator != "," or count(_HUNDREDS)):
        raise _NotCleanError
    return cells.cast(pa.int64() if is_whole else pa.float64())
