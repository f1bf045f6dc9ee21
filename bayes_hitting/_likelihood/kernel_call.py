"""The compiled kernel, bound to the rows of one or more data sets."""

from dataclasses import replace
from typing import Any

import numpy as np

from .._data.rows import Outcome, Rows
from .._families.restored import FRAILTY, Restored
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.specification import Specification
from .cell_kernel import CellInputs, CellTable, compiled_cells
from .frailty_kernel import FrailtyInputs, compiled_frailty
from .kernel import compiled_rows, evaluate_each
from .kernel_inputs import kernel_inputs
from .objective import Evaluated
from .packing import Packed

_UNWEIGHTED = np.empty(0)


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
