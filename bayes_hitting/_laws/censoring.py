"""The likelihood term of a row that is right-censored at r; see docs/background/numerics.md.

It is an integral, over the distance d left at the intervention, of

    the density of being d from the threshold at s  ×  the probability of not covering d within r.

The first factor is nearly a normal density about the expected distance. The second is nearly 1 for
d beyond the drift's travel after the intervention, and falls like a normal density below it. Those
two shapes make the *envelope*, whose mode and level sets have closed forms. They place three
Gauss-Legendre panels. Nodes are offsets from the mode, so that a narrow peak keeps its digits.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .formulas import (
    NEAR_ZERO,
    ROOT_2PI,
    mills,
    mills_and_derivatives,
    scaled_survival,
    typical_time,
)
from .numerics import gauss_legendre
from .ops import Value, exp, expm1, for_one_row, held_fixed, larger, log, smaller, sqrt, where
from .orthants import log_censored_by_orthants

_NODE_COUNT = 32  # in each panel
_NODES, _WEIGHTS = gauss_legendre(_NODE_COUNT)
# For each node of the three panels: the fraction of each panel below it, and its weight in each.
_PANEL_FRACTIONS = (np.kron(np.eye(3), _NODES) + np.kron(np.tri(3, k=-1).T, _NODES**0))[..., None]
_PANEL_WEIGHTS = np.kron(np.eye(3), _WEIGHTS)[..., None]

_CUTOFF = 50.0  # twice the fall of the log envelope at which the integral is cut off
_LAYER_DEPTH = 12.0  # in variance / threshold: beyond it, absorption takes less than e^-24
_CLIFF_WIDTH = 6.0  # in standard deviations: beyond it, survival is within 1e-9 of 1
_WIDE_FEATURE = 0.8  # a feature that fills this fraction of the range needs no panel of its own


class _Row(NamedTuple):
    threshold: Value
    travel_before: Value  # how far the drift carries the process up to the intervention
    variance_before: Value  # and the variance of the noise over that time
    travel_after: Value
    variance_after: Value
    mode: Value  # of the envelope
    past_expected: Value  # the mode less the expected distance
    past_travel: Value  # the mode less the travel after the intervention
    psi: Value  # as `scaled_survival` takes it


def _row(
    s: Value, r: Value, mu1: Value, var1: Value, mu2: Value, var2: Value, threshold: Value
) -> _Row:
    floor = NEAR_ZERO * (s + r + typical_time(mu1, var1, threshold))
    s = larger(s, floor)
    r = larger(r, floor)
    travel1 = mu1 * s
    variance1 = var1 * s
    travel2 = mu2 * r
    variance2 = var2 * r
    peak = envelope_mode(threshold - travel1, variance1, travel2, variance2)
    psi = mills_and_derivatives(abs(travel2) / sqrt(variance2))[1]
    return _Row(threshold, travel1, variance1, travel2, variance2, *peak, psi)


def envelope_mode(
    expected: Value, variance_before: Value, travel: Value, variance_after: Value
) -> tuple[Value, Value, Value]:
    """Return the envelope's mode d ≥ 0, then d - expected and d - travel.

    A travel beyond the expected distance pulls d up toward it, in proportion to the variances.
    """
    pull = larger(travel - expected, 0.0) / (variance_before + variance_after)
    inside = expected + pull * variance_before > 0
    past_travel = where(travel > expected, -pull * variance_after, expected - travel)
    return (
        where(inside, expected + pull * variance_before, 0.0),
        where(inside, pull * variance_before, -expected),
        where(inside, past_travel, -travel),
    )


def _range(row: _Row) -> tuple[Value, Value]:
    """Return the offsets from the mode at which the envelope has fallen to the cutoff.

    It is steep below the travel, where both shapes act, and gentle above it.
    """
    before = row.variance_before
    after = row.variance_after
    total = before + after
    steep_variance = before * (after / total)
    shortfall = smaller(row.past_travel, 0.0)
    excess = larger(row.past_travel, 0.0)

    gentle_start = -sqrt(_CUTOFF * before)
    steep_room = larger(_CUTOFF - excess * excess / total, 0.0)
    steep_start = -excess * (before / total) - sqrt(steep_variance * steep_room)
    start = where(row.past_travel + gentle_start > 0, gentle_start, steep_start)

    # The envelope has a slope at its mode only if that is at d = 0.
    slope = where(row.mode > 0, 0.0, larger(row.past_expected / before + shortfall / after, 0.0))
    steep_end = _CUTOFF / (slope + sqrt(slope * slope + _CUTOFF / steep_variance))
    room = (_CUTOFF + shortfall * shortfall / after) * before
    gentle_end = room / (row.past_expected + sqrt(row.past_expected * row.past_expected + room))
    return larger(start, -row.mode), where(row.past_travel + steep_end < 0, steep_end, gentle_end)


def _panel_edges(row: _Row) -> tuple[Value, Value, Value, Value]:
    """Split the range where the absorbing layer ends, and where survival levels off."""
    start, end = _range(row)
    layer = _LAYER_DEPTH * row.variance_before / row.threshold - row.mode
    cliff_width = _CLIFF_WIDTH * sqrt(row.variance_after)
    # With a drift away from the threshold, survival levels off in a layer of its own.
    retreat = larger(-row.travel_after, _LAYER_DEPTH * row.variance_after / cliff_width)
    escape = _LAYER_DEPTH * row.variance_after / retreat
    cliff = where(row.travel_after > 0, cliff_width - row.past_travel, escape - row.mode)
    wide = start + _WIDE_FEATURE * (end - start)
    layer = where(layer > wide, end, larger(layer, start))
    cliff = where(cliff > wide, end, larger(cliff, start))
    return start, smaller(layer, cliff), larger(layer, cliff), end


def _integrand(offset: Value, row: _Row) -> tuple[Value, Value, Value, Value, Value]:
    """Return the integrand at mode + offset over the envelope's peak, and its four derivatives."""
    before = row.variance_before
    after = row.variance_after
    past_travel = row.past_travel
    distance = larger(row.mode + offset, 0.0)
    per_sd = 1 / sqrt(after)
    far = distance * per_sd
    travel = row.travel_after * per_sd
    lead = (past_travel + offset) * per_sd
    mirror = mills(abs(far + travel))
    survival, by_mu2, by_var2 = scaled_survival(far, travel, lead, row.psi, mirror)

    # The change in the shortfall, taken without subtracting two large numbers.
    shortfall = smaller(past_travel, 0.0)
    is_short = past_travel < 0
    change = where(is_short, smaller(offset, -past_travel), smaller(past_travel + offset, 0.0))
    fall = offset * (2 * row.past_expected + offset) / before
    fall = fall + change * (2 * shortfall + change) / after
    envelope = exp(-0.5 * smaller(larger(fall, -1.0), 1000.0))  # clamped for empty panels

    depth = 2 * row.threshold * distance / before
    unabsorbed = -expm1(-depth)  # the proportion of the paths to here that never met the threshold
    density = envelope * unabsorbed
    value = density * survival
    miss = row.past_expected + offset
    return (
        value,
        -value * miss * row.travel_before / before,
        0.5 * value * (miss * miss / before - 1) - envelope * survival * depth * (1 - unabsorbed),
        density * by_mu2,
        density * by_var2,
    )


