"""What a design knows of its study. Other modules ask it, and never which design it is."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping
from functools import cache
from typing import ClassVar, Literal, Self, TypeAlias

import numpy as np
import pandas as pd

from .._data.rows import Outcome, Rows
from .._display import number
from .._errors import InputError, counted
from .._laws.clock import CovariateHistories
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import SolvedTerms, Term
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.horizon import Horizon
from .._nonparametric.results import (
    NO_ESTIMATE,
    NO_TEST_ADVICE,
    BlindSpot,
    ModelFreeEffect,
    ModelFreeTest,
)
from .._words import Words
from .imputation import Imputation
from .residuals import Probabilities, Residual, residual_of_r

# The calls that some design refuses.
Call: TypeAlias = Literal[
    "effect()", "predict()", "response()", "law()", "life()", "plots.joint", "plots.effect"
]
SavedArrays: TypeAlias = dict[str, tuple[tuple[str, ...], Array]]  # each with its dimensions

_NO_LIFE = (
    "life() is for life tests, from Model.from_segments. For pairs, posterior.predict(s=0) gives a "
    "new unit's life with and without the intervention."
)
_TERM_OF = {
    Outcome.EVENT_AFTER: Term.EVENT_AFTER,
    Outcome.CENSORED_AFTER: Term.SURVIVAL_AFTER,
    Outcome.EVENT_BEFORE: Term.EVENT_BEFORE,
    Outcome.CENSORED_BEFORE: Term.SURVIVAL_BEFORE,
}


@cache
def _powers(normaliser: Term | None) -> Array:
    table = np.zeros((len(Term), len(Outcome)), dtype=np.int8)
    for outcome in Outcome:
        table[_TERM_OF[outcome], outcome] = 1
    if normaliser is not None:
        table[normaliser] -= 1
    table.flags.writeable = False
    return table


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


class Design(ABC):
    """The defaults are those of pairs. A design that has other data overrides what differs."""

    name: str
    normaliser: Term | None  # what each row's term is divided by
    at_random_moment = False  # so that S has a law of its own
    shows_cause = False  # the timing of the intervention cannot depend on the unit's state
    takes_s_as_given = False  # so that s may be a covariate
    includes_untreated = False  # the units that had no intervention are in the data
    has_intervention = True  # or else the covariates are all that can have an effect
    has_independent_rows = True  # so that a random part of them is a smaller study
    variances: tuple[str, ...] = ("free", "equal", "proportional")  # that have a meaning

    words = Words()
    constructor = "Model"  # which makes a model of such data
    refusals: ClassVar[Mapping[Call, str]] = {"life()": _NO_LIFE}  # each with its reason
    why_no_test = ""  # if there never is a model-free test
    why_no_estimate = ""  # if there never is a model-free estimate
    blind_spots = BlindSpot.NONE  # of that test
    is_adjusted = False  # whether both allow for the terms of `drift=`
    test_of_term = ""  # if the model's test of a term is not to be trusted: which to use
    why_no_cure = ""  # if the drifts must be positive; it follows "cure=True does not work"

    # The likelihood.

    @property
    def powers(self) -> Array:
        """A row's likelihood is the product of the terms, each to `powers[term, outcome]`.

        The compiled kernel, the PyTensor graph and `log_rows` all read this table.
        """
        return _powers(self.normaliser)

    def with_s_given(self, survived_to_s: bool) -> Self:
        """The same data, had each intervention been due at s; and perhaps known to have come."""
        other = copy.copy(self)
        other.normaliser = Term.SURVIVAL_BEFORE if survived_to_s else None
        other.at_random_moment = False
        return other

    def time_power(self, outcome: Array) -> Array:
        """The power of the unit of time in each row's likelihood."""
        return (np.array([term.time_power for term in Term]) @ self.powers)[outcome]

    def log_rows(self, rows: Rows, solved: SolvedTerms) -> tuple[Array, Array]:
        """Each row's log-likelihood, and its derivatives, of shape (parameters or 0, n)."""
        jets = None
        with np.errstate(all="ignore"):
            for term in Term:
                powers = self.powers[term, rows.outcome]
                if (needed := powers != 0).any():
                    jet = np.vstack(solved(term, rows.s[needed], rows.r[needed]))
                    if jets is None:
                        jets = np.zeros((len(jet), rows.n))
                    jets[:, needed] += powers[needed] * jet
        assert jets is not None
        return np.where(jets[0] < np.inf, jets[0], -np.inf), jets[1:]

    # Covariates. Those that change with time set the speed of each unit's clock.

    @property
    def histories(self) -> CovariateHistories | None:
        """When the covariates change, if they can."""
        return None

    def covariates_by_window(self, matrix: Array) -> Array:
        """From a row for each of the table's to one for each window of the `histories`."""
        raise NotImplementedError

    def rows_by_covariates(self, rows: Rows) -> Rows:
        """The row that each of the table's rows belongs to."""
        return rows

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        """For a study of the rows at these positions."""
        return matrix[members]

    # Studies like the observed one.

    @abstractmethod
    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        """One uncensored pair for each planned time of intervention."""

    def on_own_clocks(self, law: Law, rows: Rows, speeds: Array) -> Law:
        """Each row's law, given the speed in each window of the `histories`."""
        return law

    def traits(self, rows: Rows, covariates: list[Array]) -> list[Array]:
        """What tells the rows apart beforehand, and so may have decided their plans."""
        return covariates

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        """The times of intervention in studies like this one."""
        return np.tile(rows.s, (studies.count, 1))

    def follow_up(self, rows: Rows) -> Array:
        """Each row's time on the clock that censoring runs by."""
        return rows.r

    def censored(self, pairs: Array, end: Array | float) -> Rows:
        """Stop following at `end` on that clock."""
        return Rows.of(pairs[..., 0], np.minimum(pairs[..., 1], end), pairs[..., 1] <= end)

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        """In studies like this one."""
        return studies.filled_in(rows.precision.tied(self.follow_up(rows)), ~rows.event_observed)

    # What the data show with no model.

    def model_free_test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test for no effect, or raise an `InputError` that says why there is no such test."""
        raise InputError(self.why_no_test + NO_TEST_ADVICE)

    def test_of_levels(
        self, covariates: pd.DataFrame, tested: list[str], replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test that the levels of some of the formulas' columns get the same effect."""
        raise InputError(
            "Here term= is for segments and whole trains. To test a covariate of this model, use "
            "likelihood_ratio_test(term=...)."
        )

    def model_free_effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """Estimate its size, or raise an `InputError` that says why there is no such estimate."""
        raise InputError(f"{NO_ESTIMATE}: {self.why_no_estimate}")

    def can_compare(self, rows: Rows) -> bool:
        """Whether anything was seen before the intervention."""
        return bool(rows.s.any())

    def obstacle_to_randomization(self, rows: Rows) -> str | None:
        """Why the randomization test is not valid, if it is not."""
        return "is for pairs with design='stationary', whose intervention comes at a random moment"

    def observed_effect(self, chosen: Array) -> str:
        """A sentence on what the chosen rows show, to stand beside the model's effect."""
        return ""

    def observed_response(self, chosen: Array, starts: Array, ends: Array) -> dict[str, Array]:
        """The same in each window, as columns to stand beside the model's drift ratios."""
        return {}

    @property
    def end_of_response(self) -> float:
        """After the intervention: the time beyond which nothing was recorded."""
        return np.inf

    def why_no_response(self, pvalue: float) -> str:
        """Why none is reported where the model-free test finds no effect, if that rules it out."""
        return ""

    # The fit check.

    def residuals(self, rows: Rows, chances: Probabilities) -> dict[str, Residual]:
        return {"R given S": residual_of_r(rows, chances)}

    def counted_events(self, found: dict[str, Residual]) -> dict[str, Residual]:
        """Where the events seen can be set against those expected: by whose they are."""
        return {}

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float] | None:
        """If rows follow each other: that of one data set's residuals, and its z-score."""
        return None

    def advice_on_misfit(self, remedies: list[str]) -> str:
        """`remedies` are the richer models that there are."""
        return (
            f"The effect may be spurious. Try {', or '.join(remedies) or 'covariates or groups'}; "
            "and rely on the model-free test where there is one."
        )

    # Refusals.

    def offers(self, call: Call) -> bool:
        return call not in self.refusals

    def require(self, call: Call) -> None:
        if not self.offers(call):
            raise InputError(self.refusals[call])

    def require_null(self, null: str) -> None:  # noqa: B027  (most designs take every null)
        """Raise an `InputError` if that null has no meaning here."""

    # Words.

    def describe(self, rows: Rows, process: list[str]) -> list[str]:
        """The parts of a model's first line. `process` holds the family's, its variances first."""
        return [*describe_rows(rows), f"{self.name} design", *process]

    def describe_size(self, rows: Rows) -> str:
        return f"{rows.units:,} {self.words.units}, {counted(int(rows.counts @ rows.event_observed), 'event')}"

    def describe_row(self, rows: Rows, position: int) -> str:
        if not rows.treated[position]:
            return f"s = {rows.s[position]:g} and no intervention"
        return f"s = {rows.s[position]:g} and r = {rows.r[position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        """Which times the data can speak for."""
        rows = rows.typical
        s = rows.s[rows.treated]
        r = rows.r[rows.treated]
        return (
            f"The data cover interventions at s from {number(s.min(), 3)} to {number(s.max(), 3)}, "
            f"and up to {number(r.max(), 3)} after them (median r {number(np.median(r), 3)})."
        )

    # Saved fits.

    covariate_dimension = "row"

    def saved_arrays(self) -> SavedArrays:
        """Its own data, beyond the rows."""
        return {}

    @classmethod
    def restored(cls, rows: Rows, saved: Mapping[str, Array]) -> tuple["Design", Rows]:
        return cls(), rows

    # Doubts about the data.

    def warnings(self, rows: Rows) -> list[str]:
        """Signs that the data came about in another way."""
        if not rows.s.any():
            return [
                "s is 0 in every row: nothing was seen before the intervention, so its effect "
                "cannot be estimated. Add units with a later intervention or none, or compare "
                "arms with drift=."
            ]
        return self.warnings_about_plan(rows.typical) + self.warnings_about_censoring(rows)

    def warnings_about_censoring(self, rows: Rows) -> list[str]:
        if rows.is_interval.any() or not rows.event_observed.all():
            return []
        followed = self.follow_up(rows.typical)
        ties = np.unique(rows.precision.tied(followed), return_counts=True)[1]
        if ties[-1] < max(4, 2 * ties[:-1].max(initial=0)):
            return []
        return [
            f"{ties[-1]} events share the longest time, {followed.max():g}, which looks like the "
            "end of follow-up. If they are censored, mark them with 0 in an event column."
        ]

    def warnings_about_plan(self, rows: Rows) -> list[str]:
        return []
