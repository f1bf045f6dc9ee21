"""Cox's model of segments."""

from dataclasses import replace

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.arms import Horizon
from .._nonparametric.cox import Cox, Episodes, cox_test, hazard_ratios, name_of_hazard_ratio
from .._nonparametric.mantel_byar import require_order_of_events
from .._nonparametric.results import (
    BlindSpot,
    Estimators,
    ModelFreeEffect,
    ModelFreeTest,
    NoTest,
    without_estimate,
)
from .segments import Segments


class SegmentEstimators(Estimators):
    blind_spots = BlindSpot.COMMON_CHANGE
    is_adjusted = True

    def __init__(self, segments: Segments) -> None:
        self.segments = segments

    def can_compare(self, rows: Rows) -> bool:
        return True

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Return Cox's score test of the terms in `adjustment.tested`, or of all if it is empty."""
        if not adjustment.names:
            raise NoTest("give from_segments a formula, as drift=.")
        require_order_of_events(rows)
        tested = adjustment.tested or adjustment.names
        method = replace(adjustment, tested=tested).describe("score test of Cox's model")
        test = cox_test(self._cox(rows, adjustment), adjustment.names, tested, method)
        return replace(test, _hypothesis=f"the hazard does not depend on {', '.join(tested)}")

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        if not horizon.is_default:
            raise InputError(
                "horizon= counts from the intervention, and segments have no single intervention. "
                "Leave it out, or enter the data as scheduled pairs."
            )
        with without_estimate():
            test = self.test(rows, adjustment, replicates=0, rng=rng)
        names = [name_of_hazard_ratio(name) for name in adjustment.names]
        table, pvalues = hazard_ratios(self._cox(rows, adjustment), names, level)
        return ModelFreeEffect(table, "Cox's model", None, test.warnings, pvalues)

    def _cox(self, rows: Rows, adjustment: Adjustment) -> Cox:
        """Return the model of an episode for each unit in each window that it was at risk in."""
        histories = self.segments.histories
        first, last = histories.passage(rows.history, rows.r_start, rows.r).windows
        sizes = last - first + 1
        unit = np.repeat(np.arange(rows.n), sizes)
        windows = first[unit] + np.arange(len(unit)) - (np.cumsum(sizes) - sizes)[unit]
        is_last = windows == last[unit]
        start = histories.starts[windows]
        if rows.entry_time is not None:
            start = np.maximum(start, rows.entry_time[unit])
        stop = np.where(is_last, rows.r[unit], np.append(histories.starts[1:], 0.0)[windows])
        ranks = np.unique(rows.precision.tied(np.append(start, stop)), return_inverse=True)[1]
        start_rank, stop_rank = np.split(ranks, 2)
        # An event that was rounded to its unit's start came just after that.
        start_rank = np.where(
            (start == 0) | (is_last & (start_rank == stop_rank)), start_rank - 1, start_rank
        )
        has_event = is_last & rows.event_observed[unit]
        strata = np.zeros_like(unit)
        episodes = Episodes(start_rank, stop_rank, has_event, rows.counts[unit], strata)
        return Cox(episodes, adjustment.matrix[self.segments.segment[windows]])
