"""The log-likelihood and its gradient, compiled by Numba from a family's formulas.

The data, the design and the structure are arguments, so one compilation serves every model of a
family. The functions here are templates: `kernel_of` copies them for each family.

Rows are taken a block at a time. The scratch space `work` has one *run* of a block's length for
each quantity below, so that the processor can treat several rows in one instruction.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .._families.family import Family
from .._laws.numerics import Array
from .._laws.terms import Formulas, Term
from . import clock_kernel, group_map, native, vector_math
from .compiling import Compiled, fingerprint_of, not_inlined, register_formula, specialised
from .kernel_inputs import KernelInputs
from .vector_math import inlined

_BLOCK = 128
ENDED_AFTER = int(Term.ENDED_AFTER)
_LANES = 8  # loops are padded to a multiple of the widest vector
# POWER is that of the term in hand, times the row's WEIGHT. VALUE is the row's log so far.
S, R, WEIGHT, POWER, VALUE = range(5)
DERIVATIVES = VALUE + 1  # the first of a run for each parameter; the parameters' own runs follow


# Filled in for each family, or for each of its terms.
PARAMETER_COUNT = 0
BLANK_PARAMETERS = (0.0,)
TERM = 0
IS_COSTLY = False
FORMULA: Any = None
SPEEDING = (0.0,)  # the powers by which a faster clock multiplies the parameters
ADD_ENDED_AFTER = ADD_LASTED_AFTER = ADD_ENDED_BEFORE = ADD_LASTED_BEFORE = FORMULA
ADD_MEAN_LIFETIME = LOG_LIKELIHOOD = FORMULA


@inlined
def _at(run: int, row: int) -> Any:
    # Unsigned, or the test for a negative index hides from LLVM that the runs do not overlap.
    return np.uint64(run * _BLOCK + row)


@inlined
def _sum(work: Array, run: int, count: int) -> float:
    """In four strands, which the processor adds side by side."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a = a + work[_at(run, i)]
        b = b + work[_at(run, i + 1)]
        c = c + work[_at(run, i + 2)]
        d = d + work[_at(run, i + 3)]
    for i in range(count - count % 4, count):
        a += work[_at(run, i)]
    return (a + b) + (c + d)


# A loop over the parameters would keep the loop over rows from vectorising, so these two write
# out one instruction for each.


def _cells(context: Any, builder: Any, types: Any, arguments: Any, count: int) -> list[Any]:
    """Pointers to one row's cells in consecutive runs."""
    work = context.make_array(types[0])(context, builder, arguments[0])
    first = builder.gep(work.data, [arguments[1]])
    return [builder.gep(first, [arguments[1].type(k * _BLOCK)]) for k in range(count)]


@intrinsic
def _read_runs(typing_context: Any, work: Any, at: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, signature.args, arguments, len(like))
        return context.make_tuple(builder, like, [builder.load(cell) for cell in cells])

    return like(work, at, like), generate


