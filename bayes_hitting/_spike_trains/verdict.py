"""The verdict on whole trains, where the observed rate describes the response."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .._display import short_unit
from .._intervals import SIGNIFICANCE_LEVEL
from .._io.report import Plot
from .._verdict.account import SummaryTable
from .._verdict.evidence import Candidate
from .._verdict.intervention import Intervals, InterventionEvidence
from .._verdict.intervention_account import InterventionAccount
from .._warnings import WarningRecord

BASELINE = "baseline_rate"


class TrainEvidence(InterventionEvidence):
    refused: ClassVar[Mapping[str, str]] = {
        **InterventionEvidence.refused,
        "term": "To test a covariate of this model, use model_free_test(term=...).",
    }
    features = ("latency", "peak_time", "peak", "half_width", "duration")

    @property
    def has_too_few_units(self) -> bool:
        return False

    def add_rivals(self, rng: np.random.Generator) -> None:
        """Add none, as the intervals before the onset show the distribution's shape."""

    def times_gained(self, candidate: Candidate) -> Intervals:
        return {}  # the time to the next event is of little interest

    def model_free_intervals(self) -> Intervals:
        intervals = super().model_free_intervals()
        # The observed rate has a response only if the deciding test sees one.
        if self.model_free_test is None or self.model_free_test.pvalue > SIGNIFICANCE_LEVEL:
            return {name: x for name, x in intervals.items() if name not in self.features}
        return intervals

    def intervals_of(self, candidate: Candidate) -> Intervals:
        intervals = super().intervals_of(candidate)
        if self.spec.layout.columns.size:
            intervals.pop("peak", None)  # which is then that of one kind of trial
        return intervals


class TrainAccount(InterventionAccount):
    evidence_class = TrainEvidence

    def table(self) -> SummaryTable:
        header, cells, labels = super().table()
        if self.found.model_is_reliable:
            return SummaryTable(header, cells, labels)
        # The observed rate stands in for the model.
        estimates = self.found.estimates
        observed = {name: row[:1] for name, row in cells.items() if estimates[name].model_free}
        return SummaryTable(header[:1], observed, labels)

    def labels(self) -> dict[str, str]:
        labels = super().labels() | {"peak": "Peak, over the baseline"}
        if unit := short_unit(self.found.spec.time_unit):
            singular = unit.removesuffix("s") if len(unit) > 2 else unit
            labels[BASELINE] = f"Baseline rate per {singular}"
        return labels

    def table_bounds_effect(self) -> bool:
        return bool(self.table().cells.keys() - {BASELINE})

    def warnings(self) -> list[WarningRecord]:
        if self.found.model_is_reliable:
            return super().warnings()
        return self.warnings_with_no_model()

    def plots_of_response(self, verdict: object) -> dict[str, Plot]:
        return {"The response, with its phases shaded.": Plot("response", verdict)}
