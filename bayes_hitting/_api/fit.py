"""What a posterior and a point estimate have in common."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._diagnostics.fit_check import Check
from .._display import Displayed
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._laws.numerics import Array
from .._prediction.replicates import Replicates
from .._prediction.target import NewUnits, Target, new_units
from .._specification.specification import Specification
from .._warnings import WarningRecord

if TYPE_CHECKING:
    from .model import Model

# If a check's smallest p-value lies in this range, Monte Carlo error could change its outcome.
_CLOSE_CALL = (0.0075, 0.06)
_REPLICATES_IF_CLOSE = 1999


class Fit(Displayed, ABC):
    """The result of `sample`, `mle` or `map`, for any kind of study."""

    model: "Model"

    @property
    @abstractmethod
    def warnings(self) -> list[WarningRecord]:
        """Warnings about this result."""

    @property
    @abstractmethod
    def _source(self) -> Draws | PointFit:
        """The draws or the maximum, on the inner scale."""

    @property
    def _spec(self) -> Specification:
        return self._source.spec

    @property
    @abstractmethod
    def _theta(self) -> Array:
        """One point that represents the fit."""

    @property
    @abstractmethod
    def _label(self) -> str: ...

    @property
    @abstractmethod
    def _table(self) -> pd.DataFrame:
        """The table of parameters, as it is printed."""

    @abstractmethod
    def summary(self, level: float = 0.95) -> pd.DataFrame:
        """Return a row for each parameter, with its estimate and interval."""

    @abstractmethod
    def _checked(self, replicates: Replicates) -> Check:
        """Run the fit check, without adding to the fit's warnings."""

    def _settled(self, check: Check, rng: np.random.Generator) -> Check:
        """Return the check, or a longer one if it is so close that the seed would decide."""
        if _CLOSE_CALL[0] < check.table["pvalue"].min() < _CLOSE_CALL[1]:
            return self._checked(Replicates(_REPLICATES_IF_CLOSE, rng))
        return check

    def _new_units(self, s: Any, target: Target) -> NewUnits:
        return new_units(self._spec, s, str(self.model._given.get("s", "s")), target)
