"""The test that needs no model, as its design gives it."""

import numpy as np

from .._designs.model_free import ModelFreeTest
from .._errors import InputError, Remark, check_count
from .._specification.specification import Specification

_IGNORES_COVARIATES = Remark(
    "The model-free test ignores the covariates. It holds only if they do not influence when the "
    "intervention comes."
)
_TOO_FEW = "So few events can be compared that the model-free test could not have found an effect."


def model_free_test(spec: Specification, count: int, rng: np.random.Generator) -> ModelFreeTest:
    count = check_count("replicates", count, least=19)
    if not spec.design.can_compare(spec.rows):
        raise InputError("There is no test: s is 0 in every row, so there is nothing to compare.")
    test = spec.design.model_free_test(spec.rows, spec.strata, count, rng)
    if test.hazard_ratio is not None and spec.covariates:
        test.warnings.append(_IGNORES_COVARIATES)
    if not test._can_reject:
        test.warnings.append(_TOO_FEW)
    return test
