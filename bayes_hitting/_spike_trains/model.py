"""The model of whole spike trains."""

from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._api.model import Model
from .._errors import InputError, shown
from .._families.family import FamilyArguments
from .._hypotheses.model_free import with_warning_if_powerless
from .._nonparametric.results import ModelFreeTest
from .._specification.build import Assumptions, build_specification, median_time
from .._specification.specification import Specification
from .estimators import TrainEstimators
from .observed import TrainArguments, observed_trains
from .recording import in_unit
from .specification import TrainSpecification

if TYPE_CHECKING:
    from .._api.estimate import Estimate  # noqa: F401
    from .._api.posterior import Posterior  # noqa: F401
    from .._verdict.account import Account


class TrainModel(Model["Posterior", "Estimate"]):
    """The result of `Model.from_events`. It has the methods of `Model`, and the same fits."""

    _specification_class = TrainSpecification

    @staticmethod
    def _read(
        events: Any, reading: TrainArguments, given: FamilyArguments, assumed: Assumptions
    ) -> Specification:
        observed, trials, labels, unit = observed_trains(events, reading, assumed.covariates_in)
        given = replace(given, response=in_unit(given.response, unit))
        scales = assumed.scales(median_time(observed.rows))
        plain = TrainSpecification.of(trials, labels, given, scales)
        return build_specification(plain, observed, assumed)

    def _account_class(self) -> "type[Account]":
        from .verdict import TrainAccount

        return TrainAccount

    def _test_with_no_model(
        self, term: str | None, count: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        if term is None:
            return super()._test_with_no_model(term, count, rng)
        spec = self._spec
        estimators = spec.design.estimators
        assert isinstance(estimators, TrainEstimators)
        columns = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
        test = estimators.test_of_levels(pd.DataFrame(columns), _columns_of(spec, term), count, rng)
        return with_warning_if_powerless(test)


def _columns_of(spec: Specification, term: str) -> list[str]:
    """Return the columns that a term uses. A column's name stands for any term made of it."""
    if not spec.covariates:
        raise InputError(f"term= needs the labels in a formula, as in effect={shown(term)}.")
    for terms in spec.covariates.values():
        if term in terms.data:
            return [term]
    first, *_ = spec.coefficients_of(term)
    terms = spec.covariates[first.partition("[")[0]]
    return list(terms.columns_of(next(name for name, own in terms.terms.items() if first in own)))
