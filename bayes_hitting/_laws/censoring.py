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

_ANGLE_COUNT = 16  # the nodes of Plackett's integral
_ANGLES, _ANGLE_WEIGHTS = gauss_legendre(_ANGLE_COUNT)

# Within these limits the orthants give the term and its derivatives to a relative error of 1e-9.
_MOST_VARIANCE_RATIO = 20.0  # of the noise before the intervention to that after it
_MOST_SHIFT = 10.0  # of any of the four normal laws from the threshold, in standard deviations
_LEAST_PROBABILITY = 1e-4
_NEGLIGIBLE_POWER = -40.0
_CERTAIN = 8.5  # in standard deviations: beyond it, Φ rounds to 1
_MOST_POWER = 200.0  # the largest log weight; it is subtracted from others, which costs digits
NO_ANSWER = (math.nan, 0.0, 0.0, 0.0, 0.0)
_NODE_COUNT = 32  # in each panel
_NODES, _WEIGHTS = gauss_legendre(_NODE_COUNT)
# For each node of the three panels: the fraction of each panel below it, and its weight in each.
_PANEL_FRACTIONS = (np.kron(np.eye(3), _NODES) + np.kron(np.tri(3, k=-1).T, _NODES**0))[..., None]
_PANEL_WEIGHTS = np.kron(np.eye(3), _WEIGHTS)[..., None]

_CUTOFF = 50.0  # twice the fall of the log envelope at which the integral is cut off
_LAYER_DEPTH = 12.0  # in variance / threshold: beyond it, absorption takes less than e^-24
_CLIFF_WIDTH = 6.0  # in standard deviations: beyond it, survival is within 1e-9 of 1
_WIDE_FEATURE = 0.8  # a feature that fills this fraction of the range needs no panel of its own


# The censored term as four bivariate normal probabilities; see docs/background/numerics.md. The
# density of the distance left at the intervention is a normal one less its image in the threshold.
# The probability of not covering that distance is likewise a direct part less a reflected one. Each
# of the four products integrates to an orthant probability. That is several times quicker than the
# three panels, but it cancels in the tails, so it answers only where it is accurate. The functions
# take single numbers, for the compiled kernel.


def _scaled_cdf(x: float) -> float:
    """Return Φ(x) exp(min(x, 0)² / 2)."""
    if x > _CERTAIN:
        return 1.0
    tail = mills(abs(x)) * (1 / ROOT_2PI)
    if x < 0:
        return tail
    return 1 - tail * exp(-0.5 * x * x)


def _if_independent(h: float, k: float, log_weight: float, log_edge: float) -> float:
    """Return Φ(h) Φ(k) times a weight, whose log less h² / 2 is `log_edge`."""
    if h < 0:
        log_weight = log_edge
    below = min(k, 0.0)
    power = log_weight - 0.5 * below * below
    if power < _NEGLIGIBLE_POWER:
        return 0.0
    return exp(power) * _scaled_cdf(h) * _scaled_cdf(k)


def _correlation_terms(
    h: tuple[float, ...], k: tuple[float, ...], log_edge: float, upper: float
) -> tuple[float, float, float, float]:
    """Return what the correlation adds to each orthant probability, by Plackett's integral.

    The variable u is the tangent of half the angle whose sine is the correlation, up to `upper`.
    """
    if log_edge < _NEGLIGIBLE_POWER:
        return 0.0, 0.0, 0.0, 0.0
    by_node = np.empty((4, _ANGLE_COUNT))
    for node in range(_ANGLE_COUNT):
        u = upper * _ANGLES[node]
        outer = 1 + u * u
        per_both = 1 / (outer * (1 - u * u))
        of_k = outer * outer * per_both
        of_h = 2 * u * outer * per_both
        weight = _ANGLE_WEIGHTS[node] * (1 - u * u) * per_both
        by_node[0, node] = weight * exp(-0.5 * (of_k * k[0] - of_h * h[0]) ** 2)
        by_node[1, node] = weight * exp(-0.5 * (of_k * k[1] + of_h * h[1]) ** 2)
        by_node[2, node] = weight * exp(-0.5 * (of_k * k[2] - of_h * h[2]) ** 2)
        by_node[3, node] = weight * exp(-0.5 * (of_k * k[3] + of_h * h[3]) ** 2)
    for node in range(1, _ANGLE_COUNT):
        for part in range(4):
            by_node[part, 0] += by_node[part, node]
    factor = upper / math.pi * exp(log_edge)
    sums = by_node[:, 0]
    return factor * sums[0], -factor * sums[1], factor * sums[2], -factor * sums[3]


