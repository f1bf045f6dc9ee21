"""The time after the intervention up to which restricted means count."""

import math
from typing import NamedTuple, Self

import numpy as np

from .._data.rows import Rows
from .._display import number
from .._errors import InputError
from .._warning_kinds import Kind
from .._warnings import WarningRecord

_STILL_FOLLOWED = 0.1  # the share of the units that outlast the default horizon
SLIVER = 0.5  # of the default horizon; a shorter one leaves out much of the follow-up
_ROUNDING = 1e-6  # relative, of the times


class UnusableHorizon(InputError):
    """Another one would have given an estimate."""

    @classmethod
    def because(cls, horizon: float, reason: str) -> Self:
        return cls(
            f"There is no model-free restricted mean up to a horizon of {horizon:g}: {reason}."
        )

    @property
    def warning(self) -> WarningRecord:
        """The refusal as a warning, for a result that stands without the restricted means."""
        return WarningRecord(Kind.UNUSABLE_HORIZON, str(self))


class Horizon(NamedTuple):
    time: float
    is_default: bool  # so that it may be shortened

    def within(self, reach: float, why_no_longer: str) -> float:
        """If the data speak only up to `reach`."""
        if self.time <= reach * (1 + _ROUNDING):
            return self.time
        if not self.is_default:
            advice = f"Give a horizon of at most {number(_rounded_down(reach))}"
            raise UnusableHorizon.because(self.time, f"{why_no_longer}. {advice}")
        return _rounded_down(reach)


def default_horizon(rows: Rows) -> float:
    rows = rows.typical
    times = rows.r[rows.interrupted]
    return _rounded_down(np.quantile(times, 1 - _STILL_FOLLOWED) or times.max() or rows.s.max())


def _rounded_down(time: float) -> float:
    """To two digits."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")
