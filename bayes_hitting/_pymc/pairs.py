"""The pairs of any family and design as a `pm.CustomDist`."""

import inspect
import traceback
from collections.abc import Callable
from dataclasses import dataclass
from itertools import groupby
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from .. import _compat
from .._data.nodes import (
    CellKind,
    Nodes,
    finer_rule_weight,
    kinds_of,
    least_relative_drop,
    nodes_of,
)
from .._data.rows import Outcome, Rows, outcome_of
from .._designs.design import Design
from .._designs.simulators import Imputation
from .._errors import InputError
from .._families.family import Family
from .._families.restored import Restored
from .._laws.law import Law
from .._laws.numerics import Array
from .._laws.ops import Value, held_fixed
from .._specification.specification import Specification
from .graph import log_rows

_BY_WINDOW = ("speeds", "ages")
_DRAWING_CALLS = [
    inspect.unwrap(x).__code__ for x in (pm.sample_prior_predictive, pm.sample_posterior_predictive)
]


@dataclass(frozen=True)
class Pairs:
    """The `logp` and `random` functions of a distribution of pairs.

    Their inputs are the parameters in the user's units, the threshold, and the `extras`.
    """

    family: Family
    design: Design
    # "event" if any row may be censored, and "treated" if that is not shown by NaN; the planned
    # times "s", or else the "seen_s" and "seen_r" that they are inferred from; with windows, their
    # "speeds" and each row's "entry"; with actions, their virtual "ages"; and each row's "count".
    extras: tuple[str, ...]
    name: str | None  # in its model
    traits: list[Array] | None  # for `Imputation`; None in a user's own model, which hides them

    def variable(self, make: Callable[..., Value], inputs: list[Value], **kwargs: Any) -> Value:
        shapes = ["()"] * (len(inputs) - len(self.extras))
        shapes += ["(window)" if name in _BY_WINDOW else "()" for name in self.extras]
        kwargs |= {"logp": self.logp, "random": self.random}
        kwargs.setdefault("class_name", f"Perturbed{type(self.family).__name__}")
        variable = make(*inputs, signature=",".join(shapes) + "->(2)", **kwargs)
        return _compat.without_notice_of_object_mode(variable)

    def logp(self, value: Value, *inputs: Value) -> Value:
        inputs = tuple(pt.cast(x, "float64") for x in inputs)
        parameters, extras = self._split(inputs)
        after, log_speed = self._on_the_clock(value[..., 1], extras)
        given = [value[..., 0], after, log_speed, extras.get("event", 1.0)]
        given += [extras.get("treated", 1.0), *parameters]
        arrays = pt.broadcast_arrays(*given)
        s, r, log_speed, event, flag, *by_row = (pt.cast(x, "float64").ravel() for x in arrays)
        if all(all(x.broadcastable) for x in parameters):  # scalars are quicker to compile
            parameters = [x.squeeze() for x in parameters]
        else:
            parameters = by_row

        if self.design.includes_untreated:
            treated = ~pt.isnan(r) & pt.neq(flag, 0)
        else:
            treated = pt.ones_like(r, dtype="bool")
        r = pt.switch(treated, r, 0.0)
        event_observed = pt.neq(event, 0)
        inside = (s >= 0) & (r >= 0) & (s + r < np.inf) & ((s + r > 0) | ~event_observed)
        s, r = (pt.switch(inside, time / self.family.time_scale, 1.0) for time in (s, r))
        outcome = outcome_of(treated, event_observed)
        possible = [x for x in Outcome if x.event_observed or "event" in extras]
        possible = [x for x in possible if x.treated or self.design.includes_untreated]
        result = log_rows(self.family.steady, self.design, s, r, outcome, parameters, possible)
        result += pt.switch(treated & event_observed, log_speed, 0.0)
        unit_changes = self.design.time_power(np.array(Outcome)) * np.log(self.family.time_scale)
        result = pt.switch(inside, result + pt.as_tensor(unit_changes)[outcome], -np.inf)

        conditions = [(x > 0) & (x < np.inf) for x in (*parameters, inputs[len(parameters)])]
        return check_parameters(
            result.reshape(arrays[0].shape, ndim=arrays[0].ndim) * extras.get("count", 1),
            *conditions,
            pt.eq(event, 0) | pt.eq(event, 1),
            msg="parameters and threshold positive and finite; event 0 or 1",
        )

    def _on_the_clock(self, r: Value, extras: dict[str, Value]) -> tuple[Value, Value]:
        """Return each row's operational time at r, and the log of its clock's speed there."""
        if (windows := self.family.windows) is None:
            return r, 0.0
        clock = windows.clock(extras["speeds"], extras["entry"])
        is_time = (r >= 0) & (r < np.inf)  # any other value passes through unchanged
        time = pt.switch(is_time, r, 0.0)
        return pt.switch(is_time, clock.reading(time), r), clock.log_speed(time)

    def random(self, *inputs: Array, rng: np.random.Generator, size: Any) -> Array:
        parameters, extras = self._split(inputs)
        if self.family.windows is not None:
            parameters += list(np.moveaxis(extras["speeds"], -1, 0))
        by_row = [x for name, x in extras.items() if name not in _BY_WINDOW]
        shapes = [np.shape(x) for x in (*parameters, *by_row)]
        if size is None:
            shape = np.broadcast_shapes(*shapes)
        else:
            shape = tuple(size)
        logs = np.log(np.stack(np.broadcast_arrays(*parameters), axis=-1))
        if "s" in extras:
            planned = extras["s"]
        else:
            planned = self._planned_times(extras, logs, rng)

        def draw(law: Law, s: Array) -> Array:
            return self.design.simulator.draw(self._law_of_rows(law, extras), s, rng)

        return self.family.across(logs, draw, np.broadcast_to(planned, shape))

    def _law_of_rows(self, law: Law, extras: dict[str, Array]) -> Law:
        return law

    def _split(self, inputs: tuple[Value, ...]) -> tuple[list[Value], dict[str, Value]]:
        """Split the inputs into the parameters, on the inner scale, and the extras by name."""
        count = len(self.family.steady.parameters)
        time_scale = self.family.time_scale
        threshold = inputs[count] * 1.0
        inner = [
            x.link.exp_of_forward(value / (threshold ** x.unit[0] * time_scale ** x.unit[1]))
            for x, value in zip(self.family.steady.parameters, inputs, strict=False)
        ]
        return inner, dict(zip(self.extras, inputs[count + 1 :], strict=True))

    def _planned_times(
        self, extras: dict[str, Array], logs: Array, rng: np.random.Generator
    ) -> Array:
        if self.design.at_random_moment:
            return np.zeros(())
        s, r = self._seen(extras)
        r = np.where(extras.get("treated", 1), r, np.nan)
        rows = Rows.of(s.ravel(), r.ravel(), True)
        traits = self.traits
        if traits is None:  # units with the same parameters, as in one arm, share their plans
            traits = [np.broadcast_to(x, s.shape).ravel() for x in np.moveaxis(logs, -1, 0)]
        return self.design.simulator.planned_times(rows, Imputation(traits, 1, rng)).reshape(
            s.shape
        )

    def _seen(self, extras: dict[str, Array]) -> tuple[Array, Array]:
        """Return the observed pairs. `pm.observe` puts new ones in a model, not in its graph."""
        model = _model_that_draws()
        for variable in getattr(model, "observed_RVs", ()):
            value = model.rvs_to_values[variable]
            if variable.name == self.name and isinstance(value, pt.TensorConstant):
                return value.data[..., 0], value.data[..., 1]
        if "seen_s" not in extras:
            name = self.design.name
            raise InputError(f"To draw in the {name} design, give the planned times as s=.")
        return extras["seen_s"], extras["seen_r"]


