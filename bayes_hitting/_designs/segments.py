"""Units are followed from their start, under stresses that may change from segment to segment."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from .._data.rows import Rows
from .._data.segments.segments import Segments
from .._errors import InputError
from .._laws.clock import CovariateHistories
from .._laws.clock_law import ClockLaw, LawOfSurvivors
from .._laws.joint import JointLaw, Law
from .._laws.numerics import Array
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.horizon import Horizon
from .._nonparametric.results import BlindSpot, ModelFreeEffect, ModelFreeTest, without_estimate
from .._nonparametric.segments import hazard_ratios_of_segments, score_test
from .._words import Words
from .design import Call, Design, SavedArrays, describe_rows
from .from_start import FromStart
from .residuals import Probabilities, Residual, residual_of_r


def _no_meaning(call: str, instead: str) -> str:
    return (
        f"{call} has no meaning for segments, which have covariates in place of one intervention. "
        f"Use {instead}."
    )


class LifeTest(FromStart):
    """A unit's whole time is its r, so that all of it runs on the clock that its stresses set.

    The units may as well be patients, and the stresses any covariates that change with time.
    """

    name = "segments"
    has_intervention = False
    variances = ("proportional",)  # a stress changes the speed of time
    words = Words(cause="the covariates")
    why_no_cure = (
        "with segments: their covariates change only the speed of time, which cures no unit. For a "
        "treatment that may cure, enter the data as scheduled pairs."
    )
    constructor = "Model.from_segments"
    blind_spots = BlindSpot.COMMON_CHANGE
    is_adjusted = True
    refusals: ClassVar[Mapping[Call, str]] = {
        "effect()": _no_meaning("effect()", "life(at=...), which gives the acceleration factors"),
        "predict()": _no_meaning("predict()", "life(at=...)"),
        "response()": _no_meaning("A response", "life(at=...)"),
        "law()": _no_meaning("law(), the distribution of (S, R),", "life(at=...)"),
        "plots.joint": _no_meaning("plots.joint", "plots.survival"),
        "plots.effect": _no_meaning("plots.effect", "plots.life"),
    }
    covariate_dimension = "segment"

    def __init__(self, segments: Segments) -> None:
        self.segments = segments

    @property
    def histories(self) -> CovariateHistories:
        return self.segments.histories

    def covariates_by_window(self, matrix: Array) -> Array:
        return matrix[self.segments.segment]

    def rows_by_covariates(self, rows: Rows) -> Rows:
        return rows[self.segments.unit]

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        return matrix  # the rows find theirs through their paths

    def on_own_clocks(self, law: Law, rows: Rows, speeds: Array) -> Law:
        assert isinstance(law, JointLaw)
        clock = self.histories.clock(speeds, rows.history)
        if rows.entry_time is None:
            return ClockLaw(law, clock)
        return LawOfSurvivors(law, clock, rows.entry_time)

    def traits(self, rows: Rows, covariates: list[Array]) -> list[Array]:
        assert rows.history is not None
        return [rows.history]

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return score_test(rows, self.segments, adjustment)

    def model_free_effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        with without_estimate():
            test = score_test(rows, self.segments, adjustment)
        table, pvalues = hazard_ratios_of_segments(rows, self.segments, adjustment, level)
        return ModelFreeEffect(table, "Cox's model", None, test.warnings, pvalues)

    def can_compare(self, rows: Rows) -> bool:
        return True

    def residuals(self, rows: Rows, chances: Probabilities) -> dict[str, Residual]:
        return {"the lifetimes": residual_of_r(rows, chances, column="lifetime")}

    def advice_on_misfit(self, remedies: list[str]) -> str:
        listed = ", or ".join(
            ["another distribution= (--distribution)", *remedies, "another formula"]
        )
        return f"Its tests and estimates are unreliable. Try {listed}."

    def require_null(self, null: str) -> None:
        if null != "no_effect":
            instead = "term=, or leave both out to test all the terms"
            raise InputError(_no_meaning(f"null={null!r}", instead))

    def describe(self, rows: Rows, process: list[str]) -> list[str]:
        followed = "followed in segments"
        if rows.entry_time is not None:
            followed += f", {rows.counts @ (rows.entry_time > 0)} with delayed entry"
        return [*describe_rows(rows, "units"), followed, *process]

    def describe_row(self, rows: Rows, position: int) -> str:
        return f"a time of {rows.limits[1][position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        return "The intervals of the coefficients show which effects are compatible with the data."

    def saved_arrays(self) -> SavedArrays:
        # The format calls a window a stretch.
        return {
            "stretch_start": (("stretch",), self.histories.starts),
            "stretch_path": (("stretch",), self.histories.history),
            "stretch_segment": (("stretch",), self.segments.segment),
            "segment_row": (("segment",), self.segments.unit),
        }

    @classmethod
    def restored(cls, rows: Rows, saved: Mapping[str, Array]) -> tuple["LifeTest", Rows]:
        histories = CovariateHistories(
            saved["stretch_start"], saved["stretch_path"], rows.precision
        )
        return cls(Segments(histories, saved["stretch_segment"], saved["segment_row"])), rows

    def warnings(self, rows: Rows) -> list[str]:
        return self.warnings_about_censoring(rows)


def segments_of(design: Design) -> Segments:
    """For what only a life test has. Any other design refuses, with its reason."""
    design.require("life()")
    assert isinstance(design, LifeTest)
    return design.segments
