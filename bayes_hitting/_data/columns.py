"""Take one column from a user's table, or refuse it with its row, value and remedy."""

import numbers
from collections.abc import Hashable, Mapping
from typing import Any, NoReturn

import numpy as np
import pandas as pd

from .._errors import InputError, shown, suggest, warn
from .._laws.numerics import Array

_EVENT_NAMES = {
    "status",
    "censored",
    "censor",
    "cens",
    "died",
    "dead",
    "death",
    "failed",
    "observed",
}
_EVENT_WORDS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False}


def as_table(data: Any) -> pd.DataFrame:
    if isinstance(data, pd.DataFrame):
        return data
    if isinstance(data, Mapping):
        try:
            return pd.DataFrame(data)
        except ValueError as error:
            raise InputError(f"The columns do not form a table: {error}.") from None
    raise InputError(
        f"Expected a pandas DataFrame, not {type(data).__name__}. For an array of pairs use "
        "pd.DataFrame(pairs, columns=['s', 'r']); for a file use read_table(path)."
    )


def folded(name: Hashable) -> str:
    return " ".join(str(name).split()).casefold()


def has_column(table: pd.DataFrame, name: Hashable) -> bool:
    return any(folded(label) == folded(name) for label in table.columns)


def column(table: pd.DataFrame, name: Hashable) -> pd.Series:
    """The column of that name; failing that, the one that differs only in case or spacing."""
    labels = list(table.columns)
    found = [i for i, label in enumerate(labels) if isinstance(name, Hashable) and label == name]
    found = found or [i for i, label in enumerate(labels) if folded(label) == folded(name)]
    if not found:
        raise InputError(f"There is no column {shown(name)}. {suggest(name, labels)}")
    if len(found) > 1:
        raise InputError(f"{len(found)} columns are named {shown(name)}. Rename all but one.")
    return table.iloc[:, found[0]]


def row_name(index: pd.Index, position: int) -> str:
    if index.name == "argument":
        return f"in {index[position]}"
    kind = "line" if index.name == "line" else "row"
    name = f"{kind} {shown(index[position])}"
    return name if index.is_unique else f"{name} (position {position})"


def refuse(values: pd.Series, bad: Array, problem: str, remedy: str) -> NoReturn:
    first, count = int(np.argmax(bad)), int(np.sum(bad))
    value = values.iloc[first]
    empty = pd.api.types.is_scalar(value) and pd.isna(value)
    others = f" ({count - 1} more like it)" if count > 1 else ""
    raise InputError(
        f"Column {shown(values.name)}, {row_name(values.index, first)}: "
        f"{'the value (NaN)' if empty else shown(value)} {problem}{others}. {remedy}"
    )


def blank(values: pd.Series) -> Array:
    missing = values.isna().to_numpy()
    if values.dtype.kind == "O":
        return missing | np.array([isinstance(x, str) and not x.strip() for x in values], bool)
    return missing


def require_filled(values: pd.Series, remedy: str = "Fill it in, or remove the row.") -> None:
    if (missing := blank(values)).any():
        refuse(values, missing, "is missing", remedy)


def to_number(value: Any) -> float:
    """The number that a cell holds, or NaN."""
    if isinstance(value, bool | np.bool_ | complex | np.timedelta64):
        return np.nan
    if not isinstance(value, str | numbers.Number) or "_" in str(value):
        return np.nan
    try:
        return float(value)  # type: ignore[arg-type]
    except (ValueError, OverflowError):
        return np.nan


def numeric(values: pd.Series) -> Array:
    """Finite floats, with NaN for the blanks."""
    if values.dtype.kind in "iuf":
        result = values.to_numpy(dtype=float, na_value=np.nan, copy=True)
    else:
        result = np.array([to_number(value) for value in values], dtype=float)
        if (bad := np.isnan(result) & ~blank(values)).any():
            remedy = "Give plain numbers, with no unit or other text."
            if bad[0] and bad.sum() == 1:
                remedy += " If this row holds units or a second header, remove it."
            if values.dtype.kind in "mM":
                remedy = "Give plain numbers; pairs_from_follow_up turns dates into them."
            refuse(values, bad, "is not a number", remedy)
    if (bad := np.isinf(result)).any():
        refuse(values, bad, "is infinite", "Correct it; an event that never came is censored.")
    return result


def durations(values: pd.Series) -> Array:
    result = numeric(values)
    if (bad := result < 0).any():
        refuse(values, bad, "is negative", "Times are durations: correct the row or remove it.")
    return result


def label(value: Any) -> str:
    """One spelling for a category, so that 2, 2.0 and ' 2' are the same level."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return str(value).strip()


def categories(values: pd.Series) -> pd.Categorical:
    """Text labels, in the column's own order if it is categorical and else sorted."""
    require_filled(values)
    if isinstance(values.dtype, pd.CategoricalDtype):
        levels = list(values.cat.remove_unused_categories().cat.categories)
    elif values.dtype.kind in "iuf":
        levels = sorted(values.unique())
    else:
        levels = sorted(values.unique(), key=label)
    return pd.Categorical(list(map(label, values)), list(dict.fromkeys(map(label, levels))))


def event_column(table: pd.DataFrame, name: str | None, event_value: Any) -> pd.Series | None:
    """The named column, else "event" if there is one, else None: every event was seen."""
    if name is not None or event_value is not None or has_column(table, "event"):
        return column(table, name or "event")
    if likely := [label for label in table.columns if folded(label) in _EVENT_NAMES]:
        warn(
            [
                f"Every event is taken as seen, but column {shown(likely[0])} may mark censoring. "
                "If it does, name it with event= (--event); if not, rename it."
            ]
        )
    return None


def events(values: pd.Series, event_value: Any = None) -> Array:
    """True where the event was seen. A coding that could mean either is never guessed."""
    require_filled(values, "Say whether the event was seen (1) or censored (0).")
    codes, distinct = pd.factorize(values)
    words = [_event_word(value) for value in distinct]
    listed = ", ".join(shown(value) for value in list(distinct)[:8])
    if event_value is not None:
        wanted = _event_word(event_value)
        if wanted not in words:
            raise InputError(
                f"event_value={shown(event_value)} is not in column {shown(values.name)}, "
                f"which holds {listed}."
            )
        others = pd.Series([words[code] for code in codes]).loc[lambda word: word != wanted]
        if others.nunique() > 1:
            rarest = np.array(words)[codes] == others.value_counts().index[-1]
            remedy = f"The column holds {listed}; recode it to one event and one censored value."
            refuse(values, rarest, "is a third value", remedy)
        return (np.array(words) == wanted)[codes]
    if (bad := ~np.isin(words, ["True", "False"])[codes]).any():
        refuse(
            values,
            bad,
            "is not 0/1, true/false or yes/no",
            f"The column holds {listed}. Which value means that the event was seen? "
            "Pass it as event_value= (--event-value on the command line).",
        )
    return (np.array(words) == "True")[codes]


def _event_word(value: Any) -> str:
    number = to_number(value)
    word = label(value if np.isnan(number) else number).casefold()
    return str(_EVENT_WORDS.get(word, word))
