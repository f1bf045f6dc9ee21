"""The log-likelihood of exact rows and its gradient, as one C function for every family.

The data, the design, the structure and the family's terms are all arguments. Rows are taken a block
at a time. They come in an *order* that keeps like outcomes together, so that a term is taken only
where it counts.
"""

from functools import cache

import numba
import numpy as np

from .._data.rows import Outcome
from .._laws.numerics import Array
from .._laws.ops import Term
from . import clock_kernel, vector_math
from .clock_kernel import AGE, BY_LOG_AGE, add_gradient_of_ages, ages_at
from .compiling import Compiled, c_function, caller, fingerprint_of, specialised, unpacker
from .kernel_inputs import KernelInputs
from .term_kernel import BLOCK, DERIVATIVES, OUTCOME, POWER, VALUE, WEIGHT, R, S, at, call_term
from .vector_math import inlined

_EVENT_AFTER = int(Term.EVENT_AFTER)
_SURVIVAL_AFTER = int(Term.SURVIVAL_AFTER)
_MEAN_LIFETIME = int(Term.MEAN_LIFETIME)
_AFTER_INTERVENTION = sum(1 << outcome for outcome in Outcome if outcome.treated)  # as bits

_VECTOR = numba.float64[::1]
# That of `_sum_rows`, and of the sum over inexact times in `cell_kernel`.
LIKELIHOOD_TYPE = numba.float64(
    numba.int64, numba.int64, numba.int64[::1], _VECTOR, _VECTOR, _VECTOR, _VECTOR
)
call_likelihood = caller(LIKELIHOOD_TYPE)
kernel_inputs_at = unpacker(KernelInputs)

# `compiled_rows` fills these in, and Numba then skips the branches not taken.
HAS_CLOCK = False
HAS_ACTIONS = False


@inlined
def sum_run(work: Array, run: int, count: int) -> float:
    """Sum a run in four partial sums, which the processor adds in parallel."""
    a = b = c = d = 0.0
    for i in range(0, count - 3, 4):
        a = a + work[at(run, i)]
        b = b + work[at(run, i + 1)]
        c = c + work[at(run, i + 2)]
        d = d + work[at(run, i + 3)]
    for i in range(count - count % 4, count):
        a += work[at(run, i)]
    return (a + b) + (c + d)


@inlined
def _by_log_speed(work: Array, row: int, speed_loading: Array) -> float:
    """Return the derivative of the row's log so far in the log speed of the whole process."""
    total = 0.0
    for k in range(len(speed_loading)):
        total += speed_loading[k] * work[at(DERIVATIVES + k, row)]
    return total


