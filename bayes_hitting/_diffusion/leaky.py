"""The leaky integrate-and-fire model, dX = (mu - leak X) dt + sigma dW, as a likelihood."""

import math
from functools import cached_property, lru_cache

import numpy as np

from .._inference.likelihood import Likelihood
from .._laws.numerics import Array
from .._specification.specification import Specification
from .early import with_early_tail
from .flow import one_thread
from .grid import Grid, element_edges
from .law import DiffusionHittingTimes, SolvedLaw
from .margins import log_of
from .process import Diffusion
from .solution import Solution

_LEAST_NOISE = 2e-3  # see `_shape`; below it the grid would be too large

_ROWS_AT_ONCE = 20_000
# Freeing one large block teaches glibc to keep the megabytes that each solve needs, rather than
# return them to the system every time; that is a third of the cost.
np.empty(3_000_000)


def _shape(logs: Array, leak: float) -> tuple[float, float, float]:
    """What the grid depends on.

    That is the noise and the leak, each over the drift at the threshold, and how far below the
    start a path strays.
    """
    mu, var = np.exp(logs[::2]), np.exp(logs[1::2])
    drift = np.maximum(np.abs(mu - leak), np.sqrt(leak * var))
    depth = 22 * var / (mu + np.sqrt(mu**2 + 22 * leak * var))
    return float(np.min(var / drift)), float(np.min(leak / drift)), float(np.max(depth))


@lru_cache(maxsize=128)
def _operators(noise: float, leak: float, depth: float, level: int) -> tuple[Grid, Array]:
    """A grid on the inner scale, and its generators for a unit drift, variance and leak."""
    # A leak widens a front as it leaves the threshold, as a drift that fell away from it would.
    like = Diffusion(lambda x: 1 / (1 + leak * (1 - x) / 2), noise)
    edges = element_edges([like], -depth * 1.3**level, 0.0, 1.0, 1.5**level, finest=1.0)
    grid = Grid(edges, 0.0, 12 + 3 * level)
    return grid, np.array([grid.generator(*x) for x in ((1.0, 0.0), (0.0, 1.0), (-grid.x, 0.0))])


def _solution(
    logs: Array, leak: float, derivatives: bool, level: int = 0, step: float = 2**-14
) -> Solution:
    """Solve at log (mu1, var1, mu2, var2).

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
        jets.append(np.array([sum(parts) + leak * by_leak, *(parts if derivatives else [])]))
    per_octave = 32 * (2 if noise < 0.015 else 1) * (2 if level else 1)
    return Solution(grid, jets[0], jets[1], per_octave, step / 4**level)


def quick_law(spec: Specification, logs: Array) -> SolvedLaw:
    """The law on the likelihood's own grid, for use draw by draw. Its times are the user's."""
    assert spec.leak is not None
    inner = _solution(logs, spec.leak * spec.time_scale, derivatives=False)
    return SolvedLaw(inner.slowed(spec.time_scale))


def leaky_law(spec: Specification, logs: Array) -> DiffusionHittingTimes:
    assert spec.leak is not None
    pairs = np.exp(logs + spec.layout.log_units).reshape(2, 2)
    before, after = (Diffusion.ornstein_uhlenbeck(mu, spec.leak, var) for mu, var in pairs)
    return DiffusionHittingTimes(before, after, threshold=spec.threshold)


class LeakyLikelihood(Likelihood):
    """One solve serves all the rows, which is why they must share their parameters."""

    # A restart costs seconds here, and one from a tiny variance would start beyond the grid.
    restarts = Likelihood.restarts[:0]

    @property
    def _leak(self) -> float:
        assert self.spec.leak is not None
        return self.spec.leak * self.spec.time_scale

    @cached_property
    def _first_step(self) -> float:
        """Short enough that the briefest r spans a few steps."""
        briefest = self.rows.r[self.rows.r > 0].min(initial=1.0)
        return float(2 ** np.clip(np.floor(np.log2(briefest / 3)), -17, -10))

    def fused(self, to_theta: Array, to_prior: Array) -> None:
        return None

    def adapted(self, logs: Array) -> Array:
        # The input must also pay for the leak, and ample noise keeps every row within reach.
        return np.log(np.exp(logs) * [1, 2, 1, 2] + self._leak * np.array([0.7, 0.1, 0.7, 0.1]))

    def probabilities(self, theta: Array) -> Array:
        which = np.arange(len(theta)) % len(self.rows.s)
        terms = [self._terms(*point)[0] for point in zip(theta, which.tolist(), strict=True)]
        return np.exp(np.minimum(terms, 0))

    @one_thread
    def _terms(
        self, theta: Array, which: int, derivatives: bool = False, level: int = 0
    ) -> tuple[Array, Array]:
        """Each row's log term, and the derivatives of their sum in the four log-parameters."""
        logs = self.spec.layout.base_logs(theta)
        solution = _solution(logs, self._leak, derivatives, level, self._first_step)
        terms, gradient = [], np.zeros(4 * derivatives)
        for first in range(0, self.rows.n, _ROWS_AT_ONCE):
            rows = self.rows[which, first : first + _ROWS_AT_ONCE]
            with np.errstate(all="ignore"):
                value, by_logs = solution.from_start(rows)
                term, by_logs = with_early_tail(log_of(value), by_logs, logs, self._leak, rows)
                divisor, its_slope = solution.divisor(rows.s, self.spec.design)
                terms.append(np.where(divisor > 0, term - log_of(divisor), -np.inf))
                gradient += (by_logs - its_slope).sum(axis=1)
        return np.concatenate(terms), gradient

    def _evaluate(self, theta: Array, which: Array, terms: Array) -> tuple[Array, Array]:
        layout = self.spec.layout
        total, gradient = np.full(len(theta), -np.inf), np.zeros(theta.shape)
        terms[:] = -np.inf
        for k, (point, data) in enumerate(zip(theta, which, strict=True)):
            logs = layout.base_logs(point)
            if np.abs(logs).max() < 15 and _shape(logs, self._leak)[0] >= _LEAST_NOISE:
                values, by_logs = self._terms(point, data, derivatives=not terms.size)
                total[k] = values.sum()
                if terms.size:
                    terms[k] = values
                else:
                    gradient[k] = layout.loading @ by_logs
        return total, gradient

    def doubts(self, theta: Array) -> list[str]:
        doubts = []
        noise = min(_shape(logs, self._leak)[0] for logs in self.spec.layout.base_logs(theta))
        if noise < 1.3 * _LEAST_NOISE:
            doubts.append(
                "A variance is as small as the leaky model's grid allows, and may belong at zero, "
                "so the fit is cut short there. Tie the variances, or lower the leak."
            )
        checked = theta[:: math.ceil(len(theta) / 10)]
        with np.errstate(all="ignore"):
            changes = [
                (self._terms(x, 0)[0] - self._terms(x, 0, level=1)[0]).sum() for x in checked
            ]
        if not (error := np.abs(changes).max()) < 0.05:
            doubts.append(
                f"The leaky model's log-likelihood changes by {error:.2g} on a finer grid: some "
                "rows lie further in a tail than it resolves. Look for outliers, and treat the "
                "fit as rough."
            )
        return doubts
