"""Compile formulas with Numba once, cache them on disk, and recover from a damaged cache."""

import hashlib
import inspect
import math
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from types import FunctionType
from typing import Any

import numba
import numpy as np
from numba.core.errors import NumbaError
from numba.extending import overload

from .._laws import ops
from .._progress import activity
from . import vector_math

_COMPILING = "Loading the kernel, which is compiled the first time"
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


def fingerprint_of(definitions: Iterable[Any] = (), recipe: str = "") -> str:
    """Return a hash of a recipe, of this folder's source, and of the definitions' modules.

    Numba's own cache watches only the file of the outermost call.
    """
    files = {Path(inspect.getfile(definition)) for definition in definitions}
    sources = [_own_source(), *sorted(file.read_bytes() for file in files), recipe.encode()]
    return hashlib.sha256(b"".join(sources)).hexdigest()[:12]


@cache
def _own_source() -> bytes:
    return b"".join(file.read_bytes() for file in sorted(Path(__file__).parent.glob("*.py")))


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


_c_functions: dict[str, Any] = {}  # never dropped, as their addresses are in use
_lock = threading.Lock()


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Load or compile a `specialised` function, which compiled code can call by its address."""
    compiler = partial(numba.cfunc, signature, error_model="numpy")
    with _lock:
        if function.__name__ not in _c_functions:
            with activity(_COMPILING):
                _c_functions[function.__name__] = _cached_if_possible(
                    function, lambda cache: compiler(cache=cache)(function)
                )
        return _c_functions[function.__name__]


class Compiled:
    """A function that is loaded or compiled at its first call.

    `uses` names any functions that it calls from outside this folder.
    """

    def __init__(self, function: Callable[..., Any], uses: Iterable[Any] = ()) -> None:
        self._function = function
        self._uses = uses
        self.dispatcher: Any = None

    @staticmethod
    def _build(function: Callable[..., Any], arguments: tuple[Any, ...], cache: bool) -> Any:
        dispatcher = numba.njit(
            function, cache=cache, nogil=True, error_model="numpy", no_cfunc_wrapper=True
        )
        dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return dispatcher

    def __call__(self, *arguments: Any) -> Any:
        if self.dispatcher is None:
            copy = specialised(self._function, fingerprint_of(self._uses), {})
            with activity(_COMPILING):
                self.dispatcher = _cached_if_possible(copy, partial(self._build, copy, arguments))
        return self.dispatcher(*arguments)
