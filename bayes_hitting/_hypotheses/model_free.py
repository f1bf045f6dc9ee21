"""The test that needs no model, as its design gives it."""

import numpy as np

from .._designs.model_free import BlindSpot, ModelFreeTest
from .._doubts import Doubt, Remark, Results
from .._errors import InputError, check_count
from .._specification.specification import Specification

_IGNORES_COVARIATES = Remark(
    "The model-free test ignores the covariates. It holds only if they do not influence when the "
    "intervention comes.",
    Results.MODEL_FREE_TEST,
)
_TOO_FEW = Doubt(
    "So few events can be compared that the model-free test could not have found an effect.",
    Results.MODEL_FREE_TEST,
)
_FEWEST_REPLICATES = 19  # with which a test can reject at 5%


def model_free_test(spec: Specification, count: int, rng: np.random.Generator) -> ModelFreeTest:
    count = check_count("replicates", count, least=_FEWEST_REPLICATES)
    if not spec.design.can_compare(spec.rows):
        raise InputError("There is no test: s is 0 in every row, so there is nothing to compare.")
    test = spec.design.model_free_test(spec.rows, spec.strata, count, rng)
    if BlindSpot.CONFOUNDING in spec.design.blind_spots and spec.covariates:
        test.warnings.append(_IGNORES_COVARIATES)
    if not test._can_reject:
        test.warnings.append(_TOO_FEW)
    return test
