"""Each row's log-likelihood as a PyTensor graph, for any family and design."""

from collections.abc import Collection
from functools import cache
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
from .._families.parameters import Parameter
from .._laws.ops import Value
from .._laws.terms import Formula, Term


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

    Only the terms that the `possible` outcomes need are compiled.
    """
    if (formulas := family.formulas) is None:
        shared = pt.log(pt.stack([values[0] for values in parameters]))
        return _SolvedRows(family, design)(shared, s, r, outcome)[0]  # type: ignore[index]
    result = pt.zeros_like(s)
    for term in Term:
        powers = design.powers[term]
        if (distinct := set(powers[list(possible)])) == {0}:
            continue
        graph = _term_graph(formulas[term], term, family.parameters)
        if len(distinct) == 1:
            result = result + distinct.pop() * graph(s, r, *parameters)
        else:
            # Each formula sees only its own rows: a censored row costs as much as many others.
            power = pt.as_tensor(powers)[outcome]
            (own,) = power.nonzero()
            value = graph(*(vector[own] for vector in (s, r, *parameters)))
            result = pt.inc_subtensor(result[own], power[own] * value)
    return result


@cache
def _term_graph(formula: Formula, term: Term, declared: tuple[Parameter, ...]) -> Any:
    """Return the graph of a likelihood term, with the formula's own derivatives as its gradient.

    Differentiating the branches automatically agrees, but takes several times longer to compile.
    """

    def gradient(inputs: list[Value], outputs: list[Value], upstream: list[Value]) -> list[Value]:
        by_logs = formula(inputs[0], inputs[1], tuple(inputs[2:]))[1:]
        # Stretching a time is the same as changing the unit of the parameters that act during it.
        by_times = [-1.0 * (term is Term.EVENT_BEFORE), -1.0 * (term is Term.EVENT_AFTER)]
        if term is not Term.MEAN_LIFETIME:
            for parameter, by_log in zip(declared, by_logs, strict=True):
                by_times[parameter.replaces is not None] -= parameter.unit[1] * by_log
        return [
            upstream[0] * by_log / pt.switch(x > 0, x, np.inf)
            for by_log, x in zip([*by_times, *by_logs], inputs, strict=True)
        ]

    s, r, *parameters = inputs = [pt.dvector() for _ in range(2 + len(declared))]
    return _compat.graph_with_gradient(inputs, formula(s, r, tuple(parameters))[0], gradient)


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
