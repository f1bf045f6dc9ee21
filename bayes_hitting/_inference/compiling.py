"""Compile with Numba once, keep the result on disk, and never trust that disk too far."""

import hashlib
import inspect
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numba
from numba.core.errors import NumbaError

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}


def fingerprint_of(*modules: ModuleType) -> int:
    """Numba's cache watches one file only, but it also keys on the variables of a closure."""
    sources = "".join(map(inspect.getsource, modules))
    return int(hashlib.sha256(sources.encode()).hexdigest()[:12], 16)


class Compiled:
    """A cached function that compiles afresh if its cache is damaged or cannot be written."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        try:
            self.dispatcher = numba.njit(function, cache=True, **_OPTIONS)
        except RuntimeError:  # no writable folder
            self.dispatcher = numba.njit(function, **_OPTIONS)

    def ready_for(self, *arguments: Any) -> Callable[..., Any]:
        """The compiled function itself, loaded for arguments of these types."""
        if self.dispatcher.signatures:
            return self.dispatcher
        types = tuple(map(numba.typeof, arguments))
        try:
            self.dispatcher.compile(types)
        except NumbaError:
            raise
        except Exception:  # unpickling a damaged file fails in many ways
            try:
                self.dispatcher.recompile()  # which empties the cache's index
                self.dispatcher.compile(types)
            except OSError:
                self.dispatcher = numba.njit(self._function, **_OPTIONS)
        return self.dispatcher

    def __call__(self, *arguments: Any) -> Any:
        return self.ready_for(*arguments)(*arguments)
