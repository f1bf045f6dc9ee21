"""Checks for signs that the data did not arise as their design assumes."""

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._warning_kinds import Kind
from .._warnings import WarningRecord


class DataChecks:
    """The checks of a design's data. The defaults suit pairs."""

    def _follow_up(self, rows: Rows) -> Array:
        return rows.r

    def warnings(self, rows: Rows) -> list[WarningRecord]:
        """Return the warnings of all the checks."""
        if not rows.s.any():
            return [
                WarningRecord(
                    Kind.NOTHING_BEFORE,
                    "s is 0 in every row: nothing was observed before the intervention, so its "
                    "effect cannot be estimated.",
                    "Add units with a later intervention or none, or compare arms with drift=.",
                )
            ]
        return self.warnings_about_plan(rows.typical) + self._warnings_about_censoring(rows)

    def warnings_about_plan(self, rows: Rows) -> list[WarningRecord]:
        """Return warnings if the times of the interventions do not suit the design."""
        return []

    def _warnings_about_censoring(self, rows: Rows) -> list[WarningRecord]:
        if rows.is_interval.any() or not rows.event_observed.all():
            return []
        followed = self._follow_up(rows.typical)
        ties = np.unique(rows.precision.tied(followed), return_counts=True)[1]
        if ties[-1] < max(4, 2 * ties[:-1].max(initial=0)):
            return []
        return [
            WarningRecord(
                Kind.UNMARKED_CENSORING,
                f"{ties[-1]} events share the longest time, {followed.max():g}, which looks like "
                "the end of follow-up.",
                "If they are censored, mark them with 0 in an event column.",
            )
        ]


class StationaryChecks(DataChecks):
    def warnings_about_plan(self, rows: Rows) -> list[WarningRecord]:
        values, counts = np.unique(rows.precision.tied(rows.s), return_counts=True)
        is_constant = len(values) == 1
        if rows.s.min() < rows.resolution:  # so coarse a step leaves few values of any s
            return []
        if is_constant or (len(values) <= 4 and counts.min() >= 5):
            return [
                WarningRecord(
                    Kind.WRONG_DESIGN,
                    f"s {'is constant' if is_constant else 'takes few values'}, but "
                    "design='stationary' assumes an intervention at a random moment.",
                    "For a planned one use design='scheduled', or 'conditional' if only the "
                    "units that survived to it were recorded.",
                )
            ]
        if rows.n >= 20 and rows.s.std() < 0.25 * rows.s.mean():
            return [
                WarningRecord(
                    Kind.WRONG_DESIGN,
                    "s varies less than design='stationary' allows (its CV is never below 0.58).",
                    "If the intervention was planned, use design='scheduled' or 'conditional'.",
                )
            ]
        return []


class ScheduledChecks(DataChecks):
    def _follow_up(self, rows: Rows) -> Array:
        return rows.total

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
        return self._warnings_about_censoring(rows)


class MaintenanceChecks(DataChecks):
    def warnings(self, rows: Rows) -> list[WarningRecord]:
        return []
