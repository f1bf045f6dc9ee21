"""Units are followed from their start, under stresses that may change from segment to segment."""

from .._data.rows import Rows
from .design import Chances, Design, Residual, describe_rows
from .scheduled import FromStart


class LifeTest(FromStart):
    """A unit's whole time is its r, so that all of it runs on the clock that its stresses set."""

    name = "segments"
    why_no_test = "A life test in segments has no model-free test, as it has no one intervention."

    def describe(self, rows: Rows) -> list[str]:
        return [*describe_rows(rows, "units"), "a life test in segments"]

    def residuals(self, rows: Rows, chances: Chances) -> dict[str, Residual]:
        return {"the lifetimes": Design.residuals(self, rows, chances)["R given S"]}

    def can_compare(self, rows: Rows) -> bool:
        return True

    def doubts(self, rows: Rows) -> list[str]:
        return self.doubts_of_censoring(rows)
