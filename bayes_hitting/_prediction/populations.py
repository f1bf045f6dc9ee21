"""The units that an effect is averaged over, and their restricted mean survival times."""

from abc import ABC, abstractmethod
from collections.abc import Callable

import numpy as np
from scipy.interpolate import CubicSpline, PchipInterpolator

from .._laws.numerics import Array, thinned
from .._specification.specification import Specification
from .survival import FittedProbabilities, own_survival_curves, survival_curves
from .target import Target

_PILOT_DRAWS = 8  # whose average curve shows where to put the nodes
_PANELS = 10
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
# The area changes smoothly with s, so it is computed at these quantiles and interpolated.
_S_QUANTILES = np.array([0, 0.02, 0.08, 0.2, 0.35, 0.5, 0.65, 0.8, 0.9, 0.96, 0.99, 0.999])
_TAIL_GROWTH = 2.5
_MOST_TAIL_PANELS = 15
_TAIL_MARGIN = 3.0  # a multiple of the time at which the pilot draws' curve vanishes
_INFINITE_HORIZON = 1e5  # a multiple of the longest follow-up
_MOST_KNOTS = 32  # values of s at which a mean time is computed
_MOST_S_VALUES = 500
_S_VALUES_FOR_SURVIVAL = 50
_MOST_UNITS = 5000  # from which a few are chosen to stand for all
_CHOSEN_UNITS = 64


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


def representative_treated(spec: Specification, most: int) -> Array:
    """Return the positions of at most `most` treated rows, evenly spaced in the order of s."""
    treated = spec.rows.members[spec.rows.interrupted[spec.rows.members]]
    return _evenly(treated[np.argsort(spec.rows.s[treated], kind="stable")], most)


def _evenly(ordered: Array, most: int) -> Array:
    count = min(most, len(ordered))
    return ordered[((np.arange(count) + 0.5) * len(ordered) / count).astype(int)]


class Population(ABC):
    """Treated units under some values of theta. Each method gives their mean at each value."""

    spec: Specification
    logs: Array  # (points, parameters)
    notes: list[str]  # on whom it holds

    @abstractmethod
    def restricted_mean(self, horizon: float, treated: bool) -> Array: ...

    @abstractmethod
    def mean_time(self, treated: bool) -> Array: ...

    @abstractmethod
    def survival(self, time: float, treated: bool) -> Array: ...

    def gain(self, horizon: float) -> Array:
        return self.restricted_mean(horizon, True) - self.restricted_mean(horizon, False)

    def _arm(self, logs: Array, treated: bool) -> Array:
        return logs if treated else self.spec.family.without_intervention(logs)


def population(
    spec: Specification, theta: Array, centre: Array, target: Target, horizon: float
) -> Population:
    """Return the kind of unit that `target` names, or else the study's treated units."""
    if target.names_a_kind or not spec.layout.columns.size:
        return _OneKind(spec, theta, target)
    return _OwnUnits(spec, theta, centre, horizon)


class _OneKind(Population):
    """Units that differ only in s."""

    def __init__(self, spec: Specification, theta: Array, target: Target) -> None:
        self.spec = spec
        self.logs = target.logs(spec, theta)
        self.notes = target.describe(spec)
        self._s_values = None
        if not spec.design.at_random_moment:
            self._s_values = spec.rows.s[representative_treated(spec, _MOST_S_VALUES)]
            self.notes.append("Averaged over the treated units' times of intervention.")

    def restricted_mean(self, horizon: float, treated: bool) -> Array:
        return restricted_means(self.spec, self._arm(self.logs, treated), self._s_values, horizon)

    def mean_time(self, treated: bool) -> Array:
        return mean_times(self.spec, self._arm(self.logs, treated), self._s_values)

    def survival(self, time: float, treated: bool) -> Array:
        assert self._s_values is not None
        s, counts = np.unique(_evenly(self._s_values, _S_VALUES_FOR_SURVIVAL), return_counts=True)
        logs = self._arm(self.logs, treated)[:, None]
        return survival_curves(self.spec, logs, s, np.array([time]))[..., 0] @ counts / counts.sum()


