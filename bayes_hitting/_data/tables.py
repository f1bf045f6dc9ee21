"""Convert any table in memory to a DataFrame, and keep warnings attached to it."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._errors import InputError, carries_units
from .._warnings import WarningRecord, restored_warning

# Keys of `DataFrame.attrs`, which pandas keeps through most operations.
_WARNINGS = "warnings"
DESIGN = "design"


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    try:
        if isinstance(data, Mapping):
            return pd.DataFrame({name: _keeping_units(values) for name, values in data.items()})
        if isinstance(data, np.ndarray) and data.dtype.names:
            return pd.DataFrame(data)
        if hasattr(type(data), "__arrow_c_stream__") and not isinstance(data, pd.Series):
            import pyarrow as pa

            return from_arrow(pa.table(data))
    except (ValueError, TypeError, NotImplementedError) as error:
        raise InputError(f"The columns do not form a table: {error}.") from None
    remedy = "Make one from named columns, as in pd.DataFrame({'s': before, 'r': after})."
    if hasattr(type(data), "collect"):
        remedy = "Call its collect() first."
    raise InputError(
        f"Expected a pandas or polars DataFrame or an Arrow table, not {type(data).__name__}. "
        f"{remedy} For a file use read_table(path)."
    )


def _keeping_units(values: Any) -> Any:
    """Protect quantities from a DataFrame, which would silently strip their units.

    They are stored as objects, so that the column is refused if it is used.
    """
    if not carries_units(values):
        if hasattr(type(values), "units"):
            return getattr(values, "magnitude", values)
        return values
    if not np.shape(values) or isinstance(values, pd.Series):
        return values
    is_time = isinstance(values, pd.Index | list | tuple) or values.dtype.kind in "mM"
    if is_time:
        return values
    return np.fromiter(values, dtype=object)


def from_arrow(table: Any) -> pd.DataFrame:
    columns = [from_arrow_column(column) for column in table.columns]
    return pd.DataFrame(dict(enumerate(columns))).set_axis(table.column_names, axis="columns")


def from_arrow_column(column: Any) -> pd.Series:
    import pyarrow as pa

    if pa.types.is_dictionary(column.type):
        # pandas takes neither the unsigned codes nor the string views that polars writes.
        levels = column.type.value_type
        if pa.types.is_string_view(levels):
            levels = pa.large_string()
        column = column.cast(pa.dictionary(pa.int32(), levels, column.type.ordered))
    return column.to_pandas(date_as_object=False)


def warnings_of(table: pd.DataFrame) -> list[WarningRecord]:
    """Return the warnings that arose while the table was read or made."""
    kept = table.attrs.get(_WARNINGS)
    if not isinstance(kept, list):
        return []
    return [restored_warning(warning) for warning in kept]


def with_warnings(table: pd.DataFrame, messages: Iterable[WarningRecord]) -> pd.DataFrame:
    if messages := list(messages):
        table.attrs[_WARNINGS] = [*warnings_of(table), *messages]
    return table
