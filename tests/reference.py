"""Independent answers: the paper's printed formulas in mpmath, and simulated paths."""

import json
from itertools import pairwise
from pathlib import Path

import mpmath as mp
import numpy as np
from scipy import stats

# A correct simulation or sampler fails one such comparison about once in 16,000 runs.
Z = 4.0
P = 2 * stats.norm.sf(Z)

# Fits of real data with threshold 10, from make_reference.py.
FITS = json.loads((Path(__file__).parent / "fixtures" / "reference_fits.json").read_text())


def log_density(s, r, mu1, var1, mu2, var2, threshold):
    """The paper's joint density."""
    with mp.workdps(max(mp.mp.dps, 120)):
        return log_from_start(s, r, mu1, var1, mu2, var2, threshold) + mp.log(
            mp.mpf(mu1) / threshold
        )


def log_from_start(s, r, mu1, var1, mu2, var2, threshold):
    """Its formula as printed, less mu1 / B, with enough digits to outlast its cancellation."""
    with mp.workdps(max(mp.mp.dps, 120)):
        s, r, mu1, var1, mu2, var2, b = map(mp.mpf, (s, r, mu1, var1, mu2, var2, threshold))
        total = var1 * s + var2 * r
        scale = mp.sqrt(r / (var1 * var2 * s * total))
        direct = (b - mu1 * s) * var2 + s * mu2 * var1
        mirror = direct - 2 * b * var2
        tilt = mp.exp(2 * r * b * (mu1 * var2 - mu2 * var1) / (var1 * total))
        braces = direct * mp.ncdf(scale * direct) - tilt * mirror * mp.ncdf(scale * mirror)
        front = 1 / mp.sqrt(2 * mp.pi * total**3)
        return mp.log(front * braces) - (b - mu1 * s - mu2 * r) ** 2 / (2 * total)


def log_density_gradient(*row):
    """In the logs of s, r, mu1, var1, mu2, var2 and the threshold."""
    with mp.workdps(120):
        step, base = mp.mpf(10) ** -30, log_density(*row)
        shifted = (
            [mp.mpf(x) * mp.exp(step * (i == j)) for j, x in enumerate(row)] for i in range(7)
        )
        return [float((log_density(*point) - base) / step) for point in shifted]


def survival(t, mu, var, distance):
    spread = mp.sqrt(var * t)
    mirror = mp.exp(2 * mu * distance / var) * mp.ncdf(-(distance + mu * t) / spread)
    return mp.ncdf((distance - mu * t) / spread) - mirror


def log_censored(*row):
    return log_censored_from_start(*row) + np.log(row[2] / row[6])


def log_censored_from_start(*row):
    """Quadrature between points that are found by search, not by the package's envelope."""
    with mp.workdps(45):
        s, r, mu1, var1, mu2, var2, b = map(mp.mpf, row)
        a, m = var1 * s, b - mu1 * s

        def log_integrand(d):
            alive = -mp.expm1(-2 * b * d / a) * survival(r, mu2, var2, d)
            return mp.log(alive) - (d - m) ** 2 / (2 * a)

        low, high = mp.mpf(0), max(m, mu2 * r, 0) + 20 * mp.sqrt(a + var2 * r)
        far = high
        for _ in range(60):  # the integrand is log-concave
            left, right = low + (high - low) / 3, high - (high - low) / 3
            low, high = (left, high) if log_integrand(left) < log_integrand(right) else (low, right)
        mode, peak = high, log_integrand(high)
        points = {mode * 8.0**-k for k in range(6)} | {mp.mpf(0), far}
        for centre in (mode, mu2 * r):
            points |= {centre + side * far * 4.0**-k for side in (-1, 1) for k in range(13)}
        points = sorted(x for x in points if 0 <= x <= far)
        nodes, weights = np.polynomial.legendre.leggauss(16)
        total = 0
        for left, right in pairwise(points):
            inside = [left + (right - left) * (x + 1) / 2 for x in nodes]
            if max(log_integrand(inside[0]), log_integrand(inside[-1])) > peak - 40:
                values = (mp.exp(log_integrand(d) - peak) for d in inside)
                total += (right - left) / 2 * mp.fdot(weights.tolist(), values)
        return float(mp.log(total / mp.sqrt(2 * mp.pi * a)) + peak)


def hard_rows(count, seed):
    """Rows of (s, r, mu1, var1, mu2, var2, threshold); every second one is far in a tail."""
    rng = np.random.default_rng(seed)
    threshold, mu1 = 10 ** rng.uniform(-1, 2, count), 10 ** rng.uniform(-3, 3, count)
    mu2 = mu1 * 10 ** rng.uniform(-2, 2, count)
    k1, k2 = threshold * 10 ** rng.uniform(-4, 1.5, (2, count))
    share = rng.random(count)
    rest = np.abs(1 - share + rng.normal(size=count) * np.sqrt((k1 + k2) / threshold))
    tail = 10 ** (rng.uniform(-5, 1.5, (2, count)) * (np.arange(count) % 2))
    s, r = share * tail[0] * threshold / mu1, rest * tail[1] * threshold / mu2
    return np.column_stack([s, r, mu1, k1 * mu1, mu2, k2 * mu2, threshold])


def error(value, exact):
    return np.max(np.abs(np.subtract(value, exact)) / np.maximum(1, np.abs(exact)))


def run_paths(x, duration, drift, var, threshold, step, rng):
    """Euler steps with a bridge correction, for at most `duration` each.

    Returns the positions, and the times of crossing (inf for a path that did not cross).
    """
    x, crossed = x.copy(), np.full(len(x), np.inf)
    duration = np.broadcast_to(duration, x.shape)
    active, now = np.arange(len(x)), 0.0
    while active.size:
        old, dt = x[active], np.minimum(step, duration[active] - now)
        variance = var(old) * dt
        new = old + drift(old) * dt + np.sqrt(variance) * rng.standard_normal(len(old))
        touch = np.exp(-2 * (threshold - old) * np.maximum(threshold - new, 0) / variance)
        hit = rng.random(len(old)) < touch
        crossed[active[hit]] = now + (dt * rng.random(len(old)))[hit]
        x[active], now = new, now + step
        active = active[~hit & (duration[active] > now)]
    return x, crossed


def pairs_from_paths(count, before, after, threshold, longest, step, rng, start=0.0):
    """(S, R, X(0)): try uniform ages up to `longest`, and keep the units that last to theirs."""
    ages = rng.uniform(0, longest, count)
    x, crossed = run_paths(np.full(count, start), ages, *before, threshold, step, rng)
    alive = np.isinf(crossed)
    return ages[alive], run_paths(x[alive], np.inf, *after, threshold, step, rng)[1], x[alive]


def assert_uniform(values):
    assert stats.kstest(values, "uniform").pvalue > P


def assert_rate(hits, count, rate):
    assert stats.binomtest(int(hits), count, rate).pvalue > P, f"{hits} of {count}, not {rate}"
