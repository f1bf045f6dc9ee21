"""The leaky integrate-and-fire model, dX = (mu - leak X) dt + sigma dW."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import exprel

from .._data.rows import Rows
from .._diffusion.law import DiffusionHittingTimes, SolvedLaw
from .._diffusion.mesh import element_edges
from .._diffusion.process import Diffusion, Elements
from .._diffusion.solution import Solution
from .._display import Words
from .._laws.formulas import log_pair
from .._laws.numerics import Array
from .._laws.ops import SolvedTerms, Term
from .._warnings import Kind, WarningRecord
from .family import FamilyArguments
from .wiener import DriftAndVariance

_LEAST_NOISE = 2e-3  # see `_shape`; below it the grid would be too large
_USUAL_STEP = 2**-14  # the first time step, on the inner scale
# Over this range of standard deviations short of the threshold, the tangents take over.
_FROM = 4.8
_TO = 5.3


def _shape(logs: Array, leak: float) -> tuple[float, float, float]:
    """Return the three numbers that the grid depends on.

    They are the noise and the leak, each over the drift at the threshold, and how far below the
    start a path strays.
    """
    mu = np.exp(logs[::2])
    var = np.exp(logs[1::2])
    drift = np.maximum(np.abs(mu - leak), np.sqrt(leak * var))
    depth = 22 * var / (mu + np.sqrt(mu**2 + 22 * leak * var))
    return float(np.min(var / drift)), float(np.min(leak / drift)), float(np.max(depth))


@lru_cache(maxsize=128)
def _operators(noise: float, leak: float, depth: float, level: int) -> tuple[Elements, Array]:
    """Return a grid on the inner scale, and its generators for a unit drift, variance and leak."""
    # Freeing one large block teaches glibc to keep the megabytes that each solve needs, rather than
    # return them to the system every time; that is a third of the cost.
    np.empty(3_000_000)
    # A leak widens a front as it leaves the threshold, as a drift that fell away from it would.
    like = Diffusion(lambda x: 1 / (1 + leak * (1 - x) / 2), noise)
    edges = element_edges([like], -depth * 1.3**level, 0.0, 1.0, 1.5**level, finest=1.0)
    grid = Elements(edges, 0.0, 12 + 3 * level)
    return grid, np.array([grid.generator(*x) for x in ((1.0, 0.0), (0.0, 1.0), (-grid.x, 0.0))])


def _solution(
    logs: Array, leak: float, derivatives: bool, level: int = 0, step: float = _USUAL_STEP
) -> Solution:
    """Solve at log (mu1, var1, mu2, var2), for a threshold of 1 and any unit of time.

    The grid comes from a coarse ladder, so it is shared, and stays put over a small step.
    """
    noise, pull, depth = _shape(logs, leak)
    noise = math.exp(math.floor(2 * math.log(np.clip(noise, _LEAST_NOISE, 1))) / 2)
    pull = math.expm1(math.floor(2 * math.log1p(pull)) / 2)
    depth = math.exp(math.ceil(4 * math.log(max(depth, 1e-3))) / 4)
    grid, (by_drift, by_variance, by_leak) = _operators(noise, pull, depth, level)
    jets = []
    for mu, var in np.exp(logs).reshape(2, 2):
        parts = [mu * by_drift, var * by_variance]
        jet = [sum(parts) + leak * by_leak]
        if derivatives:
            jet += parts
        jets.append(np.array(jet))
    per_octave = 32
    if noise < 0.015:  # the passage times are sharply peaked
        per_octave *= 2
    if level:
        per_octave *= 2
    return Solution(grid, jets[0], jets[1], per_octave, step / 4**level)


@dataclass(frozen=True, kw_only=True)
class Leaky(DriftAndVariance):
    leak: float  # per unit of the user's time
    formulas = None

    @property
    def _inner_leak(self) -> float:
        return self.leak * self.time_scale

    @property
    def arguments(self) -> FamilyArguments:
        return replace(super().arguments, leak=self.leak)

    def describe(self) -> list[str]:
        return [*super().describe(), f"leak {self.leak:g}"]

    def start(self, rows: Rows, at_random_moment: bool, known: Array | None = None) -> Array:
        # The input must also pay for the leak, and ample noise keeps every row's density above 0.
        brownian = np.exp(super().start(rows, at_random_moment))
        return np.log(brownian * [1, 2, 1, 2] + self._inner_leak * np.array([0.7, 0.1, 0.7, 0.1]))

    def law(self, logs: Array) -> DiffusionHittingTimes:
        pairs = np.exp(logs + self.log_units).reshape(2, 2)
        before, after = (Diffusion.ornstein_uhlenbeck(mu, self.leak, var) for mu, var in pairs)
        return DiffusionHittingTimes(before, after, threshold=self.threshold)

    def across(self, logs: Array, function: Callable[..., Array], *arrays: Array) -> Array:
        """Apply a function draw by draw on the likelihood's grid, which is quicker than `law`."""
        if logs.size > len(self.parameters):
            each = zip(logs, *arrays, strict=True)
            return np.array([self.across(one, function, *parts) for one, *parts in each])
        in_users_time = logs.ravel() - np.log(self.time_scale)
        step = _USUAL_STEP * self.time_scale
        return function(SolvedLaw(_solution(in_users_time, self.leak, False, step=step)), *arrays)

    def can_solve(self, logs: Array) -> bool:
        return bool(np.abs(logs).max() < 15 and _shape(logs, self._inner_leak)[0] >= _LEAST_NOISE)

    def solve(self, logs: Array, rows: Rows, gradient: bool, finer: bool = False) -> SolvedTerms:
        # The first step is short enough that the briefest r spans a few.
        briefest = rows.r[rows.r > 0].min(initial=1.0)
        step = float(2 ** np.clip(np.floor(np.log2(briefest / 3)), -17, -10))
        solution = _solution(logs, self._inner_leak, gradient, int(finer), step)

        def log_term(term: Term, s: Array, r: Array) -> tuple[Array, Array]:
            on_grid = solution.log_term(term, s, r)
            if term not in (Term.EVENT_AFTER, Term.EVENT_BEFORE):
                return on_grid
            return with_early_tail(*on_grid, logs, self._inner_leak, s, r, term is Term.EVENT_AFTER)

        return log_term

    def warnings_about_fit(self, logs: Array, words: Words) -> list[WarningRecord]:
        if min(_shape(point, self._inner_leak)[0] for point in logs) >= 1.3 * _LEAST_NOISE:
            return []
        return [
            WarningRecord(
                Kind.NUMERICAL_ERROR,
                "A variance is at the smallest value that the leaky model's grid allows, so the "
                "fit stopped there. The best value may be zero.",
                "Use equal or proportional variances, or lower the leak.",
            )
        ]


