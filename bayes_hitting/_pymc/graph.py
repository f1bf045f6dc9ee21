"""Each row's log-likelihood as a PyTensor graph, for any family and design."""

from collections.abc import Collection
from functools import cache
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile.builders import OpFromGraph
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from .. import _compat
from .._data.rows import Outcome, Rows
from .._designs.design import Design
from .._families.family import Family
from .._families.parameters import Parameter
from .._laws.ops import Formulas, Term, Value

# The terms of the rows' likelihoods as a PyTensor graph, with the formulas' own derivatives.
# Differentiating the branches automatically agrees, but takes several times longer to compile.


class Product(NamedTuple):
    """A product of terms that depend on the times."""

    formulas: Formulas
    declared: tuple[Parameter, ...]
    powers: tuple[tuple[int, ...], ...]  # of each term, for each outcome
    possible: tuple[Outcome, ...]

    def distinct_powers(self, term: Term) -> set[int]:
        return {self.powers[term][outcome] for outcome in self.possible}

    @property
    def terms(self) -> list[Term]:
        timed = [term for term in Term if term is not Term.MEAN_LIFETIME]
        return [term for term in timed if self.distinct_powers(term) != {0}]

    def power_by_row(self, term: Term, outcome: Value) -> Value:
        return pt.as_tensor(np.array(self.powers[term], dtype=float))[outcome]


@_compat.with_gradient
class ProductOp(OpFromGraph):
    """Takes vectors of the outcomes, s, r and the parameters, which may all be scalars instead.

    It gives each row's log of the product, and its derivative in the log of each parameter.
    """

    product: Product

    def _gradient(self, inputs: Any, outputs: Any, upstream: Any) -> list[Value]:
        if not all(isinstance(each.type, DisconnectedType) for each in upstream[1:]):
            return _compat.derived_gradient(OpFromGraph, self, inputs, outputs, upstream)
        outcome, *times_and_parameters = inputs
        by_logs = outputs[1:]
        # Stretching a time is the same as changing the unit of the parameters that act during it.
        events = (Term.EVENT_BEFORE, Term.EVENT_AFTER)
        by_times = [-self.product.power_by_row(term, outcome) for term in events]
        for parameter, by_log in zip(self.product.declared, by_logs, strict=True):
            by_times[parameter.replaces is not None] -= parameter.unit[1] * by_log
        gradients = [DisconnectedType()()]
        for by_log, x in zip([*by_times, *by_logs], times_and_parameters, strict=True):
            weighted = upstream[0] * by_log
            gradients.append((weighted if x.ndim else weighted.sum()) / pt.switch(x > 0, x, np.inf))
        return gradients

    def connection_pattern(self, node: Any) -> list[list[bool]]:
        return [[position > 0] * len(node.outputs) for position in range(len(node.inputs))]


@cache
def op_of(product: Product, ndim: int) -> ProductOp:
    outcome = pt.lvector()
    s, r = pt.dvector(), pt.dvector()
    given = [pt.tensor(dtype="float64", shape=(None,) * ndim) for _ in product.declared]
    parameters = [x if ndim else pt.full_like(s, x) for x in given]
    totals = [pt.zeros_like(s)] * (1 + len(parameters))
    for term in product.terms:
        formula = product.formulas[term]
        if len(distinct := product.distinct_powers(term)) == 1:
            power = distinct.pop()
            values = formula(s, r, tuple(parameters))
            totals = [total + power * x for total, x in zip(totals, values, strict=True)]
            continue
        # Each formula sees only its own rows: a censored row costs as much as many others.
        powers = product.power_by_row(term, outcome)
        (own,) = powers.nonzero()
        values = formula(s[own], r[own], tuple(vector[own] for vector in parameters))
        totals = [
            pt.inc_subtensor(total[own], powers[own] * x)
            for total, x in zip(totals, values, strict=True)
        ]
    # The product belongs to the class, as PyTensor may rebuild an Op from its class and its graph.
    op_class = type("ProductOfTerms", (ProductOp,), {"product": product})
    return op_class([outcome, s, r, *given], totals, inline=True, on_unused_input="ignore")


def log_rows(
    family: Family,
    design: Design,
    s: Value,
    r: Value,
    outcome: Value,
    parameters: list[Value],
    possible: Collection[Outcome],
) -> Value:
    """Return each row's log-likelihood, from vectors on the inner scale.

    The parameters may all be scalars. Only the terms that the `possible` outcomes need compile.
    """
    if (formulas := family.formulas) is None:
        shared = pt.log(pt.stack([values.ravel()[0] for values in parameters]))
        return _SolvedRows(family, design)(shared, s, r, outcome)[0]  # type: ignore[index]
    powers = tuple(map(tuple, design.powers.tolist()))
    product = Product(formulas, family.parameters, powers, tuple(possible))
    outputs: Any = op_of(product, parameters[0].ndim)(pt.cast(outcome, "int64"), s, r, *parameters)
    result = outputs[0]
    if (distinct := product.distinct_powers(Term.MEAN_LIFETIME)) != {0}:
        (power,) = distinct
        result = result + power * formulas.mean_lifetime(s, r, tuple(parameters))[0]
    return result


@_compat.with_gradient
class _SolvedRows(Op):
    """An Op that solves numerically for each row's log-likelihood and its gradient in `logs`."""

    def __init__(self, family: Family, design: Design) -> None:
        self._family = family
        self._design = design

    def make_node(self, *inputs: Any) -> Apply:
        return Apply(self, inputs, [inputs[1].type(), pt.dmatrix()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        logs = inputs[0]
        rows = Rows(*inputs[1:])
        values = np.full(rows.n, -np.inf)
        derivatives = np.zeros((len(logs), rows.n))
        if self._family.can_solve(logs):
            solved = self._family.solve(logs, rows, gradient=True)
            values, derivatives = self._design.log_rows(rows, solved)
        outputs[0][0] = values
        outputs[1][0] = np.nan_to_num(derivatives, posinf=0, neginf=0)

    def _gradient(self, inputs: Any, outputs: Any, upstream: Any) -> list[Any]:
        by_data = [grad_not_implemented(self, i, data) for i, data in enumerate(inputs) if i]
        return [outputs[1] @ upstream[0], *by_data]
