"""The model-free test and the nonparametric estimate of the effect, which each design supplies."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from .._errors import check_positive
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
from .._specification.formula import bare_name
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
    spec: Specification, count: int, rng: np.random.Generator, tested: Sequence[str] = ()
) -> ModelFreeTest:
    """Test for no effect of the intervention, or of the `tested` coefficients."""
    if not spec.design.estimators.can_compare(spec.rows):
        raise NoTest(_NOTHING_BEFORE)
    adjustment = replace(spec.adjustment, tested=tuple(map(bare_name, tested)))
    test = spec.design.estimators.test(spec.rows, adjustment, count, rng)
    test.warnings.extend(_warnings_about_covariates(spec))
    return with_warning_if_powerless(test)


def with_warning_if_powerless(test: ModelFreeTest) -> ModelFreeTest:
    if not can_reject(test):
        test.warnings.append(_TOO_FEW)
    return test


def cox_hazard_ratio(spec: Specification) -> pd.Series | None:
    """Return Cox's ratio for the intervention with its 95% interval, if the design has one."""
    try:
        return model_free_test(spec, FEWEST_REPLICATES, np.random.default_rng(0)).hazard_ratio
    except NoTest:
        return None


def model_free_effect(
    spec: Specification,
    horizon: float | None,
    rng: np.random.Generator,
    level: float = DEFAULT_LEVEL,
) -> ModelFreeEffect:
    wanted = checked_horizon(spec, horizon)
    if not spec.design.estimators.can_compare(spec.rows):
        raise NoEstimate(_NOTHING_BEFORE)
    try:
        effect = spec.design.estimators.effect(spec.rows, spec.adjustment, wanted, level, rng)
    except NoTest as refusal:
        raise NoEstimate(refusal.reason) from None
    effect.warnings.extend(_warnings_about_covariates(spec))
    return replace(effect, _level=level, _time_unit=spec.time_unit)


def checked_horizon(spec: Specification, horizon: float | None) -> Horizon:
    if horizon is None:
        return Horizon(default_horizon(spec.rows), is_default=True)
    return Horizon(check_positive("horizon", horizon), is_default=False)


def _warnings_about_covariates(spec: Specification) -> list[WarningRecord]:
    if not spec.design.estimators.is_adjusted or "noise" not in spec.covariates:
        return []
    if set(map(bare_name, spec.covariates["noise"].names)) <= set(spec.adjustment.names):
        return []
    return [_IGNORES_NOISE]