@intrinsic
def _add_to_runs(typing_context: Any, work: Any, at: Any, power: Any, terms: Any) -> Any:
    """Each cell gains power × term, and nothing where the power is 0, even for a NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factor = arguments[2]
        zero = arguments[2].type(0)
        for k, cell in enumerate(_cells(context, builder, signature.args, arguments, len(terms))):
            gain = builder.fmul(factor, builder.extract_value(arguments[3], k))
            gain = builder.select(builder.fcmp_ordered("!=", factor, zero), gain, zero)
            builder.store(builder.fadd(builder.load(cell), gain), cell)

    return numba.void(work, at, power, numba.types.UniTuple(numba.float64, len(terms))), generate


def _add_term(
    work: Array, powers: Array, data_set: int, first: int, count: int, is_alike: bool
) -> None:
    """Add one term's log and derivatives, times its power, to each row of a block.

    If the term `is_alike` for all the rows, the first takes it for them all.
    """
    lowest = count
    highest = 0
    for i in range(count):
        power = powers[TERM, data_set, np.uint64(first + i)] * work[_at(WEIGHT, i)]
        work[_at(POWER, i)] = power
        lowest = min(lowest, i if power != 0 else count)
        highest = max(highest, i + 1 if power != 0 else 0)
    if is_alike and highest:
        work[_at(POWER, 0)] = _sum(work, POWER, count)
        lowest = 0
        highest = 1
    elif not IS_COSTLY and highest - lowest >= _LANES:
        lowest = lowest // _LANES * _LANES
        highest = -(-highest // _LANES) * _LANES
    for i in range(lowest, highest):
        power = work[_at(POWER, i)]
        # A cheap term is quicker for all rows at once than for some of them one by one.
        if not IS_COSTLY or power != 0:
            parameters = _read_runs(work, _at(DERIVATIVES + PARAMETER_COUNT, i), BLANK_PARAMETERS)
            result = FORMULA(work[_at(S, i)], work[_at(R, i)], parameters)
            _add_to_runs(work, _at(VALUE, i), power, result)


def _log_likelihood(
    inputs: KernelInputs,
    data_set: int,
    weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """Of one data set. Adds to `gradient`, and fills `pointwise`; it or `weights` may be empty."""
    s = inputs.s
    r = inputs.r
    powers = inputs.powers
    loading = inputs.loading
    columns = inputs.columns
    values = inputs.values
    windows = inputs.windows
    times = inputs.times
    has_clock = windows.size > 0
    clock = clock_kernel.clock_at(theta, inputs.clock_loading, inputs.widths)
    parameter_runs = DERIVATIVES + PARAMETER_COUNT
    work = np.ones((parameter_runs + PARAMETER_COUNT) * _BLOCK)
    n = s.shape[1]
    own_terms = columns.shape[1]
    total = lost = 0.0
    for first in range(0, n, _BLOCK):
        count = min(_BLOCK, n - first)
        for i in range(count):
            work[_at(S, i)] = s[data_set, np.uint64(first + i)]
            work[_at(R, i)] = r[data_set, np.uint64(first + i)]
        if len(weights):
            for i in range(count):
                work[_at(WEIGHT, i)] = weights[np.uint64(first + i)]
        work[VALUE * _BLOCK : parameter_runs * _BLOCK] = 0.0
        if has_clock:
            for i in range(count):
                work[_at(R, i)] = clock_kernel.reading(clock, windows, times, data_set, first + i)

        if own_terms or first == 0:  # otherwise the first block's parameters still hold
            for k in range(PARAMETER_COUNT):
                run = work[(parameter_runs + k) * _BLOCK :][:count]
                shared = 0.0
                for j in range(inputs.base_size):
                    shared += theta[j] * loading[j, k]
                run[:] = shared
                for q in range(own_terms):
                    for i in range(count):
                        j = columns[first + i, q]
                        run[i] += theta[j] * values[first + i, q] * loading[j, k]
                for i in range(count):
                    run[i] = vector_math.exp(run[i])

        ADD_ENDED_AFTER(work, powers, data_set, first, count, np.bool_(False))
        ADD_LASTED_AFTER(work, powers, data_set, first, count, np.bool_(False))
        ADD_ENDED_BEFORE(work, powers, data_set, first, count, np.bool_(False))
        ADD_LASTED_BEFORE(work, powers, data_set, first, count, np.bool_(False))
        ADD_MEAN_LIFETIME(work, powers, data_set, first, count, not (own_terms or len(pointwise)))

        if has_clock:
            for i in range(count):
                ended = powers[ENDED_AFTER, data_set, first + i] * work[_at(WEIGHT, i)]
                # A longer reading acts as a faster process, but for the density's own factor.
                by_log_reading = -ended
                for k in range(PARAMETER_COUNT):
                    by_log_reading += SPEEDING[k] * work[_at(DERIVATIVES + k, i)]
                if work[_at(R, i)] > 0:
                    by_reading = by_log_reading / work[_at(R, i)]
                else:
                    by_reading = 0.0
                work[_at(VALUE, i)] += clock_kernel.add_row(
                    clock, windows, times, data_set, first + i, by_reading, ended
                )

        # Kahan's sum: a million rows must still resolve the last steps of a fit.
        part = _sum(work, VALUE, count) - lost
        total, lost = total + part, ((total + part) - total) - part
        for k in range(PARAMETER_COUNT):
            summed = _sum(work, DERIVATIVES + k, count)
            for j in range(inputs.base_size):
                gradient[j] += summed * loading[j, k]
            for q in range(own_terms):
                for i in range(count):
                    j = columns[first + i, q]
                    derivative = work[_at(DERIVATIVES + k, i)]
                    gradient[j] += derivative * values[first + i, q] * loading[j, k]
        if len(pointwise):
            for i in range(count):
                pointwise[first + i] = work[_at(VALUE, i)]
    clock_kernel.add_gradient(clock, inputs.clock_loading, inputs.widths, gradient)
    return total


def _evaluate(
    inputs: KernelInputs,
    weights: Array,
    theta: Array,
    which: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Evaluate each point of `theta` on the data set that `which` gives it.

    `weights` has one row for all the points, or one for each.
    """
    total, gradient, pointwise = out
    for k, data_set in enumerate(which):
        own = weights[k % len(weights)]
        total[k] = LOG_LIKELIHOOD(inputs, data_set, own, theta[k], gradient[k], pointwise[k])


class Kernel(NamedTuple):
    evaluate: Compiled
    step: Callable[..., int]  # which a `NativeStep` compiles


_kernels: dict[Formulas, Kernel] = {}
_lock = threading.Lock()


def kernel_of(family: Family) -> Kernel:
    """A family with windows shares the kernel of its steady one."""
    formulas = family.steady.formulas
    assert formulas is not None
    with _lock:
        if formulas not in _kernels:
            _kernels[formulas] = _build(formulas, tuple(family.steady.speeding.tolist()))
        return _kernels[formulas]


def _build(formulas: Formulas, speeding: tuple[float, ...]) -> Kernel:
    count = len(speeding)
    used = [function for formula in formulas for function in register_formula(formula)]
    version = fingerprint_of(
        *used,
        _build,
        Term,
        vector_math.exp,
        clock_kernel.clock_at,
        native.Priors,
        group_map.GroupMap,
        KernelInputs,
    )
    sizes = {"PARAMETER_COUNT": count, "BLANK_PARAMETERS": (0.0,) * count, "SPEEDING": speeding}

    def adder(term: Term) -> Callable[..., None]:
        is_costly = any(
            hasattr(function, "for_one_row") for function in register_formula(formulas[term])
        )
        own = {"TERM": int(term), "FORMULA": formulas[term], "IS_COSTLY": is_costly}
        return not_inlined(specialised(_add_term, f"{version}_{term.name}", sizes | own))

    adders = {f"ADD_{term.name}": adder(term) for term in Term}
    whole = {"LOG_LIKELIHOOD": not_inlined(specialised(_log_likelihood, version, sizes | adders))}
    evaluate, step = (specialised(x, version, whole) for x in (_evaluate, native.step_template))
    return Kernel(Compiled(evaluate), step)
