"""The log-likelihood of a specification, for many points and many data sets at once."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array, thinned
from .._specification.layout import Layout
from .._specification.specification import Specification
from .cells import Cells
from .kernel import Kernel, kernel_of
from .kernel_inputs import kernel_inputs
from .native import NativeStep, Priors

Evaluated: TypeAlias = tuple[Array, Array]  # values (k,) and gradients (k, p)
# Takes points (k, p), and the data set of each (k,).
Objective: TypeAlias = Callable[[Array, Array], Evaluated]
Step: TypeAlias = Callable[[Array], tuple[float, Array]]  # the same, for one point

_UNWEIGHTED = np.empty((1, 0))
_SOLVED_ROWS_AT_ONCE = 20_000
_POINTS_ON_A_FINER_GRID = 10
_GRID_TOLERANCE = 0.05  # in the log-likelihood


class Likelihood(ABC):
    """An `Objective` on the inner scale. Add `unit_change` for the user's unit of time."""

    def __init__(self, spec: Specification, rows: Rows, layout: Layout) -> None:
        self.spec = spec
        self.family = spec.family
        self._layout = layout
        self._given = rows if rows.s.ndim == 2 else rows[None]
        self.rows = self._given.in_units_of(spec.family.time_scale)
        self.unit_change = (self._unit_changes * self.rows.counts).sum(axis=-1)
        # Only a data set that stands alone has counts.
        if rows.weight is None:
            self._weights = _UNWEIGHTED
        else:
            self._weights = self.rows.counts.astype(float)

    def __call__(self, theta: Array, which: Array) -> Evaluated:
        return self._evaluate(theta, which, self._weights, np.empty((len(theta), 0)))

    def theta(self, points: Array) -> Array:
        return points

    def pointwise(self, theta: Array) -> Array:
        """The term of one unit in each row, in the user's unit of time: shape (points, n).

        With several data sets, each point goes with its own.
        """
        terms = np.empty((len(theta), self.rows.n))
        self._evaluate(theta, np.arange(len(theta)) % len(self.rows.s), _UNWEIGHTED, terms)
        terms += self._unit_changes
        return terms

    def gradient(self, theta: Array, weights: Array) -> Array:
        """Of the only data set, with the rows weighted anew for each point."""
        first = np.zeros(len(theta), dtype=np.int64)
        return self._evaluate(theta, first, weights, np.empty((len(theta), 0)))[1]

    def doubts(self, theta: Array) -> list[str]:
        """Whether the likelihood can be trusted at these points."""
        return self.family.doubts_of_fit(self._layout.base_logs(theta), self.spec.design.words)

    def fused(self, priors: Priors) -> NativeStep | None:
        """The likelihood and the priors in one compiled call, if there is one."""
        return None

    @cached_property
    def _unit_changes(self) -> Array:
        return self.spec.design.time_power(self.rows.outcome) * np.log(self.family.time_scale)

    @abstractmethod
    def _evaluate(self, theta: Array, which: Array, weights: Array, terms: Array) -> Evaluated:
        """Values and gradients; or, if `terms` has room, each row's value there."""


class _CompiledLikelihood(Likelihood):
    def __init__(self, spec: Specification, rows: Rows, layout: Layout) -> None:
        super().__init__(spec, rows, layout)
        self._inputs = kernel_inputs(spec, self._given, layout)

    @property
    def _kernel(self) -> Kernel:  # looked up each time, so that a likelihood can be pickled
        return kernel_of(self.family)

    def fused(self, priors: Priors) -> NativeStep:
        return NativeStep(self._kernel.step, priors, self._inputs, self._weights)

    def _evaluate(self, theta: Array, which: Array, weights: Array, terms: Array) -> Evaluated:
        theta = np.ascontiguousarray(theta)
        weights = np.ascontiguousarray(weights)
        total = np.empty(len(theta))
        gradient = np.zeros(theta.shape)
        self._kernel.evaluate(self._inputs, weights, theta, which, (total, gradient, terms))
        return total, gradient


