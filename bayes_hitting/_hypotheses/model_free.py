"""The model-free test and the nonparametric estimate of the effect, which each design supplies."""

from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import InputError, check_count, check_positive, shown
from .._intervals import DEFAULT_LEVEL
from .._nonparametric.arms import Horizon, default_horizon
from .._nonparametric.results import (
    FEWEST_REPLICATES,
    ModelFreeEffect,
    ModelFreeTest,
    NoEstimate,
    NoTest,
    can_reject,
)
from .._specification.covariates import bare_name
from .._specification.nulls import coefficients_of
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord

_IGNORES_NOISE = WarningRecord(
    Kind.INCOMPLETE_ADJUSTMENT,
    "The model-free methods adjust for drift= but not for noise=.",
    "They hold only if the covariates of noise= do not influence when the intervention "
    "comes, or are in drift= too.",
    is_note=True,
)
_TOO_FEW = WarningRecord(
    Kind.FEW_EVENTS,
    "So few events can be compared that the model-free test could not have found an effect.",
)
_NOTHING_BEFORE = "s is 0 in every row, so there is nothing to compare."


def model_free_test(
    spec: Specification, term: str | None, count: int, rng: np.random.Generator
) -> ModelFreeTest:
    count = check_count("replicates", count, least=FEWEST_REPLICATES)
    if spec.design.structure.maintenance is not None:
        term = None  # there is no test, whatever the term, and the design says why
    if term is not None and spec.design.has_intervention:
        test = _test_of_levels(spec, term, count, rng)
    else:
        test = _test_of_effect(spec, term, count, rng)
    if not can_reject(test):
        test.warnings.append(_TOO_FEW)
    return test


def cox_hazard_ratio(spec: Specification) -> pd.Series | None:
    """Return Cox's ratio for the intervention with its 95% interval, if the design has one."""
    try:
        return model_free_test(spec, None, FEWEST_REPLICATES, np.random.default_rng(0)).hazard_ratio
    except NoTest:
        return None


def _test_of_levels(
    spec: Specification, term: str, count: int, rng: np.random.Generator
) -> ModelFreeTest:
    of_formulas = {name: x for terms in spec.covariates.values() for name, x in terms.data.items()}
    tested = []
    if spec.design.restrictions.test_of_term:
        tested = _columns_of(spec, term)
    return spec.design.estimators.test_of_levels(pd.DataFrame(of_formulas), tested, count, rng)


def _columns_of(spec: Specification, term: str) -> list[str]:
    """Return the columns that a term uses. A column's name stands for any term made of it."""
    if not spec.covariates:
        raise InputError(f"term= needs the labels in a formula, as in effect={shown(term)}.")
    for terms in spec.covariates.values():
        if term in terms.data:
            return [term]
    first, *_ = coefficients_of(spec, term)
    terms = spec.covariates[first.partition("[")[0]]
    return list(terms.columns_of(next(name for name, own in terms.terms.items() if first in own)))


def _test_of_effect(
    spec: Specification, term: str | None, count: int, rng: np.random.Generator
) -> ModelFreeTest:
    adjustment = replace(
        spec.adjustment, tested=tuple(map(bare_name, coefficients_to_test(spec, term)))
    )
    if not spec.design.estimators.can_compare(spec.rows):
        raise NoTest(_NOTHING_BEFORE)
    test = spec.design.estimators.test(spec.rows, adjustment, count, rng)
    test.warnings.extend(_warnings_about_covariates(spec))
    return test


def model_free_effect(
    spec: Specification,
    horizon: float | None,
    rng: np.random.Generator,
    level: float = DEFAULT_LEVEL,
) -> ModelFreeEffect:
    wanted = checked_horizon(spec, horizon)
    if not spec.design.estimators.can_compare(spec.rows):
        raise NoEstimate(_NOTHING_BEFORE)
    effect = spec.design.estimators.effect(spec.rows, spec.adjustment, wanted, level, rng)
    effect.warnings.extend(_warnings_about_covariates(spec))
    return replace(effect, _level=level, _time_unit=spec.time_unit)


def coefficients_to_test(spec: Specification, term: str | None) -> tuple[str, ...]:
    """Return the coefficients to test in segments, where a term replaces the intervention."""
    if term is None:
        return ()
    if spec.design.has_intervention:
        call = (
            "model_free_test" if spec.design.restrictions.test_of_term else "likelihood_ratio_test"
        )
        raise InputError(
            "Here term= is for segments, which have no single intervention. To test a covariate "
            f"of this model, use {call}(term=...)."
        )
    return coefficients_of(spec, term)


def checked_horizon(spec: Specification, horizon: float | None) -> Horizon:
    if horizon is None:
        return Horizon(default_horizon(spec.rows), is_default=True)
    if not spec.design.has_intervention:
        raise InputError(
            "horizon= counts from the intervention, and segments have no single intervention. "
            "Leave it out, or enter the data as scheduled pairs."
        )
    return Horizon(check_positive("horizon", horizon), is_default=False)


def _warnings_about_covariates(spec: Specification) -> list[WarningRecord]:
    if not spec.design.estimators.is_adjusted or "noise" not in spec.covariates:
        return []
    if set(map(bare_name, spec.covariates["noise"].names)) <= set(spec.adjustment.names):
        return []
    return [_IGNORES_NOISE]
