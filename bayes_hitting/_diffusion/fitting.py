"""Maximum likelihood for a family of diffusions that the user defines."""

import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import optimize
from scipy.special import logsumexp

from .._data import tables
from .._data.nodes import CellKind, Nodes, kinds_of, nodes_of
from .._data.pairs import PairArguments, validated_rows
from .._data.rows import Rows
from .._designs.design import Design, design_that_suits, first_design
from .._display import Block, Heading, Result
from .._errors import InputError, check_finite, check_positive, shown, suggest
from .._laws.numerics import Array
from .._warnings import Kind, WarningRecord, warn
from .flow import one_thread
from .law import DiffusionHittingTimes

_STEP = 0.01  # for finite differences; far above the solver's noise
_FLAT = 0.02  # curvature below which a direction has no maximum that the differences can see


@dataclass(frozen=True, repr=False, eq=False)
class DiffusionEstimate(Result):
    """The result of `fit_diffusion`.

    Attributes
    ----------
    params, se, loglik, aic, at_boundary, converged, warnings
        As in the result of `Model.mle`.
    """

    params: pd.Series
    se: pd.Series
    loglik: float
    aic: float
    at_boundary: list[str]
    converged: bool
    warnings: list[WarningRecord]
    _law: DiffusionHittingTimes
    _resolution: float

    def law(self) -> DiffusionHittingTimes:
        """Return the fitted distribution."""
        return self._law

    def _body(self) -> list[Block]:
        rounded = f", with times rounded to {self._resolution:g}" if self._resolution else ""
        return [
            Heading(f"Maximum-likelihood fit of a diffusion{rounded}"),
            pd.DataFrame({"estimate": self.params, "se": self.se}),
            f"Log-likelihood {self.loglik:.2f}, AIC {self.aic:.2f}.",
        ]


def fit_diffusion(
    data: pd.DataFrame,
    law: Callable[..., DiffusionHittingTimes],
    start: Mapping[str, float],
    *,
    signed: Collection[str] = (),
    s: str = "s",
    r: str = "r",
    event: str | None = None,
    design: str | None = None,
    event_value: Any = None,
    resolution: float | None = None,
) -> DiffusionEstimate:
    """Fit any family of diffusions by maximum likelihood, with standard errors.

    Parameters
    ----------
    data, s, r, event, design, event_value, resolution
        As in `Model`.
    law : callable
        Takes the parameters as keyword arguments, and returns a `DiffusionHittingTimes`.
    start : dict
        A starting value for each parameter. The search is local, so try more than one.
    signed : collection of str, optional
        Parameters that may be zero or negative; their start sets their scale (1 if it is zero).
        All others are kept positive.

    Warns
    -----
    ResultWarning
        If the search does not converge, a parameter has no single best value, or a row lies
        beyond what the grid resolves.
    """
    table = tables.as_table(data)
    study = first_design(design, table)
    arguments = PairArguments(s, r, event, event_value, resolution=resolution)
    rows, input_warnings = validated_rows(table, arguments, study)
    if design is None:
        study = design_that_suits(study, rows)
    if not isinstance(start, Mapping) or not start or not callable(law):
        raise InputError(
            "law= must be a function of the parameters, and start= a dict of their starting values."
        )
    for name in set(signed) - set(start):
        raise InputError(
            f"signed= names {shown(name)}, which is not in start=. {suggest(name, start)}"
        )
    try:
        inspect.signature(law).bind(**start)
    except TypeError as mismatch:
        raise InputError(f"The names in start are not the arguments of law: {mismatch}.") from None
    names = list(start)
    is_signed = np.array([name in signed for name in start])
    for name in signed:
        check_finite(name, start[name])
    for name in (name for name in names if name not in signed):
        check_positive(f"{name}, unless signed=,", start[name])
    first = np.array(list(start.values()), dtype=float)
    scale = np.where(first == 0, 1.0, np.abs(first))
    nodes = _nodes(rows, study)

    def natural(point: Array) -> Array:
        return np.where(is_signed, first + scale * point, first * np.exp(np.minimum(point, 50)))

    def law_at(point: Array) -> DiffusionHittingTimes:
        made = law(**dict(zip(names, natural(point).tolist(), strict=True)))
        if not isinstance(made, DiffusionHittingTimes):
            raise InputError(f"law must return a DiffusionHittingTimes, not {shown(made)}.")
        return made

    def loglik(point: Array) -> float:
        try:
            return _log_likelihood(law_at(point), nodes, study)
        except InputError:  # the search may step where the law does not exist
            return -np.inf

    if not np.isfinite(_log_likelihood(law_at(np.zeros(len(names))), nodes, study)):
        raise InputError(
            "Some rows are impossible at the starting values. Start with a larger variance."
        )
    point, value, information, converged = _maximize(loglik, len(names), rows.n)

    curvature, axes = np.linalg.eigh(information)
    flat = curvature < _FLAT
    unidentified = (np.abs(axes[:, flat]) > 0.05).any(axis=1) & converged
    errors = np.sqrt((axes[:, ~flat] ** 2 / curvature[~flat]).sum(axis=1))
    errors *= np.where(is_signed, scale, natural(point))
    errors[unidentified | (not converged)] = np.nan
    at_boundary = [name for name, is_flat in zip(names, unidentified, strict=True) if is_flat]

    fitted = law_at(point)
    warnings = input_warnings + study.warnings(rows, has_baseline=bool(rows.s.any()))
    if not converged:
        warnings.append(
            WarningRecord(
                Kind.NOT_CONVERGED,
                "The search did not converge, so there are no estimates.",
                "Try another start.",
            )
        )
    if at_boundary:
        warnings.append(
            WarningRecord(
                Kind.BOUNDARY,
                f"The likelihood is flat in {', '.join(at_boundary)}: on a boundary, or not "
                "identified.",
                "These have no standard error. Fix one of them, or make one depend on another.",
            )
        )
    error = abs(value - _log_likelihood(fitted, nodes, study, degree=12))
    if not error < 0.02:
        warnings.append(
            WarningRecord(
                Kind.NUMERICAL_ERROR,
                f"The log-likelihood has a numerical error of about {error:.2g}: look for "
                "outlying rows.",
            )
        )
    warn(*warnings)
    kept = tables.warnings_of(table) + warnings
    if not converged:
        point, value = np.full_like(point, np.nan), np.nan
    params = pd.Series(natural(point), names)
    se = pd.Series(errors, names)
    aic = 2 * (len(names) - value)
    return DiffusionEstimate(
        params, se, value, aic, at_boundary, converged, kept, fitted, rows.resolution
    )


