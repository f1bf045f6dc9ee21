"""Signs that a table of follow-up lists the same unit more than once."""

import re
from collections.abc import Collection, Hashable

import pandas as pd

from .._errors import shown
from .._warning_kinds import Kind
from .._warnings import WarningRecord
from . import columns

_UNITS = "u?subj(ect)?|pat(ient)?|participant|person|animal"
_MEANS_IDENTIFIER = re.compile(
    rf"{_UNITS}|mrn|obs|({_UNITS}|pt?|case|record|seq)?[ _.]?(id|no|nr|num|number)"
)
_MOST_ROWS_EACH = 10  # on average; with more the column names groups, and not units


def warnings_about_repeated_units(
    table: pd.DataFrame, used: Collection[Hashable]
) -> list[WarningRecord]:
    """Warn if a column that is named like an identifier has repeated values.

    `used` names the columns that the model uses, such as the groups. They are not checked.
    """
    others = table.loc[:, [not columns.has_column(used, name) for name in table]]
    for name, values in others.items():
        if not _MEANS_IDENTIFIER.fullmatch(columns.folded(name)):
            continue
        labels = values.dropna().astype(str)
        repeated = labels.duplicated().to_numpy()
        if not repeated.any() or len(labels) > _MOST_ROWS_EACH * labels.nunique():
            continue
        text = (
            f"Column {shown(name)} repeats: "
            f"{len(labels)} rows have {labels.nunique()} values, and each row counts as a unit"
        )
        if (apart := _distinguishing_column(others[values.notna().to_numpy()], labels)) is not None:
            text += f"; column {shown(apart)} tells the rows apart"
        return [
            WarningRecord(
                Kind.REPEATED_UNITS,
                f"{text}.",
                "If the rows are different endpoints, keep one. If they are separate units, such "
                f"as two eyes, give groups={shown(name)}.",
            )
        ]
    return []


def _distinguishing_column(table: pd.DataFrame, labels: pd.Series) -> Hashable | None:
    """Return the column with the fewest values that differs within every repeated label."""
    levels = {}
    for name, values in table.items():
        text = values.astype(str)
        if (
            text.nunique() <= _MOST_ROWS_EACH
            and pd.MultiIndex.from_arrays([labels, text]).is_unique
        ):
            levels[name] = text.nunique()
    return min(levels, key=levels.__getitem__, default=None)
