"""The groups over which a model pools: one column, or the combinations of several."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from .._data import columns
from .._errors import InputError, shown, suggest

# The draws of so many groups' effects take about a gigabyte, with their copies.
MOST_GROUPS = 2000
_JOINER = ", "


def group_columns(table: pd.DataFrame, groups: Any) -> list[Hashable]:
    if groups is None:
        return []
    is_several = isinstance(groups, list | tuple) and not columns.has_column(table, groups)
    if is_several and not groups:
        raise InputError("groups= names no column. Leave it out instead.")
    return list(groups) if is_several else [groups]


def build_groups(table: pd.DataFrame, names: Sequence[Hashable], units: int) -> pd.Series:
    """Return each row's group as a categorical."""
    parts = [columns.column(table, name) for name in names]
    factors = [columns.categories(part) for part in parts]
    if len(parts) == 1:
        name = parts[0].name
    else:
        name = _JOINER.join(str(part.name) for part in parts)
    codes, combinations = pd.MultiIndex.from_arrays([x.codes for x in factors]).factorize(sort=True)
    _check_count(name, len(combinations), units)
    labels = (x.categories[combinations.get_level_values(i)] for i, x in enumerate(factors))
    levels = [_joined(each) for each in zip(*labels, strict=True)]
    for part, factor in zip(parts, factors, strict=True):
        columns.refuse_doubtful_levels(part.name, list(factor.categories))
    return pd.Series(pd.Categorical.from_codes(codes, pd.Index(levels)), name=name)


def label_of_group(groups: pd.Series, group: Any) -> str:
    levels = list(groups.cat.categories)
    label = columns.level_of(group, levels)
    if label not in levels and isinstance(group, list | tuple):
        return _joined([columns.label(part) for part in group])
    return label


def position_of_group(groups: pd.Series, group: Any) -> int:
    levels = list(groups.cat.categories)
    label = label_of_group(groups, group)
    if label not in levels:
        raise InputError(
            f"The fit has not seen group {shown(group)}; for such a group pass new_group=True. "
            + suggest(label, levels)
        )
    return levels.index(label)


def _joined(labels: Sequence[str]) -> str:
    """Join labels into one, with quotes to keep ('a, b', 'c') apart from ('a', 'b, c')."""
    if len(labels) == 1:
        return labels[0]
    return _JOINER.join(repr(label) if _JOINER in label else label for label in labels)


def _check_count(name: Hashable, groups: int, rows: int) -> None:
    if groups < 2:
        raise InputError(f"Column {shown(name)} holds one group only. Leave groups= out.")
    if groups == rows:
        raise InputError(
            f"Column {shown(name)} gives every row a group of its own, so differences between "
            "groups cannot be separated from noise. Group by something that rows share, or "
            "leave groups= out."
        )
    if groups > MOST_GROUPS:
        raise InputError(
            f"Column {shown(name)} holds {groups:,} groups, and the limit is {MOST_GROUPS:,}. "
            "Merge some, or fit a part of the data."
        )


def columns_behind(groups: pd.Series, table: pd.DataFrame) -> list[str]:
    """Return the names of the columns that the groups were made from, if this table has them."""
    name = str(groups.name)
    for names in ([name], name.split(_JOINER)):
        if all(columns.has_column(table, each) for each in names):
            return names
    return []
