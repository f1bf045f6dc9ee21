"""The search for the highest maximum, which all fits and refits use."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np
from scipy.linalg import orth, pinv, polar

from ..._errors import InputError
from ..._families.parameters import LOGIT
from ..._laws.numerics import Array, Objective
from ..._likelihood.likelihood import Likelihood, likelihood_of
from ..._specification.layout import END_OF_LOGIT
from ..._specification.specification import Specification
from ..density import Density
from .newton import (
    Optimum,
    Restricted,
    climb,
    information_at,
    newton_maximize_holding,
    newton_maximize_within,
    with_gradients,
)
from .search import SAME_PEAK, Surface, maximize_from_restarts, maximize_locally, moment_start

# Below this curvature (a standard error of 0.6 in a log) a second maximum is plausible.
_LEAST_FIRM_CURVATURE = 3.0
_RIDGE_STRIDE = 2.0
_MOST_STRIDES = 8
_RIDGE_LEVEL = 2e-4  # a gain over one stride below which the ridge has levelled off
_RIDGE_STEEP = 0.1  # a gain over one stride above which it shows no sign of levelling off
_EDGE = 1e6  # a curvature across the ridge this many times the gentlest marks an edge
# Starts times rows times parameters, for the model and again for all its nested models together.
# Larger studies get fewer starts, and have fewer false peaks.
_MOST_WORK = 300_000
_FEWEST_STARTS = 2
_MOST_STARTS = 512
_FEW_EVENTS = 100  # with fewer, a mixture's likelihood has many peaks of like height
_WIDEST_SCATTER = 1.5  # in standard errors of a study of one unit
_FINISHED_CLIMBS = 8


def maximize(likelihood: Likelihood) -> Optimum:
    """Return the maximum-likelihood fit of every data set."""
    start = moment_start(likelihood)
    best = maximize_locally(likelihood, start)
    retry_uncertain(likelihood, best, start)
    return best


def retry_uncertain(surface: Surface, best: Optimum, start: Array) -> list[Optimum]:
    """Search again around `start` wherever a higher peak is plausible, and return the attempts.

    `best` is updated in place.
    """
    family = surface.spec.family
    is_flat = np.linalg.eigvalsh(best.information)[:, 0] < _LEAST_FIRM_CURVATURE
    uncertain = np.flatnonzero(~best.converged | is_flat | family.has_many_modes)
    tries = [best[uncertain], *maximize_from_restarts(surface, start[uncertain], uncertain)]
    # Simulated data sets come in stacks, and are held only against the null that they test.
    is_alone = len(start) == len(uncertain) == 1
    if isinstance(surface, Likelihood) and is_alone and family.is_unbounded:
        tries += _climb_from_posterior_peaks(surface) + _climb_from_scatter(surface)
    for rival in tries[1:]:
        best.improve(uncertain, rival)
    if not family.is_costly:
        for problem in np.flatnonzero(~best.converged & np.isfinite(best.value)):
            _follow_ridge(surface, best, int(problem))
    if family.is_unbounded:
        best.value[~best.converged & np.any([x.converged for x in tries], axis=0)] = -np.inf
        for rival in tries:
            best.improve(uncertain, rival.peaks_only())
    if isinstance(surface, Likelihood) and is_alone:
        tries += _climb_from_nested_models(surface, best, start)
    return tries


def _climb_from_posterior_peaks(likelihood: Likelihood) -> list[Optimum]:
    """Search from the posterior's peaks, since the default priors keep a search off flat ground."""
    density = Density(likelihood_of(replace(likelihood.spec, priors={})))
    starts = (likelihood.spec.layout.embed(x.point, density.layout) for x, _ in density.peaks)
    return [maximize_locally(likelihood, start) for start in starts]


def _climb_from_scatter(likelihood: Likelihood) -> list[Optimum]:
    """Search from scattered starts, since a mixture with few events has many peaks."""
    size = likelihood.spec.layout.size
    starts = _best_of_scatter(likelihood, np.zeros(size), np.eye(size), _affordable(likelihood))
    if not len(starts):
        return []
    found = maximize_locally(likelihood, starts, np.zeros(len(starts), np.int64)).peaks_only()
    return [found[i : i + 1] for i in range(len(starts))]


