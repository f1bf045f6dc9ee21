"""The compiled kernel's part for a clock that changes speed: a response's windows, or segments.

Running totals make its cost that of the rows plus the windows, and not their product. `windows` and
`times` are those of a `Passage`, and `clock` is a table with a column for each window.
"""

import math

import numpy as np

from .._laws.numerics import Array
from . import vector_math
from .kernel_inputs import Actions
from .vector_math import inlined

LOG_RATIO = 0
RATIO = 1
READING = 2  # the clock's reading at the window's start
BY_RATIO = 3  # the log-likelihood's derivative in the ratio, from rows that cover part of a window
# That derivative from rows that cover the whole window: per unit of time, and stored as the change
# from the previous window.
BY_WHOLE = 4
EVENTS = 5  # the weighted number of events in the window
_FIELDS = 6
AGE = 0
BY_LOG_AGE = 1  # the log-likelihood's derivative in the log of the age
_AGE_FIELDS = 2


@inlined
def clock_at(theta: Array, loading: Array, widths: Array) -> Array:
    """Return the clock's table at these parameters, with no row added yet."""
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
    """Return the time that passed on the row's own clock after the intervention."""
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
    """Add a row's derivative to the table, and return the log of its density's clock factor."""
    first = windows[0, data_set, row]
    last = windows[1, data_set, row]
    clock[BY_RATIO, first] += by_reading * times[0, data_set, row]
    clock[BY_RATIO, last] += by_reading * times[1, data_set, row]
    if last > first + 1:
        clock[BY_WHOLE, first + 1] += by_reading
        clock[BY_WHOLE, last] -= by_reading
    clock[EVENTS, last] += ended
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
        by_log = clock[RATIO, w] * (clock[BY_RATIO, w] + passing * widths[w]) + clock[EVENTS, w]
        for j in range(loading.shape[0]):
            gradient[j] += by_log * loading[j, w]


# The compiled kernel's part for maintenance: the virtual age at the start of each window. One pass
# forward gives the ages, and one pass back takes their derivatives to theta and the clock.


@inlined
def ages_at(theta: Array, clock: Array, actions: Actions) -> Array:
    """Return a table with a column for each window, with no row added yet."""
    ages = np.zeros((_AGE_FIELDS, len(actions.lengths)))
    fractions_kept = np.empty(len(actions.coordinates))
    for k in range(len(fractions_kept)):
        fractions_kept[k] = 1 / (1 + math.exp(theta[actions.coordinates[k]]))
    for w in range(len(actions.lengths) - 1):
        if actions.kept[w]:
            age = ages[AGE, w] + clock[RATIO, w] * actions.lengths[w]
            for k in range(len(fractions_kept)):
                for _ in range(actions.done[w, k]):
                    age *= fractions_kept[k]
            ages[AGE, w + 1] = age
    return ages


@inlined
def add_gradient_of_ages(
    ages: Array, theta: Array, clock: Array, actions: Actions, gradient: Array
) -> None:
    by_log_kept = np.zeros(len(actions.coordinates))
    for w in range(len(actions.lengths) - 2, -1, -1):
        if actions.kept[w]:
            by_log_end = ages[BY_LOG_AGE, w + 1]
            by_end = by_log_end / (ages[AGE, w] + clock[RATIO, w] * actions.lengths[w])
            ages[BY_LOG_AGE, w] += by_end * ages[AGE, w]
            clock[BY_RATIO, w] += by_end * actions.lengths[w]
            for k in range(len(by_log_kept)):
                by_log_kept[k] += by_log_end * actions.done[w, k]
    for k in range(len(by_log_kept)):
        restoration = 1 / (1 + math.exp(-theta[actions.coordinates[k]]))
        gradient[actions.coordinates[k]] -= restoration * by_log_kept[k]
