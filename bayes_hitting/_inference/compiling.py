"""Compile formulas with Numba once, keep the result on disk, and never trust that disk too far."""

import hashlib
import inspect
import math
from collections.abc import Callable
from contextlib import suppress
from functools import cache, cached_property
from types import FunctionType
from typing import Any

import numba
from numba.core.errors import NumbaError
from numba.extending import overload, register_jitable

from .._laws import ops
from . import vector_math

_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy"}
called = register_jitable(**vector_math.INLINE | {"forceinline": False})
_ON_SINGLE_NUMBERS: dict[Any, Callable[..., Any]] = {
    **{getattr(ops, name): getattr(vector_math, name) for name in ("exp", "expm1", "log", "erfcx")},
    ops.sqrt: lambda x: math.sqrt(x),
    ops.where: lambda condition, x, y: x if condition else y,
}


@overload(ops.scaled, strict=False, jit_options=vector_math.INLINE)
def _scaled(values: Any, factor: Any) -> Callable[..., Any]:
    if len(values) == 1:
        return lambda values, factor: (factor * values[0],)
    return lambda values, factor: (factor * values[0],) + ops.scaled(values[1:], factor)  # noqa: RUF005


@cache
def teach(function: Callable[..., Any]) -> tuple[Callable[..., Any], ...]:
    """Let Numba inline a formula and every function that it calls by name. Returns them all."""
    if function is ops.scaled:
        return (function,)
    scalar = _ON_SINGLE_NUMBERS.get(function) or getattr(function, "for_one_row", function)
    overload(function, strict=False, jit_options=vector_math.INLINE)(lambda *types: scalar)
    if function in _ON_SINGLE_NUMBERS:
        return (function,)
    named = inspect.getclosurevars(scalar)
    helpers = filter(inspect.isfunction, [*named.nonlocals.values(), *named.globals.values()])
    return (function, *(each for helper in helpers for each in teach(helper)))


def fingerprint_of(*definitions: Any) -> str:
    """Of the source of their modules. Numba's cache watches only the file of the outermost call."""
    modules: Any = {x.__module__: inspect.getmodule(x) for x in (*definitions, teach)}
    sources = "".join(inspect.getsource(modules[name]) for name in sorted(modules))
    names = "".join(sorted(definition.__qualname__ for definition in definitions))
    return hashlib.sha256((sources + names).encode()).hexdigest()[:12]


def specialised(template: Any, suffix: str, constants: dict[str, Any]) -> Callable[..., Any]:
    """A copy of a function that sees other values for some globals, and has a cache of its own."""
    copy = FunctionType(template.__code__, template.__globals__ | constants)
    copy.__name__ = copy.__qualname__ = f"{template.__name__}_{suffix}"
    return copy


class CompiledCallback:
    """A cached C function, compiled when it is first needed; afresh if its cache is damaged."""

    def __init__(self, function: Callable[..., Any], signature: Any) -> None:
        self._function, self._signature = function, signature

    @cached_property
    def function(self) -> Any:
        for _ in range(2):
            try:
                return numba.cfunc(self._signature, cache=True, error_model="numpy")(self._function)
            except NumbaError:
                raise
            except Exception:  # no writable folder, or a damaged file
                with suppress(OSError, RuntimeError):
                    numba.njit(self._function, cache=True).recompile()  # empties the cache's index
        return numba.cfunc(self._signature, error_model="numpy")(self._function)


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
        if self.dispatcher.overloads:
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
