"""The compiled kernel's part for rows whose times are rounded or interval-censored.

A *cell* is such a row, with all that are identical to it. Its likelihood is a sum over the nodes of
`_data.nodes`. Its gradient is the mean of the nodes' gradients, weighted by their terms in the sum.
"""

import math
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from .._data.nodes import finer_rule_weight
from .._laws.numerics import Array
from .compiling import Compiled, c_function, fingerprint_of, register_formula, specialised
from .kernel import LIKELIHOOD_TYPE, call_likelihood
from .packing import IndexMatrix, Vector, unpacker
from .vector_math import inlined

_FORMULAS = register_formula(finer_rule_weight)


class CellTable(NamedTuple):
    counts: Vector  # the number of units in each cell
    quick: IndexMatrix  # (cells, 2): where its nodes start and stop under the quick rule
    finer: IndexMatrix  # their range under the finer rule; empty if those nodes have not been made
    factors: Vector  # each node's quadrature weight
    least_relative_drop: Vector  # 0 unless the quick nodes alternate between an interval's bounds
    from_zero: Vector  # 1 or 0, as in `Nodes`
    lacks_finer: Vector  # the kernel writes 1 where it needed nodes that have not been made


class CellInputs(NamedTuple):
    cells: CellTable
    sum_rows: int  # the address of the C function for the nodes
    nodes: int  # and that of their packed `KernelInputs`


_inputs_at = unpacker(CellInputs)


def _sum_over_cells(
    address: int,
    data_set: int,
    order: Array,
    no_weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """Return the log-likelihood of the cells. The rows in `order` are the quick rule's nodes."""
    cells, sum_rows, nodes = _inputs_at(address)
    logs = np.empty(len(cells.factors))
    unused = np.zeros(len(theta))
    call_likelihood(sum_rows, (nodes, data_set, order, no_weights, theta, unused, logs))
    needs, finer = needs_of_finer(cells, logs)
    if len(finer):
        call_likelihood(sum_rows, (nodes, data_set, finer, no_weights, theta, unused, logs))
    total = sum_cells(cells, needs, logs, pointwise)
    if not len(pointwise):  # `logs` now holds each node's weight in the gradient
        call_likelihood(sum_rows, (nodes, data_set, order, logs, theta, gradient, pointwise))
        if len(finer):
            call_likelihood(sum_rows, (nodes, data_set, finer, logs, theta, gradient, pointwise))
    return total


@cache
def compiled_cells() -> int:
    """Return the address of `_sum_over_cells`, which takes that of packed `CellInputs`."""
    version = fingerprint_of(_FORMULAS)
    return int(c_function(specialised(_sum_over_cells, version, {}), LIKELIHOOD_TYPE).address)


@inlined
def needs_of_finer(cells: CellTable, logs: Array) -> tuple[Array, Array]:
    """Return the finer rule's weight in each cell, and the finer nodes that are then needed.

    `logs` must hold the log-likelihood at the quick nodes.
    """
    needs = np.zeros(len(cells.counts))
    count = 0
    for cell in range(len(needs)):
        needs[cell] = _need(cells, cell, logs)
        if needs[cell] > 0:
            size = cells.finer[cell, 1] - cells.finer[cell, 0]
            count += size
            if not size:
                cells.lacks_finer[cell] = 1
    nodes = np.empty(count, dtype=np.int64)
    count = 0
    for cell in range(len(needs)):
        if needs[cell] > 0:
            for node in range(cells.finer[cell, 0], cells.finer[cell, 1]):
                nodes[count] = node
                count += 1
    return needs, nodes


@inlined
def _need(cells: CellTable, cell: int, logs: Array) -> float:
    start = cells.quick[cell, 0]
    stop = cells.quick[cell, 1]
    if stop - start == 1:
        return 0.0
    is_difference = cells.least_relative_drop[cell] > 0
    fall = 1.0
    lowest = highest = logs[start]
    for node in range(start, stop, 2 if is_difference else 1):
        if not math.isfinite(logs[node]):
            return 1.0
        lowest = min(lowest, logs[node])
        highest = max(highest, logs[node])
        if is_difference:
            fall = min(fall, 1 - math.exp(logs[node + 1] - logs[node]))
    least = cells.least_relative_drop[cell] if is_difference else 1e-300
    return finer_rule_weight(fall, least, highest - lowest, cells.from_zero[cell])


@inlined
def sum_cells(cells: CellTable, needs: Array, logs: Array, pointwise: Array) -> float:
    """Return the log-likelihood, and overwrite each node's log with its weight in the gradient."""
    total = 0.0
    for cell in range(len(needs)):
        count = cells.counts[cell]
        value = _log_sum(cells.factors, logs, cells.quick[cell], 1 - needs[cell], count)
        if needs[cell] > 0:
            value += _log_sum(cells.factors, logs, cells.finer[cell], needs[cell], count)
        total += count * value
        if len(pointwise):
            pointwise[cell] = value
    return total


@inlined
def _log_sum(factors: Array, logs: Array, nodes: Array, weight: float, count: float) -> float:
    """Return a cell's log-likelihood under one rule, times that rule's weight in the blend."""
    start = nodes[0]
    stop = nodes[1]
    if weight == 0:
        logs[start:stop] = 0.0
        return 0.0
    top = -1e300
    for node in range(start, stop):
        top = max(top, logs[node])
    total = 0.0
    for node in range(start, stop):
        logs[node] = factors[node] * math.exp(logs[node] - top)
        total += logs[node]
    for node in range(start, stop):
        logs[node] *= weight * count / total
    return weight * (top + np.log(total))


@partial(Compiled, uses=_FORMULAS)
def sum_known_nodes(cells: CellTable, logs: Array, pointwise: Array) -> float:
    """Return the log-likelihood from the logs at all nodes, for a family that is not compiled."""
    needs = needs_of_finer(cells, logs)[0]
    for cell in range(len(needs)):
        if needs[cell] == 0:
            logs[cells.finer[cell, 0] : cells.finer[cell, 1]] = 0.0
    return sum_cells(cells, needs, logs, pointwise)
