"""What a family tells the search for a maximum."""

from abc import ABC, abstractmethod

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array


class SearchHints(ABC):
    """What `_inference` needs: where to start, and which maxima are spurious."""

    @abstractmethod
    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        """Return rough `logs` for each of a stack of data sets. `known` may be a fit to S alone."""

    @property
    def has_many_modes(self) -> bool:
        """Whether the likelihood is multimodal, so that every fit tries all the `restarts`."""
        return False

    @property
    def is_unbounded(self) -> bool:
        """Whether the likelihood has no upper bound, so that the estimate is its highest peak."""
        return False

    @property
    def held(self) -> dict[str, float]:
        """The proportions that a null holds at 0 or 1."""
        return {}

    @property
    @abstractmethod
    def restarts(self) -> Array:
        """Shifts of the starting `logs`, from which a suspect fit is tried again."""

    @property
    @abstractmethod
    def noisier(self) -> Array:
        """The shift of the `logs` that makes the lifetimes less regular, and hardly longer."""

    def lifetime_cv(self, logs: Array) -> Array:
        """Return a lifetime's rough coefficient of variation, with no intervention."""
        return np.ones(logs.shape[:-1])

    def is_collapsed(self, logs: Array, n: int) -> Array:
        """Return whether a maximum here is a spike on a few of the n rows, and so no estimate."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    def is_spike(self, logs: Array, n: int) -> Array:
        """Return whether a posterior mode here is a spike on a few rows, widened by the priors."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    @property
    def log_spread(self) -> Array | None:
        """The log of a lifetime's rough sd as a combination of the `logs`, if it is one."""
        return None

    @property
    def log_spread_of_part(self) -> Array | None:
        """The `log_spread` of a mixture component that could shrink onto tied times, if any."""
        return None
