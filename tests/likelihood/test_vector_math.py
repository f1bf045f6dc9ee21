import numba
import numpy as np
import pytest
from scipy import special

from bayes_hitting._likelihood import vector_math


@pytest.mark.parametrize(
    ("ours", "theirs", "x"),
    [
        (vector_math.exp, np.exp, np.linspace(-699, 700, 10_001)),
        (vector_math.expm1, np.expm1, -np.logspace(-30, 4, 10_001)),
        (vector_math.log, np.log, np.logspace(-300, 300, 10_000)),
        (vector_math.erfcx, special.erfcx, np.r_[0, np.logspace(-8, 25, 10_001)]),
    ],
)
def test_vector_functions(ours, theirs, x):
    np.testing.assert_allclose(numba.vectorize(lambda y: ours(y))(x), theirs(x), rtol=4e-15)
