"""The Wiener laws of S, R and X(0), alone and given S. D is the distance left, B - X(0)."""

from collections.abc import Callable

import numpy as np
from scipy.special import erfcx, log_ndtr

from . import formulas
from .censoring import envelope_mode, log_censored_pair
from .formulas import NEAR_ZERO, ROOT_2PI, log_pair, log_passage, log_survival
from .law import Univariate
from .numerics import Array, around, check_shapes, in_blocks, log_integral


def log_passed(t: Array, mu: Array, var: Array, distance: Array) -> Array:
    """Return the log probability that the passage over a distance takes at most t."""
    spread = np.sqrt(var * t)
    lead = (distance - mu * t) / spread
    mirror = np.log(erfcx((distance + mu * t) / spread / np.sqrt(2)) / 2) - lead**2 / 2
    return np.logaddexp(log_ndtr(-lead), mirror)


def _log_length_biased_cdf(t: Array, mu: Array, var: Array, distance: Array) -> Array:
    """Return log(E[T; T ≤ t] / E[T]): the survival function with distance and travel swapped."""
    spread = np.sqrt(var * t)
    return formulas.log_unfinished(mu * t / spread, distance / spread)[0]


def _floored(s: Array, mu: Array, var: Array, threshold: Array) -> Array:
    return np.maximum(s, NEAR_ZERO * formulas.typical_time(mu, var, threshold))


def _log_partial_distance(s: Array, mu: Array, var: Array, threshold: Array) -> Array:
    """Return log E[D; T > s] for a unit that started s ago."""
    spread = np.sqrt(var * _floored(s, mu, var, threshold))
    z = (threshold - mu * s) / spread
    scaled = formulas.psi_difference(z, 2 * threshold / spread)[0]
    return np.log(spread * scaled) - np.minimum(z, 0) ** 2 / 2


def _mean_distance(s: Array, mu: Array, var: Array, threshold: Array) -> Array:
    log_alive = log_survival(s, mu, var, threshold)[0]
    return np.exp(_log_partial_distance(s, mu, var, threshold) - log_alive)


def _log_distance_density(d: Array, mu: Array, var: Array, threshold: Array) -> Array:
    """Return the log density of D: a uniform on (0, B) plus an exponential with rate 2μ / σ²."""
    rate = 2 * mu / var
    rise = np.log(-np.expm1(-rate * np.minimum(d, threshold)) / threshold)
    return rise - rate * np.maximum(d - threshold, 0)


class Before(Univariate):
    """The law of S, from (mu1, var1, threshold)."""

    def _logpdf(self, s: Array, mu: Array, var: Array, threshold: Array) -> Array:
        return log_survival(s, mu, var, threshold)[0] + np.log(mu / threshold)

    def _cdf(self, s: Array, mu: Array, var: Array, threshold: Array) -> Array:
        ended = np.exp(_log_length_biased_cdf(s, mu, var, threshold))
        return ended + s * np.exp(self._logpdf(s, mu, var, threshold))

    def _sf(self, s: Array, mu: Array, var: Array, threshold: Array) -> Array:
        return np.exp(_log_partial_distance(s, mu, var, threshold)) / threshold

    def mean(self) -> Array:
        mu, var, threshold = self._parameters
        return (threshold + var / mu) / (2 * mu)

    def var(self) -> Array:
        mu, var, threshold = self._parameters
        return (threshold + 3 * var / mu) ** 2 / (12 * mu**2)


class Position(Univariate):
    """The law of X(0), from (mu1, var1, threshold)."""

    def _support(self) -> tuple[float, Array]:
        return -np.inf, self._parameters[-1]

    def _logpdf(self, x: Array, mu: Array, var: Array, threshold: Array) -> Array:
        return _log_distance_density(threshold - x, mu, var, threshold)

    def _cdf(self, x: Array, mu: Array, var: Array, threshold: Array) -> Array:
        tail = np.exp(self._logpdf(x, mu, var, threshold)) * var / (2 * mu)
        return tail + np.maximum(x, 0) / threshold

    def _sf(self, x: Array, mu: Array, var: Array, threshold: Array) -> Array:
        rate = 2 * mu / var
        y = rate * (threshold - np.maximum(x, 0))
        above_zero = np.where(y < 1e-4, y * y / 2 * (1 - y / 3 + y * y / 12), y + np.expm1(-y))
        below_zero = np.expm1(rate * np.minimum(x, 0)) * np.expm1(-rate * threshold)
        return (above_zero + below_zero) / (rate * threshold)

    def mean(self) -> Array:
        mu, var, threshold = self._parameters
        return (threshold - var / mu) / 2

    def var(self) -> Array:
        mu, var, threshold = self._parameters
        return (threshold**2 + 3 * (var / mu) ** 2) / 12


