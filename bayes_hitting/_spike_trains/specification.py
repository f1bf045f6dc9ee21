"""The design and the specification of whole trains, in which each interval is a row."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from .._data.rows import Rows
from .._designs.design import Design
from .._designs.residuals import FromStartResiduals, Probabilities, Residual
from .._designs.simulators import Imputation, ScheduledSimulator
from .._designs.wording import Wording
from .._display import Words
from .._errors import InputError, counted
from .._families.choice import Scales, chosen_family
from .._families.family import Family, FamilyArguments
from .._laws.clock_law import ClockLaw
from .._laws.law import Law
from .._laws.numerics import Array
from .._specification.specification import Saved, SavedArrays, Specification
from .._warnings import Kind, WarningRecord
from .estimators import TrainEstimators
from .trials import Trials


@dataclass(frozen=True, eq=False)
class TrainSimulator(ScheduledSimulator):
    """The simulator of trains. It redraws each interval from its start, so a study has n rows."""

    trials: Trials

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        if isinstance(law, ClockLaw):
            law = law.entered_at(np.maximum(self.trials.times, 0))
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        return np.tile(np.maximum(-self.trials.times, 0), (studies.count, 1))

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        return self.trials.windows[self.trials.trial, 1] - self.trials.times


@dataclass(frozen=True, eq=False)
class TrainResiduals(FromStartResiduals):
    trials: Trials

    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        found = super().of(rows, probabilities)
        found["S"] = found["S"]._replace(used=rows.s > 0)
        return found

    def serial_correlation(self, found: dict[str, Residual], rows: Rows) -> tuple[float, float]:
        before = found["S"]
        after = found["R given S"]
        survival = np.prod([np.where(x.used, 1 - x.value, 1)[0] for x in (before, after)], axis=0)
        # A censored interval counts with its expected residual.
        residuals = np.where(self.trials.is_last, survival / 2, survival)
        residuals -= residuals.mean()
        products = (residuals[:-1] * residuals[1:])[~self.trials.is_last[:-1]]
        if not products.any():
            return 0.0, 0.0
        return products.mean() / residuals.var(), products.sum() / np.sqrt(products @ products)


@dataclass(frozen=True, eq=False)
class TrainWording(Wording):
    trials: Trials

    words = Words(onset="onset", lifetimes="intervals", units="intervals")
    constructor = "Model.from_events"
    shows_cause = True
    nothing_before = WarningRecord(
        Kind.NOTHING_BEFORE,
        "No event came before an onset, so there is no baseline and no drift ratio.",
        "Check onset=. If the trains were recorded and silent, the shift test and the observed "
        "rate's latency hold.",
    )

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


@dataclass(frozen=True, eq=False, kw_only=True)
class TrainSpecification(Specification):
    trials: Trials
    labels: Array | None  # see `TrainEstimators`; None in a fit that was saved without them

    @classmethod
    def of(
        cls,
        trials: Trials,
        labels: Array | None,
        given: FamilyArguments,
        scales: Scales,
        edges: list[float] | None = None,
    ) -> Self:
        design = Design(
            name="trains",
            normaliser=None,
            includes_untreated=True,
            has_independent_rows=False,
            simulator=TrainSimulator(trials),
            estimators=TrainEstimators(trials, labels),
            residuals=TrainResiduals(trials),
            wording=TrainWording(trials),
        )
        rows = trials.intervals()
        family = chosen_family(given, scales, design, rows, edges)
        return cls(rows, design, family, trials=trials, labels=labels)

    def variants(self) -> dict[str, Family]:
        """Return those in which the stimulus changes only the speed of time, or nothing."""
        return {
            name: family
            for name, family in super().variants().items()
            if family.changes_nothing or family.arguments.variance == "proportional"
        }

    def restricted(
        self, null: str | None = None, term: str | None = None
    ) -> tuple[Specification, str]:
        if term is not None:
            raise InputError(
                "For whole trains the model's test of a term finds too many differences, as it "
                "ignores that trials vary. Use model_free_test(term=...), which permutes the "
                "trials' labels."
            )
        return super().restricted(null)

    @property
    def remedies(self) -> dict[str, dict[str, object]]:
        return {name: x for name, x in super().remedies.items() if name != "cure"}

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
    def restored(cls, saved: Saved) -> Self:
        arrays = saved.arrays
        precision = saved.rows.precision
        trials = Trials(arrays["start"], arrays["trial"], arrays["trial_window"], precision)
        labels = arrays.get("trial_labels")
        return cls.of(trials, labels, saved.arguments, saved.scales, saved.edges)
