"""Starting values, and the search for the highest maximum, which all fits and refits use."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from typing import Protocol

import numpy as np
from scipy.linalg import orth

from ..._data.rows import Outcome, Rows
from ..._errors import InputError
from ..._families.parameters import LOGIT
from ..._laws.numerics import Array, Objective
from ..._likelihood.likelihood import Likelihood, likelihood_of
from ..._specification.layout import END_OF_LOGIT
from ..._specification.specification import Specification
from .newton import (
    Optimum,
    information_at,
    newton_maximize,
    newton_maximize_holding,
    newton_maximize_within,
)

# Below this curvature (a standard error of 0.6 in a log) a second maximum is plausible.
_LEAST_FIRM_CURVATURE = 3.0
_SAME_PEAK = 1e-3  # maxima whose values differ by less count as one
_RIDGE_STRIDE = 2.0
_MOST_STRIDES = 8
_RIDGE_LEVEL = 2e-4  # a gain over one stride below which the ridge has levelled off
_RIDGE_STEEP = 0.1  # a gain over one stride above which it shows no sign of levelling off
_EDGE = 1e6  # a curvature across the ridge this many times the gentlest marks an edge
# Of nested models: fits times rows times parameters. Larger studies get fewer starts, and have
# fewer false peaks.
_MOST_WORK = 300_000
_FEWEST_STARTS = 2


def from_s_alone(spec: Specification, rows: Rows) -> tuple[Specification, Rows]:
    """Return the model and rows for S alone: each row says only that the unit survived to s."""
    if not spec.design.at_random_moment:
        raise InputError("s_only=True needs design='stationary'; in other designs S is not random.")
    censored = np.full_like(rows.outcome, Outcome.CENSORED_BEFORE)
    covariates = {block: terms for block, terms in spec.covariates.items() if block != "effect"}
    alone = replace(spec, family=spec.family.restricted("no_effect"), covariates=covariates)
    return alone, replace(rows, r=np.zeros_like(rows.r), outcome=censored, width=None)


def moment_start(likelihood: Likelihood, known: Array | None = None) -> Array:
    """Return the family's own starting values, as a theta for each data set."""
    spec = likelihood.spec
    logs = spec.family.start(likelihood.rows.typical, spec.design.at_random_moment, known)
    return spec.layout.from_logs(logs)


def papers_start(likelihood: Likelihood) -> Array:
    """Return the paper's starting values: fit S alone first, then match the moments of R."""
    spec = likelihood.spec
    has_both = likelihood.rows.treated.any() and spec.rows.s.any()
    is_simple = not (spec.family.is_costly or spec.family.has_many_modes)
    if not (spec.design.at_random_moment and has_both and is_simple):
        return moment_start(likelihood)
    alone = likelihood_of(*from_s_alone(replace(spec, covariates={}), spec.rows))
    fit = newton_maximize(alone, moment_start(alone))
    known = None
    if fit.converged.all():
        known = alone.spec.layout.base_logs(fit.point)
    return moment_start(likelihood, known)


class Surface(Protocol):
    """The function to maximize: a likelihood, or a posterior density."""

    spec: Specification

    def __call__(self, points: Array, which: Array, /) -> tuple[Array, Array]: ...

    def is_collapsed(self, points: Array, /) -> Array: ...


def without_collapsed(surface: Surface, found: Optimum) -> Optimum:
    """Mark as failed the fits that collapsed onto a few rows."""
    collapsed = surface.is_collapsed(found.point)
    found.value[collapsed] = -np.inf
    found.converged[collapsed] = False
    return found


def maximize_locally(surface: Surface, start: Array, which: Array | None = None) -> Optimum:
    return without_collapsed(surface, newton_maximize(surface, start, which))


def maximize_from_restarts(surface: Surface, start: Array, which: Array) -> list[Optimum]:
    """Maximize the problems `which` once from each of the family's restarts."""
    shifts = surface.spec.layout.from_logs(surface.spec.family.restarts)
    if not (len(shifts) and len(which)):
        return []
    starts = (start + shifts[:, None]).reshape(-1, start.shape[1])
    found = maximize_locally(surface, starts, np.tile(which, len(shifts)))
    return [found[i : i + len(which)] for i in range(0, len(starts), len(which))]


def distinct_modes(found: Sequence[Optimum]) -> list[Optimum]:
    """Return the distinct maxima among several searches of one problem, the highest first."""
    modes: list[Optimum] = []
    for mode in sorted((x for x in found if x.converged[0]), key=lambda x: -x.value[0]):
        if not modes or modes[-1].value[0] - mode.value[0] > _SAME_PEAK:
            modes.append(mode)
    return modes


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
    for rival in tries[1:]:
        best.improve(uncertain, rival)
    if not family.is_costly:
        for problem in np.flatnonzero(~best.converged & np.isfinite(best.value)):
            _follow_ridge(surface, best, int(problem))
    if family.is_unbounded:
        best.value[~best.converged & np.any([x.converged for x in tries], axis=0)] = -np.inf
        for rival in tries:
            best.improve(uncertain, rival.peaks_only())
    # Simulated data sets come in stacks, and are held only against the null that they test.
    if isinstance(surface, Likelihood) and len(start) == len(uncertain) == 1:
        tries += _climb_from_nested_models(surface, best, start)
    return tries


def _climb_from_nested_models(likelihood: Likelihood, best: Optimum, start: Array) -> list[Optimum]:
    """Search again from each nested model's maximum that is above `best`, and update that."""
    family = likelihood.family
    first = np.zeros(1, dtype=np.int64)
    shifts = likelihood.spec.layout.from_logs(family.restarts)
    tries = []
    for point in nested_maxima(likelihood, np.vstack([best.point, start, start + shifts]))[:, None]:
        height = likelihood(point, first)[0]
        if not height[0] > best.value[0] + _SAME_PEAK:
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
    work = max(len(models), 1) * likelihood.rows.n * starts.shape[1]
    starts = starts[: max(_MOST_WORK // work, _FEWEST_STARTS)]
    count = len(starts)
    points = []
    for anchor, free in models:
        each = np.tile(anchor, (count, 1)), np.tile(free, (count, 1, 1))
        found = newton_maximize_within(likelihood, *each, starts, np.zeros(count, np.int64))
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
