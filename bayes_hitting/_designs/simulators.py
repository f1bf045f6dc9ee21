"""Simulate studies like an observed one: its plan of interventions, censoring and rounding."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from .._data.rows import Outcome, Rows, outcome_of
from .._laws.law import Law
from .._laws.numerics import Array
from .._nonparametric import stationary_pairs as randomization

_NEVER = 1e9  # times the longest follow-up
_MOST_SHARED_INSPECTIONS = 50  # with more distinct times, each unit is taken to have had its own


@dataclass(frozen=True)
class Imputation:
    """An imputation of the unobserved plans in `count` studies like the observed one."""

    traits: Sequence[Array]  # what the plan may depend on, each with a value for every row
    count: int
    rng: np.random.Generator

    def filled_in(self, times: Array, known: Array) -> Array:
        """Keep each known time; draw the others, known only to be later, from Kaplan-Meier.

        A row moves on to a random later one in its stratum until it meets a known time, which is
        Efron's redistribution to the right. If none is later, it goes on in a wider stratum.
        """
        values = np.where(known, times, np.inf)
        if known.all() or not known.any():
            return np.tile(values, (self.count, 1))
        donors = np.tile(np.arange(len(times)), self.count)
        for stratum in reversed(self._stratifications(len(times))):
            order = np.lexsort((known, times, stratum))
            rank = np.argsort(order)
            beyond = np.searchsorted(stratum[order], stratum, side="right")
            can_move = ~known & (rank + 1 < beyond)
            moving = np.arange(len(donors))
            while (moving := moving[can_move[donors[moving]]]).size:
                own = donors[moving]
                donors[moving] = order[self.rng.integers(rank[own] + 1, beyond[own])]
        return values[donors].reshape(self.count, -1)

    def _stratifications(self, n: int) -> list[Array]:
        """Return nested strata: one for all rows, then split by each trait, fewest values first."""
        found = [np.zeros(n, dtype=np.int64)]
        levels = (np.unique(trait, return_inverse=True)[1] for trait in self.traits)
        for level in sorted(levels, key=np.max):
            found.append(np.unique(found[-1] * n + level, return_inverse=True)[1])
        return found


class Simulator:
    """A design's simulator. By default S is taken as given, and pairs are censored on r."""

    def draw(self, law: Law, s: Array, rng: np.random.Generator) -> Array:
        """Draw one uncensored pair for each planned time of intervention."""
        return law.rvs_conditional(s, rng)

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


def rounded_like(exact: Rows, observed: Rows, s_is_random: bool) -> Rows:
    if not (step := observed.resolution):
        return exact
    is_rounded = s_is_random | (exact.event_observed & ~exact.treated)
    s = np.where(is_rounded, np.round(exact.s / step) * step, exact.s)
    r = np.where(
        exact.event_observed & ~exact.is_interval, np.round(exact.r / step) * step, exact.r
    )
    return replace(exact, s=s, r=r, resolution=step)


def inspected_like(exact: Rows, observed: Rows, rng: np.random.Generator) -> Rows:
    """Censor simulated times to intervals like those of the observed data.

    The data show only a unit's last two inspections, so the others are inferred.
    """
    if not observed.is_interval.any():
        return exact
    ended = observed.event_observed & observed.treated
    proportion = np.mean(observed.is_interval[ended])
    inspected = np.where(ended, observed.is_interval, rng.random(exact.s.shape) < proportion)
    inspected &= exact.event_observed & exact.treated
    lower, upper = _inspections_around(exact.r, observed, rng)
    if observed.entry_time is not None:  # a unit's entry is its first inspection
        lower = np.maximum(lower, observed.entry_time)
    is_right_censored = inspected & np.isinf(upper)
    return replace(
        exact,
        r=np.where(inspected, lower, exact.r),
        outcome=np.where(is_right_censored, Outcome.CENSORED_AFTER, exact.outcome).astype(np.int8),
        width=np.where(inspected & ~is_right_censored, upper - lower, 0.0),
    )


def _inspections_around(r: Array, observed: Rows, rng: np.random.Generator) -> tuple[Array, Array]:
    lower, upper = (bound[observed.is_interval] for bound in observed.bounds)
    ends = observed.r[observed.treated & ~observed.event_observed]
    if len(np.union1d(lower, upper)) <= min(_MOST_SHARED_INSPECTIONS, len(lower)):
        grid = np.unique([0, *lower, *upper, ends.max(initial=0), np.inf])
        after = np.clip(np.searchsorted(grid, r), 1, len(grid) - 1)
        return grid[after - 1], grid[after]
    width = rng.choice(upper - lower, r.shape)
    start = r - width * rng.random(r.shape)
    return np.maximum(start, 0), start + width
