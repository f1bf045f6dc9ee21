"""Take one column from a user's table, or refuse it with its row, value and remedy."""

import numbers
import re
from collections.abc import Hashable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._errors import WITHOUT_UNITS, InputError, carries_units, shown, suggest
from .._laws.numerics import Array
from .._laws.precision import restored_decimals
from .tables import from_arrow_column

_POSITION = "position of the row"
MISSING_MARKS = ["", ".", "#N/A", "#NV", "<NA>", "NaN", "Null"]
MISSING_MARKS += [case(x) for x in ("na", "n/a", "nan", "null") for case in (str.lower, str.upper)]
_SPREADSHEET_ERROR = re.compile(r"#[A-ZÀ-Ý¡¿/]+0?[!?]|Err:\d{3}")


def folded(name: object) -> str:
    return " ".join(str(name).split()).casefold()


def has_column(labels: Iterable[Any], name: object) -> bool:
    """Return whether a table or a list of names has this name, ignoring case and spacing."""
    return folded(name) in map(folded, labels)


def unused(table: pd.DataFrame, used: Iterable[Any]) -> list[tuple[Hashable, pd.Series]]:
    """Return the name and the values of each column that is not among the `used`."""
    names = set(map(folded, used))
    return [(name, values) for name, values in table.items() if folded(name) not in names]


def drop(name: Hashable) -> str:
    """Return the advice to leave a column out, which the command line turns into its flag."""
    return f"leave the column out with drop(columns={shown(name)})"


def column(table: pd.DataFrame, name: Hashable, if_absent: str = "") -> pd.Series:
    """Return the column of that name, or else the one that differs only in case or spacing."""
    labels = list(table.columns)
    found = [i for i, label in enumerate(labels) if isinstance(name, Hashable) and label == name]
    found = found or [i for i, label in enumerate(labels) if folded(label) == folded(name)]
    if not found and isinstance(name, list):
        raise InputError(f"Name one column here, not the list {shown(name)}.")
    if not found:
        advice = f"{suggest(name, labels)} {if_absent}".rstrip()
        raise InputError(f"There is no column {shown(name)}. {advice}")
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {shown(name)}. Rename all but one.")
    values = plain(table.iloc[:, found[0]])
    if values.dtype.kind not in "mM" and carries_units(values.dtype):
        raise InputError(f"Column {shown(values.name)} carries a unit. {WITHOUT_UNITS}")
    return values


def plain(values: pd.Series) -> pd.Series:
    """Convert an Arrow-backed column to NumPy's types, and return any other unchanged."""
    if not isinstance(values.dtype, pd.ArrowDtype):
        return values
    import pyarrow as pa

    converted = from_arrow_column(pa.array(values)).set_axis(values.index).rename(values.name)
    converted.attrs = values.attrs
    return converted


def _short_floats(values: pd.Series) -> Array | None:
    """Return the values if they are floats of less than double precision, and otherwise None."""
    size = getattr(values.dtype, "itemsize", 8)
    if values.dtype.kind != "f" or size >= 8:
        return None
    return values.to_numpy(dtype=f"f{size}", na_value=np.nan)


def widened(values: pd.Series) -> pd.Series:
    """Convert short floats to the doubles that they print as: 0.1, not 0.10000000149."""
    if (short := _short_floats(values)) is None:
        return values
    distinct, codes = np.unique(short, return_inverse=True)
    return pd.Series(distinct.astype(str).astype(float)[codes], values.index, name=values.name)


def time_column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """Return a column of times, in a dtype that shows how precisely they are known."""
    return as_times(column(table, name))


def as_times(values: pd.Series) -> pd.Series:
    if (short := _short_floats(values)) is None:
        return values
    restored = pd.Series(restored_decimals(short), values.index, name=values.name)
    restored.attrs = values.attrs
    return restored


def places(index: pd.Index) -> pd.Index:
    """Return the rows' lines in their file, or else their positions.

    Warnings name rows by these. They are stored, and an index may hold a patient's name.
    """
    if index.name == "line" and index.dtype.kind == "i":
        return index
    return pd.RangeIndex(len(index), name=_POSITION)


def row_name(index: pd.Index, position: int) -> str:
    if index.name == "argument":
        return f"in {index[position]}"
    if index.name == _POSITION:
        return f"the row at position {index[position]}"
    kind = "line" if index.name == "line" else "row"
    name = f"{kind} {shown(index[position])}"
    if index.is_unique:
        return name
    return f"{name} (position {position})"


