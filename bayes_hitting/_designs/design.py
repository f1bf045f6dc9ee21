"""What every design offers, and the one place where a row's likelihood is assembled."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from .._data.rows import Outcome, Rows
from .._data.trials import Trials
from .._errors import InputError
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import SolvedTerms, Term
from .imputation import Imputation
from .model_free import NO_TEST_ADVICE, ModelFreeTest

_TERM_OF = {
    Outcome.ENDED_AFTER: Term.ENDED_AFTER,
    Outcome.CENSORED_AFTER: Term.LASTED_AFTER,
    Outcome.ENDED_BEFORE: Term.ENDED_BEFORE,
    Outcome.CENSORED_BEFORE: Term.LASTED_BEFORE,
}


class Chances(Protocol):
    """What a fitted process says of each row's times."""

    def age_below(self, s: Array) -> Array:
        """P(S ≤ s) for an intervention at a random moment."""

    def lasting(self, s: Array) -> Array:
        """P(T > s) with no intervention."""

    def lasting_after(self, rows: Rows) -> Array:
        """P(R > r | S = s), whatever the rows saw."""


class Residual(NamedTuple):
    """Under the model it is uniform on (0, 1). It is known to lie from `value` to `upper`."""

    value: Array
    upper: Array
    used: Array  # false where the row has no such residual

    @classmethod
    def of(
        cls, below: Callable[[Array], Array], limits: tuple[Array, Array], seen: Array, used: Array
    ) -> "Residual":
        """From a time's distribution function. A time that was not seen may be any later one."""
        value = below(limits[0])
        upper = value if np.array_equal(*limits) else np.maximum(below(limits[1]), value)
        return cls(value, np.where(seen, upper, 1.0), used)


def describe_rows(rows: Rows, noun: str = "rows") -> list[str]:
    parts = [f"{rows.n} {noun}" if rows.weight is None else f"{rows.units} units in {rows.n} rows"]
    parts.append(f"{rows.counts @ ~rows.seen} censored")
    others = {"with no intervention": ~rows.reached, "ended in an interval": rows.is_interval}
    parts += [f"{rows.counts @ chosen} {words}" for words, chosen in others.items() if chosen.any()]
    return [", ".join(parts), *([f"rounded to {rows.resolution:g}"] if rows.resolution else [])]


class Design(ABC):
    name: str
    normaliser: Term | None  # what each row's term is divided by
    at_random_moment = False  # so that S has a law of its own
    takes_s_as_given = False  # so that s may be a covariate
    keeps_early_ends = False  # the units that had no intervention are in the data
    trials: Trials | None = None  # if the rows are the intervals of whole trains
    why_no_test = ""  # if there never is a model-free test

    @cached_property
    def powers(self) -> Array:
        """A row's likelihood is the product of the terms, each to `powers[term, outcome]`.

        The compiled kernel, the PyTensor graph and `log_rows` all read this table.
        """
        table = np.zeros((len(Term), len(Outcome)), dtype=np.int8)
        for outcome in Outcome:
            table[_TERM_OF[outcome], outcome] = 1
        if self.normaliser is not None:
            table[self.normaliser] -= 1
        return table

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
                    jets = np.zeros((len(jet), rows.n)) if jets is None else jets
                    jets[:, needed] += powers[needed] * jet
        assert jets is not None
        return np.where(jets[0] < np.inf, jets[0], -np.inf), jets[1:]

    @abstractmethod
    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        """One uncensored pair for each planned time of intervention."""

    def model_free_test(
        self, rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test for no effect, or raise an `InputError` that says why there is no such test."""
        raise InputError(self.why_no_test + NO_TEST_ADVICE)

    def can_compare(self, rows: Rows) -> bool:
        """Whether anything was seen before the intervention."""
        return bool(rows.s.any())

    def describe(self, rows: Rows) -> list[str]:
        return [*describe_rows(rows), f"{self.name} design"]

    def obstacle_to_resplitting(self, rows: Rows) -> str | None:
        """Why the randomization test is not valid, if it is not."""
        return "is for pairs with design='stationary', whose intervention comes at a random moment"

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
        return studies.filled_in(rows.precision.tied(self.follow_up(rows)), ~rows.seen)

    def residuals(self, rows: Rows, chances: Chances) -> dict[str, Residual]:
        def below(r: Array) -> Array:
            return 1 - chances.lasting_after(replace(rows, r=r * rows.reached))

        return {"R given S": Residual.of(below, rows.limits, rows.seen, rows.reached)}

    def serial_correlation(self, found: dict[str, Residual]) -> tuple[float, float] | None:
        """If rows follow each other: that of one data set's residuals, and its z-score."""
        return None

    def doubts(self, rows: Rows) -> list[str]:
        """Signs that the data came about in another way."""
        if not rows.s.any():
            return [
                "s is 0 in every row: nothing was seen before the intervention, so its effect "
                "cannot be estimated. Add units with a later intervention or none, or compare "
                "arms with drift=."
            ]
        return self.doubts_of_plan(rows.typical) + self.doubts_of_censoring(rows)

    def doubts_of_censoring(self, rows: Rows) -> list[str]:
        if rows.is_interval.any() or not rows.seen.all():
            return []
        followed = self.follow_up(rows.typical)
        ties = np.unique(rows.precision.tied(followed), return_counts=True)[1]
        if ties[-1] < max(4, 2 * ties[:-1].max(initial=0)):
            return []
        return [
            f"{ties[-1]} events share the longest time, {followed.max():g}, which looks like the "
            "end of follow-up. If they are censored, mark them with 0 in an event column."
        ]

    def doubts_of_plan(self, rows: Rows) -> list[str]:
        return []