def _over_distance(
    log_kernel: Callable[[Array], Array], r: Array, law: tuple[Array, ...], *extra: Array
) -> Array:
    """Return the log integral over D of a function that involves the passage from D in time r."""
    mu1, var1, mu2, var2, threshold = law
    layer = var1 / (2 * mu1)
    travel = mu2 * r
    spread = np.sqrt(var2 * r)
    tilted = travel - spread**2 / layer
    features = [threshold, 30 * layer, *around(travel, spread), *around(tilted, spread)]
    upper = np.maximum(threshold, travel) + np.minimum(40 * spread, 60 * layer) + 60 * layer
    features += [threshold + 30 * layer, threshold + 9 * spread, threshold - 9 * spread]
    return log_integral(log_kernel, np.zeros_like(r), upper, [*features, *extra])


class After(Univariate):
    """The law of R, from (mu1, var1, mu2, var2, threshold).

    The paper's closed density cancels in both tails, so this mixes the passage time over D.
    """

    def _mix(self, log_given_distance: Callable[..., Array], r: Array, *law: Array) -> Array:
        mu1, var1, mu2, var2, threshold = law

        def log_integrand(d: Array) -> Array:
            weight = _log_distance_density(d, mu1, var1, threshold)
            return weight + log_given_distance(r, mu2, var2, d)

        return _over_distance(log_integrand, r, law)

    def _logpdf(self, r: Array, *law: Array) -> Array:
        r = _floored(r, *law[2:])
        return self._mix(lambda *arguments: log_passage(*arguments)[0], r, *law)

    def _cdf(self, r: Array, *law: Array) -> Array:
        return np.exp(self._mix(log_passed, r, *law))

    def _sf(self, r: Array, *law: Array) -> Array:
        return np.exp(self._mix(lambda *arguments: log_survival(*arguments)[0], r, *law))

    def mean(self) -> Array:
        mu1, var1, mu2, _, threshold = self._parameters
        return (threshold + var1 / mu1) / (2 * mu2)

    def var(self) -> Array:
        mu1, var1, mu2, var2, threshold = self._parameters
        return (self.mean() * var2 + Position(mu1, var1, threshold).var()) / mu2**2


def joint_cdf(s: Array, r: Array, *law: Array) -> Array:
    """Return P(S ≤ s, R ≤ r), from the time that the path spends at each distance up to s."""
    mu1, var1, mu2, var2, threshold = law
    rate = 2 * mu1 / var1

    def log_integrand(d: Array) -> Array:
        x = threshold - d
        direct = rate * np.minimum(x, 0) + _log_length_biased_cdf(s, mu1, var1, np.abs(x))
        mirror = -rate * d + _log_length_biased_cdf(s, mu1, var1, threshold + d)
        occupation = direct + np.log(-np.expm1(np.minimum(mirror - direct, 0)) / threshold)
        return occupation + log_passed(r, mu2, var2, d)

    m = threshold - mu1 * s
    a = var1 * s
    c = mu2 * r
    b = var2 * r
    extra = around(m, np.sqrt(a)) + around((m * b + c * a) / (a + b), np.sqrt(a * b / (a + b)))
    extra += around(threshold, np.sqrt(a))
    return np.exp(_over_distance(log_integrand, r, law, *extra))


