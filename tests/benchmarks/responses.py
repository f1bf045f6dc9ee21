"""The parts of `make calibration` that concern the response curve and the shift test."""

import numpy as np

import bayes_hitting as bh

from ..conftest import sample
from ..processes import RATE_WINDOW, RESPONSES, long_bursts, responding_pairs, retimed, trains
from .running import failures, repeat, show

SHORT = {"chains": 2, "draws": 500, "tune": 300}
WINDOW = (-3, 1.5)


def curve_recovers(data, name, rng):
    edges, ratios = response = RESPONSES[name]
    if data == "300 pairs":
        model = bh.Model(responding_pairs(300, response, rng), response="curve")
    else:
        model = bh.Model.from_events(trains("Wiener", 100, WINDOW, rng, response), window=WINDOW)
    posterior = sample(model, rng, **SHORT)
    found = posterior.response(random_seed=rng)

    # The truth in a window that holds a change is the mean ratio over it.
    table = found.table[:-1]
    times = np.linspace(0, 30, 30001)
    start, end = (
        np.interp(table[x], retimed(times, edges, ratios), times) for x in ("start", "end")
    )
    truth = (end - start) / (table["end"] - table["start"])
    covers = np.mean((table["lower"] <= truth) & (truth <= table["upper"]))
    error = is_covered = np.nan
    if found.latency is not None and edges:
        error = found.latency["median"] - edges[0]
        is_covered = found.latency["lower"] <= edges[0] <= found.latency["upper"]
    divergent = posterior.idata.sample_stats["diverging"].any()
    return covers, found.latency is not None, error, is_covered, divergent


def curves(pool):
    rows = []
    for data in ("300 pairs", "100 trains"):
        for name in RESPONSES:
            count = 200 if name == "no effect" else 60
            covers, given, error, covered, divergent = repeat(
                pool, curve_recovers, count, data, name
            ).T
            row = {"data": data, "response": name, "sets": count, "band covers": covers.mean()}
            row |= {"latency given": given.mean(), "divergent fits": divergent.mean()}
            if name == "no effect":
                failures.extend([f"false latency, {data}"] if given.mean() > 0.05 else [])
            else:
                row |= {"bias": np.nanmean(error), "rms error": np.sqrt(np.nanmean(error**2))}
                row["latency covered"] = np.nanmean(covered)
                failures.extend(
                    [f"latency, {name}"] if np.nanmean(covered) < 0.95 - 4 * 0.028 else []
                )
            rows.append(row)
    show("The response curve and its latency, in mean intervals (true latency 0.3)", rows)


def shift_test_rejects(kind, count, window, rng):
    model = bh.Model.from_events(trains(kind, count, window, rng), window=window, response=None)
    return model.model_free_test(replicates=199, random_seed=rng).pvalue <= 0.05


def rejects_long_bursts(count, rng):
    model = bh.Model.from_events(long_bursts(count, rng), window=RATE_WINDOW, response=None)
    return model.model_free_test(replicates=199, random_seed=rng).pvalue <= 0.05


def shift_sizes(pool):
    rows = []
    for kind in ("Poisson", "regular", "bursty"):
        rates = {
            f"{count} trials": repeat(pool, shift_test_rejects, 1000, kind, count, window).mean()
            for count, window in ((5, (-20, 10)), (20, (-20, 10)), (200, (-4, 2)))
        }
        rows.append({"intervals": kind, **rates})
        failures.extend([f"shift test, {kind}"] if max(rates.values()) > 0.05 + 4 * 0.007 else [])
    rates = {f"{n} trials": repeat(pool, rejects_long_bursts, 1000, n).mean() for n in (5, 20, 200)}
    rows.append({"intervals": "long bursts", **rates})
    show("Rejections of a true null by the shift test at 5% (1,000 data sets, error 0.007)", rows)
