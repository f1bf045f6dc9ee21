"""Maintained units, simulated and scored with SciPy's distributions and plain loops."""

import numpy as np
import pandas as pd
from scipy import special, stats

from bayes_hitting._laws.virtual_age import Maintenance

WEIBULL = stats.weibull_min(2.5, scale=1000)


def history(rng, services, end, life=WEIBULL, repair=0.4, service=0.7, rate=1.0, speed=1.0):
    """Yield one unit's (time, kind). `rate` multiplies the speed from the first service on."""
    now = age = 0.0
    for number, stop in enumerate([*services, end]):
        pace = speed * (rate if number else 1.0)
        while (failing_age := life.isf(life.sf(age) * rng.random())) < age + pace * (stop - now):
            now += (failing_age - age) / pace
            age = failing_age * (1 - repair)
            yield now, "failure"
        age = (age + pace * (stop - now)) * (1 - service)
        now = stop
        yield now, "end" if stop == end else "service"


def fleet(units, rng, frailty=0.0, intervals=(600, 1400), **truth):
    """A log of units that each have their own interval between services, and their own end."""
    entries = []
    for unit in range(units):
        interval = rng.uniform(*intervals)
        end = rng.uniform(2000, 3000)
        speed = np.exp(frailty * rng.standard_normal())
        own = history(rng, np.arange(interval, end, interval), end, speed=speed, **truth)
        entries += [(unit, 0.0, "start"), *((unit, time, kind) for time, kind in own)]
    return pd.DataFrame(entries, columns=["unit", "time", "kind"])


def segment_logliks(table, life, restorations, speeds):
    """Kijima's second model, for a table that is sorted by unit and time."""
    found = []
    for row, speed in zip(table.itertuples(), np.broadcast_to(speeds, len(table)), strict=True):
        if row.start == 0:
            age = 0.0
        end = age + speed * (row.stop - row.start)
        last = life.logpdf(end) + np.log(speed) if row.event else life.logsf(end)
        found.append(last - life.logsf(age))
        age = end * (1 - restorations.get(row.action, 0.0))
    return np.array(found)


def with_frailty(table, logliks, hazards, variance):
    """Each segment's log-likelihood given its unit's past, by quadrature over a gamma frailty."""
    factors, weights = special.roots_genlaguerre(80, 1 / variance - 1)
    factors *= variance
    found = []
    for row, loglik, hazard in zip(table.itertuples(), logliks, hazards, strict=True):
        if row.start == 0:
            so_far = weights
        later = so_far * factors**row.event * np.exp(loglik + hazard - factors * hazard)
        found.append(np.log(later.sum() / so_far.sum()))
        so_far = later / later.sum()
    return np.array(found)


def ageing_log(rng, end=100):
    """The failures of a few units whose hazard rises as a power of age, and is never reset."""
    shape = rng.uniform(1.5, 4)
    counts = 4 + rng.poisson(rng.choice([5, 15, 40, 100]), rng.choice([1, 2, 5, 20]))
    times = end * rng.random(counts.sum()) ** (1 / shape)
    return pd.DataFrame(
        {"unit": np.repeat(range(len(counts)), counts), "time": times, "kind": "failure"}
    )


def power_law_loglik(log, end):
    """The closed-form maximum of the power-law process, for units that all ran until `end`."""
    count, logs = len(log), np.log(log["time"] / end).sum()
    shape = -count / logs
    return count * np.log(count * shape / log["unit"].nunique() / end) + (shape - 1) * logs - count


def renewals(rng, units, failures, shape, spread=0.0):
    """The record of units that each failure renews, and whose speeds have this sd in their log."""
    stops = []
    for speed in np.exp(spread * rng.standard_normal(units)):
        times = np.cumsum(rng.weibull(shape, 50 * failures)) / special.gamma(1 + 1 / shape) / speed
        stops.append(np.append(times[times < failures], failures))
    start = np.concatenate([np.append(0, own[:-1]) for own in stops])
    stop = np.concatenate(stops)
    return Maintenance(start, stop, stop < failures, (), np.empty((len(stop), 0)))
