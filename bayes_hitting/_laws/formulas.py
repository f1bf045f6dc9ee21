"""The closed forms, arranged to be accurate in floating point; see docs/background/numerics.md.

Each `log_*` function is the term for a unit followed from its start, and returns its value
followed by its derivatives in the log-parameters. A drift may have either sign, and its log is then
that of its size. Both sides of a `where` are evaluated, so each side's argument is clamped to where
that side is finite.
"""

import math

from .ops import Value, erfcx, exp, expm1, larger, log, smaller, sqrt, where

ROOT_2PI = math.sqrt(2 * math.pi)
# A time of zero is replaced by this fraction of the row's scale, which gives the limit exactly.
NEAR_ZERO = 1e-40
_SERIES_FROM = 20.0
_GAUSS_INSET = 0.5 - 0.5 / math.sqrt(3)


def mills(x: Value) -> Value:
    """Return Mills' ratio M(x) = Φ(-x) / φ(x), for x ≥ 0."""
    return math.sqrt(math.pi / 2) * erfcx(x * math.sqrt(0.5))


def mills_and_derivatives(x: Value) -> tuple[Value, Value, Value]:
    """Return M(x), -M'(x) = ψ(-x) and M''(x) = ψ'(-x), for x ≥ 0."""
    far = x > _SERIES_FROM
    near_x = where(far, _SERIES_FROM, x)
    ratio = mills(near_x)
    first = 1 - near_x * ratio
    second = ratio - near_x * first

    # Far out that recurrence cancels, so run it backward from the series for M''.
    y = 1 / where(far, x, _SERIES_FROM)
    w = y * y
    series = 1 - w * (6 - w * (45 - w * (420 - w * (4725 - w * (62370 - w * 945945)))))
    far_second = 2 * w * y * series
    far_first = (w - y * far_second) / (1 + w)
    return (
        where(far, y * (1 - far_first), ratio),
        where(far, far_first, first),
        where(far, far_second, second),
    )


def _scaled_psi(z: Value, below: Value, damping: Value) -> tuple[Value, Value, Value]:
    """Return Φ/φ, ψ and ψ' at z - below, each times damping = exp(-max(z, 0)² / 2)."""
    point = z - below
    positive = point > 0
    ratio, first, second = mills_and_derivatives(where(positive, point, -point))
    growth = where(positive, ROOT_2PI * exp(where(positive, -0.5 * below * (z + point), 0.0)), 0.0)
    signed = where(positive, -damping, damping)
    return (
        growth + signed * ratio,
        growth * point + damping * first,
        growth * (1 + point * point) + signed * second,
    )


def psi_difference(z: Value, gap: Value) -> tuple[Value, Value, Value]:
    """Evaluate F = φ(z) (ψ(z) - ψ(z - gap)).

    Returns F exp(min(z, 0)² / 2), and the derivatives of log F in z and in log gap.
    """
    above = larger(z, 0.0)
    damping = exp(-0.5 * above * above)
    # Across a narrow gap the difference cancels: integrate ψ' by two-point Gauss instead.
    narrow = gap * (1 + above) < 3e-4 * (1 + above - z)
    inset = where(narrow, _GAUSS_INSET * gap, 0.0)
    upper_ratio, upper, upper_derivative = _scaled_psi(z, inset, damping)
    lower_ratio, lower, lower_derivative = _scaled_psi(z, gap - inset, damping)
    difference = where(narrow, 0.5 * gap * (upper_derivative + lower_derivative), upper - lower)

    ratio_difference = where(narrow, 0.5 * gap * (upper + lower), upper_ratio - lower_ratio)
    beyond = where(narrow, _GAUSS_INSET / (1 - 2 * _GAUSS_INSET), 0.0)
    by_z = (ratio_difference + gap * (lower - inset * lower_derivative)) / difference
    by_gap = gap * (lower_derivative - beyond * (upper_derivative - lower_derivative)) / difference
    return difference / ROOT_2PI, by_z, by_gap


