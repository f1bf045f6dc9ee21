"""Parquet, Stata and SPSS files, which state their own column names and types."""

import io
import re
import warnings
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .._data import tables
from .._errors import shown
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import limits
from .extras import optional_library
from .sheet import as_clock

_PARQUET_BATCH_ROWS = 1024
_SPSS_DURATION = re.compile("[DM]?TIME")
_SECONDS_IN_A_DAY = 86_400


def read_parquet(content: bytes) -> pd.DataFrame:
    import pyarrow as pa
    from pyarrow import parquet

    file = parquet.ParquetFile(pa.BufferReader(content))
    about = file.metadata
    groups = [about.row_group(i) for i in range(about.num_row_groups)]
    chunks = [group.column(i) for group in groups for i in range(group.num_columns)]
    limits.check_cells(sum(chunk.num_values for chunk in chunks))
    limits.check_unpacked_bytes(sum(group.total_byte_size for group in groups))
    # A repeated value is stored once, so the size in memory shows only while reading.
    batches = []
    size = 0
    for batch in file.iter_batches(_PARQUET_BATCH_ROWS):
        batches.append(batch)
        size += batch.nbytes
        limits.check_unpacked_bytes(size)
    table = tables.from_arrow(pa.Table.from_batches(batches, file.schema_arrow))
    return table.drop(columns="__index_level_0__", errors="ignore")


def read_stata(content: bytes) -> pd.DataFrame:
    from pandas.io.stata import StataReader

    with (
        warnings.catch_warnings(action="ignore", category=UnicodeWarning),
        StataReader(io.BytesIO(content), convert_categoricals=False) as reader,
    ):
        table = reader.read()  # the format is not compressed, so this is bounded by the file
        sets = reader.value_labels()
        # Several columns may share one set of labels, and only this list says which.
        names = getattr(reader, "_lbllist", table.columns)
    limits.check_cells(table.size)
    return _labelled(table, {x: sets.get(name, {}) for x, name in zip(table, names, strict=True)})


def read_spss(content: bytes) -> pd.DataFrame:
    pyreadstat = optional_library("pyreadstat", "An SPSS file")
    about = pyreadstat.read_sav(io.BytesIO(content), metadataonly=True)[1]
    row_bytes = sum(about.variable_storage_width.values())

    def check_size(rows: int) -> None:
        limits.check_cells(rows * about.number_columns)
        limits.check_unpacked_bytes(rows * row_bytes)

    check_size(about.number_rows or 0)  # which a file need not state
    most = min(limits.MOST_CELLS // about.number_columns, limits.MOST_UNPACKED_BYTES // row_bytes)
    table = pyreadstat.read_sav(io.BytesIO(content), row_limit=most + 1)[0]
    check_size(len(table))
    formats = about.original_variable_types
    if timed := [name for name in table if _SPSS_DURATION.match(formats.get(name, ""))]:
        options = {"usecols": timed, "row_limit": most, "disable_datetime_conversion": True}
        for name, seconds in pyreadstat.read_sav(io.BytesIO(content), **options)[0].items():
            # pyreadstat makes a time of day of it, which drops whole days.
            if (seconds < 0).any() or (seconds >= _SECONDS_IN_A_DAY).any():
                table[name] = seconds.map(as_clock, na_action="ignore")
    return _labelled(table, about.variable_value_labels)


def _labelled(table: pd.DataFrame, labels: Mapping[Any, Mapping[Any, str]]) -> pd.DataFrame:
    """Make a factor of each column whose codes all have labels. Other columns keep their codes."""
    warnings = []
    for name, meanings in labels.items():
        if meanings:
            codes = sorted(table[name].dropna().unique())
        else:
            codes = []
        known = [code for code in codes if code in meanings]
        if known and len(known) == len(codes):
            levels = list(dict.fromkeys(meanings[code] for code in codes))
            table[name] = pd.Categorical(table[name].map(meanings), levels)
        elif known:
            warnings.append(
                WarningRecord(
                    Kind.AMBIGUOUS_LABELS,
                    f"In column {shown(name)} the code {shown(known[-1])} is labelled "
                    f"{shown(meanings[known[-1]])}, but it was kept as a code, since other "
                    "values have no label.",
                    "If it means missing, recode it.",
                )
            )
    return tables.with_warnings(table, warnings)
