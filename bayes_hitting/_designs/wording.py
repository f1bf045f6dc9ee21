"""The wording that results use for each kind of study."""

from dataclasses import dataclass

import numpy as np

from .._data.rows import Rows
from .._display import Words, number
from .._errors import counted
from .._laws.virtual_age import Maintenance
from .._spike_trains.trials import Trials


def _describe_rows(rows: Rows, noun: str = "rows") -> list[str]:
    size = f"{rows.n} {noun}"
    if rows.weight is not None:
        size = f"{rows.units} units in {rows.n} rows"
    counts = [size, f"{rows.counts @ ~rows.event_observed} censored"]
    if not rows.treated.all():
        counts.append(f"{rows.counts @ ~rows.treated} with no intervention")
    if rows.is_interval.any():
        counts.append(f"{rows.counts @ rows.is_interval} ended in an interval")
    parts = [", ".join(counts)]
    if rows.resolution:
        parts.append(f"rounded to {rows.resolution:g}")
    return parts


class Wording:
    """The sentences that describe a design's data. The defaults suit pairs."""

    words = Words()
    constructor = "Model"  # the call that makes a model of such data
    shows_cause = False  # true if the timing of the intervention cannot depend on the unit's state

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        """Return the parts of a model's first line. `process` holds those about the family."""
        return [*_describe_rows(rows), f"{design} design", *process]

    def describe_size(self, rows: Rows) -> str:
        events = counted(int(rows.counts @ rows.event_observed), "event")
        return f"{rows.units:,} {self.words.units}, {events}"

    def describe_row(self, rows: Rows, position: int) -> str:
        if not rows.treated[position]:
            return f"s = {rows.s[position]:g} and no intervention"
        return f"s = {rows.s[position]:g} and r = {rows.r[position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        """Return a sentence on the range of times that the data cover."""
        rows = rows.typical
        s = rows.s[rows.treated]
        r = rows.r[rows.treated]
        return (
            f"The data cover interventions at s from {number(s.min(), 3)} to {number(s.max(), 3)}, "
            f"and up to {number(r.max(), 3)} after them (median r {number(np.median(r), 3)})."
        )

    def describe_correlation(self, correlation: float) -> str:
        return f"Successive intervals are correlated ({correlation:.2f}, between their residuals)."

    def advice_on_misfit(self, remedies: list[str]) -> str:
        """Return what to do if the model does not fit. `remedies` name the richer models."""
        return (
            f"The effect may be spurious. Try {', or '.join(remedies) or 'covariates or groups'}; "
            "and rely on the model-free test where there is one."
        )


class StationaryWording(Wording):
    words = Words(lifetimes="intervals", units="intervals")
    shows_cause = True


class ScheduledWording(Wording):
    def describe_size(self, rows: Rows) -> str:
        treated = rows[rows.treated]
        untreated = rows[~rows.treated]
        events = [counted(int(x.counts @ x.event_observed), "event") for x in (treated, untreated)]
        return (
            f"{counted(int(treated.counts.sum()), 'unit')} with the intervention ({events[0]}) and "
            f"{untreated.counts.sum():,} without it ({events[1]})"
        )


@dataclass(frozen=True, eq=False)
class TrainWording(Wording):
    trials: Trials

    words = Words(onset="onset", lifetimes="intervals", units="intervals")
    constructor = "Model.from_events"
    shows_cause = True

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        start, end = self.trials.span
        return [f"{self.describe_size(rows)}, from {start:g} to {end:g} around the onset", *process]

    def describe_size(self, rows: Rows) -> str:
        return f"{counted(rows.n, 'event')} in {counted(len(self.trials.windows), 'trial')}"

    def describe_coverage(self, rows: Rows) -> str:
        return f"The data cover the time from the onset to {self.trials.span[1]:g}."

    def advice_on_misfit(self, remedies: list[str]) -> str:
        alternatives = "".join(f", or try {remedy}" for remedy in remedies)
        return (
            "The intervals are not independent draws from the fitted distribution, as in a bursty "
            "train or one whose rate differs between trials. The drift ratio may then understate a "
            "change in rate, and its intervals are too narrow. Rely on the shift test and "
            f"model_free_effect(){alternatives}."
        )


class SegmentWording(Wording):
    words = Words(cause="the covariates")
    constructor = "Model.from_segments"

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        followed = "followed in segments"
        if rows.entry_time is not None:
            followed += f", {rows.counts @ (rows.entry_time > 0)} with delayed entry"
        return [*_describe_rows(rows, "units"), followed, *process]

    def describe_row(self, rows: Rows, position: int) -> str:
        return f"a time of {rows.bounds[1][position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        return "The intervals of the coefficients show which effects are compatible with the data."

    def advice_on_misfit(self, remedies: list[str]) -> str:
        listed = ", or ".join(["another distribution=", *remedies, "another formula"])
        return f"Its tests and estimates are unreliable. Try {listed}."


@dataclass(frozen=True, eq=False)
class MaintenanceWording(SegmentWording):
    maintenance: Maintenance

    words = Words(cause="the maintenance", units="segments")

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        return [f"{self.describe_size(rows)}, in {rows.units:,} segments", *process]

    def describe_size(self, rows: Rows) -> str:
        record = self.maintenance
        parts = [
            counted(int(rows.counts @ record.is_last[rows.history]), "unit"),
            counted(int(rows.counts @ rows.event_observed), "failure"),
        ]
        if record.services:
            count = int(rows.counts @ record.is_serviced[rows.history])
            parts.append(counted(count, "planned action"))
        return ", ".join(parts)

    def describe_row(self, rows: Rows, position: int) -> str:
        record = self.maintenance
        return f"a segment from {record.start[position]:g} to {record.stop[position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        return "The intervals show which effects are compatible with the data."

    def describe_correlation(self, correlation: float) -> str:
        if correlation < 0:
            return "A unit's failures come more regularly than the model allows."
        return (
            "A unit that has failed more often than expected goes on doing so: the units differ "
            "in ways that the formula does not describe."
        )