def log_pair(
    s: Value, r: Value, mu1: Value, var1: Value, mu2: Value, var2: Value, threshold: Value
) -> tuple[Value, Value, Value, Value, Value]:
    """Return the log density of surviving to an intervention at s and ending r after it."""
    floor = NEAR_ZERO * (s + r)
    s = larger(s, floor)
    r = larger(r, floor)
    a = var1 * s
    b = var2 * r
    total = a + b
    weight_a = a / total
    weight_b = b / total
    tau = sqrt(a * weight_b)
    miss = threshold - mu1 * s - mu2 * r
    z_before = tau / a * (threshold - mu1 * s)
    z_after = tau / b * (mu2 * r)
    z = z_before + z_after
    scaled, by_z, by_gap = psi_difference(z, 2 * threshold * tau / a)

    pull = miss / total
    below = smaller(z, 0.0)
    value = log(scaled * sqrt(weight_a * weight_b) / (ROOT_2PI * r))
    by_total = 0.5 * (miss * pull - 1)
    by_tau = 0.5 * (1 + by_z * z + by_gap)
    return (
        value - 0.5 * (miss * pull + below * below),
        mu1 * s * (pull - by_z * tau / a),
        weight_a * by_total + weight_b * by_tau - by_z * z_before - by_gap,
        mu2 * r * pull + by_z * z_after,
        weight_b * by_total + weight_a * by_tau - by_z * z_after,
    )


def scaled_survival(
    distance: Value, travel: Value, lead: Value, psi: Value, mirror: Value
) -> tuple[Value, Value, Value]:
    """Return the scaled probability of not yet having covered a distance.

    `distance` and the drift's `travel` are in standard deviations of the noise, `lead` is their
    difference, `psi` is ψ(-|travel|) and `mirror` is M(|distance + travel|). The probability comes
    with its derivatives in the log drift and the log variance, all times exp(min(lead, 0)² / 2).
    """
    ahead = lead > 0
    above = where(ahead, lead, 0.0)
    density = exp(-0.5 * above * above) * (1 / ROOT_2PI)
    direct = mills(where(ahead, lead, -lead))
    survival = where(ahead, 1 - density * (direct + mirror), density * (direct - mirror))
    # A drift away from the threshold leaves a probability of never getting there.
    never = -expm1(2 * distance * smaller(travel, 0.0))
    is_receding = distance + travel < 0
    survival = where(is_receding, never + density * (mirror - direct), survival)
    is_close = distance < 1e-5 * (1 + abs(travel))
    survival = where(is_close, never + 2 * distance * density * psi, survival)
    reflected = where(is_receding, 1 - never - density * mirror, density * mirror)
    by_drift = -2 * distance * travel * reflected
    return survival, by_drift, -distance * density - by_drift


def log_unfinished(distance: Value, travel: Value) -> tuple[Value, Value, Value]:
    """Return the log of the unscaled probability in `scaled_survival`, and its derivatives."""
    lead = distance - travel
    mirror_point = abs(distance + travel)
    mirror, psi, psi_derivative = mills_and_derivatives(mirror_point)
    beyond_travel = where(travel < 0, mirror_point + travel, distance)
    # At the travel alone; it counts only for a tiny distance.
    psi = psi + beyond_travel * psi_derivative
    survival, by_drift, by_variance = scaled_survival(distance, travel, lead, psi, mirror)
    below = smaller(lead, 0.0)
    per_survival = 1 / survival
    return log(survival) - 0.5 * below * below, by_drift * per_survival, by_variance * per_survival


def typical_time(mu: Value, var: Value, distance: Value) -> Value:
    """Return roughly the time that the quicker of drift and noise takes to cover a distance."""
    return distance * distance / (abs(mu) * distance + var)


def log_survival(t: Value, mu: Value, var: Value, distance: Value) -> tuple[Value, Value, Value]:
    """Return the log probability that the passage over a distance takes longer than t."""
    t = larger(t, NEAR_ZERO * typical_time(mu, var, distance))
    per_spread = 1 / sqrt(var * t)
    return log_unfinished(distance * per_spread, mu * t * per_spread)


def log_passage(t: Value, mu: Value, var: Value, distance: Value) -> tuple[Value, Value, Value]:
    """Return the log density of the passage time over a distance: the inverse Gaussian."""
    miss = distance - mu * t
    square = miss * miss / (var * t)
    value = log(distance / (ROOT_2PI * t * sqrt(var * t))) - 0.5 * square
    return value, miss * mu / var, 0.5 * (square - 1)
