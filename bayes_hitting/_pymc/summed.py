"""The graph for rows that a pair does not describe: intervals, rounded times, and segments."""

from dataclasses import dataclass
from itertools import groupby

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters

from .._data.nodes import (
    CellKind,
    Nodes,
    finer_rule_weight,
    kinds_of,
    least_relative_drop,
    nodes_of,
)
from .._data.rows import Outcome, Rows
from .._families.restored import Restored
from .._laws.joint import Law
from .._laws.numerics import Array
from .._laws.ops import Value, held_fixed
from .._specification.specification import Specification
from .graph import log_rows
from .pairs import Pairs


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
