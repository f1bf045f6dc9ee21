"""Every unit is followed from its start, and its intervention is planned or left to chance."""

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .from_start import FromStart
from .mantel_byar import mantel_byar
from .model_free import BlindSpot, ModelFreeTest


class Scheduled(FromStart):
    name = "scheduled"
    blind_spots = BlindSpot.CONFOUNDING | BlindSpot.CANCELLING_EFFECTS | BlindSpot.BRIEF_RESPONSE

    def model_free_test(
        self, rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return mantel_byar(rows, strata, replicates, rng)

    def doubts_of_plan(self, rows: Rows) -> list[str]:
        early = np.quantile(rows.total[rows.seen], 0.1)
        if not rows.reached.all() or np.sum(rows.precision.is_after(rows.s, early)) < 10:
            return []
        return [
            "No unit ended before its intervention, though many interventions came later than "
            "other units' events. design='scheduled' needs the units that ended first, with r "
            "empty. If they were not recorded, use design='conditional'."
        ]
