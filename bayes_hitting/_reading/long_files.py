"""A quick way to read a long, clean text file. It gives the same table as the usual way."""

import mmap
import os
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .._data.columns import MISSING_MARKS
from .._errors import InputError
from . import formats, layout, numerals
from .formats import PADDING, TEXT, Sheet

_LONG_FROM = 100_000  # bytes
_HEAD_LINES = 30


def continuing_its_head(file: BinaryIO) -> pd.DataFrame | None:
    """Read a long text file straight into the types of its first rows, if it keeps to them."""
    if not _LONG_FROM < os.fstat(file.fileno()).st_size <= formats.MOST_BYTES:
        return None
    content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
    try:
        top = formats.contents(b"".join(content.readline() for _ in range(_HEAD_LINES)), None)
        if not isinstance(top, Sheet) or top.separator is None or top.separator == " ":
            return None
        head = numerals.with_numbers(layout.table_in(top), None, top.separator)
    except InputError:
        return None
    if head.shape[1] != top.cells.shape[1]:
        return None
    if len(content) > 2 * formats.MOST_CELLS:
        formats.check_size(cells=_line_count(content) * head.shape[1])
    types = _plain_types(top.cells.loc[head.index], head)
    body = _typed_rows(content, top.separator, head.index[0], types)
    if body is None or not _is_tidy(body, content):
        return None
    formats.check_size(cells=body.size)
    body = body.set_axis(head.columns, axis="columns").rename_axis("line")
    body.attrs = head.attrs
    body = numerals.with_numbers(body, None, top.separator)
    if all(values.hasnans for _, values in body.items()):
        return body.dropna(how="all")
    return body


def _line_count(content: mmap.mmap) -> int:
    return 1 + int(np.count_nonzero(np.frombuffer(content, np.uint8)[:-1] == ord("\n")))


def _plain_types(cells: pd.DataFrame, table: pd.DataFrame) -> list[pa.DataType]:
    """Return Arrow's type for each column: text, unless its `cells` have only one reading."""
    types = []
    for (_, texts), (name, dtype) in zip(cells.items(), table.dtypes.items(), strict=True):
        has_points = numerals.marks_shown(texts) == {"."}
        if dtype.kind in "if" and has_points and not numerals.may_be_names(name, texts):
            types.append(pa.float64())
        elif dtype.kind in "if" and not texts.str.contains("[.,]").any():
            types.append(pa.int64())
        else:
            types.append(pa.large_string())
    return types


def _typed_rows(
    content: mmap.mmap, separator: str, first: int, types: list[Any]
) -> pd.DataFrame | None:
    """Read UTF-8 rows from the line `first` on, or return None if any is not of these types."""
    by_name = {str(i): kind for i, kind in enumerate(types)}
    try:
        rows = pa.csv.read_csv(
            pa.BufferReader(content),
            pa.csv.ReadOptions(skip_rows=first - 1, column_names=list(by_name)),
            pa.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pa.csv.ConvertOptions(
                column_types=by_name, null_values=MISSING_MARKS, strings_can_be_null=True
            ),
        )
    except pa.ArrowInvalid:
        return None
    table = rows.to_pandas(types_mapper={pa.large_string(): TEXT}.get)
    return table.set_axis(range(first, first + len(table)))


def _is_tidy(body: pd.DataFrame, content: mmap.mmap) -> bool:
    """Return whether a file's columns of text have no comment, padding or open quote."""
    texts = [values for _, values in body.items() if values.dtype == TEXT]
    marks = (b"#", b"`", b"\xcc", b"\xcd")  # the last two begin accents that stand apart
    if texts and any(content.find(mark, 0) >= 0 for mark in marks):
        return False
    # Arrow joins the lines that a quotation mark encloses, or drops them.
    if content.find(b'"', 0) >= 0 and body.index[-1] != _line_count(content):
        return False
    return all(values.str.strip(PADDING).equals(values) for values in texts)
