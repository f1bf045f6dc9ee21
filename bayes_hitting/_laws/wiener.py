"""The law of (S, R) for a Brownian motion whose drift and variance change at the intervention."""

from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
from numpy.typing import ArrayLike

from .._errors import InputError
from .censoring import log_censored_pair
from .formulas import log_pair, log_survival, typical_time
from .law import JointLaw, Univariate
from .margins import After, AfterGiven, Before, Position, PositionGiven, joint_cdf
from .numerics import Array, as_positive, bisect_in_logs, check_shapes, in_blocks

PARAMETERS = ("mu1", "var1", "mu2", "var2")
_LEAST_PULL = 1e-30  # drift times distance over variance; the draws need it to be positive
NO_RANDOM_MOMENT = (
    "a cured unit never has its event, so the process does not restart and has no random moment"
)


class FirstPassage(NamedTuple):
    """The first passage of a Brownian motion over a distance."""

    mu: Array
    var: Array
    distance: Array

    def time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw inverse Gaussian times. With large noise NumPy's `wald` cancels, even below 0."""
        y = rng.standard_normal(size) ** 2 * self.var / (2 * self.mu * self.distance)
        root = 1 + y + np.sqrt(y * (y + 2))
        factor = np.where(rng.random(size) * (1 + root) < root, 1 / root, root)
        return np.asarray(self.distance / self.mu * factor)

    def length_biased_time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        """Draw the length of the passage that a random moment falls in, which tends to be long."""
        return self.time(rng, size) + self.var / self.mu**2 * rng.standard_normal(size) ** 2

    def time_beyond(self, rng: np.random.Generator, s: Array) -> Array:
        """Draw the passage time given that it exceeds s."""
        target = log_survival(s, *self)[0] - rng.standard_exponential(s.shape)
        guess = typical_time(*self)
        return s + bisect_in_logs(lambda rest: log_survival(s + rest, *self)[0] > target, guess)

    def distance_left(self, rng: np.random.Generator, total: Array, fraction: Array) -> Array:
        """Draw the distance left at a fraction of the way through a passage that takes `total`."""
        variance = self.var * total * fraction * (1 - fraction)
        noise = np.sqrt(variance) * rng.standard_normal(total.shape)
        along = self.distance * (1 - fraction) + noise
        # The two sideways coordinates enter only as a chi-squared with two degrees of freedom.
        return np.sqrt(along**2 + 2 * variance * rng.standard_exponential(total.shape))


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


# The law of a unit that is followed from its start, if a drift may point away from the threshold.
# Such a unit may never end. One that does end has moved as if its drift pointed the other way.


class SignedPassage(NamedTuple):
    """The first passage over a distance of a Brownian motion with a drift of either sign."""

    mu: Array
    var: Array
    distance: Array

    @property
    def probability_of_cure(self) -> Array:
        return -np.expm1(2 * np.minimum(self.mu, 0) * self.distance / self.var)

    @property
    def if_it_ends(self) -> FirstPassage:
        least = _LEAST_PULL * self.var / self.distance
        return FirstPassage(np.maximum(np.abs(self.mu), least), self.var, self.distance)

    def time(self, rng: np.random.Generator, size: tuple[int, ...]) -> Array:
        time = self.if_it_ends.time(rng, size)
        return np.where(rng.random(size) < self.probability_of_cure, np.inf, time)

    def distance_if_never(self, rng: np.random.Generator, s: Array) -> Array:
        """Draw the distance from the threshold at time s, for a unit that never ends.

        It is the length of a drifting motion in three dimensions, which starts on a sphere with
        the von Mises-Fisher distribution (Rogers and Pitman, 1981).
        """
        mu, var, distance = self.if_it_ends
        pull = mu * distance / var
        cosine = np.clip(1 + np.log1p(rng.random(s.shape) * np.expm1(-2 * pull)) / pull, -1, 1)
        noise = np.sqrt(var * s) * rng.standard_normal((3, *s.shape))
        along = distance * cosine + mu * s + noise[0]
        across = distance * np.sqrt(1 - cosine**2) + noise[1]
        return np.sqrt(along**2 + across**2 + noise[2] ** 2)


class _AfterGiven(AfterGiven):
    """The law of R given S = s, whose moments are infinite unless the drift after is positive."""

    def mean(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._always_ends, super().mean(), np.inf)[()]

    def var(self) -> Array:
        with np.errstate(divide="ignore"):
            return np.where(self._always_ends, super().var(), np.inf)[()]

    @property
    def _always_ends(self) -> Array:
        _, _, _, mu2, _, _ = self._parameters
        return mu2 > 0


class SignedHittingTimes(HittingTimes):
    """The law of a fit with `cure=True`. A time is infinite if the event never comes.

    It has only the methods of `HittingTimes` that take s as given.
    """

    def __init__(self, mu1: Array, var1: Array, mu2: Array, var2: Array, threshold: float) -> None:
        self._parameters = tuple(np.array(x, float) for x in (mu1, var1, mu2, var2, threshold))

    def __repr__(self) -> str:
        return f"Signed{super().__repr__()}"

    def after_given(self, s: ArrayLike) -> Univariate:
        return _AfterGiven(self._reachable(s), *self._parameters)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise InputError(
            f"This needs the stationary design, but {NO_RANDOM_MOMENT}. Use after_given(s), "
            "position_given(s), rvs_scheduled(s) or rvs_conditional(s)."
        )

    before = after = position = property(_refuse)  # type: ignore[assignment]
    _evaluate = _covariance = _draw = _refuse

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        total = SignedPassage(*self._before_intervention()).time(rng, s.shape)
        is_treated = total > s
        r = self._time_after(rng, total, np.where(is_treated, s, 0.0))
        return np.stack([np.minimum(s, total), np.where(is_treated, r, np.nan)], axis=-1)

    def _draw_after(self, rng: np.random.Generator, s: Array) -> Array:
        before = SignedPassage(*self._before_intervention())
        log_survival = self._log_survival(self._reachable(s))
        total = np.maximum(before.if_it_ends.time_beyond(rng, s), np.nextafter(s, np.inf))
        never_ends = rng.random(s.shape) * np.exp(log_survival) < before.probability_of_cure
        return self._time_after(rng, np.where(never_ends, np.inf, total), s)

    def _time_after(self, rng: np.random.Generator, total: Array, s: Array) -> Array:
        """Draw R for units that would have taken `total` with no intervention at s."""
        before = SignedPassage(*self._before_intervention())
        ends = np.isfinite(total)
        on_the_way = before.if_it_ends.distance_left(rng, np.where(ends, total, 0.0), s / total)
        left = np.where(ends, on_the_way, before.distance_if_never(rng, s))
        return SignedPassage(self.mu2, self.var2, left).time(rng, s.shape)
