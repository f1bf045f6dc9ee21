"""The log-likelihood and its gradient, compiled by Numba from a family's formulas.

The data, the design and the structure are arguments, so one compilation serves every model of a
family. The functions here are templates: `kernel_of` copies them for each family.

Rows are taken a block at a time. The scratch space `work` has one *run* of a block's length for
each quantity below, so that the processor can treat several rows in one instruction. They
come in an *order* that keeps like outcomes together, so that a term is taken only where it counts.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from numba.extending import intrinsic

from .._data.nodes import finer_rule_weight
from .._data.rows import Outcome
from .._families.family import Family
from .._laws.numerics import Array
from .._laws.terms import Formulas, Term
from . import cell_kernel, clock_kernel, group_map, native, vector_math
from .cell_kernel import CellTable
from .compiling import (
    Compiled,
    fingerprint_of,
    not_inlined,
    recipe_of,
    register_formula,
    specialised,
)
from .kernel_inputs import KernelInputs
from .vector_math import inlined

_BLOCK = 128
EVENT_AFTER, SURVIVAL_AFTER, EVENT_BEFORE, SURVIVAL_BEFORE, MEAN_LIFETIME = map(int, Term)
_FEWEST_FOR_VECTORS = 3  # rows
_AFTER_INTERVENTION = sum(1 << outcome for outcome in Outcome if outcome.treated)  # as bits
_LANES = 8  # loops are padded to a multiple of the widest vector
# POWER is the current term's exponent, times the row's WEIGHT. VALUE is the row's log so far.
S, R, WEIGHT, POWER, VALUE = range(5)
DERIVATIVES = VALUE + 1  # one run for each parameter, and then the parameters' own runs


# `_build` fills these in, by name, for each family or for each of its terms.
PARAMETER_COUNT = 0
BLANK_PARAMETERS = (0.0,)
IS_COSTLY = False
FORMULA: Any = None
SPEEDING = (0.0,)  # the powers by which a faster clock multiplies the parameters
ADD_EVENT_AFTER = ADD_SURVIVAL_AFTER = ADD_EVENT_BEFORE = ADD_SURVIVAL_BEFORE = FORMULA
ADD_MEAN_LIFETIME = SUM_ROWS = LOG_LIKELIHOOD = FORMULA


@inlined
def _at(run: int, row: int) -> Any:
    # Unsigned, or the test for a negative index hides from LLVM that the runs do not overlap.
    return np.uint64(run * _BLOCK + row)


@inlined
def _sum(work: Array, run: int, count: int) -> float:
    """Sum a run in four partial sums, which the processor adds in parallel."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a = a + work[_at(run, i)]
        b = b + work[_at(run, i + 1)]
        c = c + work[_at(run, i + 2)]
        d = d + work[_at(run, i + 3)]
    for i in range(count - count % 4, count):
        a += work[_at(run, i)]
    return (a + b) + (c + d)


@inlined
def _by_log_speed(work: Array, row: int, speed_loading: tuple[float, ...]) -> float:
    """Return the derivative of the row's log so far in the log speed of the whole process."""
    total = 0.0
    for k in range(len(speed_loading)):
        total += speed_loading[k] * work[_at(DERIVATIVES + k, row)]
    return total


# A loop over the parameters would keep the loop over rows from vectorising, so these two write
# out one instruction for each.


