"""The log-likelihood of a specification, for many points and many data sets at once."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from .._data.nodes import FULL, REDUCED, ROUGH, Rules
from .._data.rows import Rows
from .._laws.numerics import Array, Evaluated, thinned
from .._specification.layout import Layout
from .._specification.specification import Specification
from .._warnings import Kind, WarningRecord
from .cell_kernel import sum_known_nodes
from .kernel_call import Cells, KernelCall
from .kernel_inputs import by_outcome, distinct_rows, has_many_ties
from .native import Components, NativeStep, Priors

# The sd of the error in the log density. A posterior mean moves by at most this many of its sds.
_MOST_DISTORTION = 0.015
_MOST_POINTWISE_ERROR = 1e-4  # in any row's log-likelihood
_CHECKED_POINTS = 100
_POINTS_AT_ONCE = 64  # which are evaluated again if any of them needs nodes that are not yet made
_CHEAP_NODES = 500  # for each such point: so few are quicker to make than to repeat it often
_MOST_NODES = 10_000_000  # for the C function, which must be given all that it might need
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

    @abstractmethod
    def __call__(self, theta: Array, which: Array) -> Evaluated: ...

    def is_collapsed(self, theta: Array) -> Array:
        rows = self.spec.rows
        if not (self.family.is_unbounded and "noise" in self.spec.covariates):
            return self.family.is_collapsed(self._layout.base_logs(theta), rows.units, rows.events)
        # One level's rows can collapse alone.
        logs = self._layout.row_logs(theta)
        cv = self.family.lifetime_cv(logs)
        alike = (cv <= 2 * cv.min(axis=1, keepdims=True)) * rows.counts
        narrowest = logs[np.arange(len(logs)), cv.argmin(axis=1)]
        return self.family.is_collapsed(narrowest, alike.sum(axis=1), alike @ rows.event_observed)

    def pointwise(self, theta: Array) -> Array:
        """Return the log-likelihood of one unit in each row, in the user's unit of time.

        The shape is (points, n). With several data sets, each point goes with its own.
        """
        terms = self._inner_terms(theta, np.arange(len(theta)) % len(self.rows.s))
        terms += self._unit_changes
        return terms

    def warnings(self, theta: Array) -> list[WarningRecord]:
        """Return the reasons, if any, not to trust the likelihood at these points."""
        return self.family.warnings_about_fit(
            self._layout.base_logs(theta), self.spec.design.wording.words
        )

    def fused(self, components: Components, priors: Priors, probes: Array) -> NativeStep | None:
        """Return the likelihood and the priors as one compiled call, or None if there is none."""
        return None

    @cached_property
    def _unit_changes(self) -> Array:
        return self.spec.design.time_power(self.rows.outcome) * np.log(self.family.time_scale)

    @abstractmethod
    def _inner_terms(self, theta: Array, which: Array) -> Array: ...


class _CompiledLikelihood(Likelihood):
    @cached_property
    def _each_row(self) -> KernelCall:
        return KernelCall(self.spec, self._given, self._layout, by_outcome(self._given))

    @cached_property
    def _summed(self) -> KernelCall:
        """The call that takes identical rows once. Only a single data set can have weights."""
        if len(self._given.s) > 1:
            return self._each_row
        rows = self._given[0]
        if has_many_ties(rows):
            first, kinds = distinct_rows(rows, self._layout)
            weights = np.zeros(rows.n)
            weights[first] = np.bincount(kinds, rows.counts)
            return KernelCall(self.spec, self._given, self._layout, first[None], weights)
        if rows.weight is None:
            return self._each_row
        order = by_outcome(self._given)
        return KernelCall(self.spec, self._given, self._layout, order, rows.weight)

    def __call__(self, theta: Array, which: Array) -> Evaluated:
        return self._summed.evaluate(theta, which, np.empty((len(theta), 0)))

    def fused(self, components: Components, priors: Priors, probes: Array) -> NativeStep:
        return NativeStep(components, priors, self._summed)

    def _inner_terms(self, theta: Array, which: Array) -> Array:
        terms = np.empty((len(theta), self.rows.n))
        self._each_row.evaluate(theta, which, terms)
        return terms


class _InexactLikelihood(Likelihood):
    """The likelihood of rounded or interval-censored times, already in the user's unit."""

    def __init__(self, spec: Specification, rows: Rows, layout: Layout, rules: Rules) -> None:
        super().__init__(spec, rows, layout)
        self._rules = rules
        self._cells: dict[int, Cells] = {}

    def __call__(self, theta: Array, which: Array) -> Evaluated:
        total = np.empty(len(theta))
        gradient = np.empty(theta.shape)
        for data_set, own in _by_data_set(which):
            cells = self._cells_of(data_set)
            total[own], gradient[own] = self._evaluate(cells, theta[own], np.empty((len(own), 0)))
        return total, gradient

    def fused(self, components: Components, priors: Priors, probes: Array) -> NativeStep | None:
        cells = self._cells_of(0)
        if self.family.is_costly:
            return None
        if not self.rows.is_interval.any():
            # A sampler needs only differences of the log-likelihood, so fewer nodes often serve.
            rough = Cells(self.spec, self._given[0], self._layout, ROUGH).call
            first = np.zeros(len(probes), dtype=np.int64)
            found = rough.evaluate(probes, first, np.empty((len(probes), 0)))[0]
            with np.errstate(invalid="ignore"):
                if np.std(found - self(probes, first)[0]) < _MOST_DISTORTION:
                    return NativeStep(components, priors, rough)
        if cells.most_nodes > _MOST_NODES:
            return None
        cells.add_finer(for_all=True)
        return NativeStep(components, priors, cells.call)

    def pointwise(self, theta: Array) -> Array:
        which = np.arange(len(theta)) % len(self.rows.s)
        is_many = len(theta) >= 10 * _CHECKED_POINTS and not which.any()
        if is_many and self.rows.resolution and not self.family.is_costly:
            reduced = _InexactLikelihood(self.spec, self._given, self._layout, REDUCED)
            probes = thinned(theta, _CHECKED_POINTS)
            found, full = reduced.pointwise(probes), self.pointwise(probes)
            if np.allclose(found, full, rtol=0, atol=_MOST_POINTWISE_ERROR):
                return reduced._inner_terms(theta, which)
        return self._inner_terms(theta, which)

    @cached_property
    def _unit_changes(self) -> Array:
        return np.zeros(self.rows.s.shape)

    def _inner_terms(self, theta: Array, which: Array) -> Array:
        terms = np.empty((len(theta), self.rows.n))
        for data_set, own in _by_data_set(which):
            cells = self._cells_of(data_set)
            by_cell = np.empty((len(own), len(cells.table.counts)))
            self._evaluate(cells, theta[own], by_cell)
            terms[own] = by_cell[:, cells.cell_of_row]
        return terms

    def _cells_of(self, data_set: int) -> Cells:
        if data_set not in self._cells:
            rows = self._given[data_set]
            self._cells[data_set] = Cells(self.spec, rows, self._layout, self._rules)
        return self._cells[data_set]

    def _evaluate(self, cells: Cells, theta: Array, terms: Array) -> Evaluated:
        while True:
            if self.family.is_costly:
                found = self._solved(cells, theta, terms)
            else:
                first = np.zeros(len(theta), dtype=np.int64)
                found = cells.call.evaluate(theta, first, terms)
            if not cells.table.lacks_finer.any():
                return found
            cells.add_finer(for_all=cells.most_nodes <= _CHEAP_NODES * len(theta))

    def _solved(self, cells: Cells, theta: Array, terms: Array) -> Evaluated:
        of_nodes = _SolvedLikelihood(self.spec, cells.nodes, cells.layout)
        total = np.full(len(theta), -np.inf)
        gradient = np.zeros(theta.shape)
        for k, point in enumerate(theta):
            if not (terms.size or self.family.can_solve(self._layout.base_logs(point))):
                continue
            logs, by_logs = of_nodes.log_rows(point, 0, gradient=not terms.size)
            total[k] = sum_known_nodes(cells.table, logs, terms[k])
            if not terms.size:  # `logs` now holds each node's weight in the gradient
                gradient[k] = of_nodes.gradient(by_logs, logs)
        return total, gradient


