"""The compiled kernel, bound to exact rows or to the quadrature nodes of inexact ones."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.nodes import (
    CellKind,
    Nodes,
    Rules,
    kinds_of,
    least_relative_drop,
    nodes_of,
    size_of_finer_rule,
)
from .._data.rows import Outcome, Rows
from .._families.restored import FRAILTY, Restored
from .._laws.numerics import Array, Evaluated
from .._specification.layout import Layout
from .._specification.specification import Specification
from .cell_kernel import CellInputs, CellTable, compiled_cells
from .compiling import Packed
from .frailty_kernel import FrailtyInputs, compiled_frailty
from .kernel import compiled_rows, evaluate_each
from .kernel_inputs import distinct_rows, kernel_inputs

_UNWEIGHTED = np.empty(0)
_FEW_NODES = 5000  # up to this many are cheaper to make at once than on demand


class KernelCall:
    """A C function for the log-likelihood, with all its arguments but the point.

    `orders` lists the rows to take, and has one line for all the data sets or one for each. With
    `cells`, the rows are their quadrature nodes.
    """

    def __init__(
        self,
        spec: Specification,
        rows: Rows,
        layout: Layout,
        orders: Array,
        weights: Array = _UNWEIGHTED,
        cells: CellTable | None = None,
    ) -> None:
        self._arguments = (spec, rows, layout, orders, weights, cells)
        self.orders = np.ascontiguousarray(orders, dtype=np.int64)
        self.weights = np.array(weights, dtype=float)
        inputs = kernel_inputs(spec, rows, layout)
        self._packed: list[Packed] = []
        self.function = compiled_rows(inputs.windows.size > 0, inputs.actions.lengths.size > 0)
        self.address = self._address_of(inputs)
        if cells is not None:
            self.address = self._address_of(CellInputs(cells, self.function, self.address))
            self.function = compiled_cells()
        if FRAILTY in layout.base:
            self.address = self._address_of(self._frailty_inputs(spec, rows, layout))
            self.function = compiled_frailty()

    def _address_of(self, record: tuple[Any, ...]) -> int:
        self._packed.append(Packed(record))
        return self._packed[-1].address

    def _frailty_inputs(self, spec: Specification, rows: Rows, layout: Layout) -> FrailtyInputs:
        def if_censored(rows: Rows) -> int:
            censored = replace(rows, outcome=np.full_like(rows.outcome, Outcome.CENSORED_AFTER))
            return self._address_of(kernel_inputs(spec, censored, layout))

        assert isinstance(spec.family, Restored)
        record = spec.family.record
        segments = np.arange(len(record.lengths))
        observed = Rows.of(np.zeros(len(segments)), record.lengths, record.failed)
        past = if_censored(replace(observed, history=segments)[None])
        assert rows.history is not None
        is_past = np.array_equal(rows.r, [record.lengths]) and (rows.history == segments).all()
        return FrailtyInputs(
            sum_rows=self.function,
            rows=self.address,
            censored=past if is_past else if_censored(rows),
            past=past,
            coordinate=layout.names.index(FRAILTY),
            failed=rows.event_observed,
            segment=rows.history[0],
            earlier_failures=record.total_before(record.failed),
            is_last=record.is_last,
        )

    def evaluate(self, theta: Array, which: Array, terms: Array) -> Evaluated:
        """Return values and gradients, and write each row's value to `terms` unless it is empty."""
        total = np.empty(len(theta))
        gradient = np.zeros(theta.shape)
        points = np.require(theta, float, ["C", "W"])
        data_sets = np.require(which, np.int64, ["C", "W"])
        out = (total, gradient, terms)
        evaluate_each(
            self.function, self.address, self.orders, self.weights, points, data_sets, out
        )
        return total, gradient

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return KernelCall, self._arguments  # a copy must find its own addresses