def _nodes(rows: Rows, design: Design) -> list[Nodes]:
    """Return the exact times that each row's likelihood sums over: its own, unless rounded."""
    s_is_random = design.at_random_moment
    return [
        nodes_of(rows[chosen], kind, kind is CellKind.INTERVAL, s_is_random, lambda rows: None)
        for kind, chosen in kinds_of(rows, s_is_random)
    ]


@one_thread
def _log_likelihood(
    law: DiffusionHittingTimes, nodes: list[Nodes], design: Design, degree: int = 9
) -> float:
    """Return the log likelihood on the law's first grid; refining would make the surface rough."""
    if degree * len(law._edges) > 1000:
        return -np.inf
    total = 0.0
    with np.errstate(all="ignore"):
        solution = law._solve(law._edges, degree, 32)
        for rows, factors, _ in nodes:
            logs = design.log_rows(rows, solution.log_term)[0].reshape(factors.shape)
            total += logsumexp(logs, b=factors, axis=1).sum()
    return float(total)


def _maximize(
    loglik: Callable[[Array], float], size: int, n: int
) -> tuple[Array, float, Array, bool]:
    def loss(point: Array) -> float:
        return min(-loglik(point) / n, 1e3)

    def gradient(point: Array) -> Array:
        steps = 1e-3 * np.eye(size)
        return np.array([loss(point + step) - loss(point - step) for step in steps]) / 2e-3

    options = {"gtol": 1e-3 / n, "maxiter": 100}
    point = optimize.minimize(loss, np.zeros(size), jac=gradient, method="BFGS", options=options).x
    value = loglik(point)
    steps = _STEP * np.eye(size)

    def curvature_along(step: Array) -> float:
        return (2 * value - loglik(point + step) - loglik(point - step)) / _STEP**2

    information = np.diag([curvature_along(step) for step in steps])
    for i, j in combinations(range(size), 2):
        mixed = (curvature_along(steps[i] + steps[j]) - curvature_along(steps[i] - steps[j])) / 4
        information[i, j] = information[j, i] = mixed
    if not np.isfinite(information).all():
        return point, value, np.eye(size), False
    curvature, axes = np.linalg.eigh(information)
    gain = ((n * gradient(point) @ axes) ** 2 / np.maximum(curvature, _FLAT)).sum() / 2
    return point, value, information, bool(gain < 5e-3 and curvature[0] > -10 * _FLAT)
