"""A life or a coefficient, as all the distributions that are not ruled out estimate it."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._families.restored import FRAILTY
from .._intervals import normal_critical_value
from .._verdict.estimates import Interval, ReportedEstimate
from .life_estimates import RELIABILITY

_NOTABLE_FACTOR = 1.5  # between two lives, however uncertain they are
_APART = 2.0  # standard errors of the difference between two distributions' estimates
_LEAST_VARIANCE_RATIO = (
    0.25  # of the vaguer estimate's variance, that the difference is taken to have
)


@dataclass(frozen=True)
class JointEstimate(ReportedEstimate):
    """An estimate whose interval spans those of all the distributions that are not ruled out."""

    name: str = ""
    own_distribution: str = ""

    @property
    def comparison(self) -> Interval | None:
        """The estimate by the distribution that differs most from the user's own."""
        others = [x for whose, x in self.each.items() if whose != self.own_distribution]
        if self.model is None or not others:
            return next(iter(others), None)
        centre = _on_even_scale(self.name, self.model).estimate
        return max(others, key=lambda x: abs(_on_even_scale(self.name, x).estimate - centre))

    @property
    def source(self) -> str:
        names = ", ".join(self.each)
        if self.model_is_reliable:
            return names
        return f"unreliable: {names}"

    @property
    def agree(self) -> bool | None:
        if self.model is None or self.comparison is None:
            return None
        return self._are_close(self.model, self.comparison)

    @property
    def depends_on_choice(self) -> bool:
        pairs = list(combinations(self.each.values(), 2))
        if not all(self._are_close(*pair) for pair in pairs):
            return True
        if not _is_life(self.name):
            return False
        estimates = [interval.estimate for interval in self.each.values()]
        return max(estimates) > _NOTABLE_FACTOR * min(estimates)

    def _are_close(self, first: Interval, second: Interval) -> bool:
        """Compare two estimates as Hausman does, so that the wider interval sets the allowance."""
        estimates, lowers, uppers = np.transpose(
            [_on_even_scale(self.name, interval) for interval in (first, second)]
        )
        if not np.isfinite([lowers, uppers]).all():
            return True  # the intervals already allow for anything
        sharper, vaguer = np.sort((uppers - lowers) / (2 * normal_critical_value(self.level))) ** 2
        variance = max(vaguer - sharper, _LEAST_VARIANCE_RATIO * vaguer)
        return bool(np.ptp(estimates) <= _APART * np.sqrt(variance))


def _is_life(name: str) -> bool:
    return "[" not in name and name != FRAILTY


def _on_even_scale(name: str, interval: Interval) -> Interval:
    """Return the interval on a scale where it is nearly symmetric."""
    with np.errstate(all="ignore"):
        if name.startswith(RELIABILITY):
            return Interval(*-np.log(-np.log(np.clip(interval, 1e-12, 1 - 1e-12))))
        if _is_life(name):
            return Interval(*np.log(interval))
    return interval
