"""The posterior and the point estimate of a life test."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from .._api.estimate import BaseEstimate
from .._api.posterior import BasePosterior
from .._errors import InputError
from .._specification.specification import Specification
from .._warnings import issue_warnings
from .life import Life, life
from .specification import LifeTestSpecification
from .stresses import Stresses


class LifeTestPosterior(BasePosterior):
    """The posterior of a life test. It has all that `BasePosterior` has."""

    def life(
        self,
        at: Stresses = None,
        times: ArrayLike | None = None,
        *,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        level: float = 0.95,
    ) -> Life:
        """Return the lifetime distribution in a life test, at a constant stress or on a schedule.

        Parameters
        ----------
        at : dict or DataFrame
            A value for each of the formula's columns; or a table of steps with those columns and
            `start`, the first at 0. The last step goes on for ever.
        times : array_like, optional
            Times at which to give the survival curve.
        quantiles : sequence of float
            Failure probabilities at which to give the time; 0.1 is the B10 life.
        level : float, default 0.95
            Probability of the credible intervals, which are equal-tailed.

        Examples
        --------
        >>> hours = [410, 560, 690, 820, 1000, 95, 120, 160, 185, 240]
        >>> table = pd.DataFrame({"stop": hours, "celsius": [100] * 5 + [130] * 5})
        >>> table = table.assign(unit=range(10), start=0, event=table["stop"] < 1000)
        >>> assumed = {"drift": "arrhenius(celsius)", "distribution": "inverse_gaussian"}
        >>> model = bh.Model.from_segments(table, **assumed)
        >>> life = model.mle().life(at={"celsius": 100}, quantiles=[0.5])  # or model.sample().life
        >>> f"{life.quantiles.loc[0.5, 'estimate']:.0f} hours"
        '689 hours'
        """
        _require_chosen_distribution(self._spec)
        return issue_warnings(life(self._draws, at, times, quantiles, level), self.warnings)


class LifeTestEstimate(BaseEstimate):
    """A point estimate for a life test. It has all that `BaseEstimate` has."""

    def life(
        self,
        at: Stresses = None,
        times: ArrayLike | None = None,
        *,
        quantiles: Sequence[float] = (0.1, 0.5, 0.9),
        level: float = 0.95,
    ) -> Life:
        """Return the lifetime distribution in a life test.

        The arguments are those of `LifeTestPosterior.life`. The intervals are the profile
        likelihood's, or for the MAP normal on the log scale.
        """
        _require_chosen_distribution(self._spec)
        self._require_maximum()
        found = life(self._fit, at, times, quantiles, level)
        return issue_warnings(found, self.warnings)


def _require_chosen_distribution(spec: Specification) -> None:
    assert isinstance(spec, LifeTestSpecification)
    if not spec.has_chosen_distribution:
        raise InputError(
            "A life depends on the lifetime distribution, above all in its tails, and none was "
            "chosen. Give distribution= to Model.from_segments. Or call verdict(at=...), which "
            "allows for each one that the data do not rule out."
        )
