"""Solve u' = u M for all times at once, from one matrix exponential and its squares.

Arrays here are jets: index 0 holds the value, and later indices its derivatives in some parameters.
"""

import math
import threading
from contextlib import ContextDecorator

import numpy as np
from scipy import linalg, sparse
from threadpoolctl import ThreadpoolController

from .._laws.numerics import Array

_STENCIL = np.arange(8)
_OTHERS = np.array([np.delete(_STENCIL, i) for i in _STENCIL])
_DENOMINATORS = (_STENCIL[:, None] - _OTHERS).prod(axis=1)
_MOST_OCTAVES = 80
_POLE = complex(2, math.sqrt(2))
_RESIDUE = (6 + 2 * _POLE) / (2j * _POLE.imag)


class _OneThread(ContextDecorator):
    """A context that limits BLAS to one thread, as more slow such small products several times.

    The limit is global, so the first caller to enter sets it and the last to leave lifts it.
    """

    def __init__(self) -> None:
        self._controller = ThreadpoolController()
        self._lock = threading.Lock()
        self._callers = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._callers:
                self._limit = self._controller.limit(limits=1, user_api="blas")
            self._callers += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._callers -= 1
            if not self._callers:
                self._limit.restore_original_limits()


one_thread = _OneThread()


def product(left: Array, right: Array) -> Array:
    result = left @ right[0]
    result[1:] += left[0] @ right[1:]
    # Subnormal numbers carry nothing here, and make the next product many times slower.
    result[np.abs(result) < 1e-150] = 0
    return result


def _radau(matrix: Array) -> Array:
    """Return the (1, 2) Padé exponential and its derivatives. It damps unresolved modes."""
    inverse = linalg.inv(matrix[0] - _POLE * np.eye(matrix.shape[-1]), check_finite=False)
    return 2 * (_RESIDUE * np.concatenate([[inverse], -inverse @ matrix[1:] @ inverse])).real


class Flow:
    """The solution on evenly spaced times, whose spacing doubles with every octave.

    Stepping is exact, so the only error in time is that of interpolating between those times.
    """

    @one_thread
    def __init__(self, matrix: Array, initial: Array, per_octave: int, step: float | None) -> None:
        """Solve the first octave. `matrix` has shape (jet, N, N) and `initial` (jet, N).

        If `step` is None, the first step is short enough to resolve the matrix's fastest mode.
        """
        self._steps = 2 * per_octave
        if step is None:
            self._step = 2.0 ** math.floor(math.log2(2 / np.abs(matrix[0]).sum(axis=1).max()))
            self._advance = linalg.expm(self._step * matrix)
        else:
            self._step = step
            self._advance = _radau(step * matrix)
        states = initial[:, None]
        while states.shape[1] < self._steps:
            if states.shape[1] > 1:
                self._advance = product(self._advance, self._advance)
            states = np.concatenate([states, product(states, self._advance)], axis=1)
        self._octaves = [states]

    @one_thread
    def _grow(self, count: int) -> None:
        while len(self._octaves) < count:
            self._advance = product(self._advance, self._advance)
            early = self._octaves[-1][:, ::2]
            self._octaves.append(np.concatenate([early, product(early, self._advance)], axis=1))

    def at(self, times: Array) -> Array:
        """Return the solution at each time: shape (jet, times, N)."""
        if not times.size:
            return self._octaves[0][:, :0]
        first_range = self._step * (self._steps - len(_STENCIL) / 2)
        times = np.minimum(times, first_range * 2.0**_MOST_OCTAVES)
        octave = np.ceil(np.log2(np.maximum(times / first_range, 1))).astype(int)
        self._grow(octave.max() + 1)
        position = times / (self._step * 2.0**octave)
        first = np.clip(position.astype(int) - 3, 0, self._steps - len(_STENCIL))
        weights = ((position - first)[:, None, None] - _OTHERS).prod(axis=2) / _DENOMINATORS

        table = np.concatenate(self._octaves[octave.min() : octave.max() + 1], axis=1)
        columns = ((octave - octave.min()) * self._steps + first)[:, None] + _STENCIL
        lagrange = sparse.csr_array(
            (weights.ravel(), columns.ravel(), len(_STENCIL) * np.arange(len(times) + 1)),
            shape=(len(times), table.shape[1]),
        )
        return np.stack([lagrange @ part for part in table])

    def times_until_spent(self) -> Array:
        """Return the stepped times, up to where a decaying solution has vanished."""
        while len(self._octaves) < _MOST_OCTAVES and np.abs(self._advance[0]).max() > 1e-13:
            self._grow(len(self._octaves) + 1)
        doublings = 2.0 ** np.arange(len(self._octaves))
        return np.unique(np.outer(doublings, np.arange(self._steps))) * self._step