class Cells:
    """The distinct rows of a data set, or cells, with their quadrature nodes.

    Identical rows are evaluated once, and coarse times make many identical. The finer rule has many
    nodes, so a cell gets them only once it has needed them.
    """

    def __init__(self, spec: Specification, rows: Rows, layout: Layout, rules: Rules) -> None:
        self._spec = spec
        self._rules = rules
        first, self.cell_of_row = distinct_rows(rows, layout)
        self._cells = rows[first]
        self._layout = layout.for_rows(first)
        self._counts = np.bincount(self.cell_of_row, rows.counts).astype(float)
        self._kinds = kinds_of(self._cells, spec.design.at_random_moment)
        self._quick = [(chosen, self._nodes(kind, chosen, False)) for kind, chosen in self._kinds]
        self._has_finer = np.zeros(len(first), dtype=bool)
        self._call: KernelCall | None = None
        self._arrange()

    @property
    def most_nodes(self) -> int:
        """The number of nodes if every cell used the finer rule."""
        sizes = [
            len(chosen) * size_of_finer_rule(kind, nodes.factors.shape[1])
            for (kind, chosen), (_, nodes) in zip(self._kinds, self._quick, strict=True)
        ]
        return sum(sizes)

    @property
    def call(self) -> KernelCall:
        """The compiled kernel, bound to the nodes that have been made so far."""
        if self._call is None:
            order = np.argsort(self.nodes.outcome[: self.table.quick_count], kind="stable")
            self._call = KernelCall(
                self._spec, self.nodes[None], self.layout, order[None], cells=self.table
            )
        return self._call

    def add_finer(self, for_all: bool) -> None:
        """Make the finer rule's nodes for the cells that the kernel found to lack them."""
        self._has_finer |= self.table.lacks_finer > 0
        if for_all or self.most_nodes <= _FEW_NODES:
            self._has_finer[:] = True
        self._arrange()

    def _nodes(self, kind: CellKind, chosen: Array, is_finer: bool) -> Nodes:
        spec = self._spec
        s_is_random = spec.design.at_random_moment
        cells = self._cells[chosen]
        return nodes_of(cells, kind, is_finer, s_is_random, spec.time_since_edge, self._rules)

    def _arrange(self) -> None:
        """Set the `nodes`, their `layout` and the `table`."""
        finer = []
        for kind, chosen in self._kinds:
            wanted = chosen[self._has_finer[chosen]]
            if wanted.size and (kind is not CellKind.EXACT or self._rounds_s):
                finer.append((wanted, self._nodes(kind, wanted, True)))
        parts = self._quick + finer
        owners = np.concatenate(
            [np.repeat(chosen, nodes.factors.shape[1]) for chosen, nodes in parts]
        )
        self.nodes = Rows.joined([nodes.rows for _, nodes in parts])
        self.layout = self._layout.for_rows(owners)

        ranges = np.zeros((2, self._cells.n, 2), dtype=np.int64)
        start = 0
        for i, (chosen, nodes) in enumerate(parts):
            bounds = start + nodes.factors.shape[1] * np.arange(len(chosen) + 1)
            rule = 0 if i < len(self._quick) else 1
            ranges[rule, chosen] = np.column_stack([bounds[:-1], bounds[1:]])
            start = bounds[-1]
        falls = np.zeros(self._cells.n)
        for chosen, nodes in self._quick:
            if nodes.is_difference:
                falls[chosen] = least_relative_drop(self._spec.family.has_exact_survival)

        # The nodes' terms are on the inner scale, and the cells' are in the user's unit.
        to_users_unit = self._spec.family.time_scale ** self._spec.design.time_power(
            self.nodes.outcome
        ).astype(float)
        factors = np.concatenate([nodes.factors.ravel() for _, nodes in parts]) * to_users_unit
        self.table = CellTable(
            counts=self._counts,
            quick=ranges[0],
            quick_count=int(ranges[0].max()),
            finer=ranges[1],
            factors=factors,
            least_relative_drop=falls,
            lacks_finer=np.zeros(self._cells.n),
        )
        self._call = None

    @property
    def _rounds_s(self) -> bool:
        return self._spec.design.at_random_moment and self._cells.resolution > 0
