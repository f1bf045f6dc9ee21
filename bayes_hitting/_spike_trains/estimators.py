"""The shift test, the test of conditions and the observed rate, as `Model` gives them."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._display import number, rate_ratio_in_words
from .._errors import InputError, counted, shown
from .._intervals import INTERVAL_COLUMNS, SIGNIFICANCE_LEVEL
from .._laws.numerics import Array
from .._nonparametric.adjustment import Adjustment, distinct
from .._nonparametric.arms import Horizon
from .._nonparametric.results import Estimators, ModelFreeEffect, ModelFreeTest, monte_carlo_pvalue
from .._warnings import WarningRecord
from .conditions import ConditionScores
from .observed_rate import ObservedRate, table_of_phases
from .shift_test import MonteCarloTest, ShiftScores
from .trials import Trials

NO_LABEL = -1
_REPLICATES = 999
_MOST_SHIFTS = 10_000_000  # replicates times trials


def _as_test(
    judged: MonteCarloTest, method: str, detail: str, warnings: list[WarningRecord]
) -> ModelFreeTest:
    statistics = judged.statistics
    return ModelFreeTest(
        float(statistics[0]),
        judged.pvalue,
        method,
        len(statistics) - 1,
        warnings=warnings,
        _least_pvalue=monte_carlo_pvalue(statistics, statistics.max()),
        _detail=detail,
    )


@dataclass(frozen=True, eq=False)
class TrainEstimators(Estimators):
    trials: Trials
    # A code for each trial's value in the formulas' columns, and then in those of the groups. A
    # trial with no event has no row, so the rows cannot tell its labels.
    labels: Array | None

    def can_compare(self, rows: Rows) -> bool:
        return True  # silence before the onset is an observation too

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        trials = self.trials
        replicates = min(replicates, max(_MOST_SHIFTS // len(trials.windows), 199))
        scores = ShiftScores(trials)
        judged = scores.monte_carlo_test(replicates, rng)
        start, end = scores.period_of(judged.kind)
        end = min(end, trials.span[1])
        # A bin includes the grid point at its start, but a rate includes the one at its end.
        offset = 0.0 if trials.grid is None else trials.grid.origin - trials.grid.step / 2
        ratio = rate_ratio_in_words(float(trials.rate_ratio(start + offset, end + offset)))
        period = f"{number(start, 3)} to {number(end, 3)}"
        detail = f"the most unusual period is {period}, where the rate is {ratio}"
        return _as_test(judged, "shift test", detail, scores.warnings)

    def test_of_levels(
        self, covariates: pd.DataFrame, tested: list[str], replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if self.labels is None:
            raise InputError(
                "This fit was saved without its trials' labels. Rebuild the model from its data."
            )
        if unlabelled := int((self.labels == NO_LABEL).any(axis=1).sum()):
            raise InputError(
                f"A label is missing in {counted(unlabelled, 'trial')} with no event. This test "
                "counts such trials too, so fill in the label."
            )
        is_tested = np.zeros(self.labels.shape[1], dtype=bool)
        is_tested[covariates.columns.get_indexer(pd.Index(tested))] = True
        levels = distinct(list(self.labels[:, is_tested].T))[1]
        strata = distinct([np.zeros_like(levels), *self.labels[:, ~is_tested].T])[1]
        named = " and ".join(map(shown, tested))
        if levels.max() + 1 > len(levels) / 2:
            raise InputError(
                f"{named} has {levels.max() + 1} levels in {len(levels)} trials, so they cannot be "
                "compared. Merge them into a few."
            )
        scores = ConditionScores(self.trials, levels, strata)
        judged = scores.monte_carlo_test(replicates, rng)
        level, has_more, period = scores.most_unusual(judged.kind)
        start, end = (number(time, 3) for time in period)
        detail = f"they differ most from {start} to {end}"
        if (rows := np.flatnonzero(levels[self.trials.trial] == level)).size:
            label = ", ".join(number(value) for value in covariates[tested].iloc[rows[0]])
            detail += f", where {label} has {'more' if has_more else 'fewer'} events than the rest"
        method = "permutation test of the trials' labels"
        if strata.any():
            method += ", within each level of the other terms and groups"
        test = _as_test(judged, method, detail, [])
        return replace(test, _hypothesis=f"the levels of {named} get the same response")

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        test = self.test(rows, adjustment, _REPLICATES, rng)
        rate = ObservedRate(self.trials, test.pvalue <= SIGNIFICANCE_LEVEL, level)
        estimates = rate.estimates()
        is_labelled = self.labels is not None and self.labels.size > 0
        return ModelFreeEffect(
            pd.DataFrame(list(estimates.values()), list(estimates), INTERVAL_COLUMNS),
            "the observed rate" + " of all the trials, whatever their labels" * is_labelled,
            warnings=test.warnings + rate.warnings(),
            phases=table_of_phases(rate.phases()),
        )

    def observed_response(self, chosen: Array, windows: pd.DataFrame) -> pd.DataFrame:
        starts = windows["start"].to_numpy()
        ends = np.minimum(windows["end"].to_numpy(), self.trials.span[1])
        return windows.assign(end=ends, rate_ratio=self._trials_of(chosen).rate_ratio(starts, ends))

    def describe_observed_effect(self, chosen: Array) -> str:
        ratio = float(self._trials_of(chosen).rate_ratio(0.0, np.inf))
        if np.isnan(ratio):
            return ""
        return f"Over the whole window the observed rate is {rate_ratio_in_words(ratio)}."

    def phases(self, chosen: Array) -> pd.DataFrame:
        return table_of_phases(ObservedRate(self._trials_of(chosen), has_response=True).phases())

    def _trials_of(self, chosen: Array) -> Trials:
        if chosen.all():  # which keeps the trials with no event
            return self.trials
        return self.trials.only(np.unique(self.trials.trial[chosen]))
