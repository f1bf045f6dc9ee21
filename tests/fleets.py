"""Maintained units, simulated and scored with SciPy's distributions and plain loops."""

import numpy as np
import pandas as pd
from scipy import stats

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
        entries += [(unit, time, kind) for time, kind in own]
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
