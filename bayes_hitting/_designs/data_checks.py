"""Checks for signs that the data did not arise as their design assumes."""

import numpy as np
from scipy.special import smirnov

from .._data.rows import Rows
from .._laws.numerics import EVEN_STRIDES
from .._warnings import Kind, WarningRecord

_PLANNED = 0.001  # the p-value below which s is not from a stationary process


class DataChecks:
    """The checks of a design's data. The defaults suit pairs."""

    def warnings(self, rows: Rows) -> list[WarningRecord]:
        """Return the warnings about the data."""
        if not rows.s.any():
            return [
                WarningRecord(
                    Kind.NOTHING_BEFORE,
                    "s is 0 in every row: nothing was observed before the intervention, so its "
                    "effect cannot be estimated.",
                    "Add units with a later intervention or none, or compare arms with drift=.",
                )
            ]
        return self.warnings_about_plan(rows.typical)

    def warnings_about_plan(self, rows: Rows) -> list[WarningRecord]:
        """Return warnings if the times of the interventions do not suit the design."""
        return []


class StationaryChecks(DataChecks):
    def warnings_about_plan(self, rows: Rows) -> list[WarningRecord]:
        if _pvalue_of_falling_density(rows) >= _PLANNED:
            return []
        return [
            WarningRecord(
                Kind.WRONG_DESIGN,
                "Too few values of s are short for an intervention at a random moment, which "
                "design='stationary' assumes.",
                "For a planned one give design='scheduled', or design='conditional' if only the "
                "units that survived to it were recorded.",
            )
        ]


def _pvalue_of_falling_density(rows: Rows) -> float:
    """Test that the density of s does not rise, as it cannot at a random moment.

    The values below the median, divided by it, are then no larger in law than a uniform variable.
    """
    s = np.sort(rows.s)
    grid = rows.precision.grid_of(np.append(s, rows.r[rows.event_observed]), None, rows.resolution)
    if grid is not None and s[0] < 1.5 * grid.step:  # spread each value over the step below it
        s = np.sort(np.abs(s - grid.step * (np.arange(len(s)) * EVEN_STRIDES[0] % 1)))
    half = len(s) // 2
    if not s[half] > 0:
        return 1.0
    excess = np.max(s[:half] / s[half] - np.arange(half) / half)
    return float(smirnov(half, excess))


class ScheduledChecks(DataChecks):
    def warnings_about_plan(self, rows: Rows) -> list[WarningRecord]:
        early = np.quantile(rows.total[rows.event_observed], 0.1)
        if not rows.treated.all() or np.sum(rows.precision.is_after(rows.s, early)) < 10:
            return []
        return [
            WarningRecord(
                Kind.WRONG_DESIGN,
                "No unit ended before its intervention, though many interventions came later "
                "than other units' events. design='scheduled' needs the units that ended first, "
                "with r empty.",
                "If they were not recorded, use design='conditional'.",
            )
        ]


class TrainChecks(DataChecks):
    def warnings(self, rows: Rows) -> list[WarningRecord]:
        if rows.s.any():
            return []
        return [
            WarningRecord(
                Kind.NOTHING_BEFORE,
                "No event came before an onset, so there is no baseline and no drift ratio.",
                "Check onset=. If the trains were recorded and silent, the shift test and the "
                "observed rate's latency hold.",
            )
        ]


class SegmentChecks(DataChecks):
    def warnings(self, rows: Rows) -> list[WarningRecord]:
        return []
