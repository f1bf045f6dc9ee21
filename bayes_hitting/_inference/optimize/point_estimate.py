"""Maximum-likelihood and MAP estimates, with their standard errors and warnings."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from ..._errors import InputError
from ..._families.parameters import LOGIT
from ..._families.restored import FRAILTY
from ..._intervals import wald_intervals
from ..._laws.numerics import Array, Objective
from ..._likelihood.likelihood import Likelihood
from ..._specification.specification import Specification
from ..._warnings import Kind, WarningRecord
from ..density import Density, log_mass
from .highest import maximize, retry_uncertain
from .newton import LIMIT, Optimum, with_gradients
from .search import (
    Surface,
    distinct_modes,
    maximize_locally,
    papers_start,
)

FLAT = 1e-4  # the curvature below which a direction counts as flat
_FAR_OUT = 5  # on the inner scale: a flat maximum beyond it is at zero or infinity
_RUN_OFF = 15  # on the inner scale: a search that failed beyond it has diverged
_RESTARTS = 4
_CLEARLY_NOT_ZERO = 3.0  # standard errors
_VAGUE_PROPORTION = 0.2  # its standard error
_LIMIT_IN_WORDS = {-np.inf: "minus infinity", 0: "zero", 1: "one", np.inf: "infinity"}
_SIDE = {"minus infinity": -1, "zero": -1, "one": 1, "infinity": 1}
_RIVAL_DROP = 1.92  # in log-likelihood: a maximum within it lies inside every 95% profile interval


def standard_errors(information: Array, directions: Array) -> Array:
    """Return the standard errors of linear quantities: (..., p, p) and (q, p) give (..., q).

    A quantity that moves along a flat direction gets NaN. The others are taken with the flat
    directions held where they are, at the boundary.
    """
    curvature, axes = np.linalg.eigh(information)
    along = directions @ axes
    flat = (curvature < FLAT)[..., None, :]
    variance = np.where(flat, 0.0, along**2 / np.maximum(curvature, FLAT)[..., None, :]).sum(-1)
    return np.where((flat & (np.abs(along) > 0.02)).any(axis=-1), np.nan, np.sqrt(variance))


@dataclass(frozen=True, eq=False)
class PointFit:
    likelihood: Likelihood
    optimum: Optimum  # for one problem, in the objective's own coordinates
    density: Density | None = None  # for the MAP
    other_modes: tuple[Optimum, ...] = ()

    @property
    def spec(self) -> Specification:
        return self.likelihood.spec

    @property
    def converged(self) -> bool:
        return bool(self.optimum.converged)

    @cached_property
    def theta(self) -> Array:
        return self._theta_at(self.optimum)

    def _theta_at(self, mode: Optimum) -> Array:
        if self.density is None:
            return mode.point
        return self.density.theta(mode.point)

    @cached_property
    def loglik(self) -> float:
        value = self.likelihood(self.theta[None], np.zeros(1, dtype=np.int64))[0]
        return float((value + self.likelihood.unit_change)[0])

    @cached_property
    def highest_loglik(self) -> float:
        """The log-likelihood at its own maximum, even for the MAP; NaN if none was found."""
        fit = self
        if self.density is not None:
            best = maximize(self.likelihood)
            best.improve(
                np.arange(1), maximize_locally(self.likelihood, self.theta[None]).peaks_only()
            )
            fit = PointFit(self.likelihood, best[0])
        return fit.loglik if fit.converged else np.nan

    @property
    def log_evidence(self) -> float:
        """Laplace's approximation, summed over the posterior's peaks; NaN without a prior."""
        if self.density is None or not self.converged:
            return np.nan
        masses = [log_mass(peak) for peak in (self.optimum, *self.other_modes)]
        return float(logsumexp(masses) + self.likelihood.unit_change[0])

    def inner_errors(self, names: list[str]) -> Array:
        return self._errors_along(np.array([self.spec.layout.direction(name) for name in names]))

    def intervals_in_range(self, names: list[str], level: float) -> Array:
        """Return normal intervals on the inner scale, as rows of two limits in the user's units.

        So a variance's interval is symmetric in its log, and holds only positive values.
        """
        layout = self.spec.layout
        estimates = np.array([layout.direction(name) @ self.theta for name in names])
        inner = wald_intervals(estimates, self.inner_errors(names), level)[:, 1:]
        rows = []
        for name, limits in zip(names, inner, strict=True):
            with np.errstate(over="ignore"):
                limits = layout.to_user(name, limits)
            if self.density is not None and name in self.spec.priors:
                limits = np.clip(limits, *self.spec.priors[name].support)
            rows.append(limits)
        return np.array(rows)

    def delta_method(
        self, function: Callable[[Array], Array], scale: float | None = None
    ) -> tuple[Array, Array]:
        """Return the estimates of some quantities, and their standard errors.

        `function` takes points of theta of shape (k, p), and gives values of shape (k, q). An error
        is NaN if its quantity moves along a flat direction of the likelihood, by more than a small
        part of `scale`. By default that is the length of the quantity's own gradient.
        """
        values, gradients = self.with_gradients(function)
        scales = (
            np.linalg.norm(gradients, axis=1) if scale is None else np.full(len(gradients), scale)
        )
        return values, scales * self._errors_along(gradients / scales[:, None])

    def with_gradients(self, function: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return a function's values at the estimate, and their gradients of shape (q, p)."""
        with np.errstate(all="ignore"):
            values, gradients = with_gradients(function, self.theta[None])
        return values, np.nan_to_num(gradients, posinf=0, neginf=0)

    def _errors_along(self, directions: Array) -> Array:
        errors = standard_errors(self.optimum.information, directions)
        if self.density is not None:
            stretched = directions * self.density.derivatives(self.optimum.point)
            rescaled = standard_errors(self.optimum.information, stretched)
            errors = np.where(np.isnan(errors), np.nan, rescaled)
        if self.converged:
            return errors
        return np.full(len(directions), np.nan)

    def at_boundary(self, names: list[str]) -> dict[str, str]:
        """Map each quantity that has no interior maximum to a description of its boundary."""
        layout = self.spec.layout
        found = {}
        directions = np.array([layout.direction(name) for name in names])
        flat = np.isnan(standard_errors(self.optimum.information, directions))
        for name, inner, is_flat in zip(names, directions @ self.theta, flat, strict=True):
            if self.converged:
                has_run_off = is_flat
            else:
                has_run_off = abs(inner) > _RUN_OFF
            if has_run_off:
                found[name] = self._describe_boundary(name, inner)
        return found

    def _describe_boundary(self, name: str, inner: float) -> str:
        layout = self.spec.layout
        if name in layout.coefficients or abs(inner) < _FAR_OUT:
            return "no single value"
        if inner < 0:
            return _LIMIT_IN_WORDS[layout.link(name).lower]
        return _LIMIT_IN_WORDS[layout.link(name).upper]

    def boundary_sides(self, names: list[str]) -> list[int]:
        """Return -1 for each quantity at the bottom of its range, 1 at the top, and else 0."""
        found = self.at_boundary(names)
        return [_SIDE.get(found.get(x, ""), 0) for x in names]

    def _weakly_identified(self, names: list[str]) -> list[str]:
        """Return the parameters whose standard error exceeds 1 on the inner scale.

        A coefficient that is large beside its error is left out, as it is well known for its size.
        So is a proportion that is well known to lie near one end of its range.
        """
        layout = self.spec.layout
        vague = []
        for name, error in zip(names, self.inner_errors(names), strict=True):
            if not (name in layout.names and error > 1):
                continue
            inner = layout.direction(name) @ self.theta
            if name in layout.coefficients and abs(inner) > _CLEARLY_NOT_ZERO * error:
                continue
            if layout.link(name) is LOGIT and error * LOGIT.derivative(inner) < _VAGUE_PROPORTION:
                continue
            vague.append(name)
        return vague

    def warnings(self, names: list[str]) -> list[WarningRecord]:
        warnings = self.likelihood.warnings(self.theta[None])
        simplify = self.spec.family.simplification
        auxiliary = {x.name for x in self.spec.family.parameters if x.auxiliary}
        # The MAP has no profile.
        better = "the profile intervals or sample()" if self.density is None else "sample()"
        if not self.converged:
            warnings.append(
                WarningRecord(
                    Kind.NOT_CONVERGED,
                    "The search for the maximum did not converge, so there are no estimates.",
                    "The likelihood may grow without bound, as when s + r hardly varies or many "
                    f"r are 0. Check the data and the design, {simplify}, or use sample().",
                )
            )
        # A frailty's variance of 0 says only that the units are alike.
        if boundary := self.at_boundary([name for name in names if name != FRAILTY]):
            if auxiliary >= set(boundary):
                remedy = "leave out that part of the model"
            else:
                remedy = simplify
            listed = ", ".join(f"{name} ({where})" for name, where in boundary.items())
            warnings.append(
                WarningRecord(
                    Kind.BOUNDARY,
                    f"The maximum is on a boundary for {listed}.",
                    "These parameters have no standard error, and the other standard errors treat "
                    f"them as known. Use {better}, or {remedy}.",
                )
            )
        if vague := [name for name in self._weakly_identified(names) if name not in auxiliary]:
            warnings.append(
                WarningRecord(
                    Kind.WEAKLY_IDENTIFIED,
                    f"The data barely inform {', '.join(vague)}: the standard error exceeds 1 on "
                    "the log or logit scale.",
                    f"Use {better}, {simplify}, or collect more rows.",
                )
            )
        for mode in self.other_modes[:1]:
            if (drop := self.optimum.value - mode.value) < _RIVAL_DROP:
                warnings.append(
                    WarningRecord(
                        Kind.SECOND_MAXIMUM,
                        f"There is a second maximum, only {drop:.2g} lower, with "
                        f"{self.spec.layout.describe_effect(self._theta_at(mode))}.",
                        f"Standard errors ignore it: use {better}.",
                    )
                )
        return warnings


