"""A quick way to read a long, clean text file. It gives the same table as the usual way."""

import io
from itertools import islice
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from .._data.columns import MISSING_MARKS
from .._errors import InputError
from . import formats, layout, numerals
from .formats import PADDING, TEXT, Sheet

_HEAD_LINES = 30


def continuing_its_head(content: bytes) -> pd.DataFrame | None:
    """Read a long text file straight into the types of its first rows, if it keeps to them."""
    try:
        top = formats.contents(b"".join(islice(io.BytesIO(content), _HEAD_LINES)), None)
        if not isinstance(top, Sheet) or top.separator is None or top.separator == " ":
            return None
        head = numerals.with_numbers(layout.table_in(top), None, top.separator)
    except InputError:
        return None
    if head.shape[1] != top.cells.shape[1]:
        return None
    if len(content) > 2 * formats.MOST_CELLS:
        formats.check_size(cells=content.count(b"\n") * head.shape[1])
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


def _plain_types(cells: pd.DataFrame, table: pd.DataFrame) -> list[pa.DataType]:
    """Return Arrow's type for each column: text, unless its `cells` have only one reading."""
    types = []
    for (_, texts), dtype in zip(cells.items(), table.dtypes, strict=True):
        if dtype.kind in "if" and numerals.marks_shown(texts) == {"."}:
            types.append(pa.float64())
        elif dtype.kind in "if" and not texts.str.contains("[.,]").any():
            types.append(pa.int64())
        else:
            types.append(pa.large_string())
    return types


def _typed_rows(
    content: bytes, separator: str, first: int, types: list[Any]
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


def _is_tidy(body: pd.DataFrame, content: bytes) -> bool:
    """Return whether a file's columns of text have no comment, padding or open quote."""
    texts = [values for _, values in body.items() if values.dtype == TEXT]
    if texts and any(byte in content for byte in b"#`\xcc\xcd"):  # or accents that stand apart
        return False
    # Arrow joins the lines that a quotation mark encloses, or drops them.
    if b'"' in content and body.index[-1] != content.count(b"\n") + (content[-1:] != b"\n"):
        return False
    return all(values.str.strip(PADDING).equals(values) for values in texts)
