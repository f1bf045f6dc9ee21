"""What the intervention changes in a family's parameters."""

from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np

from .._laws.numerics import Array
from .._laws.windows import Windows
from .parameters import Parameter, Parameterization


@dataclass(frozen=True, kw_only=True)
class EffectStructure(Parameterization):
    """What `_prediction` needs to compare a unit's course with and without the intervention."""

    @property
    def can_cure(self) -> bool:
        """Whether a unit may never end. Then there is no drift ratio, and perhaps no mean time."""
        return False

    @property
    def speed_ratio(self) -> str:
        """Which of the `quantities` says how much faster time runs after the intervention."""
        return "drift_ratio"

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        """The `quantities` that give the drift ratio: one, one for each window, or none."""
        return ("drift_ratio",)

    @property
    def drift_after(self) -> Parameter:
        """The parameter that sets the speed after the intervention."""
        return next(x for x in self.parameters if x.ratio == self.speed_ratio)

    @property
    def ratio_power(self) -> int:
        """The power of the speed in `drift_after`: 1 for a drift, and -1 for a time."""
        return -self.drift_after.unit[1]

    @property
    def changes_drift(self) -> bool:
        return self.drift_after.name in self.coordinates

    @property
    def changes_nothing(self) -> bool:
        return not any(x.replaces and x.name in self.coordinates for x in self.parameters)

    @cached_property
    def speed_loading(self) -> Array:
        """What a faster clock after the intervention adds to the `logs`, per log of its speed."""
        return np.array([float(-x.unit[1]) if x.replaces else 0.0 for x in self.parameters])

    def log_drift_ratios(self, logs: Array) -> Array:
        return logs @ np.transpose([self.quantities[name] for name in self.drift_ratios])

    def without_intervention(self, logs: Array) -> Array:
        """Return the `logs` as they would be had the intervention changed nothing."""
        names = [parameter.name for parameter in self.parameters]
        return logs[..., [names.index(x.replaces or x.name) for x in self.parameters]]


class ResponseStructure:
    """An effect that changes with time, by running a family with a constant effect on a clock."""

    is_curve: ClassVar[bool] = False  # whether a smoothing prior ties the windows together

    @property
    def windows(self) -> Windows | None:
        """The windows, if any. Their ratios are the last `parameters`, and alike for all rows."""
        return None

    def from_steady(self, logs: Array) -> Array:
        """Return the `logs` that match those of the family with a constant effect."""
        return logs

    def to_steady(self, logs: Array) -> Array:
        """Return the nearest `logs` of the family with a constant effect."""
        return logs
