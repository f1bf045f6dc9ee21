"""The mean time to the event within a horizon: the area under the survival curve up to there."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._laws.numerics import Array, thinned
from .._specification.specification import Specification
from .survival import FittedProbabilities, survival_curves

_PILOT_DRAWS = 8  # whose average curve shows where to put the nodes
_PANELS = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The area changes smoothly with the age, so it is computed at these quantiles and interpolated.
_AGE_QUANTILES = np.array([0, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.999])
_TAIL_GROWTH = 2.5
_MOST_TAIL_PANELS = 15
_BEYOND_PILOTS = 3.0  # times where their curve has vanished
_FOR_EVER = 1e5  # times the longest follow-up


def restricted_means(spec: Specification, logs: Array, ages: Array | None, horizon: float) -> Array:
    """For each draw of `logs`: averaged over `ages`, or else over the law of S under that draw."""
    if horizon == np.inf:
        horizon = _FOR_EVER * max(spec.family.time_scale, spec.rows.r_end.max())
    if ages is None:
        ages, shares = _law_of_s(spec, logs)
    else:
        ages, counts = np.unique(ages, return_counts=True)
        shares = counts[None] / counts.sum()
    knots = ages
    if len(ages) > len(_AGE_QUANTILES):
        positions = np.searchsorted(np.cumsum(shares.mean(axis=0)), _AGE_QUANTILES)
        knots = ages[np.unique(np.minimum(positions, len(ages) - 1))]
    times, weights = quadrature(spec, logs, knots, horizon)
    areas = survival_curves(spec, logs[:, None], knots, times) @ weights
    if 1 < len(knots) < len(ages):
        by_root_of_age = PchipInterpolator(np.sqrt(knots), areas, axis=1)
        areas = by_root_of_age(np.sqrt(np.minimum(ages, knots[-1])))
    return (areas * shares).sum(axis=1)


def _law_of_s(spec: Specification, logs: Array) -> tuple[Array, Array]:
    """The middles of narrow bins of age, and each draw's chance of each."""
    means = spec.family.across(thinned(logs, _PILOT_DRAWS), lambda law: law.before.mean())
    edges = np.append(0, np.geomspace(1e-4 * means.min(), 1e4 * means.max(), 240))
    middles = (edges[1:] + edges[:-1]) / 2
    chances = FittedProbabilities(spec, logs, of_logs=True)
    # The density of S is proportional to the chance of lasting that long.
    shares = chances.survival(middles) * np.diff(edges)
    shares[:, 0] += 1e-300  # for a draw whose every age lies within the first bin
    return middles, shares / shares.sum(axis=1, keepdims=True)


def quadrature(
    spec: Specification, logs: Array, ages: Array, horizon: float
) -> tuple[Array, Array]:
    """Gauss-Legendre panels, each with an equal part of the curve's fall, area and log time."""
    times = np.append(0, np.geomspace(1e-5 * min(horizon, spec.family.time_scale), horizon, 200))
    pilot = thinned(logs, _PILOT_DRAWS)[:, None]
    curve = survival_curves(spec, pilot, thinned(ages, 4), times).mean(axis=(0, 1))
    fall = np.abs(np.diff(curve))
    area = curve[1:] * np.diff(times)
    octaves = np.sqrt(area) * (area > 1e-7 * area.max())
    progress = np.append(0, np.cumsum(sum(x / (x.sum() or 1) for x in (fall, area, octaves))))
    last = np.flatnonzero(curve > 1e-9)[-1] + 2  # beyond it nothing is left to add
    progress = progress[:last]
    times = times[:last]
    edges = np.interp(np.linspace(0, progress[-1], _PANELS + 1), progress, times)
    # The tail falls too far for one panel, and some draws' tails are longer than the pilots'.
    bends = [0.0]
    reach = _BEYOND_PILOTS * times[-1]
    if (windows := spec.family.windows) is not None:
        # The curve bends at each edge, and a draw that is slow in the last window has a long tail.
        bends = list(windows.starts)
        reach = np.inf
    tail = max(edges[-2], *bends) * _TAIL_GROWTH ** np.arange(1, _MOST_TAIL_PANELS + 1)
    tail = np.append(tail[tail < reach], min(reach, tail[-1]))
    edges = np.concatenate([edges[:-1], bends, tail, [max(tail[-1], times[-1])]])
    edges = np.unique(np.minimum(edges, horizon))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()
