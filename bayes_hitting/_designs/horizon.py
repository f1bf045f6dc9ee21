"""The time after the intervention up to which restricted means count."""

import math
from typing import NamedTuple

import numpy as np

from .._data.rows import Rows
from .._display import number
from .._errors import InputError
from .model_free import NO_ESTIMATE

_STILL_FOLLOWED = 0.1  # the share of the units that outlast the default horizon
_ROUNDING = 1e-6  # relative, of the times


class UnusableHorizon(InputError):
    """Another one would have given an estimate."""


class Horizon(NamedTuple):
    time: float
    is_default: bool  # so that it may be shortened

    def within(self, reach: float, why_no_longer: str) -> float:
        """If the data speak only up to `reach`."""
        if self.time <= reach * (1 + _ROUNDING):
            return self.time
        if not self.is_default:
            raise UnusableHorizon(
                f"{NO_ESTIMATE} up to a horizon of {self.time:g}: {why_no_longer}. Give a horizon "
                f"of at most {number(_rounded_down(reach))}."
            )
        return _rounded_down(reach)


def default_horizon(rows: Rows) -> float:
    rows = rows.typical
    times = rows.r[rows.interrupted]
    return _rounded_down(np.quantile(times, 1 - _STILL_FOLLOWED) or times.max() or rows.s.max())


def _rounded_down(time: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")
