"""The restricted mean survival time: the area under the survival curve up to a horizon."""

import numpy as np
from scipy.interpolate import PchipInterpolator

from .._laws.numerics import Array, thinned
from .._specification.specification import Specification
from .survival import FittedProbabilities, survival_curves

_PILOT_DRAWS = 8  # whose average curve shows where to put the nodes
_PANELS = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The area changes smoothly with s, so it is computed at these quantiles and interpolated.
_S_QUANTILES = np.array([0, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.999])
_TAIL_GROWTH = 2.5
_MOST_TAIL_PANELS = 15
_TAIL_MARGIN = 3.0  # a multiple of the time at which the pilot draws' curve vanishes
_INFINITE_HORIZON = 1e5  # a multiple of the longest follow-up


def restricted_means(
    spec: Specification, logs: Array, s_values: Array | None, horizon: float
) -> Array:
    """Return the restricted mean of R for each draw of `logs`.

    It is averaged over `s_values`, or, if that is None, over the law of S under that draw.
    """
    if s_values is None:
        s_values, probabilities = _law_of_s(spec, logs)
    else:
        s_values, counts = np.unique(s_values, return_counts=True)
        probabilities = counts[None] / counts.sum()
    knots = s_values
    if len(s_values) > len(_S_QUANTILES):
        positions = np.searchsorted(np.cumsum(probabilities.mean(axis=0)), _S_QUANTILES)
        knots = s_values[np.unique(np.minimum(positions, len(s_values) - 1))]
    times, weights = quadrature(spec, logs, knots, horizon)
    areas = survival_curves(spec, logs[:, None], knots, times) @ weights
    if 1 < len(knots) < len(s_values):
        by_root_of_s = PchipInterpolator(np.sqrt(knots), areas, axis=1)
        areas = by_root_of_s(np.sqrt(np.minimum(s_values, knots[-1])))
    return (areas * probabilities).sum(axis=1)


def _law_of_s(spec: Specification, logs: Array) -> tuple[Array, Array]:
    """Return the midpoints of narrow bins of S, and each bin's probability under each draw."""
    means = spec.family.across(thinned(logs, _PILOT_DRAWS), lambda law: law.before.mean())
    edges = np.append(0, np.geomspace(1e-4 * means.min(), 1e4 * means.max(), 240))
    middles = (edges[1:] + edges[:-1]) / 2
    fitted = FittedProbabilities(spec, logs, of_logs=True)
    # The density of S is proportional to the survival function.
    probabilities = fitted.survival(middles) * np.diff(edges)
    probabilities[:, 0] += 1e-300  # for a draw whose S lies wholly within the first bin
    return middles, probabilities / probabilities.sum(axis=1, keepdims=True)


def quadrature(
    spec: Specification, logs: Array, s_values: Array, horizon: float
) -> tuple[Array, Array]:
    """Return Gauss-Legendre nodes and weights for the area under the survival curve.

    The panels divide up the curve's fall, its area and log time about equally.
    """
    if horizon == np.inf:
        horizon = _INFINITE_HORIZON * max(spec.family.time_scale, spec.rows.r_end.max())
    times = np.append(0, np.geomspace(1e-5 * min(horizon, spec.family.time_scale), horizon, 200))
    pilot = thinned(logs, _PILOT_DRAWS)[:, None]
    curve = survival_curves(spec, pilot, thinned(s_values, 4), times).mean(axis=(0, 1))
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
    tail_end = _TAIL_MARGIN * times[-1]
    if (windows := spec.family.windows) is not None:
        # The curve bends at each edge, and a draw that is slow in the last window has a long tail.
        bends = list(windows.starts)
        tail_end = np.inf
    tail = max(edges[-2], *bends) * _TAIL_GROWTH ** np.arange(1, _MOST_TAIL_PANELS + 1)
    tail = np.append(tail[tail < tail_end], min(tail_end, tail[-1]))
    edges = np.concatenate([edges[:-1], bends, tail, [max(tail[-1], times[-1])]])
    edges = np.unique(np.minimum(edges, horizon))
    halves = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + halves * (_NODES + 1)).ravel(), (halves * _WEIGHTS).ravel()
