"""A design and its parts. Other modules use the parts, and never branch on the design's name."""

from dataclasses import dataclass, field, replace
from functools import cache
from typing import Self

import numpy as np

from .._data.rows import Outcome, Rows
from .._laws.numerics import Array
from .._laws.terms import SolvedTerms, Term
from .._nonparametric.results import Estimators
from .._spike_trains.estimators import RateRatios
from .data_checks import DataChecks
from .residuals import ResidualScheme
from .restrictions import Restrictions
from .simulators import Simulator
from .structures import Structure
from .wording import Wording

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


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """How the rows came to be in the data, and what follows from that."""

    name: str
    normaliser: Term | None  # what each row's term is divided by

    at_random_moment: bool = False  # so that S has a law of its own
    takes_s_as_given: bool = False  # so that s may be a covariate
    includes_untreated: bool = False  # the units that had no intervention are in the data
    has_intervention: bool = True  # if false, only the covariates can have an effect
    has_independent_rows: bool = True  # so that a random part of them is a smaller study

    simulator: Simulator
    estimators: Estimators
    rate_ratios: RateRatios | None = None  # if every event around the intervention was recorded
    residuals: ResidualScheme
    checks: DataChecks
    wording: Wording
    restrictions: Restrictions
    structure: Structure = field(default_factory=Structure)

    @property
    def powers(self) -> Array:
        """The table in which a row's likelihood is the product of `term ** powers[term, outcome]`.

        The compiled kernel, the PyTensor graph and `log_rows` all read this table.
        """
        return _powers(self.normaliser)

    def with_s_given(self, survived_to_s: bool) -> Self:
        """Return the design with each intervention planned for s, given survival to s if asked."""
        normaliser = Term.SURVIVAL_BEFORE if survived_to_s else None
        return replace(self, normaliser=normaliser, at_random_moment=False)

    def time_power(self, outcome: Array) -> Array:
        """Return the power of the unit of time in each row's likelihood."""
        return (np.array([term.time_power for term in Term]) @ self.powers)[outcome]

    def log_rows(self, rows: Rows, solved: SolvedTerms) -> tuple[Array, Array]:
        """Return each row's log-likelihood, and its derivatives of shape (parameters or 0, n)."""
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
