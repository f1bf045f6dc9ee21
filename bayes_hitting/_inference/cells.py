"""The likelihood of rows whose times are known only within limits; see docs/numerics.md.

It is a sum over the nodes of `_data.nodes`, each an ordinary row of the same family and design. Its
gradient is the nodes' own, each weighted by its share of that sum.
"""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple, Protocol

import numpy as np

from .._data.nodes import Kind, Nodes, kinds_of, need_of_finer, nodes_of
from .._data.rows import Rows
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.specification import Specification

_VALUES_AT_ONCE = 2_000_000


class Exact(Protocol):
    def pointwise(self, theta: Array) -> Array: ...

    def gradient(self, theta: Array, weights: Array) -> Array: ...


class _Sum(NamedTuple):
    nodes: Nodes
    likelihood: Exact

    def evaluate(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each row's log-likelihood, and its nodes' logs and shares."""
        logs = self.likelihood.pointwise(theta).reshape(len(theta), *self.nodes.factors.shape)
        top = np.maximum(logs.max(axis=-1, keepdims=True), -1e300)
        parts = self.nodes.factors * np.exp(logs - top)
        total = parts.sum(axis=-1, keepdims=True)
        return (top + np.log(total))[..., 0], logs, parts / total

    def gradient(self, theta: Array, shares: Array, weights: Array) -> Array:
        weighted = np.where(weights[..., None] > 0, shares * weights[..., None], 0.0)
        return self.likelihood.gradient(theta, weighted.reshape(len(theta), -1))


class Cells:
    """One data set. Rows that are alike are evaluated once, and coarse times make many alike."""

    def __init__(
        self,
        spec: Specification,
        rows: Rows,
        layout: Layout,
        exact: Callable[[Specification, Rows, Layout], Exact],
    ) -> None:
        self._spec = spec
        self._exact = exact
        if layout.columns.size:
            own = [layout.columns, layout.values]
        else:
            own = []
        keys = np.column_stack([rows.fingerprints(), *own])
        _, first, self._cell_of = np.unique(keys, axis=0, return_index=True, return_inverse=True)
        self._rows = rows[first]
        self._layout = layout.for_rows(first)
        self._counts = np.bincount(self._cell_of, rows.counts)
        self._kinds = kinds_of(self._rows)
        self._coarse = {kind: self._sum(kind, x, False) for kind, x in self._kinds.items()}
        self._finer = lru_cache(maxsize=8)(lambda kind, x: self._sum(kind, np.array(x), True))

    def _sum(self, kind: Kind, chosen: Array, is_finer: bool) -> _Sum:
        spec = self._spec
        rows = self._rows[chosen]
        nodes = nodes_of(rows, kind, is_finer, spec.design.at_random_moment, spec.time_since_edge)
        layout = self._layout.for_rows(np.repeat(chosen, nodes.factors.shape[1]))
        return _Sum(nodes, self._exact(spec, nodes.rows, layout))

    def __call__(self, theta: Array, terms: Array) -> tuple[Array, Array]:
        """Values and gradients; or, if `terms` has room, each row's value there."""
        total = np.zeros(len(theta))
        gradient = np.zeros(theta.shape)
        size = max(_VALUES_AT_ONCE // (50 * self._rows.n), 1)
        with np.errstate(all="ignore"):
            for part in (slice(i, i + size) for i in range(0, len(theta), size)):
                values = np.empty((len(theta[part]), self._rows.n))
                for kind, chosen in self._kinds.items():
                    by_theta = None if terms.size else gradient[part]
                    values[:, chosen] = self._of_kind(kind, theta[part], by_theta)
                total[part] = values @ self._counts
                if terms.size:
                    terms[part] = values[:, self._cell_of]
        return total, gradient

    def _of_kind(self, kind: Kind, theta: Array, gradient: Array | None) -> Array:
        """The cells' values. Adds to `gradient`, if there is one."""
        chosen = self._kinds[kind]
        coarse = self._coarse[kind]
        if coarse.nodes.factors.shape[1] == 1:
            if gradient is not None:
                gradient += coarse.likelihood.gradient(theta, self._counts[None, chosen])
            return coarse.likelihood.pointwise(theta)
        values, logs, shares = coarse.evaluate(theta)
        need = need_of_finer(coarse.nodes, logs, self._spec.family.has_exact_survival)
        values = np.where(need < 1, (1 - need) * values, 0.0)
        if gradient is not None:
            gradient += coarse.gradient(theta, shares, (1 - need) * self._counts[chosen])
        if (rough := need.any(axis=0)).any():
            finer = self._finer(kind, tuple(chosen[rough]))
            need = need[:, rough]
            better, _, shares = finer.evaluate(theta)
            values[:, rough] += np.where(need > 0, need * better, 0.0)
            if gradient is not None:
                gradient += finer.gradient(theta, shares, need * self._counts[chosen[rough]])
        return values
