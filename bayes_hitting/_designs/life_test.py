"""Units are followed from their start, under stresses that may change from segment to segment."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._laws.numerics import Array
from .design import NO_TEST_ADVICE, Chances, Design, Finding, Residual, describe_rows
from .scheduled import Scheduled


class LifeTest(Scheduled):
    """A unit's whole time is its r, so that all of it runs on the clock that its stresses set."""

    name = "segments"

    def describe(self, rows: Rows) -> list[str]:
        return [*describe_rows(rows, "units"), "a life test in segments"]

    def simulate_like(
        self, rows: Rows, draw: Callable[[Array], Array], count: int, rng: np.random.Generator
    ) -> Rows:
        simulated = super().simulate_like(rows, draw, count, rng)
        return replace(simulated, path=rows.repeated(count).path)

    def residuals(self, rows: Rows, chances: Chances) -> dict[str, Residual]:
        return {"the lifetimes": Design.residuals(self, rows, chances)["R given S"]}

    def can_compare(self, rows: Rows) -> bool:
        return True

    def model_free_test(
        self, rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
    ) -> Finding:
        raise InputError(
            "A life test in segments has no model-free test, as it has no one intervention."
            + NO_TEST_ADVICE
        )

    def doubts(self, rows: Rows) -> list[str]:
        return self.doubts_of_censoring(rows)

    def doubts_of_plan(self, rows: Rows) -> list[str]:
        return []
