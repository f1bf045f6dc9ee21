"""The model of whole spike trains."""

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .._api.model import Model
from .._data import columns, times
from .._data.observed import Observed
from .._data.rows import FEWEST_ROWS
from .._errors import InputError, counted, shown
from .._families.family import FamilyArguments
from .._hypotheses.model_free import with_warning_if_powerless
from .._laws.numerics import Array
from .._nonparametric.results import ModelFreeTest
from .._specification.build import Assumptions, build_specification, median_time
from .._specification.specification import Specification
from .cutting import TrainReader, cut_into_trials, refuse_silent_end
from .estimators import NO_LABEL, TrainEstimators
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
        events: Any, reader: TrainReader, given: FamilyArguments, assumed: Assumptions
    ) -> Specification:
        recording = reader.recording(events)
        trials, sources, reach, warnings = cut_into_trials(recording, reader)
        if not trials.times.size:
            start, end = trials.span
            raise InputError(
                f"No event lies from {start:g} to {end:g} around an onset. Check that the times, "
                "the onsets and the window share one clock and one unit."
            )
        refuse_silent_end([reach])
        rows = trials.intervals()
        whole = int(rows.event_observed.sum())
        if whole < FEWEST_ROWS:
            raise InputError(
                f"Too few events: the trials hold {counted(whole, 'whole interval')}, and a fit "
                f"needs at least {FEWEST_ROWS}. Widen the window, or check by= and the unit of "
                "time. bh.screen tests such a train with no fit."
            )
        names = list(dict.fromkeys(assumed.covariates_in(recording.steady)))
        recording.refuse_varying(names)
        by_trial = recording.steady.iloc[sources]
        labels = _labels(by_trial, names)

        unit = recording.time_unit
        named = times.unit_in_name(reader.time if unit is None else f"time in {unit}")
        places = columns.places(recording.steady.index)[sources][trials.trial]
        observed = Observed(by_trial.iloc[trials.trial], places, rows, warnings, named)
        given = replace(given, response=in_unit(given.response, unit))
        plain = TrainSpecification.of(trials, labels, given, assumed.scales(median_time(rows)))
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
        used = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
        test = estimators.test_of_levels(pd.DataFrame(used), _columns_of(spec, term), count, rng)
        return with_warning_if_powerless(test)


def _labels(by_trial: pd.DataFrame, names: list[Hashable]) -> Array:
    # The fit needs no label for a trial with no event, so a missing one is not refused here.
    labels = np.full((len(by_trial), len(names)), NO_LABEL)
    for i, name in enumerate(names):
        values = columns.column(by_trial, name)
        is_filled = ~columns.blank(values)
        labels[is_filled, i] = columns.categories(values[is_filled]).codes
    return labels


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
