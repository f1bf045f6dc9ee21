"""The test and the estimate that need no model, as their design gives them."""

from dataclasses import replace

import numpy as np

from .._designs.horizon import Horizon, default_horizon
from .._designs.model_free import FEWEST_REPLICATES, NO_ESTIMATE, ModelFreeEffect, ModelFreeTest
from .._doubts import Doubt, Remark, Results
from .._errors import InputError, check_count, check_positive
from .._specification.covariates import bare_name
from .._specification.nulls import coefficients_of
from .._specification.specification import Specification

_IGNORES_NOISE = Remark(
    "The model-free methods adjust for drift= but not for noise=. They hold only if the covariates "
    "of noise= do not influence when the intervention comes, or are in drift= too.",
    Results.MODEL_FREE_TEST,
)
_TOO_FEW = Doubt(
    "So few events can be compared that the model-free test could not have found an effect.",
    Results.MODEL_FREE_TEST,
)
_NOTHING_BEFORE = "s is 0 in every row, so there is nothing to compare."


def model_free_test(
    spec: Specification, term: str | None, count: int, rng: np.random.Generator
) -> ModelFreeTest:
    count = check_count("replicates", count, least=FEWEST_REPLICATES)
    adjustment = replace(spec.adjustment, tested=tuple(map(bare_name, tested_by(spec, term))))
    if not spec.design.can_compare(spec.rows):
        raise InputError(f"There is no test: {_NOTHING_BEFORE}")
    test = spec.design.model_free_test(spec.rows, adjustment, count, rng)
    test.warnings.extend(_doubts_of_covariates(spec))
    if not test._can_reject:
        test.warnings.append(_TOO_FEW)
    return test


def model_free_effect(
    spec: Specification, horizon: float | None, rng: np.random.Generator
) -> ModelFreeEffect:
    wanted = checked_horizon(spec, horizon)
    if not spec.design.can_compare(spec.rows):
        raise InputError(f"{NO_ESTIMATE}: {_NOTHING_BEFORE}")
    effect = spec.design.model_free_effect(spec.rows, spec.adjustment, wanted, rng)
    effect.warnings.extend(_doubts_of_covariates(spec))
    return effect


def tested_by(spec: Specification, term: str | None) -> tuple[str, ...]:
    """The coefficients that take the place of an intervention."""
    if term is None:
        return ()
    if spec.design.has_intervention:
        raise InputError(
            "Here term= is for segments, which have no one intervention. To test a covariate of "
            "this model, use likelihood_ratio_test(term=...)."
        )
    return coefficients_of(spec, term)


def checked_horizon(spec: Specification, horizon: float | None) -> Horizon:
    if horizon is None:
        return Horizon(default_horizon(spec.rows), is_default=True)
    if not spec.design.has_intervention:
        raise InputError(
            "horizon= counts from the intervention, and segments have no one intervention. Leave "
            "it out, or enter the data as scheduled pairs."
        )
    return Horizon(check_positive("horizon", horizon), is_default=False)


def _doubts_of_covariates(spec: Specification) -> list[Doubt]:
    if not spec.design.is_adjusted or "noise" not in spec.covariates:
        return []
    if set(map(bare_name, spec.covariates["noise"].names)) <= set(spec.adjustment.names):
        return []
    return [_IGNORES_NOISE]
