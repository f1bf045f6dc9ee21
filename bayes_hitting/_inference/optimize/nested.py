"""Fit the models that are nested in a larger one, as its maximum cannot be below any of theirs.

Each is a flat part of the larger model's parameters, so it needs no likelihood of its own.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from scipy.linalg import orth

from ..._errors import InputError
from ..._families.parameters import LOGIT
from ..._laws.numerics import Array
from ..._likelihood.likelihood import Likelihood
from ..._specification.layout import END_OF_LOGIT
from ..._specification.specification import Specification
from .newton import newton_maximize_within

# Of nested models: fits times rows times parameters. Larger studies get fewer starts, and have fewer
# false peaks.
_MOST_WORK = 300_000
_FEWEST_STARTS = 2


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
