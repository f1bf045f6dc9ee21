"""Each row's rate over time, which a screen keeps with its table for the heat map."""

import json
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from .._errors import InputError
from .trials import Trials

_BINS = 50  # after the onset
_BINS_BEFORE = 20
# In `attrs` they are one string, as pandas copies and compares `attrs`, and saves them as JSON.
_KEY = "rates"


class RateCurve(NamedTuple):
    edges: list[float]  # the first and the last; the bins between them are equal
    rates: list[float]

    @classmethod
    def of(cls, trials: Trials) -> "RateCurve":
        edges = trials.span[1] / _BINS * np.arange(-_BINS_BEFORE, _BINS + 1)
        # A sliver of a bin would hold a few spikes, and look like a high rate.
        is_whole = edges[:-1] >= trials.precision.earliest(trials.span[0])
        rates = np.where(is_whole, trials.rate(edges[:-1], edges[1:]), np.nan)
        return cls([edges[0], edges[-1]], [float(f"{rate:.3g}") for rate in rates.tolist()])


def keep_curves(table: pd.DataFrame, curves: Iterable[RateCurve | None]) -> None:
    table.attrs[_KEY] = json.dumps(dict(zip(map(_name, table.index), curves, strict=True)))


def curves_of(table: pd.DataFrame) -> list[RateCurve | None]:
    """Return a curve for each row of a screen's table, or of a selection of its rows."""
    try:
        kept = json.loads(table.attrs[_KEY])
        return [kept[_name(key)] and RateCurve(*kept[_name(key)]) for key in table.index]
    except KeyError:
        raise InputError(
            "The heat map needs the rates that bh.screen() keeps with its table. Give that table, "
            "or some of its rows with the same index. A CSV file does not hold the rates."
        ) from None


def _name(key: Hashable) -> str:
    return json.dumps([str(part) for part in (key if isinstance(key, tuple) else [key])])