class _OwnUnits(Population):
    """The treated units, each with its own s, covariates and group.

    A few, spread evenly in the order of their gains, are taken at every point. Their mean is then
    scaled to that of all the units at the `centre`.
    """

    def __init__(self, spec: Specification, theta: Array, centre: Array, horizon: float) -> None:
        self.spec = spec
        self.notes = ["Averaged over the treated units, each with its own s, covariates and group."]
        self._theta = theta
        self._centre = centre[None]
        self._units = representative_treated(spec, _MOST_UNITS)
        with_it, without = (
            self._each(self._areas(horizon), self._centre, self._units, treated)[0]
            for treated in (True, False)
        )
        self._chosen = _evenly(np.lexsort((without, with_it - without)), _CHOSEN_UNITS)
        self.logs = spec.layout.mean_logs(theta, self._units)

    def restricted_mean(self, horizon: float, treated: bool) -> Array:
        return self._mean(self._areas(horizon), treated)

    def mean_time(self, treated: bool) -> Array:
        if self.spec.family.windows is not None:  # there is no closed form
            return self.restricted_mean(np.inf, treated)
        return self._mean(lambda logs, s: self.spec.family.law(logs).after_given(s).mean(), treated)

    def survival(self, time: float, treated: bool) -> Array:
        times = np.array([time])
        return self._mean(lambda logs, s: own_survival_curves(self.spec, logs, s, times), treated)

    def _areas(self, horizon: float) -> Callable[[Array, Array], Array]:
        def areas(logs: Array, s: Array) -> Array:
            times, weights = quadrature(self.spec, logs, thinned(np.sort(s), 4), horizon)
            return own_survival_curves(self.spec, logs, s, times) @ weights

        return areas

    def _each(
        self, quantity: Callable[[Array, Array], Array], theta: Array, units: Array, treated: bool
    ) -> Array:
        """Return a function of each unit's logs and s, with the shape (points, units)."""
        logs = self.spec.layout.row_logs(theta, units).reshape(len(theta) * len(units), -1)
        s = np.tile(self.spec.rows.s[units], len(theta))
        return quantity(self._arm(logs, treated), s).reshape(len(theta), len(units))

    def _mean(self, quantity: Callable[[Array, Array], Array], treated: bool) -> Array:
        (at_centre,) = self._each(quantity, self._centre, self._units, treated)
        means = self._each(quantity, self._theta, self._units[self._chosen], treated).mean(axis=1)
        if not (of_chosen := at_centre[self._chosen].mean()):
            return means
        return means * at_centre.mean() / of_chosen


def mean_times(spec: Specification, logs: Array, s_values: Array | None) -> Array:
    """Return the mean of R for each draw of `logs`.

    It is averaged over `s_values`, or, if that is None, over the law of S under that draw.
    """
    if spec.family.windows is not None:  # there is no closed form
        return restricted_means(spec, logs, s_values, np.inf)
    if s_values is None:
        return spec.family.across(logs, lambda law: law.after.mean())
    distinct, counts = np.unique(s_values, return_counts=True)
    knots = distinct
    if len(distinct) > _MOST_KNOTS:  # the mean changes smoothly with the square root of s
        roots = np.sqrt(distinct)
        by_rank = np.quantile(roots, np.linspace(0, 1, _MOST_KNOTS))
        knots = ((by_rank + np.linspace(roots[0], roots[-1], _MOST_KNOTS)) / 2) ** 2
    means = spec.family.across(logs[:, None], lambda law: law.after_given(knots).mean())
    weights = counts / counts.sum()
    if len(knots) < len(distinct):
        weights = weights @ CubicSpline(np.sqrt(knots), np.eye(len(knots)))(np.sqrt(distinct))
    return np.atleast_1d(means @ weights)
