"""A family's hidden process: its closed forms or its solver, and its distribution."""

from abc import ABC, abstractmethod
from collections.abc import Callable

from .._data.rows import Rows
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import Formulas, SolvedTerms


class Process(ABC):
    """What `_likelihood` and the simulators need. It has either `formulas` or `solve`."""

    @property
    @abstractmethod
    def formulas(self) -> Formulas | None:
        """The closed forms, or None with `solve`. They may assume the ties of `coordinates`."""

    @abstractmethod
    def law(self, logs: Array) -> Law:
        """Return the law in the user's units, which simulates and gives means."""

    def across(self, logs: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function to the law of each set of `logs`, with its own part of each array."""
        return function(self.law(logs), *arrays)

    @property
    def is_costly(self) -> bool:
        """Whether each evaluation is a numerical solution."""
        return self.formulas is None

    @property
    def has_exact_survival(self) -> bool:
        """Whether the survival function after the intervention needs no quadrature."""
        return False

    def can_solve(self, logs: Array) -> bool:
        return True

    def solve(self, logs: Array, rows: Rows, gradient: bool, finer: bool = False) -> SolvedTerms:
        """Return the terms at one set of `logs`, accurate for times like those of `rows`."""
        raise NotImplementedError
