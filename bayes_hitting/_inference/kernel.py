"""The laws' own formulas, compiled once by Numba and cached on disk.

Data, design and structure are all arguments, so these functions serve every Wiener model.
Everything here is on the inner scale, where the threshold is 1.
"""

import inspect
import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.extending import overload, register_jitable

from .._data import rows
from .._data.rows import CENSORED, DESIGNS, EARLY_END, PAIR
from .._laws import censoring, formulas, ops
from .._laws.censoring import NODES, WEIGHTS
from .._laws.numerics import Array
from . import vector_math
from .compiling import Compiled, fingerprint_of
from .vector_math import inlined

_STATIONARY, _CONDITIONAL = DESIGNS.index("stationary"), DESIGNS.index("conditional")
# The scratch space is runs of one block of rows: 0-5 hold s, r and the four parameters, 6-10 each
# row's `Term`, 11 log mu1, and 12-16 the sums at a censored row's nodes.
_BLOCK, _RUNS = 128, 17
_LANES = 8  # loops are padded to a multiple of the widest vector
Term = tuple[float, float, float, float, float]  # a value, and its derivatives in the four logs
_called = register_jitable(error_model="numpy", forceinline=False, fastmath=False)


def _teach(function: Callable[..., Any], scalar: Callable[..., Any]) -> None:
    overload(function, strict=False, jit_options=vector_math.INLINE)(lambda *types: scalar)


for _name in ("exp", "expm1", "log", "erfcx"):
    _teach(getattr(ops, _name), getattr(vector_math, _name))
_teach(ops.sqrt, lambda x: math.sqrt(x))
_teach(ops.where, lambda condition, x, y: x if condition else y)
inlined(ops.larger)
inlined(ops.smaller)
for _module in (formulas, censoring):
    for _, _function in inspect.getmembers(_module, inspect.isfunction):
        if _function.__module__ == _module.__name__:
            inlined(_function)


@inlined
def _at(run: int, i: int) -> Any:
    # Unsigned, or the test for a negative index hides from LLVM that the runs do not overlap.
    return np.uint64(run * _BLOCK + i)


