"""Quadrature for rounded and interval-censored times, as weighted sums over exact times.

Each kind of row has a quick rule, and a finer one for where the quick one would lose precision.
"""

from collections.abc import Callable
from dataclasses import replace
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from .._laws.numerics import Array
from .._laws.ops import Value, larger, log, smaller, where
from .rows import Rows, outcome_of


class CellKind(Enum):
    """What is known of the row's last time."""

    EXACT = "itself"
    ROUNDED = "the nearest multiple of a step"
    INTERVAL = "two inspections that it lies between"


class Rule(NamedTuple):
    """A quadrature rule for an integral over (0, 1)."""

    points: Array
    weights: Array


def _gauss(count: int) -> Rule:
    points, weights = np.polynomial.legendre.leggauss(count)
    return Rule((points + 1) / 2, weights / 2)


def _tanh_sinh(step: float, count: int) -> Rule:
    steps = step * np.arange(-count, count + 1)
    points = expit(np.pi * np.sinh(steps))
    return Rule(points, np.pi * step * np.cosh(steps) * points * points[::-1])


class Rules(NamedTuple):
    """The two rules for a rounded time."""

    quick: Rule
    finer: Rule


FULL = Rules(_gauss(4), _gauss(14))
# These two stand in for it where they are checked to agree with it.
REDUCED = Rules(_gauss(3), _gauss(7))
ROUGH = Rules(_gauss(2), _gauss(4))
_TANH_SINH = _tanh_sinh(1 / 9, 25)  # far in the left tail, all of an interval's mass is at its end
# A difference of two survival probabilities is used only while it exceeds this fraction of them.
_LEAST_FALL_IF_EXACT = 1e-5
_LEAST_FALL = 1e-2
_NEARLY_ZERO = 1e-3  # a step starts at zero if its start is below this fraction of its end
_MOST_RANGE = 2.0  # of the log density over the quick rule's nodes


class Nodes(NamedTuple):
    rows: Rows  # exact rows: m nodes for each of the n original rows
    factors: Array  # (n, m): the weights with which the nodes' likelihoods sum to the row's
    is_difference: bool  # if so, the nodes alternate between an interval's two ends


def kinds_of(rows: Rows, s_is_random: bool) -> list[tuple[CellKind, Array]]:
    """Return each kind that occurs with its rows' positions, split by which times round to zero."""
    is_rounded = rows.event_observed & ~rows.is_interval & (rows.resolution > 0)
    lower, upper = rows.bounds
    # A step that starts at zero may have all its mass far below the first node.
    starts_at_zero = lower < _NEARLY_ZERO * upper
    is_interval = rows.is_interval | (is_rounded & starts_at_zero & (not s_is_random))
    is_rounded &= ~is_interval
    chosen = (~is_rounded & ~is_interval, is_rounded, is_interval)
    last_from_zero = is_rounded & (lower == 0)
    s_from_zero = s_is_random & (rows.s < rows.resolution)
    zeros = last_from_zero + 2 * s_from_zero
    return [
        (kind, np.flatnonzero(x & (zeros == each)))
        for kind, x in zip(CellKind, chosen, strict=True)
        for each in np.unique(zeros[x])
    ]


def _on_intervals(rule: Rule, lower: Array, upper: Array) -> tuple[Array, Array]:
    """Map a rule onto each interval, and return its nodes and weights, of shape (n, m).

    The rule is applied in the square root of time, in which the densities are smooth.
    """
    lower, width = lower[:, None], (upper - lower)[:, None]
    start = np.sqrt(lower)
    root_width = width / np.maximum(start + np.sqrt(lower + width), 1e-300)  # avoids cancellation
    roots = np.maximum(start + root_width * rule.points, 1e-30)
    return roots**2, 2 * roots * root_width * rule.weights


def nodes_of(
    rows: Rows,
    kind: CellKind,
    is_finer: bool,
    s_is_random: bool,
    time_since_edge: Callable[[Rows], Array | None],
    rules: Rules = FULL,
) -> Nodes:
    """Return the quadrature nodes for rows that are all of one kind.

    A planned s is taken as exact, and a random one as rounded. A density may change sharply near
    zero, so a time that rounds to zero has the finer rule's points in both rules.
    """
    quick, finer = rules
    lower, upper = rows.bounds
    outcome = rows.outcome
    is_difference = kind is CellKind.INTERVAL and not is_finer
    if kind is CellKind.EXACT:
        last = lower[:, None]
        factors = np.ones((rows.n, 1))
    elif is_difference:
        last = np.column_stack([lower, upper])
        factors = np.tile([1.0, -1.0], (rows.n, 1))
        outcome = outcome_of(rows.treated, np.False_)
    else:
        bounds = [lower, upper]
        if (since := time_since_edge(rows.with_last_time(upper))) is not None:
            # The density jumps where the clock changes speed.
            has_jump = rows.treated & (since < upper - lower)
            bounds.insert(1, np.where(has_jump, upper - since, (lower + upper) / 2))
        rule = finer if is_finer or not lower.all() else quick
        own = _TANH_SINH if kind is CellKind.INTERVAL else rule
        pieces = [_on_intervals(own, *bounds[i : i + 2]) for i in range(len(bounds) - 1)]
        last, factors = (np.hstack(x) for x in zip(*pieces, strict=True))

    s = rows.s[:, None]
    if s_is_random and rows.resolution:
        rule = finer if is_finer or (rows.s < rows.resolution).any() else quick
        s, s_weights = _on_intervals(rule, *rows.cell(rows.s))
        factors = (s_weights[:, :, None] * factors[:, None]).reshape(rows.n, -1)
    each = replace(rows, outcome=outcome)[np.repeat(np.arange(rows.n), factors.shape[1])]
    times = np.tile(last, s.shape[1]).ravel()
    if s.shape[1] > 1:
        each = replace(each, s=np.repeat(s, last.shape[1], axis=1).ravel())
        times = np.where(each.treated, times, each.s)
    return Nodes(each.with_last_time(times), factors, is_difference)


def least_relative_drop(has_exact_survival: bool) -> float:
    """Return the smallest relative fall in survival at which a difference is still accurate."""
    return _LEAST_FALL_IF_EXACT if has_exact_survival else _LEAST_FALL


def finer_rule_weight(fall: Value, least: Value, spread: Value) -> Value:
    """Return the weight of the finer rule, from 0 to 1, for numbers or tensors.

    `fall` is the smallest relative fall in survival over an interval, or 1 if there is no interval.
    `spread` is the range of the log density over the quick rule's nodes. The two rules are blended,
    since a jump between them could stall the maximization.
    """
    need = 1 - log(where(fall > 0, fall, 1e-300) / least)
    need = larger(need, where(spread < np.inf, spread - _MOST_RANGE, 1.0))
    return smaller(larger(need, 0.0), 1.0)


def size_of_finer_rule(kind: CellKind, quick_size: int) -> int:
    """Return an upper bound on a row's number of nodes under the finer rule."""
    quick, finer = (len(rule.points) for rule in FULL)
    if kind is CellKind.INTERVAL:
        return quick_size * len(_TANH_SINH.points) * finer // quick
    return quick_size * finer**2 // quick**2