def _affordable(likelihood: Likelihood, models: int = 1) -> int:
    """Return the number of starts that each of so many models can have."""
    work = models * likelihood.rows.n * likelihood.spec.layout.size
    return min(max(_MOST_WORK // work, _FEWEST_STARTS), _MOST_STARTS)


def _best_of_scatter(likelihood: Likelihood, anchor: Array, free: Array, count: int) -> Array:
    """Return the highest ends of climbs from scattered starts, if a mixture has few events.

    They stay within `anchor` plus the span of the orthonormal `free`.
    """
    layout = likelihood.spec.layout
    if not likelihood.family.is_unbounded or likelihood.spec.rows.events >= _FEW_EVENTS:
        return np.empty((0, layout.size))
    restarts = moment_start(likelihood) + layout.from_logs(likelihood.family.restarts)
    restarts = anchor + restarts @ free.T @ free
    rng = np.random.default_rng(0)  # so that one study has one estimate
    axes = _axes_of_data(likelihood, restarts.mean(axis=0), free, rng)
    origins = np.resize(restarts, (count, layout.size))
    scatter = Restricted(
        likelihood, origins, np.tile(axes, (count, 1, 1)), np.zeros(count, np.int64)
    )
    spreads = np.linspace(0, _WIDEST_SCATTER, count)[:, None]
    offsets, heights = climb(scatter, spreads * rng.normal(size=(count, len(free))))
    ends = scatter.expand(offsets)
    with np.errstate(over="ignore"):  # a climb can end at an infinite spread, or depth
        heights[likelihood.is_collapsed(ends) | np.isnan(heights)] = -np.inf
        return ends[np.unique(-heights.round(1), return_index=True)[1][:_FINISHED_CLIMBS]]


def _axes_of_data(
    likelihood: Likelihood, theta: Array, free: Array, rng: np.random.Generator
) -> Array:
    """Return axes of unit information, which depend on the data but not on how they are coded.

    Each is the regression of some noise on the rows' scores. So a search along them takes the same
    path whichever level is the reference, whichever arm is treated, and in any order of the rows.
    """
    rows = likelihood.rows[0]
    weights = np.sqrt(rows.counts / rows.units)[:, None]
    scores = weights * with_gradients(likelihood.pointwise, theta[None])[1] @ free.T
    ranks = np.unique(rows.total, return_inverse=True)[1]
    noise = weights * rng.normal(size=scores.shape)[ranks]
    inverse = pinv(scores, rtol=1e-6)
    return (inverse @ polar(scores @ (inverse @ noise))[0]).T @ free


def _climb_from_nested_models(likelihood: Likelihood, best: Optimum, start: Array) -> list[Optimum]:
    """Search again from each nested model's maximum that is above `best`, and update that."""
    family = likelihood.family
    first = np.zeros(1, dtype=np.int64)
    shifts = likelihood.spec.layout.from_logs(family.restarts)
    tries = []
    for point in nested_maxima(likelihood, np.vstack([best.point, start, start + shifts]))[:, None]:
        height = likelihood(point, first)[0]
        if not height[0] > best.value[0] + SAME_PEAK:
            continue
        found = maximize_locally(likelihood, point, first)
        if not (found.converged[0] or family.is_costly) and np.isfinite(found.value[0]):
            _follow_ridge(likelihood, found, 0)
        if not found.converged[0]:  # so no peak is known that could be the estimate
            found = replace(found, point=point, value=height)
        best.improve(first, found)
        tries.append(found)
    return tries


def _follow_ridge(objective: Objective, best: Optimum, problem: int) -> None:
    """Follow a ridge in long strides, and update `best` if it levels off.

    Newton steps stall on a ridge that narrows as it nears a finite height. If it levels off, that
    height is the maximum, and the ridge is a flat direction of it.
    """
    here = best[problem]
    which = np.array([problem])
    point = here.point
    value = here.value
    along = np.linalg.eigh(here.information)[1][:, 0]
    along *= np.sign(along @ point) or 1.0  # a ridge runs outward
    for _ in range(_MOST_STRIDES):
        ahead = (point + _RIDGE_STRIDE * along)[None]
        step = newton_maximize_holding(objective, along[None], ahead @ along, ahead, which)[0]
        gain = step.value - value
        if not (step.converged and -1e-6 < gain < _RIDGE_STEEP):
            return
        along = (step.point - point) / np.linalg.norm(step.point - point)
        point = step.point
        value = step.value
        if gain < _RIDGE_LEVEL:
            best.point[problem] = point
            best.value[problem] = value
            best.converged[problem] = True
            information = information_at(objective, point[None], which)[0]
            best.information[problem] = _flat_along(along, information)
            return


def _flat_along(direction: Array, information: Array) -> Array:
    """Return the information with no curvature along a ridge, nor across a sharp edge of it.

    A standard error taken from the curvature across that edge would be zero.
    """
    across = np.linalg.svd(direction[None])[2][1:]
    curvature, axes = np.linalg.eigh(across @ information @ across.T)
    axes = across.T @ axes
    return axes * np.where(curvature > _EDGE * curvature[0], 0, curvature) @ axes.T


# Fit the models that are nested in a larger one, as its maximum cannot be below any of theirs. Each
# is a flat part of the larger model's parameters, so it needs no likelihood of its own.


def nested_maxima(likelihood: Likelihood, starts: Array) -> Array:
    """Return the highest peak of each nested model, as points of the larger one."""
    models = list(_nested_models(likelihood.spec))
    affordable = _affordable(likelihood, max(len(models), 1))
    points = []
    for anchor, free in models:
        scattered = _best_of_scatter(likelihood, anchor, free, affordable)
        own = np.vstack([starts[:affordable], scattered])
        each = np.tile(anchor, (len(own), 1)), np.tile(free, (len(own), 1, 1))
        found = newton_maximize_within(likelihood, *each, own, np.zeros(len(own), np.int64))
        is_peak = found.converged & ~likelihood.is_collapsed(found.point)
        if is_peak.any():
            points.append(found.point[is_peak][found.value[is_peak].argmax()])
    return np.reshape(points, (-1, starts.shape[1]))


def _nested_models(spec: Specification) -> Iterator[tuple[Array, Array]]:
    """Yield a point of each nested model, and the directions in which that model is free."""
    layout = spec.layout
    axes = np.eye(layout.size)

    def holding(names: list[str], value: float) -> tuple[Array, Array]:
        is_held = np.isin(layout.names, names)
        return value * is_held, axes[~is_held]

    for names in _alone_and_together(list(layout.coefficients)):
        yield holding(names, 0.0)
    for names in _alone_and_together([x for x in layout.base if layout.link(x) is LOGIT]):
        yield holding(names, -END_OF_LOGIT)
        yield holding(names, END_OF_LOGIT)
    for null in spec.nulls:
        with suppress(InputError):  # which says that the null does not apply
            smaller = spec.restricted(null)[0].layout
            yield np.zeros(layout.size), orth(layout.embed(np.eye(smaller.size), smaller).T).T


def _alone_and_together(names: list[str]) -> list[list[str]]:
    alone = [[name] for name in names]
    if len(names) > 1:
        return [*alone, names]
    return alone