def _cells(context: Any, builder: Any, types: Any, arguments: Any, count: int) -> list[Any]:
    """Return pointers to one row's entries in consecutive runs."""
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
    """Add power × term to a row's entry in each run; add 0 if the power is 0, even for a NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factor = arguments[2]
        zero = arguments[2].type(0)
        for k, cell in enumerate(_cells(context, builder, signature.args, arguments, len(terms))):
            gain = builder.fmul(factor, builder.extract_value(arguments[3], k))
            gain = builder.select(builder.fcmp_ordered("!=", factor, zero), gain, zero)
            builder.store(builder.fadd(builder.load(cell), gain), cell)

    return numba.void(work, at, power, numba.types.UniTuple(numba.float64, len(terms))), generate


def _add_term(work: Array, powers: Array, outcomes: Array, present: int, is_shared: bool) -> None:
    """Add one term's log and derivatives, times its power for each outcome, to each row of a block.

    `present` has a bit for each outcome in the block. If `is_shared`, the term is the same for all
    the rows, and is added once, to the first.
    """
    wanted = 0
    for outcome in range(len(powers)):
        if powers[outcome]:
            wanted |= 1 << outcome
    if not wanted & present:
        return
    count = len(outcomes)
    for i in range(count):
        work[_at(POWER, i)] = powers[np.uint64(outcomes[i])] * work[_at(WEIGHT, i)]
    lowest = 0
    highest = count
    while lowest < count and work[_at(POWER, lowest)] == 0:
        lowest += 1
    while highest > lowest and work[_at(POWER, highest - 1)] == 0:
        highest -= 1
    if is_shared and highest > lowest:
        work[_at(POWER, 0)] = _sum(work, POWER, count)
        lowest = 0
        highest = 1
    elif not IS_COSTLY and highest - lowest >= _FEWEST_FOR_VECTORS:
        lowest = lowest // _LANES * _LANES
        highest = -(-highest // _LANES) * _LANES
    for i in range(lowest, highest):
        power = work[_at(POWER, i)]
        # A cheap term is quicker for all rows at once than for some of them one by one.
        if not IS_COSTLY or power != 0:
            parameters = _read_runs(work, _at(DERIVATIVES + PARAMETER_COUNT, i), BLANK_PARAMETERS)
            result = FORMULA(work[_at(S, i)], work[_at(R, i)], parameters)
            _add_to_runs(work, _at(VALUE, i), power, result)


def _sum_rows(
    inputs: KernelInputs,
    data_set: int,
    order: Array,
    weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """Return the log-likelihood of the rows in `order`, and add its gradient to `gradient`.

    `weights` and `pointwise` may be empty.
    """
    s = inputs.s[data_set]
    r = inputs.r[data_set]
    outcome = inputs.outcome[data_set]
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
    block_outcomes = np.empty(_BLOCK, dtype=np.int8)
    own_terms = columns.shape[1]
    total = lost = 0.0
    for first in range(0, len(order), _BLOCK):
        block = order[first : first + _BLOCK]
        count = len(block)
        outcomes = block_outcomes[:count]
        present = 0
        for i in range(count):
            row = np.uint64(block[i])
            work[_at(S, i)] = s[row]
            work[_at(R, i)] = r[row]
            outcomes[i] = outcome[row]
            present |= 1 << outcome[row]
        on_clock = has_clock and present & _AFTER_INTERVENTION != 0
        if len(weights):
            for i in range(count):
                work[_at(WEIGHT, i)] = weights[np.uint64(block[i])]
        work[VALUE * _BLOCK : parameter_runs * _BLOCK] = 0.0
        if on_clock:
            for i in range(count):
                if work[_at(R, i)] > 0:
                    work[_at(R, i)] = clock_kernel.reading(
                        clock, windows, times, data_set, block[i]
                    )

        if own_terms or first == 0:  # otherwise the first block's parameters still hold
            for k in range(PARAMETER_COUNT):
                run = work[(parameter_runs + k) * _BLOCK :][:count]
                shared = 0.0
                for j in range(inputs.base_size):
                    shared += theta[j] * loading[j, k]
                if not own_terms:
                    run[:] = vector_math.exp(shared)
                    continue
                run[:] = shared
                for q in range(own_terms):
                    for i in range(count):
                        j = columns[block[i], q]
                        run[i] += theta[j] * values[block[i], q] * loading[j, k]
                for i in range(count):
                    run[i] = vector_math.exp(run[i])

        ADD_EVENT_AFTER(work, powers[EVENT_AFTER], outcomes, present, np.bool_(False))
        ADD_SURVIVAL_AFTER(work, powers[SURVIVAL_AFTER], outcomes, present, np.bool_(False))
        ADD_EVENT_BEFORE(work, powers[EVENT_BEFORE], outcomes, present, np.bool_(False))
        ADD_SURVIVAL_BEFORE(work, powers[SURVIVAL_BEFORE], outcomes, present, np.bool_(False))
        ADD_MEAN_LIFETIME(
            work, powers[MEAN_LIFETIME], outcomes, present, not (own_terms or len(pointwise))
        )

        if on_clock:
            for i in range(count):
                ended = powers[EVENT_AFTER, outcomes[i]] * work[_at(WEIGHT, i)]
                by_reading = 0.0
                if work[_at(R, i)] > 0:
                    # A longer reading acts as a faster process, except in the density's Jacobian.
                    by_log_reading = _by_log_speed(work, i, SPEEDING) - ended
                    by_reading = by_log_reading / work[_at(R, i)]
                elif not ended:
                    continue
                work[_at(VALUE, i)] += clock_kernel.add_row(
                    clock, windows, times, data_set, block[i], by_reading, ended
                )

        if inputs.entry_time.size:
            # Divide by the probability of surviving to the entry time, which lies in the row's
            # first window. That window's derivative gains what this term adds to the row's.
            for i in range(count):
                work[_at(R, i)] = inputs.entry_time[data_set, block[i]]
                if has_clock:
                    window = windows[0, data_set, block[i]]
                    work[_at(R, i)] *= clock[clock_kernel.RATIO, window]
                    clock_kernel.add_to_window(clock, window, -_by_log_speed(work, i, SPEEDING))
            ADD_SURVIVAL_AFTER(
                work, np.full_like(powers[0], -1), outcomes, present, np.bool_(False)
            )
            for i in range(count if has_clock else 0):
                window = windows[0, data_set, block[i]]
                clock_kernel.add_to_window(clock, window, _by_log_speed(work, i, SPEEDING))

        # Kahan's sum: a million rows must still resolve the last steps of a fit.
        part = _sum(work, VALUE, count) - lost
        total, lost = total + part, ((total + part) - total) - part
        for k in range(PARAMETER_COUNT):
            summed = _sum(work, DERIVATIVES + k, count)
            for j in range(inputs.base_size):
                gradient[j] += summed * loading[j, k]
            for q in range(own_terms):
                for i in range(count):
                    j = columns[block[i], q]
                    derivative = work[_at(DERIVATIVES + k, i)]
                    gradient[j] += derivative * values[block[i], q] * loading[j, k]
        if len(pointwise):
            for i in range(count):
                pointwise[block[i]] = work[_at(VALUE, i)]
    clock_kernel.add_gradient(clock, inputs.clock_loading, inputs.widths, gradient)
    return total


def _log_likelihood(
    inputs: KernelInputs,
    cells: CellTable,
    data_set: int,
    order: Array,
    weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """Return the log-likelihood of the rows, or of the `cells` if there are any.

    With cells, the rows in `order` are the nodes of the quick rule.
    """
    if not len(cells.counts):
        return SUM_ROWS(inputs, data_set, order, weights, theta, gradient, pointwise)
    logs = np.empty(len(cells.factors))
    nothing = logs[:0]
    unused = np.zeros(len(theta))
    SUM_ROWS(inputs, data_set, order, nothing, theta, unused, logs)
    needs, finer = cell_kernel.needs_of_finer(cells, logs)
    if len(finer):
        SUM_ROWS(inputs, data_set, finer, nothing, theta, unused, logs)
    total = cell_kernel.sum_cells(cells, needs, logs, pointwise)
    if not len(pointwise):  # `logs` now holds each node's weight in the gradient
        SUM_ROWS(inputs, data_set, order, logs, theta, gradient, nothing)
        if len(finer):
            SUM_ROWS(inputs, data_set, finer, logs, theta, gradient, nothing)
    return total


def _evaluate(
    inputs: KernelInputs,
    cells: CellTable,
    orders: Array,
    weights: Array,
    theta: Array,
    which: Array,
    out: tuple[Array, Array, Array],
) -> None:
    """Evaluate each point of `theta` on the data set that `which` gives it.

    `orders` has one row for all the data sets, or one for each.
    """
    total, gradient, pointwise = out
    for k, data_set in enumerate(which):
        order = orders[data_set % len(orders)]
        total[k] = LOG_LIKELIHOOD(
            inputs, cells, data_set, order, weights, theta[k], gradient[k], pointwise[k]
        )


class Kernel(NamedTuple):
    evaluate: Compiled
    step: Callable[..., int]  # which a `NativeStep` compiles


_kernels: dict[tuple[Formulas, tuple[float, ...]], Kernel] = {}
_lock = threading.Lock()


def kernel_of(family: Family) -> Kernel:
    """Return a family's kernel. A family with windows shares that of its steady family."""
    formulas = family.steady.formulas
    assert formulas is not None
    key = formulas, tuple(family.steady.speed_loading.tolist())
    with _lock:
        if key not in _kernels:
            _kernels[key] = _build(*key)
        return _kernels[key]


