"""The wording that results use for a design's data."""

import numpy as np

from .._data.rows import Rows
from .._display import Words, number
from .._errors import counted
from .._warnings import Kind, WarningRecord


def describe_rows(rows: Rows, noun: str = "rows") -> list[str]:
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
    nothing_before = WarningRecord(
        Kind.NOTHING_BEFORE,
        "s is 0 in every row: nothing was observed before the intervention, so its effect cannot "
        "be estimated.",
        "Add units with a later intervention or none, or compare arms with drift=.",
    )

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        """Return the parts of a model's first line. `process` holds those about the family."""
        return [*describe_rows(rows), f"{design} design", *process]

    def describe_size(self, rows: Rows) -> str:
        events = counted(rows.events, "event")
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

    def describe_size(self, rows: Rows) -> str:
        # A bare table gets this design unasked, and a claim of cause rests on it.
        return f"{super().describe_size(rows)}, in the stationary design"


class ScheduledWording(Wording):
    def describe_size(self, rows: Rows) -> str:
        treated = rows[rows.treated]
        untreated = rows[~rows.treated]
        events = [counted(x.events, "event") for x in (treated, untreated)]
        return (
            f"{counted(int(treated.counts.sum()), 'unit')} with the intervention ({events[0]}) and "
            f"{untreated.counts.sum():,} without it ({events[1]})"
        )
