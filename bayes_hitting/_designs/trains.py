"""Whole trains: each interval is a unit, followed from the event that starts it."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._data.trains.trials import Trials
from .._display import number, p_value
from .._errors import InputError, counted, shown
from .._laws.clock_law import ClockLaw
from .._laws.joint import Law
from .._laws.numerics import Array
from .._nonparametric.adjustment import Adjustment, distinct
from .._nonparametric.horizon import Horizon
from .._nonparametric.results import (
    INTERVAL_COLUMNS,
    SIGNIFICANCE_LEVEL,
    ModelFreeEffect,
    ModelFreeTest,
    monte_carlo_pvalue,
    warnings_about_test,
)
from .._nonparametric.trains.baseline import warnings_about_baseline
from .._nonparametric.trains.conditions import ConditionScores
from .._nonparametric.trains.largest_score import Judged
from .._nonparametric.trains.observed_rate import ObservedRate
from .._nonparametric.trains.shift_test import shift_test
from .._warnings import Remark, Results
from .._words import Words, rate_ratio_in_words
from .design import SavedArrays
from .from_start import FromStart
from .imputation import Imputation
from .residuals import Probabilities, Residual

_REPLICATES = 999
NO_LABEL = -1


def _as_test(judged: Judged, method: str, detail: str, warnings: list[str]) -> ModelFreeTest:
    statistics = judged.statistics
    return ModelFreeTest(
        float(statistics[0]),
        judged.pvalue,
        method,
        len(statistics) - 1,
        warnings=warnings_about_test(warnings),
        _least_pvalue=monte_carlo_pvalue(statistics, statistics.max()),
        _detail=detail,
    )


class Trains(FromStart):
    """Its rows are `trials.intervals()`."""

    name = "trains"
    has_independent_rows = False
    shows_cause = True
    variances = ("proportional",)  # the stimulus changes the speed of time
    words = Words(onset="onset", lifetimes="intervals", units="intervals")
    why_no_cure = (
        "with whole trains: a cured interval would never end, so the train would fall silent for "
        "good. For a pause in the firing, use the response curve."
    )
    constructor = "Model.from_events"
    test_of_term = (
        "For whole trains the model's test of a term finds too many differences, as it ignores "
        "that trials vary. Use model_free_test(term=...), which permutes the trials' labels."
    )

    def __init__(self, trials: Trials, labels: Array | None = None) -> None:
        """`labels` numbers each trial's values of the formulas' columns, and then of the groups'.

        A trial with no event has no row, so the rows cannot tell its labels.
        """
        self.trials = trials
        self.labels = labels

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        if isinstance(law, ClockLaw):
            law = law.entered_at(np.maximum(self.trials.times, 0))
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        return np.tile(np.maximum(-self.trials.times, 0), (studies.count, 1))

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        """Each interval is drawn anew from its observed start, so that all studies have n rows."""
        return self.trials.windows[self.trials.trial, 1] - self.trials.times

    def residuals(self, rows: Rows, chances: Probabilities) -> dict[str, Residual]:
        found = super().residuals(rows, chances)
        found["S"] = found["S"]._replace(used=rows.s > 0)
        return found

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float]:
        before = found["S"]
        after = found["R given S"]
        lasting = np.prod([np.where(x.used, 1 - x.value, 1)[0] for x in (before, after)], axis=0)
        # A censored interval counts with its expected residual.
        residuals = np.where(self.trials.is_last, lasting / 2, lasting)
        residuals -= residuals.mean()
        products = (residuals[:-1] * residuals[1:])[~self.trials.is_last[:-1]]
        if not products.any():
            return 0.0, 0.0
        return products.mean() / residuals.var(), products.sum() / np.sqrt(products @ products)

    def advice_on_misfit(self, remedies: list[str]) -> str:
        alternatives = "".join(f", or try {remedy}" for remedy in remedies)
        return (
            "The intervals are not independent draws from the fitted distribution, as in a bursty "
            "train or one whose rate differs between trials. The drift ratio may then understate a "
            "change in rate, and its intervals are too narrow. Rely on the shift test and "
            f"model_free_effect(){alternatives}."
        )

    def can_compare(self, rows: Rows) -> bool:
        return True  # silence before the onset is an observation too

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        shifted = shift_test(self.trials, replicates, rng)
        start, end = (number(time, 3) for time in shifted.period)
        ratio = rate_ratio_in_words(shifted.rate_ratio)
        detail = f"the most unusual period is {start} to {end}, where the rate is {ratio}"
        warnings = shifted.warnings + warnings_about_baseline(self.trials)
        return _as_test(shifted.judged, "shift test", detail, warnings)

    def test_of_levels(
        self, covariates: pd.DataFrame, tested: list[str], replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if self.labels is None:
            raise InputError(
                "This fit was saved without its trials' labels. Make the model again from its data."
            )
        if unlabelled := int((self.labels == NO_LABEL).any(axis=1).sum()):
            raise InputError(
                f"A label is missing in {counted(unlabelled, 'trial')} with no event. This test "
                "counts such trials too, so fill it in."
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
        judged = scores.judged(replicates, rng)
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

    def model_free_effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        test = self.model_free_test(rows, adjustment, _REPLICATES, rng)
        rate = ObservedRate(self.trials, _REPLICATES, rng, level)
        figures = rate.figures(has_response=test.pvalue <= SIGNIFICANCE_LEVEL)
        notes = [Remark(text) for text in rate.warnings(figures)]
        if test.pvalue > SIGNIFICANCE_LEVEL:
            text = f"The shift test finds no response ({p_value(test.pvalue)}), and so no latency."
            notes.append(Remark(text, Results.PARAMETERS))
        if self.labels is not None and self.labels.size:
            notes.append(Remark("The observed rate pools all the trials, whatever their labels."))
        return ModelFreeEffect(
            pd.DataFrame(list(figures.values()), list(figures), INTERVAL_COLUMNS),
            "the observed rate, with the trials resampled",
            warnings=test.warnings + warnings_about_test(notes),
        )

    def observed_effect(self, chosen: Array) -> str:
        ratio = float(self._trials_of(chosen).rate_ratio(0.0, np.inf))
        if np.isnan(ratio):
            return ""
        return f"Over the whole window the observed rate is {rate_ratio_in_words(ratio)}."

    def observed_response(self, chosen: Array, starts: Array, ends: Array) -> dict[str, Array]:
        return {"rate_ratio": self._trials_of(chosen).rate_ratio(starts, ends)}

    def _trials_of(self, chosen: Array) -> Trials:
        if chosen.all():  # which keeps the trials with no event
            return self.trials
        return self.trials.only(np.unique(self.trials.trial[chosen]))

    @property
    def end_of_response(self) -> float:
        return self.trials.span[1]

    def why_no_response(self, pvalue: float) -> str:
        return (
            f"The curve differs from 1, but the shift test finds no effect ({p_value(pvalue)}), so "
            "no latency is given. Bursts can make such a curve, and with very few trials that test "
            "has little power."
        )

    def describe(self, rows: Rows, process: list[str]) -> list[str]:
        start, end = self.trials.span
        return [f"{self.describe_size(rows)}, from {start:g} to {end:g} around the onset", *process]

    def describe_size(self, rows: Rows) -> str:
        return f"{counted(rows.n, 'event')} in {counted(len(self.trials.windows), 'trial')}"

    def describe_coverage(self, rows: Rows) -> str:
        return f"The data cover the time from the onset to {self.end_of_response:g}."

    def saved_arrays(self) -> SavedArrays:
        saved: SavedArrays = {
            "start": (("row",), self.trials.times),
            "trial": (("row",), self.trials.trial),
            "trial_window": (("trial_number", "limit"), self.trials.windows),
        }
        if self.labels is not None and self.labels.size:
            saved["trial_labels"] = (("trial_number", "label"), self.labels)
        return saved

    @classmethod
    def restored(cls, rows: Rows, saved: Mapping[str, Array]) -> tuple["Trains", Rows]:
        trials = Trials(saved["start"], saved["trial"], saved["trial_window"], rows.precision)
        return cls(trials, saved.get("trial_labels")), trials.intervals()

    def warnings(self, rows: Rows) -> list[str]:
        if rows.s.any():
            return []
        return [
            "No event came before an onset, so there is no baseline and no drift ratio. Check "
            "onset=. If the trains were recorded and silent, the shift test and the observed "
            "rate's latency hold."
        ]
