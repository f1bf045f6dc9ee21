"""The time to the next failure of a unit whose hazard is multiplied by a gamma frailty."""

import numpy as np

from .clock import Clock
from .clock_law import ClockLaw
from .joint import JointLaw
from .lifetimes import LifetimeLaw
from .numerics import Array, bisect_in_logs
from .virtual_age import Maintenance
from .wiener import HittingTimes

_HALVINGS = 31  # of the range about the observed segment's wear, in which a draw is sought


class FrailLaw(ClockLaw):
    """The law of each row's segment, given its unit's observed past.

    `ages` and the clock's `speeds` have the record's segments on their last axis.
    """

    def __init__(
        self,
        life: JointLaw,
        clock: Clock,
        record: Maintenance,
        segment: Array,
        ages: Array,
        speeds: Array,
        variance: Array,
    ) -> None:
        super().__init__(life, clock)
        assert isinstance(life, HittingTimes | LifetimeLaw)
        self._log_survival = life._log_survival
        wear = speeds * record.lengths
        with np.errstate(invalid="ignore"):
            hazards = np.nan_to_num(life._log_survival(ages) - life._log_survival(ages + wear))
        # The frailty is still gamma, given the past.
        self._shape = (1 / variance + record.total_before(record.failed))[..., segment]
        self._rate = (1 / variance + record.total_before(hazards))[..., segment]
        self._age = ages[..., segment]
        self._wear = wear[..., segment]

    def _draw_scheduled(self, rng: np.random.Generator, s: Array) -> Array:
        log_survival = self._log_survival
        with np.errstate(all="ignore"):
            frailty = rng.standard_gamma(self._shape + s) / self._rate
            target = log_survival(self._age) - rng.standard_exponential(frailty.shape) / frailty
        # By bisection, as the inverse Gaussian has no quantiles in closed form.
        left = bisect_in_logs(lambda t: log_survival(self._age + t) > target, self._wear, _HALVINGS)
        return np.stack(np.broadcast_arrays(s, self._clock.time_until(left)), axis=-1)
