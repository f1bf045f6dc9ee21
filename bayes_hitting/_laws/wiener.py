"""The law of (S, R) for a Brownian motion whose drift and variance change at the intervention."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .censoring import log_censored_pair
from .formulas import log_pair, log_survival
from .joint import JointLaw
from .margins import After, AfterGiven, Before, Position, PositionGiven, joint_cdf
from .numerics import Array, as_positive, check_shapes, in_blocks
from .simulation import FirstPassage
from .univariate import Univariate

PARAMETERS = ("mu1", "var1", "mu2", "var2")


class HittingTimes(JointLaw):
    """The distribution of the times S before and R after an intervention on a Brownian motion.

    The motion starts at 0 and ends when it first meets the threshold. The intervention falls at
    a random moment of a process that keeps restarting. Parameters may be arrays; they broadcast
    against each other and against the arguments of every method.

    Parameters
    ----------
    mu1, mu2 : array_like
        Drift before and after the intervention, in threshold units per unit of time.
    var1, var2 : array_like
        Variance per unit of time, σ², before and after the intervention.
    threshold : array_like, default 1
        The level B. It only sets the unit of the hidden scale.

    Raises
    ------
    InputError
        If a parameter is not positive and finite.

    Examples
    --------
    >>> law = bh.HittingTimes(mu1=1, var1=0.4, mu2=0.1, var2=0.059, threshold=10)
    >>> law.mean()
    array([ 5.2, 52. ])
    """

    def __init__(
        self,
        mu1: ArrayLike,
        var1: ArrayLike,
        mu2: ArrayLike,
        var2: ArrayLike,
        threshold: ArrayLike = 1.0,
    ) -> None:
        given = zip((*PARAMETERS, "threshold"), (mu1, var1, mu2, var2, threshold), strict=True)
        self._parameters = tuple(as_positive(name, value).copy() for name, value in given)
        check_shapes(*self._parameters)

    @classmethod
    def proportional(
        cls, mu1: ArrayLike, mu2: ArrayLike, k: ArrayLike, threshold: ArrayLike = 1.0
    ) -> Self:
        """Return the distribution whose variances are `k` times their drifts."""
        mu1 = as_positive("mu1", mu1)
        mu2 = as_positive("mu2", mu2)
        k = as_positive("k", k)
        check_shapes(mu1, mu2, k)
        return cls(mu1, k * mu1, mu2, k * mu2, threshold)

    mu1 = property(lambda self: self._parameters[0][()], doc="Drift before the intervention.")
    var1 = property(lambda self: self._parameters[1][()], doc="Variance before the intervention.")
    mu2 = property(lambda self: self._parameters[2][()], doc="Drift after the intervention.")
    var2 = property(lambda self: self._parameters[3][()], doc="Variance after the intervention.")
    threshold = property(lambda self: self._parameters[4][()], doc="The level B.")

    def __repr__(self) -> str:
        values = (f"{name}={getattr(self, name)}" for name in (*PARAMETERS, "threshold"))
        return f"HittingTimes({', '.join(values)})"

    @property
    def before(self) -> Univariate:
        return Before(*self._before_intervention())

    @property
    def after(self) -> Univariate:
        return After(*self._parameters)

    @property
    def position(self) -> Univariate:
        return Position(*self._before_intervention())

    def position_given(self, s: ArrayLike) -> Univariate:
        return PositionGiven(self._reachable(s), *self._before_intervention())

    def after_given(self, s: ArrayLike) -> Univariate:
        return AfterGiven(self._reachable(s), *self._parameters)

    def _reachable(self, s: ArrayLike) -> Array:
        """Return s, unless its log survival is so low that conditioning would lose all digits."""
        times = self._checked_s(s)
        if (bad := ~(self._log_survival(times) > -1e9)).any():
            raise InputError(
                f"No unit survives to s={times[bad][0]:g} under these parameters: the log "
                "probability is below -1e9. Check the unit of s."
            )
        return times

    def _log_survival(self, s: ArrayLike) -> Array:
        """Return the log probability that a unit survives to s."""
        times = np.asarray(s, dtype=float)
        return in_blocks(lambda *row: log_survival(*row)[0], times, *self._before_intervention())

    def _before_intervention(self) -> FirstPassage:
        mu1, var1, _, _, threshold = np.broadcast_arrays(*self._parameters)
        return FirstPassage(mu1, var1, threshold)

    def _logpdf(self, s: Array, r: Array, *law: Array) -> Array:
        return log_pair(s, r, *law)[0] + np.log(law[0] / law[-1])

    def _log_censored(self, s: Array, r: Array, *law: Array) -> Array:
        return log_censored_pair(s, r, *law)[0] + np.log(law[0] / law[-1])

    def _cdf(self, s: Array, r: Array, *law: Array) -> Array:
        return joint_cdf(s, r, *law)

    def _covariance(self) -> Array:
        return (3 * (self.var1 / self.mu1) ** 2 - self.threshold**2) / (12 * self.mu1 * self.mu2)

    def _draw(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        total = self._before_intervention().length_biased_time(rng, size)
        fraction = rng.random(size)
        return np.stack([fraction * total, self._time_left(rng, total, fraction)], axis=-1)

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        total = self._before_intervention().time(rng, s.shape)
        r = self._time_left(rng, total, np.where(total > s, s / total, 0.0))
        return np.stack([np.minimum(s, total), np.where(total > s, r, np.nan)], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        total = self._before_intervention().time_beyond(rng, self._reachable(s))
        total = np.maximum(total, np.nextafter(s, np.inf))
        return self._time_left(rng, total, s / total)

    def _time_left(self, rng: np.random.Generator, total: Array, fraction: Array) -> Array:
        """Draw R for units that are a fraction of the way through a passage that takes `total`."""
        left = self._before_intervention().distance_left(rng, total, fraction)
        return FirstPassage(self.mu2, self.var2, left).time(rng, total.shape)


def sample_path(
    law: HittingTimes, rng: np.random.Generator, steps: int = 300
) -> tuple[Array, Array]:
    """Draw one exact path of the stationary design: times since the intervention, and positions."""
    if any(parameter.ndim for parameter in law._parameters):
        raise InputError("A path can be drawn only from a law with scalar parameters.")

    def bridge(distance: float, var: float, times: Array) -> Array:
        """Draw the distance left on a passage that ends at the last time: a Bessel bridge."""
        moves = rng.standard_normal((len(times) - 1, 3)) * np.sqrt(var * np.diff(times))[:, None]
        walk = np.vstack([np.zeros(3), np.cumsum(moves, axis=0)])
        fraction = (times / times[-1])[:, None]
        return np.linalg.norm(
            walk - fraction * walk[-1] + (1 - fraction) * [distance, 0, 0], axis=1
        )

    total = float(law._before_intervention().length_biased_time(rng, ()))
    before = np.linspace(0, total * rng.random(), steps)
    first = bridge(law.threshold, law.var1, np.append(before, total))[:-1]
    r = float(FirstPassage(law.mu2, law.var2, first[-1]).time(rng, ()))
    after = np.linspace(0, r, steps)
    left = np.append(first, bridge(first[-1], law.var2, after)[1:])
    return np.append(before - before[-1], after[1:]), law.threshold - left
