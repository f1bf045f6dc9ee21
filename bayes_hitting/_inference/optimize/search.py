"""Starting values, and the search for the maxima near them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from ..._data.rows import Outcome, Rows
from ..._errors import InputError
from ..._laws.numerics import Array
from ..._likelihood.likelihood import Likelihood, likelihood_of
from ..._specification.specification import Specification
from .newton import (
    Optimum,
    newton_maximize,
)

SAME_PEAK = 1e-3  # maxima whose values differ by less count as one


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
        if not modes or modes[-1].value[0] - mode.value[0] > SAME_PEAK:
            modes.append(mode)
    return modes
