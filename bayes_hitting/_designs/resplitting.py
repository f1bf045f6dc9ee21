"""With no effect, an intervention at a random moment falls anywhere in its interval alike.

So redrawing each total's split gives the exact null law of any statistic, for any process.
"""

from dataclasses import replace

import numpy as np
from scipy.special import ndtri

from .._data.rows import Rows
from .._data.times import rounding_step
from .._laws.numerics import Array
from .model_free import ModelFreeTest

_BINS, _RUN_LENGTHS = 64, (1, 2, 4, 8, 16, 32)
# How the test's 5% is shared between a lasting change and a brief one.
_LASTING_LEVEL, _BRIEF_LEVEL = 0.035, 0.015
_MOST_UNITS = 1_000_000
_MOST_DRAWS = 200_000_000  # replicates times rows


def obstacle(rows: Rows) -> str | None:
    """Why the data rule it out, if they do."""
    if rows.is_interval.any():
        return "needs the time of each event, and some are known only to lie in an interval"
    if rows.units > max(rows.n, _MOST_UNITS):
        return f"redraws every unit, and the weights add up to over {_MOST_UNITS:,}"
    ends = rows.r[~rows.seen]
    if ends.size and ends.min() < rows.r.max() * (1 - 1e-9):
        return (
            "needs one common censoring time with no event after it, but a row is censored at "
            f"r = {ends.min():g} and another is followed to {rows.r.max():g}"
        )
    if ends.size and rows.counts @ (rows.total <= ends.min()) < max(5, rows.units / 10):
        return f"can only use rows with s + r within the censoring time {ends.min():g}, and few are"
    return None


def _movable(rows: Rows) -> Array:
    """A total within the censoring time would have been seen whole, however it was split."""
    return rows.seen & (rows.total <= rows.r[~rows.seen].min(initial=np.inf))


def resplit(rows: Rows, count: int, rng: np.random.Generator) -> Rows:
    """Data sets with the same totals, and each intervention at a new random moment."""
    share, movable = rng.random((count, rows.n)), _movable(rows)
    s = np.where(movable, share * rows.total, rows.s)
    r = np.where(movable, (1 - share) * rows.total, rows.r)
    return replace(rows.repeated(count), s=s, r=r)


def split_test(rows: Rows, replicates: int, rng: np.random.Generator) -> ModelFreeTest:
    """The larger of two z-scores: for a lasting change of speed, and for a brief response."""
    rows = rows[_movable(rows)]
    step = rows.resolution or rounding_step(np.append(rows.s, rows.r))
    # Spread rounded times over their step, or the grid itself would look like a response.
    s, r = (np.abs(x + step * rng.uniform(-0.5, 0.5, rows.n)) for x in (rows.s, rows.r))
    total, replicates = s + r, min(replicates, max(_MOST_DRAWS // rows.n, 199))
    weights, bins_in_total = _weights(total), total * _BINS / np.quantile(total, 0.9)

    lasting, counts = np.empty(1 + replicates), np.empty((1 + replicates, _BINS))
    for i in range(1 + replicates):
        share = rng.random(rows.n) if i else r / total
        lasting[i] = abs((share - 0.5) @ weights)
        bins = np.minimum(share * bins_in_total, _BINS).astype(np.intp)
        counts[i] = np.bincount(bins, minlength=_BINS)[:_BINS]

    # The observed data set is treated like all the others, which keeps the test exact.
    brief = _largest_run(counts)
    handicap = np.quantile(brief, 1 - _BRIEF_LEVEL) - np.quantile(lasting, 1 - _LASTING_LEVEL)
    statistics = np.maximum(lasting, brief - handicap)
    pvalue = float(np.mean(statistics >= statistics[0]))
    method = "randomization test of the intervention's timing"
    test = ModelFreeTest(float(statistics[0]), pvalue, method, replicates)
    # What half a step in every row does to that z-score.
    if not rows.resolution and abs(weights @ (step / 2 / total)) >= 1:
        test.warnings.append(
            f"The times are multiples of {step:g}, and were taken as rounded to the nearest. If s "
            "was rounded down and r up, or the reverse, that alone can make an effect."
        )
    return test


def _weights(total: Array) -> Array:
    """Rank scores for a change of speed in lognormal intervals, scaled to give a z-score."""
    normal_scores = ndtri((np.argsort(np.argsort(total)) + 0.5) / len(total))
    lower, upper = np.log(np.quantile(total, [0.25, 0.75]))
    weights = 2 * (upper - lower) / (2 * ndtri(0.75)) + normal_scores
    return weights / np.sqrt(weights @ weights / 12)


def _largest_run(counts: Array) -> Array:
    """For each data set, the z-score of the run of bins whose count of events is most unusual."""
    running = np.pad(np.cumsum(counts, axis=1), ((0, 0), (1, 0)))
    runs = np.sqrt(np.hstack([running[:, k:] - running[:, :-k] for k in _RUN_LENGTHS]) + 3 / 8)
    # The root of a count has a spread near 1/2; a floor keeps nearly empty runs from dominating.
    centre = np.median(runs, axis=0)
    spread = np.maximum(np.mean(np.abs(runs - centre), axis=0) * np.sqrt(np.pi / 2), 0.3)
    return np.abs((runs - centre) / spread).max(axis=1)
