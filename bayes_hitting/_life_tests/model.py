"""The model of a life test, or of any other start-stop table."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._api.model import Model
from .._families.family import FamilyArguments
from .._hypotheses.model_free import model_free_test
from .._nonparametric.results import ModelFreeTest
from .._specification.build import Assumptions, build_specification, median_time
from .._specification.specification import Specification
from .segments import SegmentArguments, SegmentTable, observed_segments
from .specification import LifeTestSpecification

if TYPE_CHECKING:
    from .._verdict.account import Account
    from .life import LifeTestEstimate, LifeTestPosterior  # noqa: F401


class LifeTestModel(Model["LifeTestPosterior", "LifeTestEstimate"]):
    """The result of `Model.from_segments`. It has the methods of `Model`; its fits have `life`."""

    _specification_class = LifeTestSpecification

    @staticmethod
    def _read(
        table: pd.DataFrame,
        reading: SegmentArguments,
        given: FamilyArguments,
        assumed: Assumptions,
        has_chosen_distribution: bool,
    ) -> Specification:
        observed, segments = observed_segments(SegmentTable(table, reading, assumed.covariates_in))
        scales = assumed.scales(median_time(observed.rows))
        plain = LifeTestSpecification.of(observed.rows, segments, given, scales)
        plain = replace(plain, has_chosen_distribution=has_chosen_distribution)
        return build_specification(plain, observed, assumed)

    def _result_classes(self) -> tuple[type[Any], type[Any]]:
        from .life import LifeTestEstimate, LifeTestPosterior

        return LifeTestPosterior, LifeTestEstimate

    def _account_class(self) -> "type[Account]":
        from .account import LifeAccount

        return LifeAccount

    def _test_with_no_model(
        self, term: str | None, count: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        tested = () if term is None else self._spec.coefficients_of(term)
        return model_free_test(self._spec, count, rng, tested)