def _sum_rows(
    address: int,
    data_set: int,
    order: Array,
    weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    """Return the log-likelihood of the rows in `order`, and add its gradient to `gradient`.

    `address` is that of the packed `KernelInputs`. `weights` and `pointwise` may be empty.
    `pointwise` takes each row's log and then, if it has room, each of their derivatives in turn.
    """
    inputs = kernel_inputs_at(address)
    powers = inputs.powers
    loading = inputs.loading
    columns = inputs.columns
    values = inputs.values
    windows = inputs.windows
    times = inputs.times
    speed_loading = inputs.speed_loading
    if HAS_CLOCK:
        clock = clock_kernel.clock_at(theta, inputs.clock_loading, inputs.widths)
    if HAS_ACTIONS:
        ages = ages_at(theta, clock, inputs.actions)
    parameter_count = len(speed_loading)
    parameter_runs = DERIVATIVES + parameter_count
    work = np.empty((parameter_runs + parameter_count) * BLOCK)
    for i in range(len(work)):
        work[i] = 1.0
    own_terms = columns.shape[1]
    row_count = inputs.s.shape[1]
    total = lost = 0.0
    for first in range(0, len(order), BLOCK):
        block = order[first : first + BLOCK]
        count = len(block)
        present = 0  # a bit for each outcome in the block
        for i in range(count):
            row = np.uint64(block[i])
            outcome = inputs.outcome[data_set, row]
            work[at(S, i)] = inputs.s[data_set, row]
            work[at(R, i)] = inputs.r[data_set, row]
            work[at(OUTCOME, i)] = outcome
            present |= 1 << outcome
        if len(weights):
            for i in range(count):
                work[at(WEIGHT, i)] = weights[np.uint64(block[i])]
        for i in range((1 + parameter_count) * BLOCK):
            work[at(VALUE, i)] = 0.0
        if HAS_CLOCK and present & _AFTER_INTERVENTION:
            for i in range(count):
                if work[at(R, i)] > 0:
                    work[at(R, i)] = clock_kernel.reading(clock, windows, times, data_set, block[i])
        if HAS_ACTIONS:
            for i in range(count):
                work[at(R, i)] += ages[AGE, windows[0, data_set, block[i]]]

        if own_terms or first == 0:  # otherwise the first block's parameters still hold
            for k in range(parameter_count):
                run = parameter_runs + k
                shared = 0.0
                for j in range(inputs.base_size):
                    shared += theta[j] * loading[j, k]
                if not own_terms:
                    shared = vector_math.exp(shared)
                for i in range(count):
                    work[at(run, i)] = shared
        if own_terms:
            for i in range(count):
                row = np.uint64(block[i])
                for q in range(own_terms):
                    own = np.uint64(columns[row, q])
                    effect = theta[own] * values[row, q]
                    for k in range(parameter_count):
                        work[at(parameter_runs + k, i)] += effect * loading[own, k]
            for k in range(parameter_count):
                for i in range(count):
                    cell = at(parameter_runs + k, i)
                    work[cell] = vector_math.exp(work[cell])

        for term in range(len(powers)):
            wanted = 0
            for each in range(powers.shape[1]):
                if powers[term, each]:
                    wanted |= 1 << each
            if not wanted & present:
                continue
            for i in range(count):
                power = powers[term, np.uint64(np.int64(work[at(OUTCOME, i)]))]
                work[at(POWER, i)] = power * work[at(WEIGHT, i)]
            lowest = 0
            highest = count
            if term == _MEAN_LIFETIME and not (own_terms or len(pointwise)):
                # It is the same for all the rows, so it is added once, to the first.
                work[at(POWER, 0)] = sum_run(work, POWER, count)
                highest = 1
            while lowest < highest and work[at(POWER, lowest)] == 0:
                lowest += 1
            while highest > lowest and work[at(POWER, highest - 1)] == 0:
                highest -= 1
            call_term(inputs.terms[term], (work, lowest, highest))

        if HAS_CLOCK and present & _AFTER_INTERVENTION:
            for i in range(count):
                ended = powers[_EVENT_AFTER, np.int64(work[at(OUTCOME, i)])] * work[at(WEIGHT, i)]
                by_reading = 0.0
                if work[at(R, i)] > 0:
                    # A longer reading acts as a faster process, except in the density's Jacobian.
                    by_log_reading = _by_log_speed(work, i, speed_loading) - ended
                    by_reading = by_log_reading / work[at(R, i)]
                elif not ended:
                    continue
                work[at(VALUE, i)] += clock_kernel.add_row(
                    clock, windows, times, data_set, block[i], by_reading, ended
                )
                if HAS_ACTIONS:
                    window = windows[0, data_set, block[i]]
                    ages[BY_LOG_AGE, window] += by_reading * ages[AGE, window]

        if HAS_ACTIONS:
            # Divide by the probability of surviving to the virtual age, as for a delayed entry.
            for i in range(count):
                window = windows[0, data_set, block[i]]
                work[at(R, i)] = ages[AGE, window]
                work[at(POWER, i)] = -work[at(WEIGHT, i)] if work[at(R, i)] > 0 else 0.0
                ages[BY_LOG_AGE, window] -= _by_log_speed(work, i, speed_loading)
            call_term(inputs.terms[_SURVIVAL_AFTER], (work, 0, count))
            for i in range(count):
                window = windows[0, data_set, block[i]]
                ages[BY_LOG_AGE, window] += _by_log_speed(work, i, speed_loading)

        if inputs.entry_time.size:
            # Divide by the probability of surviving to the entry time, which lies in the row's
            # first window. That window's derivative gains what this term adds to the row's.
            for i in range(count):
                work[at(POWER, i)] = -work[at(WEIGHT, i)]
                work[at(R, i)] = inputs.entry_time[data_set, block[i]]
                if HAS_CLOCK:
                    window = windows[0, data_set, block[i]]
                    work[at(R, i)] *= clock[clock_kernel.RATIO, window]
                    by_speed = _by_log_speed(work, i, speed_loading)
                    clock_kernel.add_to_window(clock, window, -by_speed)
            call_term(inputs.terms[_SURVIVAL_AFTER], (work, 0, count))
            if HAS_CLOCK:
                for i in range(count):
                    by_speed = _by_log_speed(work, i, speed_loading)
                    clock_kernel.add_to_window(clock, windows[0, data_set, block[i]], by_speed)

        # Kahan's sum: a million rows must still resolve the last steps of a fit.
        part = sum_run(work, VALUE, count) - lost
        total, lost = total + part, ((total + part) - total) - part
        for k in range(parameter_count):
            summed = sum_run(work, DERIVATIVES + k, count)
            for j in range(inputs.base_size):
                gradient[j] += summed * loading[j, k]
        if own_terms:
            for i in range(count):
                row = np.uint64(block[i])
                for q in range(own_terms):
                    own = np.uint64(columns[row, q])
                    by_effect = 0.0
                    for k in range(parameter_count):
                        by_effect += work[at(DERIVATIVES + k, i)] * loading[own, k]
                    gradient[own] += by_effect * values[row, q]
        for k in range(len(pointwise) // row_count):
            for i in range(count):
                pointwise[np.uint64(k * row_count + block[i])] = work[at(VALUE + k, i)]
    if HAS_ACTIONS:
        add_gradient_of_ages(ages, theta, clock, inputs.actions, gradient)
    if HAS_CLOCK:
        clock_kernel.add_gradient(clock, inputs.clock_loading, inputs.widths, gradient)
    return total


@cache
def compiled_rows(has_clock: bool, has_actions: bool) -> int:
    """Return the address of `_sum_rows`, compiled with or without its clock and virtual ages."""
    version = fingerprint_of([Term], f"{has_clock}; {has_actions}; {_AFTER_INTERVENTION}")
    function = specialised(_sum_rows, version, {"HAS_CLOCK": has_clock, "HAS_ACTIONS": has_actions})
    return int(c_function(function, LIKELIHOOD_TYPE).address)


@Compiled
def evaluate_each(
    function: int,
    address: int,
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
    for k in range(len(which)):
        order = orders[which[k] % len(orders)]
        arguments = (address, which[k], order, weights, theta[k], gradient[k], pointwise[k])
        total[k] = call_likelihood(function, arguments)
