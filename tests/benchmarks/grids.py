"""The part of `make calibration` that puts the model-free tests' times on a grid."""

import numpy as np
import pandas as pd

import bayes_hitting as bh

from ..processes import STAMPS, sham_records, stamped, trains
from .running import failures, repeat, show

SETS, ERROR = 1000, 0.007
WINDOW = (-2, 2)  # in mean intervals; follow-up lasts as long
LENGTH = WINDOW[1] - WINDOW[0]


def stamped_trains(stamp, step, rng):
    trials = [stamped(x, stamp, step) for x in trains("Poisson", 100, WINDOW, rng)]
    return bh.Model.from_events(trials, window=WINDOW, response=None)


def stationary_times(rng):
    """Of 1,000 onsets at random moments among gamma intervals: s and r."""
    total = rng.gamma(5, 0.25, 1000)
    s = total * rng.random(1000)
    return s, total - s


def stamped_events(stamp, step, rng):
    s, r = stationary_times(rng)
    earlier = -s - rng.gamma(4, 0.25, (3, len(s))).cumsum(axis=0)
    later = r + rng.gamma(4, 0.25, (3, len(s))).cumsum(axis=0)
    times = stamped(np.vstack([earlier, -s, r, later]), stamp, step)
    last_before = np.where(times <= 0, times, -np.inf).max(axis=0)
    first_after = np.where(times > 0, times, np.inf).min(axis=0)
    return bh.Model({"s": -last_before, "r": first_after}, resolution=0)


def stamped_pairs(stamp, step, rng):
    s, r = stationary_times(rng)
    pairs = pd.DataFrame({"s": stamped(s, stamp, step), "r": stamped(r, stamp, step)})
    return bh.Model(pairs, resolution=step)


def stamped_records(stamp, step, rng):
    records = sham_records(1000, rng)
    moments = ["entry", "treated", "end"]
    records[moments] = stamped(records[moments], stamp, step)
    return bh.Model(bh.pairs_from_follow_up(records, *moments), resolution=step)


def stamped_ends(stamp, step, rng):
    """The time of each intervention is exact, and the age at the event is on the grid."""
    records = sham_records(1000, rng)
    due, end = (records[x] - records["entry"] for x in ("treated", "end"))
    end = end.where(~records["event"], stamped(end, stamp, step))
    pairs = bh.pairs_from_follow_up(records.assign(due=due, end=end), None, "due", "end")
    return bh.Model(pairs, design="scheduled", resolution=step)


def stamped_durations(stamp, step, rng):
    """s and r are each put in a bin of their own."""
    if stamp != "centred":  # rounded down or up, their sum is a whole step off
        return None
    pairs = bh.pairs_from_follow_up(sham_records(1000, rng), "entry", "treated", "end")
    pairs[["s", "r"]] = stamped(pairs[["s", "r"]], stamp, step)
    return bh.Model(pairs, resolution=0)


def stamped_last_times(stamp, step, rng):
    """The time of each intervention is exact, and r is on the grid."""
    if stamp in ("floored", "raised"):  # which no method can tell from an effect
        return None
    pairs = bh.pairs_from_follow_up(sham_records(1000, rng), "entry", "treated", "end")
    seen, reached = pairs["event"] == 1, pairs["r"].notna()
    pairs.loc[seen, "r"] = stamped(pairs["r"], stamp, step)
    pairs.loc[seen & ~reached, "s"] = stamped(pairs["s"], stamp, step)
    return bh.Model(pairs, design="scheduled", resolution=step)


CASES = {
    "shift test: the spikes": stamped_trains,
    "stationary: the events": stamped_events,
    "stationary: s and r": stamped_pairs,
    "Mantel-Byar: the dates": stamped_records,
    "Mantel-Byar: the ends alone": stamped_ends,
    "Mantel-Byar: s and r": stamped_durations,
    "Mantel-Byar: r alone": stamped_last_times,
}


def rejects_on_a_grid(case, stamp, step, rng):
    model = CASES[case](stamp, step, rng)
    if model is None:
        return np.nan
    return model.model_free_test(replicates=99, random_seed=rng).pvalue <= 0.05


def grids(pool):
    rows = []
    for case in CASES:
        for steps in (100, 20):
            rates = {
                stamp: repeat(pool, rejects_on_a_grid, SETS, case, stamp, LENGTH / steps).mean()
                for stamp in STAMPS
            }
            rows.append({"what is stamped": case, "steps": steps, **rates})
            if np.nanmax(list(rates.values())) > 0.05 + 4 * ERROR:
                failures.append(f"grid, {case}")
    show(f"Rejections of a true null at 5%, on a grid ({SETS:,} data sets, error {ERROR})", rows)
