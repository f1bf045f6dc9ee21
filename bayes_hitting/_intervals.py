"""Default significance and confidence levels, and the Wald interval."""

import numpy as np
from scipy.special import ndtri

from ._laws.numerics import Array

SIGNIFICANCE_LEVEL = 0.05  # at which tests and checks decide
DEFAULT_LEVEL = 0.95  # of an interval, unless another is asked for
INTERVAL_COLUMNS = ["estimate", "lower", "upper"]


def normal_critical_value(level: float) -> float:
    """Return half the width of a normal interval, in standard errors."""
    return float(ndtri(0.5 + level / 2))


def wald_intervals(estimates: Array, errors: Array, level: float) -> Array:
    """Return a row for each estimate, with the columns of `INTERVAL_COLUMNS`."""
    margins = normal_critical_value(level) * errors
    return np.column_stack([estimates, estimates - margins, estimates + margins])
