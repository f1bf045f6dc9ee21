"""The time after the intervention up to which restricted means count."""

import math
from typing import NamedTuple, Self

import numpy as np

from .._data.rows import Rows
from .._display import number
from .._errors import InputError
from .._warning_kinds import Kind
from .._warnings import WarningRecord

_STILL_FOLLOWED = 0.1  # the proportion of the units still followed at the default horizon
SHORT_HORIZON_FRACTION = (
    0.5  # a horizon below this fraction of the default leaves out much of the follow-up
)
_ROUNDING = 1e-6  # the relative error of the times


class UnusableHorizon(InputError):
    """The given horizon allows no estimate, but another would."""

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
    is_default: bool  # only a default horizon may be shortened

    def within(self, follow_up: float, reason: str) -> float:
        """Return the horizon. Beyond `follow_up`, shorten a default one and refuse any other."""
        if self.time <= follow_up * (1 + _ROUNDING):
            return self.time
        if not self.is_default:
            advice = f"Give a horizon of at most {number(_rounded_down(follow_up))}"
            raise UnusableHorizon.because(self.time, f"{reason}. {advice}")
        return _rounded_down(follow_up)


def default_horizon(rows: Rows) -> float:
    rows = rows.typical
    times = rows.r[rows.interrupted]
    return _rounded_down(np.quantile(times, 1 - _STILL_FOLLOWED) or times.max() or rows.s.max())


def _rounded_down(time: float) -> float:
    """Round down to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(time)) - 1)
    return float(f"{math.floor(time / unit + 1e-9) * unit:.2g}")
