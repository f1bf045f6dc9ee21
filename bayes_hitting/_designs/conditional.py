"""Only the units that lasted to their intervention are seen, and S is not modelled."""

import numpy as np

from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.terms import Term
from .design import Design


class Conditional(Design):
    name = "conditional"
    normaliser = Term.SURVIVAL_BEFORE
    takes_s_as_given = True
    why_no_test = (
        "The conditional design has no model-free test: no unit is seen without its intervention."
    )
    why_no_estimate = "in the conditional design no unit is seen without its intervention."

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs_conditional(s, rng)