def _log_term(row: _Row, sums: Value) -> tuple[Value, ...]:
    """Return the log term and its derivatives from their integrals, restoring the peak's height."""
    total = sums[0]
    shortfall = smaller(row.past_travel, 0.0)
    peak = row.past_expected * row.past_expected / row.variance_before
    peak = peak + shortfall * shortfall / row.variance_after
    value = log(total / (ROOT_2PI * sqrt(row.variance_before))) - 0.5 * peak
    return value, sums[1] / total, sums[2] / total, sums[3] / total, sums[4] / total


def _log_censored_row(
    s: float, r: float, mu1: float, var1: float, mu2: float, var2: float, threshold: float
) -> tuple[float, ...]:
    """Return one row's log term and derivatives, in closed form if accurate, else by quadrature."""
    floor = NEAR_ZERO * (s + r)
    if r > floor:
        floored_s = larger(s, floor)
        closed_form = log_censored_by_orthants(
            mu1 * floored_s, var1 * floored_s, mu2 * r, var2 * r, threshold
        )
        if not math.isnan(closed_form[0]):
            return closed_form
    row = _row(s, r, mu1, var1, mu2, var2, threshold)
    edges = _panel_edges(row)
    # A sum for each node lets the compiler work on several nodes at once.
    by_node = np.zeros((5, _NODE_COUNT))
    for panel in range(3):
        left = edges[panel]
        width = edges[panel + 1] - edges[panel]
        if width > 0:
            for node in range(_NODE_COUNT):
                offset = left + width * _NODES[node]
                weight = width * _WEIGHTS[node]
                value, by_mu1, by_var1, by_mu2, by_var2 = _integrand(offset, row)
                by_node[0, node] += weight * value
                by_node[1, node] += weight * by_mu1
                by_node[2, node] += weight * by_var1
                by_node[3, node] += weight * by_mu2
                by_node[4, node] += weight * by_var2
    for node in range(1, _NODE_COUNT):
        for k in range(5):
            by_node[k, 0] += by_node[k, node]
    return _log_term(row, by_node[:, 0])


@for_one_row(_log_censored_row)
def log_censored_pair(
    s: Value, r: Value, mu1: Value, var1: Value, mu2: Value, var2: Value, threshold: Value
) -> tuple[Value, ...]:
    """Return the log probability of surviving to an intervention at s and beyond r after it.

    Takes vectors of one length, and returns the value followed by its four derivatives.
    """
    row = _row(s, r, mu1, var1, mu2, var2, threshold)
    edges = [held_fixed(edge) for edge in _panel_edges(row)]
    widths = [right - left for left, right in pairwise(edges)]
    offset = edges[0] + sum(
        width * part for width, part in zip(widths, _PANEL_FRACTIONS, strict=True)
    )
    weight = sum(width * part for width, part in zip(widths, _PANEL_WEIGHTS, strict=True))
    return _log_term(row, [(weight * term).sum(axis=0) for term in _integrand(offset, row)])
