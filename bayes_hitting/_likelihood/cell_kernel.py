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
from .compiling import (
    Compiled,
    IndexMatrix,
    Vector,
    c_function,
    fingerprint_of,
    register_formula,
    specialised,
    unpacker,
)
from .kernel import LIKELIHOOD_TYPE, call_likelihood, kernel_inputs_at, sum_run
from .kernel_inputs import KernelInputs
from .vector_math import exp, inlined

_FORMULAS = register_formula(finer_rule_weight)


class CellTable(NamedTuple):
    counts: Vector  # the number of units in each cell
    quick: IndexMatrix  # (cells, 2): where its nodes start and stop under the quick rule
    quick_count: int  # the quick rule's nodes come first
    finer: IndexMatrix  # their range under the finer rule; empty if those nodes have not been made
    factors: Vector  # each node's quadrature weight
    least_relative_drop: Vector  # 0 unless the quick nodes alternate between an interval's bounds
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
    inputs = kernel_inputs_at(nodes)
    # A clock's gradient is no sum over the nodes' own derivatives, so it takes a second pass.
    in_one_pass = not (len(pointwise) or inputs.windows.size)
    size = len(cells.factors)
    found = np.empty(size * (1 + in_one_pass * len(inputs.speed_loading)))
    logs = found[:size]
    unused = np.zeros(len(theta))
    call_likelihood(sum_rows, (nodes, data_set, order, no_weights, theta, unused, found))
    needs, finer = needs_of_finer(cells, logs)
    if len(finer):
        call_likelihood(sum_rows, (nodes, data_set, finer, no_weights, theta, unused, found))
    total = sum_cells(cells, needs, logs, pointwise)
    # `logs` now holds each node's weight in the gradient.
    if in_one_pass:
        _add_gradient(inputs, found, 0, cells.quick_count, gradient)
        for cell in range(len(needs)):
            if needs[cell] > 0:
                _add_gradient(inputs, found, cells.finer[cell, 0], cells.finer[cell, 1], gradient)
    elif not len(pointwise):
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
def _add_gradient(
    inputs: KernelInputs, found: Array, start: int, stop: int, gradient: Array
) -> None:
    """Add a range of nodes. `found` holds all the weights, and then each derivative in turn."""
    size = inputs.s.shape[1]
    weights = found[start:stop]
    for k in range(len(inputs.speed_loading)):
        terms = found[(1 + k) * size + start :]
        for i in range(len(weights)):
            terms[i] = weights[i] * terms[i] if weights[i] else 0.0  # even for a NaN
        total = sum_run(terms, 0, len(weights))
        for j in range(inputs.base_size):
            gradient[j] += total * inputs.loading[j, k]
        for q in range(inputs.columns.shape[1]):
            for i in range(len(weights)):
                own = np.uint64(inputs.columns[start + i, q])
                gradient[own] += terms[i] * inputs.loading[own, k] * inputs.values[start + i, q]


@inlined
def _nodes_of(ranges: Array, cell: int) -> range:
    # Unsigned, which spares each use the test for a negative index.
    return range(np.uint64(ranges[cell, 0]), np.uint64(ranges[cell, 1]))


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
            if not size:  # so the quick rule stands, until the caller makes those nodes
                cells.lacks_finer[cell] = 1
                needs[cell] = 0.0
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
    if is_difference:
        return finer_rule_weight(fall, cells.least_relative_drop[cell], highest - lowest)
    return finer_rule_weight(1.0, 1e-300, highest - lowest)  # constants, whose log costs nothing


@inlined
def sum_cells(cells: CellTable, needs: Array, logs: Array, pointwise: Array) -> float:
    """Return the log-likelihood, and overwrite each node's log with its weight in the gradient."""
    tops = np.empty(len(needs))
    for cell in range(len(needs)):
        tops[cell] = _subtract_top(logs, _nodes_of(cells.quick, cell))
    # All at once, as a cell has too few quick nodes to fill the processor's vectors.
    _to_terms(cells.factors, logs, range(cells.quick_count))
    total = 0.0
    for cell in range(len(needs)):
        count = cells.counts[cell]
        value = _log_sum(logs, _nodes_of(cells.quick, cell), tops[cell], 1 - needs[cell], count)
        if needs[cell] > 0:
            finer = _nodes_of(cells.finer, cell)
            top = _subtract_top(logs, finer)
            _to_terms(cells.factors, logs, finer)
            value += _log_sum(logs, finer, top, needs[cell], count)
        total += count * value
        if len(pointwise):
            pointwise[cell] = value
    return total


@inlined
def _subtract_top(logs: Array, nodes: range) -> float:
    top = -1e300
    for node in nodes:
        top = max(top, logs[node])
    for node in nodes:
        logs[node] -= top
    return top


@inlined
def _to_terms(factors: Array, logs: Array, nodes: range) -> None:
    for node in nodes:
        logs[node] = factors[node] * exp(logs[node])


@inlined
def _log_sum(terms: Array, nodes: range, top: float, weight: float, count: float) -> float:
    """Return a cell's log-likelihood under one rule, times that rule's weight in the blend."""
    total = 0.0
    for node in nodes:
        total += terms[node]
    scale = weight * count / total
    for node in nodes:
        terms[node] = terms[node] * scale if weight else 0.0
    return weight * (top + np.log(total)) if weight else 0.0


@partial(Compiled, uses=_FORMULAS)
def sum_known_nodes(cells: CellTable, logs: Array, pointwise: Array) -> float:
    """Return the log-likelihood from the logs at all nodes, for a family that is not compiled."""
    needs = needs_of_finer(cells, logs)[0]
    for cell in range(len(needs)):
        if needs[cell] == 0:
            logs[cells.finer[cell, 0] : cells.finer[cell, 1]] = 0.0
    return sum_cells(cells, needs, logs, pointwise)
