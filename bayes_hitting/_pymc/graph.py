"""Each row's log-likelihood as a PyTensor graph, for any family and design."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op

from .. import _compat
from .._data.rows import Outcome, Rows
from .._designs.design import Design
from .._families.family import Family
from .._laws.ops import Value
from .._laws.terms import Term
from .terms import Product, op_of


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