def _by_data_set(which: Array) -> Iterator[tuple[int, Array]]:
    """Yield each data set's index, with the positions of its points, a few at a time."""
    order = np.argsort(which, kind="stable")
    for own in np.split(order, np.flatnonzero(np.diff(which[order])) + 1):
        for start in range(0, own.size, _POINTS_AT_ONCE):
            yield int(which[own[0]]), own[start : start + _POINTS_AT_ONCE]


class _SolvedLikelihood(Likelihood):
    def log_rows(
        self, theta: Array, data_set: int, gradient: bool = False, finer: bool = False
    ) -> tuple[Array, Array]:
        solved = self.family.solve(self._layout.base_logs(theta), self.rows, gradient, finer)
        parts = [
            self.spec.design.log_rows(self.rows[data_set, i : i + _SOLVED_ROWS_AT_ONCE], solved)
            for i in range(0, self.rows.n, _SOLVED_ROWS_AT_ONCE)
        ]
        values, gradients = zip(*parts, strict=True)
        return np.concatenate(values), np.hstack(gradients)

    def __call__(self, theta: Array, which: Array) -> Evaluated:
        total = np.full(len(theta), -np.inf)
        gradient = np.zeros(theta.shape)
        for k, (point, data_set) in enumerate(zip(theta, which, strict=True)):
            if self.family.can_solve(self._layout.base_logs(point)):
                values, by_logs = self.log_rows(point, data_set, gradient=True)
                counts = self.rows.counts[data_set]
                total[k] = values @ counts
                gradient[k] = self.gradient(by_logs, counts)
        return total, gradient

    def gradient(self, by_logs: Array, weights: Array) -> Array:
        """Return the gradient in theta from the rows' derivatives.

        Rows of zero weight are skipped, as their derivatives may not be finite.
        """
        counted = weights != 0
        return self._layout.loading @ by_logs[:, counted] @ weights[counted]

    def _inner_terms(self, theta: Array, which: Array) -> Array:
        return np.array([self.log_rows(*pair)[0] for pair in zip(theta, which, strict=True)])

    def warnings(self, theta: Array) -> list[WarningRecord]:
        warnings = super().warnings(theta)
        with np.errstate(all="ignore"):
            changes = [
                (self.log_rows(point, 0)[0] - self.log_rows(point, 0, finer=True)[0])
                @ self.rows.counts[0]
                for point in thinned(theta, _POINTS_ON_A_FINER_GRID)
            ]
        if not (error := np.abs(changes).max()) < _GRID_TOLERANCE:
            warnings.append(
                WarningRecord(
                    Kind.NUMERICAL_ERROR,
                    f"The log-likelihood changes by {error:.2g} on a finer grid, because some "
                    "rows lie too far in a tail for the numerical solution to be accurate.",
                    "Look for outliers, and treat the fit as approximate.",
                )
            )
        return warnings


def likelihood_of(
    spec: Specification, rows: Rows | None = None, of_logs: bool = False
) -> Likelihood:
    """Return the likelihood of the specification's rows, or of a stack of similar data sets.

    It is a function of theta or, with `of_logs`, of the family's `logs`, shared by all the rows.
    """
    if rows is None:
        rows = spec.rows
    if of_logs:
        layout = Layout.of_logs(spec.family)
    else:
        layout = spec.layout
    if not rows.is_exact:
        return _InexactLikelihood(spec, rows, layout, FULL)
    if spec.family.is_costly:
        return _SolvedLikelihood(spec, rows, layout)
    return _CompiledLikelihood(spec, rows, layout)
