"""Only the units that lasted to their intervention are seen, and S is not modelled."""

import numpy as np

from .._data.rows import Rows
from .._errors import InputError
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import Term
from .design import NO_TEST_ADVICE, Design, Finding


class Conditional(Design):
    name = "conditional"
    normaliser = Term.LASTED_BEFORE
    takes_s_as_given = True

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs_conditional(s, rng)

    def model_free_test(
        self, rows: Rows, strata: Array | None, replicates: int, rng: np.random.Generator
    ) -> Finding:
        raise InputError(
            "The conditional design has no model-free test: no unit is seen without its "
            "intervention." + NO_TEST_ADVICE
        )
