"""The compiled kernel, bound to the rows of one or more data sets."""

from typing import Any

import numpy as np

from .._data.rows import Rows
from .._laws.numerics import Array
from .._specification.layout import Layout
from .._specification.specification import Specification
from .cell_kernel import CellInputs, CellTable, compiled_cells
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
        self._rows = Packed(inputs)
        self.function = compiled_rows(inputs.windows.size > 0, inputs.actions.lengths.size > 0)
        self.address = self._rows.address
        if cells is not None:
            self._cells = Packed(CellInputs(cells, self.function, self.address))
            self.function = compiled_cells()
            self.address = self._cells.address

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
