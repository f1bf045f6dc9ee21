"""The term of a row whose event had not come by r: an integral over the distance left.

The integrand is a piecewise Gaussian envelope times slowly varying factors. The envelope's mode
and level sets have closed forms, and they place Gauss-Legendre panels; see docs/numerics.md.
Nodes are offsets from the mode, so that a very narrow peak keeps its digits.
"""

from itertools import pairwise

import numpy as np

from .formulas import NEAR_ZERO, ROOT_2PI, mills_and_derivatives, scaled_survival
from .ops import Value, exp, expm1, held_fixed, larger, log, smaller, sqrt, where

_points, _weights = np.polynomial.legendre.leggauss(32)
NODES, WEIGHTS = (_points + 1) / 2, _weights / 2
# For all the nodes in a column: how much of each panel lies behind it, and its weight in each.
_PASSED = (np.kron(np.eye(3), NODES) + np.kron(np.tri(3, k=-1).T, NODES**0))[..., None]
_SHARES = np.kron(np.eye(3), WEIGHTS)[..., None]
_REACH = 50.0  # twice the fall of the log envelope at which the integral is cut off


def row_scales(
    s: Value, r: Value, mu1: Value, var1: Value, mu2: Value, var2: Value, threshold: Value
) -> tuple[Value, Value, Value, Value]:
    """The drift's travel and the noise's variance, before and after the intervention."""
    floor = NEAR_ZERO * (s + r + threshold / mu1)
    s, r = larger(s, floor), larger(r, floor)
    return mu1 * s, var1 * s, mu2 * r, var2 * r


def envelope_mode(m: Value, a: Value, c: Value, b: Value) -> tuple[Value, Value, Value]:
    """The d ≥ 0 that minimises (d - m)² / a + max(c - d, 0)² / b, then d - m and d - c."""
    pull = larger(c - m, 0.0) / (a + b)
    inside = m + pull * a > 0
    return (
        where(inside, m + pull * a, 0.0),
        where(inside, pull * a, -m),
        where(inside, where(c > m, -pull * b, m - c), -c),
    )


def panel_edges(
    mode: Value, past_m: Value, a: Value, past_c: Value, b: Value, threshold: Value
) -> tuple[Value, Value, Value, Value]:
    """Three panels, split where the absorbing layer ends and where survival levels off."""
    total = a + b
    joint = a * (b / total)
    short, long = smaller(past_c, 0.0), larger(past_c, 0.0)

    slope = where(mode > 0, 0.0, larger(past_m / a + short / b, 0.0))
    steep_end = _REACH / (slope + sqrt(slope * slope + _REACH / joint))
    room = (_REACH + short * short / b) * a
    gentle_end = room / (past_m + sqrt(past_m * past_m + room))
    end = where(past_c + steep_end < 0, steep_end, gentle_end)

    gentle_start = -sqrt(_REACH * a)
    steep_start = -long * (a / total) - sqrt(joint * larger(_REACH - long * long / total, 0.0))
    start = larger(where(past_c + gentle_start > 0, gentle_start, steep_start), -mode)

    layer = 12 * a / threshold - mode
    cliff = 6 * sqrt(b) - past_c
    # One panel copes with a feature that fills most of the range.
    wide = start + 0.8 * (end - start)
    layer = where(layer > wide, end, larger(layer, start))
    cliff = where(cliff > wide, end, larger(cliff, start))
    return start, smaller(layer, cliff), larger(layer, cliff), end


def integrand(
    offset: Value,
    mode: Value,
    past_m: Value,
    past_c: Value,
    before: Value,
    a: Value,
    after: Value,
    b: Value,
    psi: Value,
    threshold: Value,
) -> tuple[Value, Value, Value, Value, Value]:
    """The integrand at mode + offset, over the envelope's peak, and its four derivatives."""
    distance = larger(mode + offset, 0.0)
    scale = 1 / sqrt(b)
    lead = (past_c + offset) * scale
    chance, by_mu2, by_var2 = scaled_survival(distance * scale, after * scale, lead, psi)

    # The step in min(d - c, 0), taken without subtracting two large numbers.
    short = smaller(past_c, 0.0)
    step = where(past_c < 0, smaller(offset, -past_c), smaller(past_c + offset, 0.0))
    fall = offset * (2 * past_m + offset) / a + step * (2 * short + step) / b
    envelope = exp(-0.5 * smaller(larger(fall, -1.0), 1000.0))

    depth = 2 * threshold * distance / a
    unabsorbed = -expm1(-depth)
    weight = envelope * unabsorbed
    value = weight * chance
    miss = past_m + offset
    return (
        value,
        -value * miss * before / a,
        0.5 * value * (miss * miss / a - 1) - envelope * chance * depth * (1 - unabsorbed),
        weight * by_mu2,
        weight * by_var2,
    )


def log_from_sum(total: Value, past_m: Value, a: Value, past_c: Value, b: Value) -> Value:
    """Put the envelope's peak back into the sum over the nodes."""
    short = smaller(past_c, 0.0)
    return log(total / (ROOT_2PI * sqrt(a))) - 0.5 * (past_m * past_m / a + short * short / b)


def log_censored_pair(
    s: Value, r: Value, mu1: Value, var1: Value, mu2: Value, var2: Value, threshold: Value
) -> tuple[Value, ...]:
    """Log chance of lasting to an intervention at s and for longer than r after it.

    Takes vectors of one length, and returns the value followed by its four derivatives.
    """
    before, a, after, b = row_scales(s, r, mu1, var1, mu2, var2, threshold)
    mode, past_m, past_c = envelope_mode(threshold - before, a, after, b)
    edges = [held_fixed(edge) for edge in panel_edges(mode, past_m, a, past_c, b, threshold)]
    psi = mills_and_derivatives(after / sqrt(b))[1]

    widths = [right - left for left, right in pairwise(edges)]
    offset = edges[0] + sum(width * share for width, share in zip(widths, _PASSED, strict=True))
    weight = sum(width * share for width, share in zip(widths, _SHARES, strict=True))
    terms = integrand(offset, mode, past_m, past_c, before, a, after, b, psi, threshold)
    total, *derivatives = ((weight * term).sum(axis=0) for term in terms)
    return log_from_sum(total, past_m, a, past_c, b), *(by / total for by in derivatives)
