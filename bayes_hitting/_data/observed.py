"""A user's data once they have been read and checked."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import pandas as pd

from .._errors import InputError, shown
from .._warnings import WarningRecord
from . import columns
from .rows import Rows

# Gives the columns of a table that the formulas and the groups name.
CovariatesIn: TypeAlias = Callable[[pd.DataFrame], list[Hashable]]


class Observed(NamedTuple):
    table: pd.DataFrame  # with the covariates
    places: pd.Index  # of its rows in the user's table; see `columns.places`
    rows: Rows
    warnings: list[WarningRecord]
    time_unit: str | None = None


def refuse_outcomes(used: Iterable[Hashable], outcomes: Sequence[str | None]) -> None:
    """Refuse a covariate that is also an outcome, since covariates must be known beforehand."""
    for name in used:
        if columns.has_column(filter(None, outcomes), name):
            raise InputError(
                f"Column {shown(name)} is an outcome of the model, so it cannot be a covariate. "
                "Take it out of the formulas and groups."
            )
