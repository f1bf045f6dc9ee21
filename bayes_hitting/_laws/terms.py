"""The quantities from which every row's likelihood is made, whatever the process."""

from collections.abc import Callable
from enum import IntEnum
from typing import NamedTuple, TypeAlias

from .numerics import Array
from .ops import Value


class Term(IntEnum):
    """A factor of the likelihood of a unit followed from its start, with intervention due at s."""

    EVENT_AFTER = 0  # the density of surviving to s, and ending r later
    SURVIVAL_AFTER = 1  # the probability of surviving to s, and longer than r after it
    EVENT_BEFORE = 2  # the density of ending at s, with no intervention
    SURVIVAL_BEFORE = 3  # the probability of surviving to s
    MEAN_LIFETIME = 4  # with no intervention

    @property
    def time_power(self) -> int:
        """The power of the unit of time that the term carries."""
        return {Term.EVENT_AFTER: -1, Term.EVENT_BEFORE: -1, Term.MEAN_LIFETIME: 1}.get(self, 0)


# Takes s, r and a tuple of parameters, and uses only arithmetic and the elementary functions.
# Returns the term's log, followed by its derivative in the log of each parameter.
Formula: TypeAlias = Callable[[Value, Value, tuple[Value, ...]], tuple[Value, ...]]
# Takes a term, s and r for n rows. Returns the logs (n,), and derivatives (parameters or 0, n).
SolvedTerms: TypeAlias = Callable[[Term, Array, Array], tuple[Array, Array]]


class Formulas(NamedTuple):
    """A closed form for each `Term`, in that order."""

    event_after: Formula
    survival_after: Formula
    event_before: Formula
    survival_before: Formula
    mean_lifetime: Formula