def _meeting(lead: float, z: float, log_weight: float, log_corner: float) -> float:
    """Return φ(lead) Φ(z) times a weight, whose log less (lead² + z²) / 2 is `log_corner`."""
    power = log_corner
    if z > 0:
        power = log_weight - 0.5 * lead * lead
    if power < _NEGLIGIBLE_POWER:
        return 0.0
    return exp(power) * _scaled_cdf(z) * (1 / ROOT_2PI)


def log_censored_by_orthants(
    travel_before: float, before: float, travel: float, after: float, threshold: float
) -> tuple[float, float, float, float, float]:
    """Return the log term and its derivatives in the log-parameters, or else `NO_ANSWER`.

    `before` and `after` are the variances of the noise over s and r, and `travel` is that over r.
    """
    total = before + after
    expected = threshold - travel_before
    image = -threshold - travel_before
    tilt = 2 * travel / after  # the reflected part grows as exp(tilt × distance)
    shift = tilt * before
    farthest = threshold + abs(travel_before) + abs(shift)
    log_edge = -0.5 * expected * expected / before
    is_smooth = before < _MOST_VARIANCE_RATIO * after and farthest**2 < _MOST_SHIFT**2 * total
    if not (is_smooth or log_edge < _NEGLIGIBLE_POWER):
        return NO_ANSWER

    # In the order: direct, reflected, the image's direct, the image's reflected.
    sd_before = sqrt(before)
    sd_after = sqrt(after)
    sd = sqrt(total)
    per_sd = 1 / sd
    per_sd_before = 1 / sd_before
    h = (
        expected * per_sd_before,
        (expected + shift) * per_sd_before,
        image * per_sd_before,
        (image + shift) * per_sd_before,
    )
    k = (
        (expected - travel) * per_sd,
        -(expected + shift + travel) * per_sd,
        (image - travel) * per_sd,
        -(image + shift + travel) * per_sd,
    )
    log_image = 2 * threshold * travel_before / before
    log_reflected = tilt * (expected + 0.5 * shift)
    log_of_both = log_image + tilt * (image + 0.5 * shift)
    if max(log_reflected, log_of_both, abs(tilt) * threshold, abs(log_image)) > _MOST_POWER:
        return NO_ANSWER
    added = _correlation_terms(h, k, log_edge, sd_before / (sd + sd_after))
    direct = added[0] + _if_independent(h[0], k[0], 0.0, log_edge)
    reflected = added[1] + _if_independent(h[1], k[1], log_reflected, log_edge)
    image_direct = added[2] + _if_independent(h[2], k[2], log_image, log_edge)
    image_reflected = added[3] + _if_independent(h[3], k[3], log_of_both, log_edge)
    of_image = image_direct - image_reflected
    survival = direct - reflected - of_image
    if not survival > _LEAST_PROBABILITY:
        return NO_ANSWER

    # The derivatives need the integrals of the two normal densities' product as well.
    log_corner = log_edge - 0.25 * tilt * travel
    per_narrow = sd_after * per_sd * per_sd_before
    meeting = per_sd * _meeting(k[0], (expected + 0.5 * shift) * per_narrow, 0.0, log_corner)
    image_meeting = per_sd * _meeting(
        k[2], (image + 0.5 * shift) * per_narrow, log_image, log_corner
    )
    net_meeting = meeting - image_meeting
    meeting_derivative = (k[2] * image_meeting - k[0] * meeting) * per_sd
    net_reflected = reflected - image_reflected
    reflected_derivative = tilt * net_reflected - net_meeting

    by_image = log_image * of_image
    by_mu1 = -travel_before * (2 * net_meeting - tilt * net_reflected) - by_image
    by_var1 = before * (meeting_derivative - 0.5 * tilt * reflected_derivative) + by_image
    by_mu2 = -tilt * (
        expected * reflected - image * image_reflected + before * reflected_derivative
    )
    by_var2 = image * image_meeting - expected * meeting - before * meeting_derivative - by_mu2
    return (
        log(survival),
        by_mu1 / survival,
        by_var1 / survival,
        by_mu2 / survival,
        by_var2 / survival,
    )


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
