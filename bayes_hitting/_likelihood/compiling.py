"""Compile formulas with Numba once, cache them on disk, and recover from a damaged cache."""

import hashlib
import inspect
import math
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import overload, register_jitable

from .._laws import ops
from .._progress import activity
from . import vector_math

_COMPILING = "compiling, which is done only once"
not_inlined = register_jitable(**vector_math.INLINE | {"forceinline": False})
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
def register_formula(function: Callable[..., Any]) -> tuple[Callable[..., Any], ...]:
    """Let Numba inline a formula and every function that it calls by name, and return them all."""
    if function is ops.scaled:
        return (function,)
    scalar = _ON_SINGLE_NUMBERS.get(function) or _for_one_row(function)
    overload(function, strict=False, jit_options=vector_math.INLINE)(lambda *types: scalar)
    if function in _ON_SINGLE_NUMBERS:
        return (function,)
    helpers = filter(inspect.isfunction, _named_by(scalar).values())
    return (function, *(each for helper in helpers for each in register_formula(helper)))


def _for_one_row(function: Callable[..., Any]) -> Callable[..., Any]:
    return getattr(function, "for_one_row", function)


def _named_by(function: Callable[..., Any]) -> dict[str, Any]:
    """Return the functions and constants that a function takes from outside itself."""
    named = inspect.getclosurevars(function)
    return dict(sorted({**named.globals, **named.nonlocals}.items()))


def recipe_of(ingredient: Any) -> str:
    """Describe a formula by its name, and by all the functions and constants that it uses.

    Numba freezes those into the machine code, and two closures of one function differ only in them.
    """
    if inspect.ismodule(ingredient):
        return ingredient.__name__
    if not inspect.isfunction(ingredient):
        return repr(np.asarray(ingredient).tolist())
    if ingredient in _ON_SINGLE_NUMBERS or ingredient is ops.scaled:
        return ingredient.__qualname__
    named = _named_by(_for_one_row(ingredient))
    parts = ", ".join(f"{name}={recipe_of(value)}" for name, value in named.items())
    return f"{ingredient.__module__}.{ingredient.__qualname__}({parts})"


def fingerprint_of(definitions: Iterable[Any], recipe: str) -> str:
    """Return a hash of a recipe and of the source of the definitions' modules.

    Numba's own cache watches only the file of the outermost call.
    """
    modules: Any = {x.__module__: inspect.getmodule(x) for x in (*definitions, register_formula)}
    sources = "".join(inspect.getsource(modules[name]) for name in sorted(modules))
    return hashlib.sha256((sources + recipe).encode()).hexdigest()[:12]


def specialised(template: Any, suffix: str, constants: dict[str, Any]) -> Callable[..., Any]:
    """Return a copy of a function with other values for some globals, and a cache of its own."""
    copy = FunctionType(template.__code__, template.__globals__ | constants)
    copy.__name__ = copy.__qualname__ = f"{template.__name__}_{suffix}"
    return copy


def _cached_if_possible(function: Callable[..., Any], build: Callable[..., Any]) -> Any:
    """Build afresh if the function's cache is damaged, and with no cache if it stays unusable."""
    for _ in range(2):
        try:
            return build(cache=True)
        except NumbaError:
            raise
        except Exception:  # no writable folder, or a damaged file, which fails in many ways
            with suppress(OSError, RuntimeError):
                numba.njit(function, cache=True).recompile()  # empties the cache's index
    return build(cache=False)


@cache
def c_function(function: Callable[..., Any], signature: Any) -> Any:
    compiler = partial(numba.cfunc, signature, error_model="numpy")
    with activity(_COMPILING):
        return _cached_if_possible(function, lambda cache: compiler(cache=cache)(function))


class Compiled:
    """A function that is loaded or compiled at its first call."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self.dispatcher: Any = None

    def _build(self, arguments: tuple[Any, ...], cache: bool) -> Any:
        dispatcher = numba.njit(self._function, cache=cache, nogil=True, error_model="numpy")
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            with activity(_COMPILING):
                self.dispatcher = _cached_if_possible(
                    self._function, partial(self._build, arguments)
                )
        return self.dispatcher(*arguments)