def _model_that_draws() -> Any:
    """Return the `model=` of the PyMC call that is drawing, or else the model of a `with` block.

    PyMC tells a distribution's `random` neither its model nor its observed value.
    """
    for frame, _ in traceback.walk_stack(inspect.currentframe()):
        if frame.f_code in _DRAWING_CALLS:
            return frame.f_locals["model"]
    return pm.Model.get_context(error_if_none=False)


def plan_shown_by(observed: Value, design: Design) -> dict[str, Value]:
    """Return the pairs as inputs of the graph, so that a copy of a model draws from its own."""
    if design.at_random_moment:
        return {}
    return {"seen_s": observed[..., 0], "seen_r": observed[..., 1]}


def as_observed(pairs: Array) -> Value:
    """PyMC would take an array's NaN, which marks no intervention, for a value to impute."""
    if np.isnan(pairs).any():
        return pt.as_tensor(pairs)
    return pairs


@dataclass(frozen=True)
class SummedPairs(Pairs):
    """Pairs whose likelihood is a weighted sum over quadrature nodes.

    The observed rows fix the nodes, so the density is defined only at those rows.
    """

    spec: Specification

    def logp(self, value: Value, *inputs: Value) -> Value:
        spec = self.spec
        rows = self.spec.rows
        shared, extras = self._split(tuple(pt.cast(x, "float64") for x in inputs))
        parameters = [pt.broadcast_to(x.ravel(), (rows.n,)) for x in shared]
        speeds, ages = (extras[x].ravel() if x in extras else None for x in ("speeds", "ages"))

        s_is_random = spec.design.at_random_moment

        def logs_at(
            kind: CellKind, parts: list[Array], is_finer: bool
        ) -> list[tuple[Nodes, Value]]:
            """Return each part's nodes and logs. They share one graph, which is slow to compile."""
            nodes = [
                nodes_of(rows[x], kind, is_finer, s_is_random, spec.time_since_edge) for x in parts
            ]
            owners = [np.repeat(x, y.factors.shape[1]) for x, y in zip(parts, nodes, strict=True)]
            own = [x[np.concatenate(owners)] for x in parameters]
            logs = self._log_exact(Rows.joined([x.rows for x in nodes]), own, speeds, ages)
            pieces = np.split(np.arange(sum(map(len, owners))), np.cumsum([*map(len, owners)])[:-1])
            return [
                (x, logs[y].reshape(x.factors.shape)) for x, y in zip(nodes, pieces, strict=True)
            ]

        result = pt.zeros(rows.n)
        for kind, alike in groupby(kinds_of(rows, s_is_random), key=lambda x: x[0]):
            parts = [chosen for _, chosen in alike]
            rules = (logs_at(kind, parts, is_finer) for is_finer in (False, True))
            for chosen, (quick, logs), (finer, finer_logs) in zip(parts, *rules, strict=True):
                if quick.factors.shape[1] == 1:
                    found = logs[:, 0]
                else:
                    need = held_fixed(_need_of_finer(quick, logs, spec.family.has_exact_survival))
                    found = (1 - need) * _log_sum(quick, logs, need < 1)
                    found += need * _log_sum(finer, finer_logs, need > 0)
                result = pt.set_subtensor(result[chosen], found)
        if "frailty" in extras:
            result += self._gain_from_frailty(extras["frailty"].ravel(), parameters, speeds, ages)
        return check_parameters(
            result * extras.get("count", 1),
            *((x > 0) & (x < np.inf) for x in parameters),
            pt.isclose(value, rows.pairs(), equal_nan=True),
            msg="parameters positive and finite; the value is the observed one",
        )

    def _gain_from_frailty(
        self, variance: Value, parameters: list[Value], speeds: Value, ages: Value
    ) -> Value:
        """Return what a gamma frailty adds to the log-likelihood of a segment, given its past."""
        assert isinstance(self.family, Restored)
        record = self.family.record
        scale = self.family.time_scale
        hazard = self._log_survival(ages / scale, ages > 0, parameters)
        ends = ages + speeds * record.lengths
        hazard -= self._log_survival(ends / scale, ends > 0, parameters)
        shape = 1 + variance * record.total_before(record.failed)
        rate = 1 + variance * record.total_before(hazard)
        at_failure = record.failed * pt.log(shape / (rate + variance * hazard))
        return hazard - shape * pt.log1p(variance * hazard / rate) / variance + at_failure

    def _log_exact(self, rows: Rows, parameters: list[Value], speeds: Value, ages: Value) -> Value:
        spec = self.spec
        scale = self.family.time_scale
        r = pt.as_tensor(rows.r)
        log_speed = 0.0
        log_entering = 0.0
        if spec.histories is not None:
            clock = spec.histories.clock(speeds, rows.history, rows.r_start)
            log_speed = clock.log_speed(r) * (rows.outcome == Outcome.EVENT_AFTER)
            r = clock.reading(r)
            if rows.entry_time is not None:
                entry_times = clock.reading(pt.as_tensor(rows.entry_time)) / scale
                log_entering = self._log_survival(entry_times, rows.entry_time > 0, parameters)
            if ages is not None:
                age = ages[rows.history]
                r = r + age
                log_entering = self._log_survival(age / scale, age > 0, parameters)
        inner = (pt.as_tensor(rows.s / scale), r / scale, pt.as_tensor(rows.outcome), parameters)
        possible = [Outcome(x) for x in np.unique(rows.outcome)]
        value = log_rows(self.family.steady, spec.design, *inner, possible)
        unit_change = spec.design.time_power(rows.outcome) * np.log(scale)
        return value + log_speed - log_entering + unit_change

    def _log_survival(self, entry_times: Value, is_late: Value, parameters: list[Value]) -> Value:
        """Return the log probability of surviving to a delayed entry, and 0 for the other units."""
        outcome = Outcome.CENSORED_BEFORE
        outcomes = pt.full_like(entry_times, outcome.value, dtype="int8")
        entry_times = pt.switch(is_late, entry_times, 1.0)
        inner = (entry_times, pt.zeros_like(entry_times), outcomes, parameters)
        return is_late * log_rows(self.family.steady, self.design, *inner, [outcome])

    def _law_of_rows(self, law: Law, extras: dict[str, Array]) -> Law:
        clock = dict(extras)
        for name in clock.keys() & {"speeds", "ages"}:
            if clock[name].ndim > 1:  # PyMC adds an axis for the rows
                clock[name] = clock[name][..., 0, :]
        return self.spec.law_of_rows(law, clock)


def _need_of_finer(quick: Nodes, logs: Value, has_exact_survival: bool) -> Value:
    fall = 1.0
    if quick.is_difference:
        fall = (1 - pt.exp(logs[:, 1::2] - logs[:, ::2])).min(axis=-1)
        logs = logs[:, ::2]
    spread = logs.max(axis=-1) - logs.min(axis=-1)
    return finer_rule_weight(fall, least_relative_drop(has_exact_survival), spread)


def _log_sum(nodes: Nodes, logs: Value, is_needed: Value) -> Value:
    top = held_fixed(logs.max(axis=-1))
    total = (nodes.factors * pt.exp(logs - top[:, None])).sum(axis=-1)
    return pt.switch(is_needed, top + pt.log(pt.switch(is_needed, total, 1.0)), 0.0)
