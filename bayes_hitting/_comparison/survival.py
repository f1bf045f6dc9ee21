"""Survival after the intervention, for many parameter values at once."""

from dataclasses import replace

import numpy as np

from .._data.rows import CENSORED, EARLY_CENSORED, Rows
from .._inference.likelihood import likelihood_of
from .._laws.numerics import Array
from .._specification.specification import Specification


def untouched(logs: Array) -> Array:
    """The log-parameters had the intervention changed nothing."""
    return logs[..., [0, 1, 0, 1]]


def survival_after(spec: Specification, theta: Array, s: Array, r: Array) -> Array:
    """P(R > r | S = s): the term of a censored row in the conditional design."""
    rows = Rows(s, r, np.full(s.shape, CENSORED))
    return likelihood_of(replace(spec, design="conditional"), rows).probabilities(theta)


def survival_untouched(spec: Specification, theta: Array, s: Array) -> Array:
    """P(T > s): the term of a unit that is censored before its intervention."""
    rows = Rows(s, np.zeros_like(s), np.full(s.shape, EARLY_CENSORED))
    return likelihood_of(replace(spec, design="scheduled"), rows).probabilities(theta)


def survival_curves(spec: Specification, logs: Array, ages: Array, times: Array) -> Array:
    """Curves of shape (draws, ages, times), from `logs` of shape (draws, 1 or ages, 4)."""
    if logs.shape[1] > 1:
        each = (survival_curves(spec, logs[:, [i]], ages[[i]], times) for i in range(len(ages)))
        return np.concatenate(list(each), axis=1)
    s, r = (grid.ravel() for grid in np.meshgrid(ages, times, indexing="ij"))
    plain = replace(spec, structure="free", covariates={}, groups=None)
    curves = survival_after(plain, logs[:, 0], s, r).reshape(len(logs), len(ages), len(times))
    return np.where(times == 0, 1.0, curves)
