"""The model of units that are repaired and serviced."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from .._api.model import Model
from .._families.family import FamilyArguments
from .._hypotheses.model_free import model_free_test
from .._life_tests.segments import SegmentArguments
from .._nonparametric.results import ModelFreeTest
from .._specification.build import Assumptions, build_specification
from .._specification.specification import Specification
from .._warnings import issue_warnings
from .actions import maintenance_of
from .segments import observed_maintenance
from .specification import MaintenanceSpecification
from .trend import TrendTest, trend_test

if TYPE_CHECKING:
    from .._api.estimate import BaseEstimate  # noqa: F401
    from .._verdict.account import Account
    from .service_plans import MaintenancePosterior  # noqa: F401


class MaintenanceModel(Model["MaintenancePosterior", "BaseEstimate"]):
    """The result of `Model.from_segments` with `action=`. It has the methods of `Model` too."""

    _specification_class = MaintenanceSpecification

    def trend_test(self, times: ArrayLike | None = None, level: float = 0.95) -> TrendTest:
        """Test whether maintained units fail ever more often, and give their mean failures.

        This is Lewis and Robinson's test, with each unit's gaps between failures compared only with
        each other. It needs no model, and holds for any renewal process and for units that differ.

        Parameters
        ----------
        times : array_like, optional
            The times since new at which to give the mean cumulative number of failures.
        level : float, default 0.95
            The probability of its confidence intervals.
        """
        test = trend_test(maintenance_of(self._spec), self._spec.rows.counts, times, level)
        return issue_warnings(test, self._spec.warnings())

    @staticmethod
    def _read(
        table: pd.DataFrame, reading: SegmentArguments, given: FamilyArguments, assumed: Assumptions
    ) -> Specification:
        observed, record = observed_maintenance(table, reading, assumed.covariates_in)
        rows = observed.rows
        # The mean time between failures, as frequent services would make a segment too short.
        typical = float(rows.typical.total.sum() / rows.typical.event_observed.sum())
        plain = MaintenanceSpecification.of(rows, record, given, assumed.scales(typical))
        return build_specification(plain, observed, assumed)

    def _result_classes(self) -> tuple[type[Any], type[Any]]:
        from .._api.estimate import BaseEstimate
        from .service_plans import MaintenancePosterior

        return MaintenancePosterior, BaseEstimate

    def _account_class(self) -> "type[Account]":
        from .account import MaintenanceAccount

        return MaintenanceAccount

    def _test_with_no_model(
        self, term: str | None, count: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        return model_free_test(self._spec, count, rng)  # which says why there is none