@inlined
def _sum(work: Array, run: int, count: int) -> float:
    """In four strands, which the processor adds side by side."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a, b = a + work[_at(run, i)], b + work[_at(run, i + 1)]
        c, d = c + work[_at(run, i + 2)], d + work[_at(run, i + 3)]
    for i in range(count - count % 4, count):
        a += work[_at(run, i)]
    return (a + b) + (c + d)


@_called
def _censored(work: Array, row: int) -> Term:
    """`censoring.log_censored_pair` as a loop, which can skip the panels of no width."""
    s, r = work[_at(0, row)], work[_at(1, row)]
    law = work[_at(2, row)], work[_at(3, row)], work[_at(4, row)], work[_at(5, row)]
    before, a, after, b = censoring.row_scales(s, r, *law, 1.0)
    mode, past_m, past_c = censoring.envelope_mode(1.0 - before, a, after, b)
    edges = censoring.panel_edges(mode, past_m, a, past_c, b, 1.0)
    psi = formulas.mills_and_derivatives(after / math.sqrt(b))[1]
    for run in range(12, _RUNS):
        for node in range(len(NODES)):
            work[_at(run, node)] = 0.0
    for panel in range(3):
        left, width = edges[panel], edges[panel + 1] - edges[panel]
        for node in range(len(NODES) if width > 0 else 0):
            offset, weight = left + width * NODES[node], width * WEIGHTS[node]
            f = censoring.integrand(offset, mode, past_m, past_c, before, a, after, b, psi, 1.0)
            work[_at(12, node)] += weight * f[0]
            work[_at(13, node)] += weight * f[1]
            work[_at(14, node)] += weight * f[2]
            work[_at(15, node)] += weight * f[3]
            work[_at(16, node)] += weight * f[4]
    n = len(NODES)
    total = _sum(work, 12, n)
    g0, g1, g2, g3 = _sum(work, 13, n), _sum(work, 14, n), _sum(work, 15, n), _sum(work, 16, n)
    value = censoring.log_from_sum(total, past_m, a, past_c, b)
    return value, g0 / total, g1 / total, g2 / total, g3 / total


@_called
def _pairs(work: Array, count: int) -> None:
    """Treat a block as whole pairs, in a loop with no branch, so that it vectorises."""
    padded = min((count + _LANES - 1) // _LANES * _LANES, _BLOCK)
    for i in range(padded):
        s, r = work[_at(0, i)], work[_at(1, i)]
        law = work[_at(2, i)], work[_at(3, i)], work[_at(4, i)], work[_at(5, i)]
        value, g0, g1, g2, g3 = formulas.log_pair(s, r, *law, 1.0)
        work[_at(6, i)], work[_at(7, i)], work[_at(8, i)] = value, g0, g1
        work[_at(9, i)], work[_at(10, i)] = g2, g3


@_called
def _survival(s: float, mu1: float, var1: float) -> tuple[float, float, float]:
    return formulas.log_survival(s, mu1, var1, 1.0)


@_called
def _other_rows(work: Array, block: Array, kind: Array, design: int) -> None:
    """Overwrite the result for rows that are not whole pairs, and apply the conditioning."""
    for i in range(len(kind)):
        s, mu1, var1 = block[0, i], block[2, i], block[3, i]
        if kind[i] != PAIR:
            if kind[i] == CENSORED:
                term = _censored(work, i)
            elif kind[i] == EARLY_END:
                term = formulas.log_passage(s, mu1, var1, 1.0) + (0.0, 0.0)  # noqa: RUF005
            else:
                term = _survival(s, mu1, var1) + (0.0, 0.0)  # noqa: RUF005
            for k in range(5):
                block[6 + k, i] = term[k]
        if design == _CONDITIONAL:
            alive = _survival(s, mu1, var1)
            for k in range(3):
                block[6 + k, i] -= alive[k]


@_called
def _accumulate(
    s: Array,
    r: Array,
    kind: Array,
    design: int,
    base: int,
    loading: Array,
    columns: Array,
    values: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """One data set's log-likelihood. Adds to `gradient`, and fills `pointwise` unless empty."""
    work = np.empty(_RUNS * _BLOCK)
    block = work.reshape(_RUNS, _BLOCK)
    work[: 6 * _BLOCK] = 1.0
    extra = columns.shape[1]
    total = lost = 0.0
    for first in range(0, len(s), _BLOCK):
        count = min(_BLOCK, len(s) - first)
        for i in range(count):
            block[0, i], block[1, i] = s[first + i], r[first + i]
        for k in range(4 if extra or first == 0 else 0):
            shared = 0.0
            for j in range(base):
                shared += theta[j] * loading[j, k]
            for i in range(count):
                block[2 + k, i] = shared
            for q in range(extra):
                for i in range(count):
                    j = columns[first + i, q]
                    block[2 + k, i] += theta[j] * values[first + i, q] * loading[j, k]
            for i in range(count if k == 0 else 0):
                block[11, i] = block[2, i]
            for i in range(count):
                block[2 + k, i] = vector_math.exp(block[2 + k, i])

        _pairs(work, count)
        _other_rows(work, block, kind[first : first + count], design)
        for i in range(count if design == _STATIONARY else 0):
            block[6, i] += block[11, i]
            block[7, i] += 1

        # Kahan's sum: a million rows must still resolve the last steps of a fit.
        part = _sum(work, 6, count) - lost
        total, lost = total + part, ((total + part) - total) - part
        for k in range(4):
            summed = _sum(work, 7 + k, count)
            for j in range(base):
                gradient[j] += summed * loading[j, k]
            for q in range(extra):
                for i in range(count):
                    j = columns[first + i, q]
                    gradient[j] += block[7 + k, i] * values[first + i, q] * loading[j, k]
        for i in range(count if len(pointwise) else 0):
            pointwise[first + i] = block[6, i]
    return total


def _compile() -> list[Compiled]:
    fingerprint = fingerprint_of(rows, ops, formulas, censoring, vector_math)

    def evaluate(
        s: Array,
        r: Array,
        kind: Array,
        design: int,
        base: int,
        loading: Array,
        columns: Array,
        values: Array,
        theta: Array,
        which: Array,
        total: Array,
        gradient: Array,
        pointwise: Array,
    ) -> int:
        """Evaluate each point of `theta` on the data set that `which` gives it."""
        for k, j in enumerate(which):
            gradient[k] = 0.0
            total[k] = _accumulate(
                s[j], r[j], kind[j], design, base, loading, columns, values,
                theta[k], gradient[k], pointwise[k],
            )  # fmt: skip
        return fingerprint

    def whitened(
        s: Array,
        r: Array,
        kind: Array,
        design: int,
        base: int,
        loading: Array,
        columns: Array,
        values: Array,
        to_theta: Array,
        to_prior: Array,
        white: Array,
    ) -> tuple[float, Array]:
        """A whole step of NUTS under normal priors, so that it never waits for Python.

        Theta and the prior's z-scores are affine in `white`, with the intercept in the last column.
        """
        size = len(white)
        theta, z, by_theta = to_theta[:, size].copy(), to_prior[:, size].copy(), np.zeros(size)
        for i in range(size):
            for j in range(size):
                theta[i] += to_theta[i, j] * white[j]
                z[i] += to_prior[i, j] * white[j]
        value = _accumulate(
            s[0], r[0], kind[0], design, base, loading, columns, values, theta, by_theta, z[:0]
        )
        gradient = np.zeros(size)
        for i in range(size):
            value -= 0.5 * z[i] ** 2
            for j in range(size):
                gradient[j] += by_theta[i] * to_theta[i, j] - z[i] * to_prior[i, j]
        return value + 0 * fingerprint, gradient

    return [Compiled(evaluate), Compiled(whitened)]


evaluate, whitened = _compile()