class _InexactLikelihood(Likelihood):
    """For rounded times and intervals. Its values are in the user's unit already."""

    def __init__(self, spec: Specification, rows: Rows, layout: Layout) -> None:
        super().__init__(spec, rows, layout)
        self._cells: dict[int, Cells] = {}

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return _InexactLikelihood, (self.spec, self._given, self._layout)

    @cached_property
    def _unit_changes(self) -> Array:
        return np.zeros(self.rows.s.shape)

    def _evaluate(self, theta: Array, which: Array, weights: Array, terms: Array) -> Evaluated:
        total = np.empty(len(theta))
        gradient = np.empty(theta.shape)
        for data_set in np.unique(which):
            if data_set not in self._cells:
                rows = self._given[data_set]
                self._cells[data_set] = Cells(self.spec, rows, self._layout, _exact)
            own = which == data_set
            found = terms[own]
            total[own], gradient[own] = self._cells[data_set](theta[own], found)
            terms[own] = found
        return total, gradient


class _SolvedLikelihood(Likelihood):
    def _log_rows(
        self, theta: Array, data_set: int, gradient: bool = False, finer: bool = False
    ) -> tuple[Array, Array]:
        solved = self.family.solve(self._layout.base_logs(theta), self.rows, gradient, finer)
        parts = [
            self.spec.design.log_rows(self.rows[data_set, i : i + _SOLVED_ROWS_AT_ONCE], solved)
            for i in range(0, self.rows.n, _SOLVED_ROWS_AT_ONCE)
        ]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.hstack(gradients)

    def _evaluate(self, theta: Array, which: Array, weights: Array, terms: Array) -> Evaluated:
        total = np.full(len(theta), -np.inf)
        gradient = np.zeros(theta.shape)
        for k, (point, data_set) in enumerate(zip(theta, which, strict=True)):
            if not (terms.size or self.family.can_solve(self._layout.base_logs(point))):
                continue
            values, by_logs = self._log_rows(point, data_set, gradient=not terms.size)
            if terms.size:
                terms[k] = values
                continue
            if weights.size:
                own = weights[k % len(weights)]
            else:
                own = np.ones(self.rows.n)
            total[k] = values[own != 0] @ own[own != 0]
            gradient[k] = self._layout.loading @ by_logs[:, own != 0] @ own[own != 0]
        return total, gradient

    def doubts(self, theta: Array) -> list[str]:
        doubts = super().doubts(theta)
        with np.errstate(all="ignore"):
            changes = [
                (self._log_rows(point, 0)[0] - self._log_rows(point, 0, finer=True)[0])
                @ self.rows.counts[0]
                for point in thinned(theta, _POINTS_ON_A_FINER_GRID)
            ]
        if not (error := np.abs(changes).max()) < _GRID_TOLERANCE:
            doubts.append(
                f"The log-likelihood changes by {error:.2g} on a finer grid: some rows lie further "
                "in a tail than it resolves. Look for outliers, and treat the fit as rough."
            )
        return doubts


def _exact(spec: Specification, rows: Rows, layout: Layout) -> Likelihood:
    if spec.family.is_costly:
        return _SolvedLikelihood(spec, rows, layout)
    return _CompiledLikelihood(spec, rows, layout)


def likelihood_of(
    spec: Specification, rows: Rows | None = None, of_logs: bool = False
) -> Likelihood:
    """Of the specification's own rows, or of a stack of others like them.

    It is a function of theta; or, with `of_logs`, of the family's `logs`, shared by all the rows.
    """
    if rows is None:
        rows = spec.rows
    if of_logs:
        layout = Layout.of_logs(spec.family)
    else:
        layout = spec.layout
    if rows.is_exact:
        return _exact(spec, rows, layout)
    return _InexactLikelihood(spec, rows, layout)