def _version_of(formulas: Formulas, speed_loading: tuple[float, ...]) -> str:
    """Return the name under which a kernel is cached on disk."""
    used = [function for formula in formulas for function in register_formula(formula)]
    frame = [
        _build,
        Term,
        vector_math.exp,
        clock_kernel.clock_at,
        native.Priors,
        group_map.GroupMap,
        KernelInputs,
        CellTable,
        finer_rule_weight,
    ]
    recipe = "; ".join(map(recipe_of, [*formulas, speed_loading, _AFTER_INTERVENTION]))
    return fingerprint_of(used + frame, recipe)


def _build(formulas: Formulas, speed_loading: tuple[float, ...]) -> Kernel:
    count = len(speed_loading)
    version = _version_of(formulas, speed_loading)
    sizes = {
        "PARAMETER_COUNT": count,
        "BLANK_PARAMETERS": (0.0,) * count,
        "SPEEDING": speed_loading,
    }

    def adder(term: Term) -> Callable[..., None]:
        is_costly = any(
            hasattr(function, "for_one_row") for function in register_formula(formulas[term])
        )
        own = {"FORMULA": formulas[term], "IS_COSTLY": is_costly}
        return not_inlined(specialised(_add_term, f"{version}_{term.name}", sizes | own))

    adders = {f"ADD_{term.name}": adder(term) for term in Term}
    of_rows = {"SUM_ROWS": not_inlined(specialised(_sum_rows, version, sizes | adders))}
    whole = {"LOG_LIKELIHOOD": not_inlined(specialised(_log_likelihood, version, of_rows))}
    posterior = {
        "LOG_POSTERIOR": not_inlined(specialised(native.posterior_template, version, whole))
    }
    evaluate = specialised(_evaluate, version, whole)
    return Kernel(Compiled(evaluate), specialised(native.step_template, version, posterior))
