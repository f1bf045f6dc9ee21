"""Let PyTensor's Numba backend call the kernel's compiled terms.

It would take half a minute to translate their graph. Importing this module registers the rewrite.
Every other backend takes the graph as it is.
"""

from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile import optdb
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.graph.rewriting.basic import in2out, node_rewriter
from pytensor.link.numba.dispatch.basic import register_funcify_and_cache_key

from .._laws.numerics import Array
from .._likelihood.compiling import (
    c_function,
    caller,
    fingerprint_of,
    linked_addresses,
    specialised,
)
from .._likelihood.term_kernel import (
    BLOCK,
    DERIVATIVES,
    POWER,
    VALUE,
    R,
    S,
    at,
    call_term,
    compiled_term,
    version_of,
)
from .graph import Product, ProductOp

_BEFORE_INLINING = -1  # a position among PyTensor's rewrites
_VECTOR = numba.types.Array(numba.float64, 1, "A", readonly=True)
_OUTCOMES = _VECTOR.copy(dtype=numba.int64)

# `_translate` fills these in for each product.
POWERS: Any = None
TERMS: Any = None


class _CompiledProduct(Op):
    """A `ProductOp` whose outputs are the rows of one matrix. It runs only in Numba."""

    __props__ = ("product",)

    def __init__(self, product: Product) -> None:
        self.product = product

    def __str__(self) -> str:
        return "CompiledProduct"

    def make_node(self, *inputs: Any) -> Apply:
        # With no static length, PyTensor would compile a check of it, which takes over a second.
        shape = (1 + len(self.product.declared), inputs[1].type.shape[0])
        return Apply(self, inputs, [pt.tensor(dtype="float64", shape=shape)])

    def infer_shape(self, *arguments: Any) -> list[tuple[Any, Any]]:
        return [(1 + len(self.product.declared), arguments[-1][0][0])]

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        raise NotImplementedError

    def do_constant_folding(self, *arguments: Any) -> bool:
        return False


@node_rewriter([ProductOp])
def _use_compiled_terms(graph: Any, node: Any) -> list[Any]:
    outcome, s, r, *parameters = node.inputs
    joined = pt.concatenate(parameters) if parameters[0].ndim else pt.stack(parameters)
    matrix: Any = _CompiledProduct(node.op.product)(outcome, s, r, joined)
    return [matrix[k] for k in range(len(node.outputs))]


optdb.register(
    "bayes_hitting_compiled_terms", in2out(_use_compiled_terms), "numba", position=_BEFORE_INLINING
)


def _fill(out: Array, outcome: Array, s: Array, r: Array, parameters: Array) -> None:
    """Write each row's log of the product, and then its derivatives, to a column of `out`."""
    count = len(out) - 1
    width = len(parameters) // count  # 1 if the rows share them
    work = np.empty((DERIVATIVES + 2 * count) * BLOCK)
    for first in range(0, len(s), BLOCK):
        size = min(BLOCK, len(s) - first)
        for i in range(len(work)):
            work[i] = 0.0
        for i in range(size):
            work[at(S, i)] = s[first + i]
            work[at(R, i)] = r[first + i]
            for k in range(count):
                position = k * width + min(first + i, width - 1)
                work[at(DERIVATIVES + count + k, i)] = parameters[position]
        for term in range(len(POWERS)):
            for i in range(size):
                work[at(POWER, i)] = POWERS[term, outcome[first + i]]
            call_term(TERMS()[term], (work, 0, size))
        for k in range(1 + count):
            for i in range(size):
                out[k, first + i] = work[at(VALUE + k, i)]


@register_funcify_and_cache_key(_CompiledProduct)
def _translate(op: _CompiledProduct, node: Any = None, **_: Any) -> tuple[Any, str]:
    product = op.product
    count = len(product.declared)
    formulas = [product.formulas[term] for term in product.terms]
    powers = np.array([product.powers[term] for term in product.terms], dtype=float)
    named = [(version_of(each, count), compiled_term(each, count)) for each in formulas]
    fingerprint = fingerprint_of([_translate], f"{[x for x, _ in named]}; {powers.tolist()}")

    # Called by its address, or Numba would optimize it again in each of the graph's three wrappers.
    vectors = (_OUTCOMES, _VECTOR, _VECTOR, _VECTOR)
    signature = numba.void(numba.float64[:, ::1], *vectors)
    fill = specialised(_fill, fingerprint, {"POWERS": powers, "TERMS": linked_addresses(named)})
    address = linked_addresses([(fingerprint, c_function(fill, signature).address)])
    call = caller(signature)

    def compiled_product(outcome: Array, s: Array, r: Array, parameters: Array) -> Array:
        out = np.empty((1 + count, len(s)))
        call(address()[0], (out, outcome, s, r, parameters))
        return out

    # Cached machine code is linked by name, so two products of one name would run as one.
    compiled_product.__name__ = compiled_product.__qualname__ = f"compiled_product_{fingerprint}"
    compiler = numba.njit(no_cpython_wrapper=True, no_cfunc_wrapper=True)
    return compiler(compiled_product), fingerprint
