"""The censored term as four bivariate normal probabilities; see docs/background/numerics.md.

The density of the distance left at the intervention is a normal one less its image in the
threshold. The probability of not covering that distance is likewise a direct part less a reflected
one. Each of the four products integrates to an orthant probability. That is several times quicker
than the three panels, but it cancels in the tails, so it answers only where it is accurate.
The functions take single numbers, for the compiled kernel.
"""

import math

import numpy as np

from .formulas import ROOT_2PI, mills
from .numerics import gauss_legendre
from .ops import exp, log, sqrt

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
