"""The compiled kernel's part for maintenance: the virtual age at the start of each window.

One pass forward gives the ages, and one pass back takes their derivatives to theta and the clock.
"""

import math

import numpy as np

from .._laws.numerics import Array
from .clock_kernel import BY_RATIO, RATIO
from .kernel_inputs import Actions
from .vector_math import inlined

AGE = 0
BY_LOG_AGE = 1  # the log-likelihood's derivative in the log of the age
_AGE_FIELDS = 2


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
