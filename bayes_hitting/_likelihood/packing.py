"""Hand arrays and functions to compiled code by their addresses.

Numba copies a function into each of its callers, and optimizes it there again. One that is called
by its address compiles once, and only if the data need it. Its arrays come through one address too,
that of a `Packed` record: a named tuple whose annotations give the type of each field.
"""

from collections.abc import Iterator, Sequence
from functools import cache
from itertools import count
from typing import Annotated, Any, TypeAlias, get_type_hints

import numba
import numpy as np
from llvmlite import binding, ir
from numba.core import cgutils
from numba.extending import intrinsic

from .._laws.numerics import Array

Vector: TypeAlias = Annotated[Array, numba.float64[::1]]
Matrix: TypeAlias = Annotated[Array, numba.float64[:, ::1]]
Stack: TypeAlias = Annotated[Array, numba.float64[:, :, ::1]]
IndexVector: TypeAlias = Annotated[Array, numba.int64[::1]]
IndexMatrix: TypeAlias = Annotated[Array, numba.int64[:, ::1]]
IndexStack: TypeAlias = Annotated[Array, numba.int64[:, :, ::1]]
CodeMatrix: TypeAlias = Annotated[Array, numba.int8[:, ::1]]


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
