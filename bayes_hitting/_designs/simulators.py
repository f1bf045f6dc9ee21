"""Simulate studies like an observed one: the same plan of interventions, and the same censoring."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace

import numpy as np

from .._data.rows import Rows, outcome_of
from .._laws.clock import CovariateHistories
from .._laws.clock_law import ClockLaw, LawFromAge, LawOfSurvivors
from .._laws.frailty import FrailLaw
from .._laws.joint import JointLaw, Law
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance
from .._nonparametric import randomization
from .._spike_trains.trials import Trials
from .imputation import Imputation

_NEVER = 1e9  # times the longest follow-up


class Simulator(ABC):
    """A design's simulator. The defaults suit pairs that are censored on r."""

    @abstractmethod
    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        """Draw one uncensored pair for each planned time of intervention."""

    def on_own_clocks(
        self, law: Law, rows: Rows, speeds: Array, ages: Array | None, frailty: Array | None
    ) -> Law:
        """Return each row's law, given the windows' speeds, any ages, and a frailty's variance."""
        return law

    def traits(self, rows: Rows, covariates: list[Array]) -> list[Array]:
        """Return the baseline variables on which a row's intervention and censoring may depend."""
        return covariates

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        """Return the planned times of intervention in each simulated study."""
        return np.tile(rows.s, (studies.count, 1))

    def follow_up(self, rows: Rows) -> Array:
        """Return each row's follow-up, on the time scale of the censoring."""
        return rows.r

    def censored(self, pairs: Array, end: Array | float) -> Rows:
        """Return the rows that are observed if follow-up stops at `end`."""
        return Rows.of(pairs[..., 0], np.minimum(pairs[..., 1], end), pairs[..., 1] <= end)

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        """Return when each row's follow-up ends in each simulated study."""
        return studies.filled_in(rows.precision.tied(self.follow_up(rows)), ~rows.event_observed)

    def obstacle_to_randomization(self, rows: Rows, has_covariates: bool) -> str | None:
        """Return why the times of the interventions cannot be redrawn, or None if they can."""
        return "is for stationary and scheduled pairs"

    def randomized(self, rows: Rows, count: int, rng: np.random.Generator) -> Rows:
        """Draw studies with the same total times and outcomes, but other times of intervention."""
        raise NotImplementedError


class StationarySimulator(Simulator):
    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs(s.shape, rng)

    def obstacle_to_randomization(self, rows: Rows, has_covariates: bool) -> str | None:
        return randomization.obstacle(rows)

    def randomized(self, rows: Rows, count: int, rng: np.random.Generator) -> Rows:
        return randomization.randomized(rows, count, rng)


class ConditionalSimulator(Simulator):
    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs_conditional(s, rng)


class ScheduledSimulator(Simulator):
    """The simulator of units that are followed from their start and censored on s + r."""

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        # A unit that ended early shows only that its intervention was due later.
        return np.minimum(studies.filled_in(rows.s, rows.treated), _NEVER * rows.total.max())

    def follow_up(self, rows: Rows) -> Array:
        return rows.total

    def censored(self, pairs: Array, end: Array | float) -> Rows:
        s = pairs[..., 0]
        r = pairs[..., 1]
        observed = s + np.nan_to_num(r) <= end
        return Rows.of(
            np.minimum(s, end), np.where(s < end, np.minimum(r, end - s), np.nan), observed
        )


class PlanSimulator(ScheduledSimulator):
    """The simulator of scheduled pairs. With no effect, any unit could have had any plan."""

    def obstacle_to_randomization(self, rows: Rows, has_covariates: bool) -> str | None:
        if has_covariates:
            return "permutes the plans, which may depend on the covariates"
        if rows.is_interval.any():
            return "needs the time of each event, and some are known only to lie in an interval"
        plans = rows.s[rows.treated]
        if rows.resolution:
            nearest = np.round(plans / rows.resolution) * rows.resolution
            if not rows.precision.is_same(plans, nearest).all():
                return "needs the interventions and the events on one grid"
        first = plans.min(initial=np.inf)
        if not rows.precision.is_after(rows.s, first).any():
            return "has nothing to permute, as all the units had one plan"
        return None

    def randomized(self, rows: Rows, count: int, rng: np.random.Generator) -> Rows:
        plans = rng.permuted(Imputation([], count, rng).filled_in(rows.s, rows.treated), axis=1)
        is_treated = rows.precision.is_after(rows.total, plans) | (plans == 0)
        if (rows.treated & (rows.r == 0) & (rows.s > 0)).any():  # so the data count ties as treated
            is_treated = ~rows.precision.is_after(plans, rows.total)
        s = np.where(is_treated, np.minimum(plans, rows.total), rows.total)
        outcome = outcome_of(is_treated, rows.event_observed)
        return replace(rows.repeated(count), s=s, r=rows.total - s, outcome=outcome)


@dataclass(frozen=True, eq=False)
class TrainSimulator(ScheduledSimulator):
    """The simulator of trains. It redraws each interval from its start, so a study has n rows."""

    trials: Trials

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        if isinstance(law, ClockLaw):
            law = law.entered_at(np.maximum(self.trials.times, 0))
        return law.rvs_scheduled(s, rng)

    def planned_times(self, rows: Rows, studies: Imputation) -> Array:
        return np.tile(np.maximum(-self.trials.times, 0), (studies.count, 1))

    def ends_of_follow_up(self, rows: Rows, studies: Imputation) -> Array:
        return self.trials.windows[self.trials.trial, 1] - self.trials.times


@dataclass(frozen=True, eq=False)
class SegmentSimulator(ScheduledSimulator):
    """The simulator of segments. Each unit keeps its covariate history and its entry time."""

    histories: CovariateHistories

    def on_own_clocks(
        self, law: Law, rows: Rows, speeds: Array, ages: Array | None, frailty: Array | None
    ) -> Law:
        assert isinstance(law, JointLaw)
        clock = self.histories.clock(speeds, rows.history)
        if rows.entry_time is None:
            return ClockLaw(law, clock)
        return LawOfSurvivors(law, clock, rows.entry_time)

    def traits(self, rows: Rows, covariates: list[Array]) -> list[Array]:
        assert rows.history is not None
        return [rows.history]


@dataclass(frozen=True, eq=False)
class MaintenanceSimulator(ScheduledSimulator):
    """The simulator of maintained units. It redraws each segment, given the observed past.

    So a study has n rows, and needs no rule for when the services would have come.
    """

    histories: CovariateHistories
    maintenance: Maintenance

    def on_own_clocks(
        self, law: Law, rows: Rows, speeds: Array, ages: Array | None, frailty: Array | None
    ) -> Law:
        assert isinstance(law, JointLaw)
        assert ages is not None
        assert rows.history is not None
        clock = self.histories.clock(speeds, rows.history)
        if frailty is None:
            return LawFromAge(law, clock, ages[..., rows.history])
        return FrailLaw(law, clock, self.maintenance, rows.history, ages, speeds, frailty)

    def traits(self, rows: Rows, covariates: list[Array]) -> list[Array]:
        # The time until the next service may depend on whether a repair came first.
        follows_repair = np.roll(self.maintenance.failed & ~self.maintenance.is_last, 1)
        return [follows_repair[rows.history]]
