"""One term of a family's likelihood, compiled from its formula, for a block of rows.

The scratch space `work` has one *run* of a block's length for each quantity below, so that the
processor can treat several rows in one instruction.
"""

from functools import cache
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from .._laws.numerics import Array
from .._laws.ops import Formula
from .compiling import c_function, caller, fingerprint_of, recipe_of, register_formula, specialised
from .vector_math import inlined

BLOCK = 128
_FEWEST_FOR_VECTORS = 3  # rows
_LANES = 8  # loops are padded to a multiple of the widest vector
# POWER is the current term's exponent, times the row's WEIGHT. VALUE is the row's log so far.
S, R, OUTCOME, WEIGHT, POWER, VALUE = range(6)
DERIVATIVES = VALUE + 1  # one run for each parameter, and then the parameters' own runs

_TERM_TYPE = numba.void(numba.float64[::1], numba.int64, numba.int64)
call_term = caller(_TERM_TYPE)

# `compiled_term` fills these in, by name, for each formula.
FORMULA: Any = None
BLANK_PARAMETERS = (0.0,)
IS_COSTLY = False


@inlined
def at(run: int, row: int) -> Any:
    # Unsigned, or the test for a negative index hides from LLVM that the runs do not overlap.
    return np.uint64(run * BLOCK + row)


# A loop over the parameters would keep the loop over rows from vectorising, so these two write
# out one instruction for each.


def _cells(context: Any, builder: Any, types: Any, arguments: Any, count: int) -> list[Any]:
    """Return pointers to one row's entries in consecutive runs."""
    work = context.make_array(types[0])(context, builder, arguments[0])
    first = builder.gep(work.data, [arguments[1]])
    return [builder.gep(first, [arguments[1].type(k * BLOCK)]) for k in range(count)]


@intrinsic
def _read_runs(typing_context: Any, work: Any, first: Any, like: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        cells = _cells(context, builder, signature.args, arguments, len(like))
        return context.make_tuple(builder, like, [builder.load(cell) for cell in cells])

    return like(work, first, like), generate


@intrinsic
def _add_to_runs(typing_context: Any, work: Any, first: Any, power: Any, terms: Any) -> Any:
    """Add power × term to a row's entry in each run; add 0 if the power is 0, even for a NaN."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        factor = arguments[2]
        zero = arguments[2].type(0)
        for k, cell in enumerate(_cells(context, builder, signature.args, arguments, len(terms))):
            gain = builder.fmul(factor, builder.extract_value(arguments[3], k))
            gain = builder.select(builder.fcmp_ordered("!=", factor, zero), gain, zero)
            builder.store(builder.fadd(builder.load(cell), gain), cell)

    return numba.void(work, first, power, numba.types.UniTuple(numba.float64, len(terms))), generate


def _add_term(work: Array, lowest: int, highest: int) -> None:
    """Add the term's log and derivatives, times each row's POWER, to a range of rows."""
    if not IS_COSTLY and highest - lowest >= _FEWEST_FOR_VECTORS:
        lowest = lowest // _LANES * _LANES
        highest = -(-highest // _LANES) * _LANES
    for i in range(lowest, highest):
        power = work[at(POWER, i)]
        # A cheap term is quicker for all rows at once than for some of them one by one.
        if not IS_COSTLY or power != 0:
            first_parameter = at(DERIVATIVES + len(BLANK_PARAMETERS), i)
            parameters = _read_runs(work, first_parameter, BLANK_PARAMETERS)
            result = FORMULA(work[at(S, i)], work[at(R, i)], parameters)
            _add_to_runs(work, at(VALUE, i), power, result)


def version_of(formula: Formula, parameter_count: int) -> str:
    """Return the name under which a term is cached on disk."""
    recipe = f"{recipe_of(formula)}; {parameter_count}"
    return fingerprint_of(register_formula(formula), recipe)


@cache
def compiled_term(formula: Formula, parameter_count: int) -> int:
    """Return the address of the C function that adds a formula's term to a block."""
    constants = {
        # Inlined before LLVM sees it, which would otherwise compile it twice: alone, and in here.
        "FORMULA": numba.njit(getattr(formula, "for_one_row", formula), inline="always"),
        "BLANK_PARAMETERS": (0.0,) * parameter_count,
        "IS_COSTLY": any(hasattr(each, "for_one_row") for each in register_formula(formula)),
    }
    function = specialised(_add_term, version_of(formula, parameter_count), constants)
    return int(c_function(function, _TERM_TYPE).address)
