"""The interface between a design and the standard methods that apply to it."""

from abc import ABC, abstractmethod

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._errors import InputError
from .adjustment import Adjustment
from .horizon import Horizon
from .results import BlindSpot, ModelFreeEffect, ModelFreeTest, NoEstimate, NoTest


class Estimators(ABC):
    """A test of no effect and an estimate of its size, neither of which needs the model."""

    blind_spots = BlindSpot.NONE  # of the test
    is_adjusted = False  # whether both allow for the terms of `drift=`

    @abstractmethod
    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test for no effect, or raise an `InputError` that says why there is no such test."""

    @abstractmethod
    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """Estimate the effect, or raise an `InputError` that says why there is no estimate."""

    def test_of_levels(
        self, covariates: pd.DataFrame, tested: list[str], replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test that the levels of some of the formulas' columns get the same effect."""
        raise InputError(
            "In the model-free test, term= is for segments and whole trains. To test a "
            "covariate of this model, use likelihood_ratio_test(term=...)."
        )

    def can_compare(self, rows: Rows) -> bool:
        """Return whether anything was observed before the intervention."""
        return bool(rows.s.any())


class NoEstimators(Estimators):
    """The refusals of the conditional design, which has no untreated units to compare with."""

    reason = "in the conditional design no unit is observed without its intervention."

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        raise NoTest(self.reason)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        raise NoEstimate(self.reason)


class NoEstimatorsOfRestoration(NoEstimators):
    reason = "no standard method tells wear that was removed from wear that came more slowly."

    def can_compare(self, rows: Rows) -> bool:
        return True
