"""The log-likelihood of maintained units that differ by a gamma frailty, from that of like units.

A row is given its unit's observed past, even if the row itself is simulated. The frailty enters
through cumulative hazards alone, and each of those is minus the log-likelihood of a censored row.
So the kernel for like units gives them, and with the right weights their part of the gradient.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from .._laws.numerics import Array
from .compiling import (
    CodeMatrix,
    IndexVector,
    Vector,
    c_function,
    fingerprint_of,
    specialised,
    unpacker,
)
from .kernel import LIKELIHOOD_TYPE, call_likelihood

_MOST_HAZARD = 1e8  # of a segment that failed; beyond it, rounding would hide its hazard rate


class FrailtyInputs(NamedTuple):
    sum_rows: int  # the address of the C function for like units
    rows: int  # that of their packed `KernelInputs`
    censored: int  # the same rows, all censored
    past: int  # the observed segments, all censored; `censored` itself if the rows are those
    coordinate: int  # of the log of the variance, in theta
    failed: CodeMatrix  # (data sets, rows)
    segment: IndexVector  # of each row
    earlier_failures: Vector  # of each segment's unit
    is_last: IndexVector  # of each segment


_inputs_at = unpacker(FrailtyInputs)


def _sum_with_frailty(
    address: int,
    data_set: int,
    order: Array,
    weights: Array,
    theta: Array,
    gradient: Array,
    pointwise: Array,
) -> float:
    inputs = _inputs_at(address)
    function = inputs.sum_rows
    is_simulated = inputs.censored != inputs.past
    segments = np.arange(len(inputs.is_last))
    nothing = np.empty(0)
    unused = np.zeros(len(theta))

    logs = np.zeros(len(inputs.segment))
    call_likelihood(function, (inputs.rows, data_set, order, weights, theta, gradient, logs))
    log_past = log_own = np.zeros(len(segments))
    call_likelihood(function, (inputs.past, 0, segments, nothing, theta, unused, log_past))
    by_past = by_own = np.zeros(len(segments))  # the derivatives in `log_past` and `log_own`
    if is_simulated:
        log_own = np.zeros(len(logs))
        by_own = np.zeros(len(logs))
        arguments = (inputs.censored, data_set, order, nothing, theta, unused, log_own)
        call_likelihood(function, arguments)
    earlier_hazard = np.zeros(len(segments))
    for j in range(len(segments) - 1):
        if not inputs.is_last[j]:
            earlier_hazard[j + 1] = earlier_hazard[j] - log_past[j]

    variance = math.exp(theta[inputs.coordinate])
    by_earlier = np.zeros(len(segments))
    total = 0.0
    for row in order:
        j = inputs.segment[row]
        weight = weights[row] if len(weights) else 1.0
        failed = inputs.failed[data_set, row]
        hazard = -log_own[row]
        # The unit's mean frailty is shape / rate at the row's start, and shape / later at its stop.
        shape = 1 + variance * inputs.earlier_failures[j]
        rate = 1 + variance * earlier_hazard[j]
        later = rate + variance * hazard
        damped = math.log1p(variance * hazard / rate) / variance
        value = -shape * damped
        if failed:
            log_hazard_rate = logs[row] / weight + hazard if hazard < _MOST_HAZARD else -np.inf
            value += log_hazard_rate + math.log(shape / later)
        total += weight * value
        if len(pointwise):
            pointwise[row] = weight * value

        final_mean = (shape + variance * failed) / later
        by_own[row] += weight * (final_mean - 1)
        by_earlier[j] += weight * (final_mean - shape / rate)
        by_log_variance = damped - shape * hazard / (rate * later)
        gradient[inputs.coordinate] += weight * (by_log_variance + failed * (1 / later - 1 / shape))

    for j in range(len(segments) - 2, -1, -1):
        if not inputs.is_last[j]:
            by_past[j] += by_earlier[j + 1]
            by_earlier[j] += by_earlier[j + 1]
    call_likelihood(function, (inputs.past, 0, segments, by_past, theta, gradient, nothing))
    if is_simulated:
        arguments = (inputs.censored, data_set, order, by_own, theta, gradient, nothing)
        call_likelihood(function, arguments)
    return total


@cache
def compiled_frailty() -> int:
    """Return the address of `_sum_with_frailty`, which takes that of packed `FrailtyInputs`."""
    function = specialised(_sum_with_frailty, fingerprint_of(), {})
    return int(c_function(function, LIKELIHOOD_TYPE).address)
