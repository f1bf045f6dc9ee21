"""The compiled kernel's part for a clock that changes speed: a response's windows, or segments.

Running totals make its cost that of the rows plus the windows, and not their product. `windows` and
`times` are those of a `Passage`, and `clock` is a table with a column for each window.
"""

import numpy as np

from .._laws.numerics import Array
from . import vector_math
from .vector_math import inlined

LOG_RATIO = 0
RATIO = 1
READING = 2  # at the window's start
BY_RATIO = 3  # the derivative of the log-likelihood, from the rows that pass a part of the window
BY_WHOLE = 4  # and from those that pass all of it: per time, as a change from the window before
ENDS = 5  # events
_FIELDS = 6


@inlined
def clock_at(theta: Array, loading: Array, widths: Array) -> Array:
    """The clock at these parameters, with no row added yet."""
    clock = np.zeros((_FIELDS, loading.shape[1]))
    for j in range(loading.shape[0]):
        for w in range(loading.shape[1]):
            clock[LOG_RATIO, w] += theta[j] * loading[j, w]
    for w in range(loading.shape[1]):
        clock[RATIO, w] = vector_math.exp(clock[LOG_RATIO, w])
    for w in range(loading.shape[1] - 1):
        if widths[w]:
            clock[READING, w + 1] = clock[READING, w] + clock[RATIO, w] * widths[w]
    return clock


@inlined
def reading(clock: Array, windows: Array, times: Array, data_set: int, row: int) -> float:
    """How far the row's own clock ran after the intervention."""
    first = windows[0, data_set, row]
    last = windows[1, data_set, row]
    between = clock[READING, last] - clock[READING, min(first + 1, last)]
    in_first = times[0, data_set, row]
    in_last = times[1, data_set, row]
    return clock[RATIO, first] * in_first + between + clock[RATIO, last] * in_last


@inlined
def add_row(
    clock: Array, windows: Array, times: Array, data_set: int, row: int,
    by_reading: float, ended: float,
) -> float:  # fmt: skip
    """Note a row's derivative. Returns the log of the clock's factor in its density."""
    first = windows[0, data_set, row]
    last = windows[1, data_set, row]
    clock[BY_RATIO, first] += by_reading * times[0, data_set, row]
    clock[BY_RATIO, last] += by_reading * times[1, data_set, row]
    if last > first + 1:
        clock[BY_WHOLE, first + 1] += by_reading
        clock[BY_WHOLE, last] -= by_reading
    clock[ENDS, last] += ended
    return ended * clock[LOG_RATIO, last]


@inlined
def add_to_window(clock: Array, window: int, by_log_ratio: float) -> None:
    clock[BY_RATIO, window] += by_log_ratio / clock[RATIO, window]


@inlined
def add_gradient(clock: Array, loading: Array, widths: Array, gradient: Array) -> None:
    passing = 0.0
    for w in range(loading.shape[1]):
        if widths[w]:
            passing = passing + clock[BY_WHOLE, w]
        else:
            passing = 0.0
        by_log = clock[RATIO, w] * (clock[BY_RATIO, w] + passing * widths[w]) + clock[ENDS, w]
        for j in range(loading.shape[0]):
            gradient[j] += by_log * loading[j, w]