def refusal(values: pd.Series, bad: ArrayLike, problem: str, remedy: str) -> InputError:
    """Return an error that names the column, and the row and value of its first bad cell."""
    first = int(np.argmax(bad))
    count = np.count_nonzero(bad)
    value = values.iloc[first]
    empty = pd.api.types.is_scalar(value) and pd.isna(value)
    others = ""
    if count > 1:
        others = f" ({count - 1} more like it)"
    return InputError(
        f"Column {shown(values.name)}, {row_name(values.index, first)}: "
        f"{'the value (NaN)' if empty else shown(value)} {problem}{others}. {remedy}"
    )


def refuse_where(values: pd.Series, bad: ArrayLike, problem: str, remedy: str) -> None:
    if np.any(bad):
        raise refusal(values, bad, problem, remedy)


def blank(values: pd.Series) -> Array:
    missing = values.isna().to_numpy()
    if isinstance(values.dtype, pd.StringDtype):
        return missing | values.str.strip().eq("").to_numpy(dtype=bool, na_value=True)
    if values.dtype.kind == "O":
        return missing | np.array([isinstance(x, str) and not x.strip() for x in values], bool)
    return missing


def require_filled(values: pd.Series, remedy: str = "Fill it in, or remove the row.") -> None:
    """Refuse a column that has a missing cell, or a cell that is not a single value."""
    if (missing := blank(values)).any():
        if values.dtype.kind == "O":
            remedy += " If a label such as NA was read as missing, respell it or use .fillna('NA')."
        raise refusal(values, missing, "is missing", remedy)
    if values.dtype == object:
        nested = [not pd.api.types.is_hashable(x) for x in values]
        remedy = "Give one value in each cell, with no unit."
        refuse_where(values, nested, "is not a single plain value", remedy)


def to_number(value: Any) -> float:
    """Return the number that a cell holds, or NaN."""
    if isinstance(value, bool | np.bool_ | complex | np.timedelta64):
        return np.nan
    if not isinstance(value, str | numbers.Number) or "_" in str(value) or carries_units(value):
        return np.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return np.nan


def numeric(values: pd.Series) -> Array:
    """Return the column as finite floats with NaN for blanks, and refuse any other cell."""
    if values.dtype.kind in "iuf":
        result = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        result = np.array([to_number(value) for value in values], dtype=float)
        if (bad := np.isnan(result) & ~blank(values)).any():
            remedy = "Give plain numbers, with no unit or other text."
            if bad[0] and bad.sum() == 1:
                remedy += " If this row holds units or a second header, remove it."
            if carries_units(values.iloc[int(np.argmax(bad))]):
                remedy = f"{WITHOUT_UNITS} For dates, use pairs_from_follow_up."
            raise refusal(values, bad, "is not a number", remedy)
    remedy = "Correct it; an event that never came is censored."
    refuse_where(values, np.isinf(result), "is infinite", remedy)
    return result


def durations(values: pd.Series) -> Array:
    result = numeric(values)
    remedy = "Times are durations: correct the row or remove it."
    refuse_where(values, result < 0, "is negative", remedy)
    return result


def label(value: Any) -> str:
    """Return a category's canonical spelling, so that 2, 2.0 and ' 2' are the same level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def categories(values: pd.Series) -> pd.Categorical:
    """Return the column as text labels, in its own order if it is categorical, or else sorted."""
    require_filled(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        used = values.cat.remove_unused_categories()
        codes = used.cat.codes.to_numpy()
        distinct = used.cat.categories
    else:
        codes, distinct = pd.factorize(values, sort=values.dtype.kind in "iuf")
    labels = np.array([label(value) for value in widened(pd.Series(distinct))], dtype=object)
    is_ordered = isinstance(values.dtype, pd.CategoricalDtype) or values.dtype.kind in "iuf"
    levels = list(dict.fromkeys(labels if is_ordered else sorted(labels)))
    return pd.Categorical(list(labels[codes]), levels)


def level_of(value: Any, levels: Sequence[str]) -> str:
    """Return the value's label, or, if that is no level, a level equal in single precision."""
    text = label(value)
    if text in levels or not abs(number := to_number(value)) < 1e7:
        return text
    with np.errstate(over="ignore"):
        return next((x for x in levels if np.float32(to_number(x)) == np.float32(number)), text)


def refuse_doubtful_levels(name: Hashable, levels: Sequence[str]) -> None:
    """Refuse labels that are probably two spellings of one level, or missing values."""
    spelling = {folded(level): level for level in levels}
    for level in levels:
        if (twin := spelling[folded(level)]) != level:
            raise InputError(
                f"Column {shown(name)} holds both {shown(level)} and {shown(twin)}. If they are "
                "one level, spell them alike. If not, rename one."
            )
        if level in (".", "?", "nan") or _SPREADSHEET_ERROR.fullmatch(level):
            raise InputError(
                f"Column {shown(name)} holds {shown(level)}, which looks like a missing value. "
                "Fill it in or remove its rows. If it is a level, rename it."
            )
