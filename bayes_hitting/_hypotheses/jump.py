"""Test whether the hazard jumps at one common step, as smooth ageing would not.

With many events, a misfit too slight for the fit check passes for an effect. So the untreated
hazard is multiplied by a polynomial, whose degree grows with the events, and the step must show
beyond that.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy.special import chdtrc

from .._display import p_value
from .._laws.numerics import Array
from .._prediction.survival import FittedProbabilities
from .._specification.specification import Specification

_FEWEST_EVENTS = 100  # with fewer, the rival distributions allow for enough
_LEAST_DEGREE = 2  # and one more for each doubling of the events
_MOST_DEGREE = 8
_QUIET_PERIODS = 32


def jump_pvalue(spec: Specification, theta: Array) -> float | None:
    """Return the score test's p-value, or None without one common step and enough events."""
    rows = spec.rows
    events = rows.counts * rows.event_observed
    doublings = np.log2(events.sum() / _FEWEST_EVENTS)
    if not (spec.design.includes_untreated and rows.has_common_step and doublings >= 0):
        return None
    ends = rows.total if rows.width is None else rows.total + rows.width
    step = rows.s.max()
    # Each end closes a period. The time before the first counts too, though it has no event.
    quiet = np.linspace(0, min(ends.min(), step), _QUIET_PERIODS)
    times, period = np.unique(rows.precision.tied(np.append(ends, quiet)), return_inverse=True)
    observed, leaving = (
        np.bincount(period[: rows.n], x, len(times)) for x in (events, rows.counts)
    )
    is_after = rows.precision.is_after(times, step)

    # Any smooth hazard would do as the base, so that of the reference unit serves for all.
    untreated = FittedProbabilities(spec, spec.layout.base_logs(theta)[None], of_logs=True)
    hazards = np.maximum(-np.diff(untreated.log_survival(times)[0], prepend=0), 0)
    expected = hazards * leaving[::-1].cumsum()[::-1]
    progress = (expected.cumsum() - expected / 2) / expected.sum()
    smooth = legvander(2 * progress - 1, min(_LEAST_DEGREE + round(doublings), _MOST_DEGREE))
    taper = progress * (1 - progress)  # a wrong shape errs most at the ends
    roots = np.sqrt(taper * expected)
    coefficients = np.linalg.lstsq(smooth * roots[:, None], is_after * roots)[0]
    jump = taper * (is_after - smooth @ coefficients)
    return float(chdtrc(1, (observed @ jump) ** 2 / (observed @ jump**2)))


def describe_jump(pvalue: float) -> str:
    return f"the hazard shows no jump at the step beyond smooth ageing ({p_value(pvalue)})"
