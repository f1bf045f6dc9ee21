"""What a family tells the search for a maximum."""

from abc import ABC, abstractmethod

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array


class SearchHints(ABC):
    """What `_inference` needs: where to start, and which maxima are spurious."""

    @abstractmethod
    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        """Rough `logs` for each of a stack of data sets. `known` may hold a fit to S alone."""

    @property
    def has_many_modes(self) -> bool:
        """If so, every fit is tried from all the `restarts`."""
        return False

    @property
    @abstractmethod
    def restarts(self) -> Array:
        """Shifts of the starting `logs`, from which a doubtful fit is tried again."""

    @property
    @abstractmethod
    def noisier(self) -> Array:
        """The shift of the `logs` that makes the lifetimes less regular, and hardly longer."""

    def lifetime_cv(self, logs: Array) -> Array:
        """Roughly, with no intervention."""
        return np.ones(logs.shape[:-1])

    def is_collapsed(self, logs: Array, n: int) -> Array:
        """Whether a maximum here is a spike on a few of the n rows, and so no estimate."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    def is_spike(self, logs: Array, n: int) -> Array:
        """Return the same as `is_collapsed` for a posterior, whose priors widen such a peak."""
        return np.zeros(logs.shape[:-1], dtype=bool)

    @property
    def log_spread(self) -> Array | None:
        """A lifetime's rough standard deviation as a sum of the `logs`, if it is one."""
        return None

    @property
    def log_spread_of_part(self) -> Array | None:
        """If one part of it could shrink onto tied times: its spread, as a sum of the `logs`."""
        return None