def _log_absorbed(x: Array, s: Array, mu: Array, var: Array, threshold: Array) -> Array:
    """Return the log density of being at x after s without having met the threshold."""
    a = var * s
    unabsorbed = -np.expm1(-2 * threshold * (threshold - x) / a)
    return np.log(unabsorbed / (ROOT_2PI * np.sqrt(a))) - (x - mu * s) ** 2 / (2 * a)


class PositionGiven(Univariate):
    """The law of X(0) given S = s, from (s, mu1, var1, threshold). At s = 0 it is the point 0."""

    def __init__(self, s: Array, mu: Array, var: Array, threshold: Array) -> None:
        check_shapes(s, mu, var, threshold)
        super().__init__(_floored(s, mu, var, threshold), mu, var, threshold)

    def _support(self) -> tuple[float, Array]:
        return -np.inf, self._parameters[-1]

    def _logpdf(self, x: Array, s: Array, mu: Array, var: Array, threshold: Array) -> Array:
        return _log_absorbed(x, s, mu, var, threshold) - log_survival(s, mu, var, threshold)[0]

    def _expect(
        self, log_weight: Callable[[Array], Array], lower: Array, upper: Array, *given: Array
    ) -> Array:
        s, mu, var, threshold = given
        spread = np.sqrt(var * s)
        peak = np.clip(mu * s, lower, upper)
        width = spread / (1 + np.abs(peak - mu * s) / spread / 5)
        features = [*around(peak, width), threshold - 15 * var * s / threshold]
        ends = np.maximum(lower, peak - 20 * width), np.minimum(upper, peak + 20 * width)
        mass = log_integral(lambda x: self._logpdf(x, *given) + log_weight(x), *ends, features)
        return np.exp(mass)

    def _cdf(self, x: Array, *given: Array) -> Array:
        return self._expect(np.zeros_like, x - np.inf, x, *given)

    def _sf(self, x: Array, *given: Array) -> Array:
        return self._expect(np.zeros_like, x, given[-1], *given)

    def mean(self) -> Array:
        return self._parameters[-1] - _mean_distance(*self._parameters)

    def var(self) -> Array:
        def spread_about(centre: Array, *given: Array) -> Array:
            def log_square(x: Array) -> Array:
                return 2 * np.log(np.abs(x - centre))

            return self._expect(log_square, centre - np.inf, given[-1], *given)

        return in_blocks(spread_about, np.asarray(self.mean()), *self._parameters, size=256)


class AfterGiven(Univariate):
    """The law of R given S = s, from (s, mu1, var1, mu2, var2, threshold)."""

    def _logpdf(self, r: Array, s: Array, *law: Array) -> Array:
        mu1, var1, _, _, threshold = law
        value = log_pair(s, r, *law)[0] - log_survival(s, mu1, var1, threshold)[0]
        return np.where(s + r > 0, value, -np.inf)

    def _sf(self, r: Array, s: Array, *law: Array) -> Array:
        mu1, var1, _, _, threshold = law
        return np.exp(log_censored_pair(s, r, *law)[0] - log_survival(s, mu1, var1, threshold)[0])

    def _cdf(self, r: Array, s: Array, *law: Array) -> Array:
        value = 1 - self._sf(r, s, *law)
        tail = value < 0.01
        if tail.any():
            value[tail] = self._left_tail(*(array[tail] for array in (r, s, *law)))
        return value

    def _left_tail(self, r: Array, s: Array, *law: Array) -> Array:
        mu1, var1, mu2, var2, threshold = law
        # The density rises toward r, or else is spread over the early times on a log scale.
        typical = envelope_mode(threshold - mu1 * s, var1 * s, mu2 * r, var2 * r)[0] ** 2 / var2
        features = [r * 0.999, r * 0.9, r * 0.01, typical]
        return np.exp(
            log_integral(lambda t: self._logpdf(t, s, *law), np.zeros_like(r), r, features)
        )

    def mean(self) -> Array:
        s, mu1, var1, mu2, _, threshold = self._parameters
        return _mean_distance(s, mu1, var1, threshold) / mu2

    def var(self) -> Array:
        s, mu1, var1, mu2, var2, threshold = self._parameters
        return (self.mean() * var2 + PositionGiven(s, mu1, var1, threshold).var()) / mu2**2
