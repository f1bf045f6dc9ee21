"""The log-likelihood of a specification, for many points and many data sets at once."""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias

import numpy as np

from .._data.rows import DESIGNS, Rows
from .._laws.numerics import Array
from .._specification.specification import Specification
from . import kernel

# Takes points (k, p) and the data set of each (k,); gives values (k,) and gradients (k, p).
Objective: TypeAlias = Callable[[Array, Array], tuple[Array, Array]]
Step: TypeAlias = Callable[[Array], tuple[float, Array]]  # the same, for one point


class Likelihood:
    """An `Objective` on the inner scale. Add `unit_change` for the user's unit of time."""

    # Shifts of log (mu1, var1, mu2, var2) from which a doubtful fit is tried again.
    restarts = np.array(
        [[0, 0, 0, -5], [0, -4, 0, 0], [0, -2, 0, 2], [0, 1.5, 0, -1.5], [-1.5, 1.5, 0, 1.5]]
    )

    def __init__(self, spec: Specification, rows: Rows | None = None) -> None:
        rows = spec.rows if rows is None else rows
        rows = rows if rows.s.ndim == 2 else rows[None]
        self.spec = spec
        self.rows = Rows(
            np.ascontiguousarray(rows.s / spec.time_scale),
            np.ascontiguousarray(rows.r / spec.time_scale),
            np.array(rows.kind, dtype=np.int8, order="C"),
        )
        self.unit_change = spec.log_unit_change(rows.kind).sum(axis=-1)
        layout = spec.layout
        self._inputs = (
            *(self.rows.s, self.rows.r, self.rows.kind, DESIGNS.index(spec.design)),
            *(len(layout.base), layout.loading, layout.columns, layout.values),
        )

    def __call__(self, theta: Array, which: Array) -> tuple[Array, Array]:
        return self._evaluate(theta, which, np.empty((len(theta), 0)))

    def pointwise(self, theta: Array) -> Array:
        """Each row's term in the user's unit, of shape (points, n).

        With several data sets, each point goes with its own.
        """
        terms = np.empty((len(theta), self.rows.n))
        self._evaluate(theta, np.arange(len(theta)) % len(self.rows.s), terms)
        terms += self.spec.log_unit_change(self.rows.kind)
        return terms

    def probabilities(self, theta: Array) -> Array:
        """The same, not in logs, for rows whose terms are probabilities."""
        return np.exp(np.minimum(self.pointwise(theta), 0))

    def adapted(self, logs: Array) -> Array:
        """Starting values for this process, from those of a Brownian motion."""
        return logs

    def doubts(self, theta: Array) -> list[str]:
        """Whether the likelihood is computed too roughly at these points."""
        return []

    def fused(self, to_theta: Array, to_prior: Array) -> Step | None:
        """The likelihood and a normal prior in one compiled call; see `kernel.whitened`."""
        fixed = (*self._inputs, to_theta, to_prior)
        return partial(kernel.whitened.ready_for(*fixed, np.zeros(len(to_theta))), *fixed)

    def _evaluate(self, theta: Array, which: Array, terms: Array) -> tuple[Array, Array]:
        total, gradient = np.empty(len(theta)), np.empty(theta.shape)
        kernel.evaluate(*self._inputs, np.ascontiguousarray(theta), which, total, gradient, terms)
        return total, gradient


def likelihood_of(spec: Specification, rows: Rows | None = None) -> Likelihood:
    """The likelihood of the specification's own rows, or of a stack of others like them."""
    if spec.leak is None:
        return Likelihood(spec, rows)
    from .._diffusion.leaky import LeakyLikelihood

    return LeakyLikelihood(spec, rows)
