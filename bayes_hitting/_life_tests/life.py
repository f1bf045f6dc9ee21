"""The lifetime of a unit of a life test, at a given stress or under a new schedule."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from .._api.estimate import BaseEstimate
from .._api.posterior import BasePosterior
from .._display import Block, Heading, Result, note_on_unit, percent
from .._errors import InputError
from .._families.lifetime_distributions import IN_WORDS
from .._inference.mcmc.draws import Draws
from .._inference.optimize.point_estimate import PointFit
from .._laws.numerics import Array, as_positive
from .._prediction.predictions import checked_quantiles
from .._specification.specification import Specification
from .._warnings import WarningRecord, issue_warnings
from .extrapolation import (
    name_of_quantile,
    notes_on_early_tail,
    notes_on_late_tail,
    notes_on_stresses,
)
from .life_estimates import MOST_DRAWS, Profiler, Summariser
from .specification import LifeTestSpecification
from .stresses import Schedule, Stresses, schedule_of, tested_terms

_OTHERS_DIFFER = "Other distributions may differ widely there: verdict(at=...) allows for them."


@dataclass(frozen=True, repr=False, eq=False)
class Life(Result):
    """The result of `LifeTestPosterior.life` or `LifeTestEstimate.life`.

    Each quantity has a posterior `median` (or an `estimate`), and a `lower` and `upper` limit.

    Attributes
    ----------
    mean : Series
        The mean life.
    quantiles : DataFrame
        The time by which each proportion of the units has failed. 0.1 gives the B10 life.
    survival : DataFrame
        The reliability: the probability of surviving to each time.
    acceleration : DataFrame
        The acceleration factor of each tested stress: the mean life at the stress asked for,
        divided by the mean life at the tested stress.
    draws : xarray.Dataset
        Those four over `chain` and `draw`, by `probability`, `time` and `stress`. It is None for a
        point estimate.
    level : float
        Probability, or nominal coverage, of the intervals.
    warnings : list of str
        Warnings about this result, including how far it extrapolates.
    """

    mean: pd.Series
    quantiles: pd.DataFrame
    acceleration: pd.DataFrame
    level: float
    warnings: list[WarningRecord]
    _summary: Summariser
    _schedule: Schedule
    _times: Array

    @cached_property
    def survival(self) -> pd.DataFrame:  # which is slow to profile
        return self._summary.survival(self._schedule, self._times)

    @cached_property
    def draws(self) -> xr.Dataset | None:
        fit, schedule = self._summary.fit, self._schedule
        if not isinstance(fit, Draws):
            return None
        chosen = fit.by_chain(MOST_DRAWS)
        theta = chosen.theta
        probabilities = self.quantiles.index.to_numpy()
        variables = {
            "mean": ([], schedule.mean(theta)[:, 0]),
            "quantiles": (["probability"], schedule.quantiles(theta, probabilities)),
            "survival": (["time"], schedule.survival(theta, self._times)),
        }
        labels, tested = tested_terms(fit.spec, fit.centre)
        if labels:
            variables["acceleration"] = (["stress"], schedule.acceleration(theta, tested))
        return chosen.labelled(
            variables, probability=probabilities, time=self._times, stress=labels
        )

    def _body(self) -> list[Block]:
        spec = self._schedule.spec
        named = self.quantiles.rename(index=name_of_quantile)
        blocks: list[Block] = [Heading(f"Life {self._schedule.describe()}")]
        blocks += note_on_unit(spec.time_unit)
        blocks.append(pd.concat([self.mean.to_frame().T, named]))
        if len(self.acceleration):
            blocks += ["Acceleration factors of the tested stresses, over this:", self.acceleration]
        blocks.append(
            f"The intervals are {percent(self.level)} {self._summary.kind}, if the life is "
            f"{IN_WORDS[spec.family.arguments.distribution]}. B10 is the time by which 10% of the "
            "units have failed. The curve is in .survival."
        )
        return blocks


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


def life(
    fit: Draws | PointFit,
    at: Stresses,
    times: ArrayLike | None,
    quantiles: Sequence[float],
    level: float,
) -> Life:
    if isinstance(fit, PointFit) and fit.density is None:
        summary: Summariser = Profiler(fit, level)
    else:
        summary = Summariser(fit, level)
    spec, centre = fit.spec, summary.centre
    probabilities = checked_quantiles(quantiles)
    schedule = schedule_of(spec, at)
    if times is None:
        times = np.linspace(0, schedule.quantiles(centre[None], np.array([0.99]))[0, 0], 101)
    times = as_positive("times", times, or_zero=True).ravel()
    labels, tested = tested_terms(spec, centre)
    warnings = notes_on_stresses(schedule, centre) + notes_on_late_tail(spec, centre, asked=1.0)
    # A verdict only notes this, as it allows for the other distributions.
    for note in notes_on_early_tail(spec, centre, probabilities):
        warnings.append(WarningRecord(note.kind, note.fact, _OTHERS_DIFFER))
    index = pd.Index(probabilities, name="probability")
    return Life(
        mean=pd.Series(summary.mean(schedule), summary.columns, name="mean"),
        quantiles=pd.DataFrame(summary.lives(schedule, probabilities), index, summary.columns),
        acceleration=summary.table(partial(schedule.acceleration, tested=tested), labels),
        level=summary.level,
        warnings=warnings,
        _summary=summary,
        _schedule=schedule,
        _times=times,
    )