# The leaky model's density for events too early for any grid. There a grid returns only its own
# noise, far above the true density, which would lure a fit toward it. But in a clock that runs with
# its variance, the leaky process is a Brownian motion under a curved threshold, and an early path
# meets that threshold only at the last moment. Its tangents at the intervention and at the event
# then stand in for the curve, which gives the Wiener formula.


def _free_path(logs: Array, leak: float, s: Array, r: Array) -> tuple[Array, Array, Array]:
    """Return a free path's mean shortfall at the event, and its variance from each phase."""
    mu1, var1, mu2, var2 = np.exp(logs)
    decay = np.exp(-leak * r)
    miss = 1 - mu1 * s * exprel(-leak * s) * decay - mu2 * r * exprel(-leak * r)
    return miss, var1 * s * exprel(-2 * leak * s) * decay**2, var2 * r * exprel(-2 * leak * r)


def earliness(logs: Array, leak: float, s: Array, r: Array) -> Array:
    """Return how many standard deviations short the free path is, beyond its long-run shortfall."""
    miss, a, b = _free_path(logs, leak, s, r)
    mu2, var2 = np.exp(logs[2:])
    long_run = 2 * np.maximum(leak - mu2, 0) ** 2 / (leak * var2)
    return np.sqrt(np.maximum(np.maximum(miss, 0) ** 2 / (a + b) - long_run, 0))


def log_density_by_tangents(logs: Array, leak: float, s: Array, r: Array) -> Array:
    mu1, var1, mu2, var2 = np.exp(logs)
    miss, a, b = _free_path(logs, leak, s, r)
    first = (mu1 - leak) / var1 * np.exp(leak * r)
    second = (mu2 - leak) / var2
    # A tangent that leans away so far as to pass behind the start says only that none is absorbed.
    height = np.maximum(miss + first * a + second * b, miss / 10)
    first = np.where(a > 0, (height - miss - second * b) / np.where(a > 0, a, 1), 0.0)
    return log_pair(a, b, first, 1.0, second, 1.0, height)[0] + np.log(var2)


def with_early_tail(
    term: Array, derivatives: Array, logs: Array, leak: float, s: Array, r: Array, treated: bool
) -> tuple[Array, Array]:
    """Blend the tangents' value into the grid's log densities and their derivatives, in place."""
    in_force = [0, 1, 2, 3] if treated else [0, 1, 0, 1]
    early = earliness(logs[in_force], leak, s, r) > _FROM
    if not early.any():
        return term, derivatives
    nearby = logs[:, None] + 1e-6 * np.hstack([np.zeros((4, 1)), np.eye(4), -np.eye(4)])
    given = (nearby[in_force, :, None], leak, s[early], r[early])
    density = log_density_by_tangents(*given)
    weight = np.clip((earliness(*given) - _FROM) / (_TO - _FROM), 0, 1)
    weight = weight**2 * (3 - 2 * weight)
    # The grid's term, carried to the nearby points along its own derivatives.
    steps = (nearby - logs[:, None])[: len(derivatives)]
    on_grid = term[early] + steps.T @ derivatives[:, early]
    blend = weight * density + (1 - weight) * np.where(np.isfinite(on_grid), on_grid, density)
    term[early] = blend[0]
    derivatives[:, early] = ((blend[1:5] - blend[5:]) / 2e-6)[: len(derivatives)]
    return term, derivatives