def refuse_if_bayesian_only(spec: Specification, what: str) -> None:
    if spec.family.is_curve:
        raise InputError(
            f"{what} is not available with response='curve' (the default for whole trains), which "
            "needs its prior to smooth the windows. Use sample() and bayes_factor(), or give a few "
            "edges, as in response=[24, 30, 60]."
        )
    if spec.groups is not None:
        raise InputError(
            f"{what} is not available with groups=: partial pooling is Bayesian only, because the "
            "likelihood alone would not pool. Use sample() and bayes_factor(), or put the groups "
            "in a formula, as in drift='C(group)'."
        )


def find_maximum(likelihood: Likelihood, with_prior: bool, by_pymc: bool = True) -> PointFit:
    """Run `pm.find_MAP` from the paper's start, and restart it while a higher point is known.

    Without `by_pymc`, Newton's method does the whole search, which spares PyTensor's compilation.
    """
    density = None
    first = papers_start(likelihood)
    if with_prior:
        density = Density(likelihood)
        first = density.start(first)
    surface: Surface = density or likelihood
    start = first
    for _ in range(_RESTARTS):
        found, height = start[0], np.inf
        if by_pymc:
            found, height = _find_map(surface, start[0], likelihood.rows.units)
        # Newton steps settle the last digits, and run a boundary out to where it shows as flat.
        best = maximize_locally(surface, found[None])
        tries = retry_uncertain(surface, best, first)
        # With many modes every start has been tried by now.
        has_risen = best.converged[0] and not best.value[0] < height + 1e-3
        if not has_risen or likelihood.family.has_many_modes:
            break
        start = best.point
    if likelihood.family.has_many_modes:
        others = distinct_modes(tries)[1:]
    else:
        others = []
    return PointFit(likelihood, best[0], density, tuple(mode[0] for mode in others))


def _find_map(objective: Objective, start: Array, n: int) -> tuple[Array, float]:
    from ... import _compat
    from ..black_box import POINT, as_pymc_model

    def per_row(point: Array) -> tuple[float, Array]:
        # L-BFGS-B's first step is as long as the gradient, so keep that of order 1.
        with np.errstate(all="ignore"):
            value, gradient = objective(point[None], np.zeros(1, dtype=np.int64))
        return value[0] / n, gradient[0] / n

    if not np.isfinite(per_row(start)[0]):
        raise InputError(
            "The likelihood is zero at the starting values. Check the times for extreme values, "
            "and the priors against the data's units."
        )
    with as_pymc_model(per_row, len(start)) as model:
        bounds = [(1 - LIMIT, LIMIT - 1)] * len(start)
        point = _compat.find_map(model, POINT, start, bounds=bounds, tol=1e-13)
    return point, per_row(point)[0] * n
