"""Spike trains that follow any rate, and rates that are hard to describe."""

import numpy as np

from ..processes import FIRING

CLOCK = np.arange(-0.5, 2.4, 1e-4)
BURST_START = 0.04


def following(rate, count, rng, end=0.5, firing="Poisson"):
    """Trials whose rate in Hz is given on the `CLOCK`, by rescaling the time of a renewal train."""
    clock = CLOCK[end >= CLOCK]
    total = np.cumsum(rate[: len(clock)]) * 1e-4
    steady = np.cumsum(FIRING[firing](rng, (count, int(2 * total[-1]) + 120)), axis=1)
    steady -= rng.uniform(15, 30, (count, 1))
    return [np.interp(x[(x > 0) & (x < total[-1])], total, clock) for x in steady]


def between(start, stop, ratio):
    return np.where((start < CLOCK) & (stop > CLOCK), ratio, 1.0)


def burst(shape, width, plateau):
    """From 5 Hz to 100 Hz, and down to a plateau. `width` is the burst's own at half its height."""
    since = (CLOCK - BURST_START) / width
    height = {
        "flat": 1.0 * ((since > 0) & (since < 1)),
        "bell": 0.5 ** (4 * (since - 1.25) ** 2),
        "decaying": (since > 0) * 0.5 ** np.abs(since),
    }[shape]
    level = np.where(np.arange(len(CLOCK)) > height.argmax(), plateau, 5)
    return level + (100 - level) * height


# In Hz, with no response.
DRIFTS = {
    "fading": np.interp(CLOCK, [-0.5, 0], [20, 6]),
    "rising": np.interp(CLOCK, [-0.5, 0.5], [5, 25]),
    "falling": np.interp(CLOCK, [-0.5, 0.5], [25, 5]),
    "slowly rising": np.interp(CLOCK, [-0.5, 0.5], [10, 20]),
}
