"""Compile functions with Numba, cache them on disk, and hand them their data by address."""

import hashlib
import inspect
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache, partial
from itertools import count
from pathlib import Path
from types import FunctionType
from typing import Annotated, Any, TypeAlias, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.errors import NumbaError
from numba.extending import intrinsic, overload

from .._laws import ops
from .._laws.numerics import Array
from .._progress import activity
from . import vector_math

_COMPILING = "Loading the kernel, which is compiled the first time"
_ON_SINGLE_NUMBERS: dict[Any, Callable[..., Any]] = {
    **{getattr(ops, name): getattr(vector_math, name) for name in ("exp", "expm1", "log", "erfcx")},
    ops.sqrt: lambda x: math.sqrt(x),
    ops.where: lambda condition, x, y: x if condition else y,
}
Vector: TypeAlias = Annotated[Array, numba.float64[::1]]
Matrix: TypeAlias = Annotated[Array, numba.float64[:, ::1]]
Stack: TypeAlias = Annotated[Array, numba.float64[:, :, ::1]]
IndexVector: TypeAlias = Annotated[Array, numba.int64[::1]]
IndexMatrix: TypeAlias = Annotated[Array, numba.int64[:, ::1]]
IndexStack: TypeAlias = Annotated[Array, numba.int64[:, :, ::1]]
CodeMatrix: TypeAlias = Annotated[Array, numba.int8[:, ::1]]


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


# Hand arrays and functions to compiled code by their addresses. Numba copies a function into each
# of its callers, and optimizes it there again. One that is called by its address compiles once, and
# only if the data need it. Its arrays come through one address too, that of a `Packed` record: a
# named tuple whose annotations give the type of each field.


@cache
def _type_of(annotation: Any) -> Any:
    """Return Numba's type for a record, or for one of its fields."""
    if annotation is int:
        return numba.int64
    if annotation is float:
        return numba.float64
    if hasattr(annotation, "_fields"):
        fields = get_type_hints(annotation, include_extras=True).values()
        return numba.types.BaseTuple.from_types([_type_of(field) for field in fields], annotation)
    return annotation.__metadata__[0]


class Packed:
    """A record as a table of 64-bit words. An array takes its address, and then its shape."""

    def __init__(self, record: tuple[Any, ...]) -> None:
        self._arrays: list[Array] = []  # kept alive here, as the table has only their addresses
        self.words = np.array(list(self._words(record, _type_of(type(record)))), dtype=np.int64)
        self.address: int = self.words.ctypes.data

    def _words(self, value: Any, kind: Any) -> Iterator[int]:
        if isinstance(kind, numba.types.BaseTuple):
            for field, field_kind in zip(value, kind, strict=True):
                yield from self._words(field, field_kind)
        elif isinstance(kind, numba.types.Array):
            array = np.ascontiguousarray(value, dtype=kind.dtype.name)
            if array.ndim != kind.ndim:
                raise TypeError(f"Expected {kind}, not an array of shape {array.shape}.")
            self._arrays.append(array)
            yield from (array.ctypes.data, *array.shape)
        elif kind == numba.float64:
            yield int(np.float64(value).view(np.int64))
        else:
            yield value

    def __reduce__(self) -> Any:
        raise TypeError("A packed record cannot be copied: its addresses would go stale.")


def unpacker(record_class: type) -> Any:
    """Return the compiled function that takes the address of a `Packed`, and gives its record."""
    record_type = _type_of(record_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        word = ir.IntType(64)
        table = builder.inttoptr(arguments[0], word.as_pointer())
        words = (builder.load(builder.gep(table, [word(i)])) for i in count())

        def read(kind: Any) -> Any:
            if isinstance(kind, numba.types.BaseTuple):
                return context.make_tuple(builder, kind, [read(field) for field in kind])
            if isinstance(kind, numba.types.Array):
                return _array_from(context, builder, kind, words)
            return builder.bitcast(next(words), context.get_value_type(kind))

        return read(record_type)

    return intrinsic(lambda typing_context, address: (record_type(numba.int64), generate))


def _array_from(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    array = context.make_array(kind)(context, builder)
    data = builder.inttoptr(next(words), array.data.type)
    shape = [next(words) for _ in range(kind.ndim)]
    itemsize = context.get_constant(numba.intp, kind.dtype.bitwidth // 8)
    strides = [itemsize]
    for length in reversed(shape[1:]):
        strides.insert(0, builder.mul(strides[0], length))
    context.populate_array(
        array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
    )
    return array._getvalue()


def caller(signature: Any) -> Any:
    """Return the compiled function that calls a C function, given its address and its arguments."""
    call_type = signature.return_type(numba.int64, numba.types.BaseTuple.from_types(signature.args))

    def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        kinds = [context.get_value_type(kind) for kind in signature.args]
        function_type = ir.FunctionType(context.get_value_type(signature.return_type), kinds)
        function = builder.inttoptr(arguments[0], function_type.as_pointer())
        return builder.call(function, cgutils.unpack_tuple(builder, arguments[1]))

    return intrinsic(lambda typing_context, address, arguments: (call_type, generate))


def linked_addresses(named: Sequence[tuple[str, int]]) -> Any:
    """Return the compiled function that gives these addresses, in a way that a cache can keep.

    The machine code holds only the names, which each process must link before it loads that code.
    """
    symbols = [f"bayes_hitting_{name}" for name, _ in named]
    for symbol, (_, address) in zip(symbols, named, strict=True):
        binding.add_symbol(symbol, address)
    tuple_type = numba.types.UniTuple(numba.int64, len(symbols))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        anything = ir.FunctionType(ir.VoidType(), [])
        functions = [cgutils.get_or_insert_function(builder.module, anything, x) for x in symbols]
        addresses = [builder.ptrtoint(function, ir.IntType(64)) for function in functions]
        return context.make_tuple(builder, tuple_type, addresses)

    return intrinsic(lambda typing_context: (tuple_type(), generate))
