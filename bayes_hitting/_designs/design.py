"""A design and its parts, and the three designs of pairs. Nothing branches on a design's name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import smirnov

from .._data.rows import Outcome, Rows
from .._data.tables import DESIGN
from .._errors import InputError, check_choice
from .._laws.numerics import EVEN_STRIDES, Array
from .._laws.ops import SolvedTerms, Term
from .._nonparametric.results import Estimators, NoEstimators
from .._nonparametric.scheduled_pairs import ScheduledEstimators
from .._nonparametric.stationary_pairs import StationaryEstimators
from .._warnings import Kind, WarningRecord
from .residuals import ResidualScheme, ScheduledResiduals, StationaryResiduals
from .simulators import PlanSimulator, Simulator, StationarySimulator
from .wording import ScheduledWording, StationaryWording, Wording

_PLANNED = 0.001  # the p-value below which s is not from a stationary process
_DEAD_TIME = 0.02  # of the median: so short an s may go unrecorded, with no harm
_TERM_OF = {
    Outcome.EVENT_AFTER: Term.EVENT_AFTER,
    Outcome.CENSORED_AFTER: Term.SURVIVAL_AFTER,
    Outcome.EVENT_BEFORE: Term.EVENT_BEFORE,
    Outcome.CENSORED_BEFORE: Term.SURVIVAL_BEFORE,
}


def _no_doubts(rows: Rows) -> list[WarningRecord]:
    return []


@dataclass(frozen=True, eq=False, kw_only=True)
class Design:
    """How the rows came to be in the data, and what follows from that."""

    name: str
    normaliser: Term | None  # what each row's term is divided by

    at_random_moment: bool = False  # so that S has a law of its own
    includes_untreated: bool = False  # the units that had no intervention are in the data
    has_independent_rows: bool = True  # so that a random part of them is a smaller study

    simulator: Simulator
    estimators: Estimators
    residuals: ResidualScheme
    wording: Wording
    # The warnings if the times of the interventions do not suit the design.
    doubts: Callable[[Rows], list[WarningRecord]] = _no_doubts

    @cached_property
    def powers(self) -> Array:
        """The table in which a row's likelihood is the product of `term ** powers[term, outcome]`.

        The compiled kernel, the PyTensor graph and `log_rows` all read this table.
        """
        table = np.zeros((len(Term), len(Outcome)), dtype=np.int8)
        for outcome, term in _TERM_OF.items():
            table[term, outcome] = 1
        if self.normaliser is not None:
            table[self.normaliser] -= 1
        table.flags.writeable = False
        return table

    def warnings(self, rows: Rows, has_baseline: bool) -> list[WarningRecord]:
        return self.doubts(rows.typical) if has_baseline else [self.wording.nothing_before]

    def with_s_given(self, survived_to_s: bool) -> Self:
        """Return the design with each intervention planned for s, given survival to s if asked."""
        normaliser = Term.SURVIVAL_BEFORE if survived_to_s else None
        return replace(self, normaliser=normaliser, at_random_moment=False)

    def time_power(self, outcome: Array) -> Array:
        """Return the power of the unit of time in each row's likelihood."""
        return (np.array([term.time_power for term in Term]) @ self.powers)[outcome]

    def log_rows(self, rows: Rows, solved: SolvedTerms) -> tuple[Array, Array]:
        """Return each row's log-likelihood, and its derivatives of shape (parameters or 0, n)."""
        jets = None
        with np.errstate(all="ignore"):
            for term in Term:
                powers = self.powers[term, rows.outcome]
                if (needed := powers != 0).any():
                    jet = np.vstack(solved(term, rows.s[needed], rows.r[needed]))
                    if jets is None:
                        jets = np.zeros((len(jet), rows.n))
                    jets[:, needed] += powers[needed] * jet
        assert jets is not None
        return np.where(jets[0] < np.inf, jets[0], -np.inf), jets[1:]


def _doubts_of_random_moment(rows: Rows) -> list[WarningRecord]:
    if _pvalue_of_falling_density(rows) >= _PLANNED:
        return []
    return [
        WarningRecord(
            Kind.WRONG_DESIGN,
            "Too few values of s are short for an intervention at a random moment, which "
            "design='stationary' assumes.",
            "For a planned one give design='scheduled', or design='conditional' if only the "
            "units that survived to it were recorded.",
        )
    ]


def _pvalue_of_falling_density(rows: Rows) -> float:
    """Test that the density of s does not rise, as it cannot at a random moment.

    The values below the median, divided by it, are then no larger in law than a uniform variable.
    Smirnov's test of that is joined with one of the smallest, which sees a plan in fewer rows.
    """
    s = np.sort(rows.s)
    grid = rows.precision.grid_of(np.append(s, rows.r[rows.event_observed]), None, rows.resolution)
    if grid is not None and s[0] < 1.5 * grid.step:  # spread each value over the step below it
        s = np.sort(np.abs(s - grid.step * (np.arange(len(s)) * EVEN_STRIDES[0] % 1)))
    half = len(s) // 2
    if not s[half] > 0:
        return 1.0
    excess = np.max(s[:half] / s[half] - np.arange(half) / half)
    gap = max(s[0] / s[half] - _DEAD_TIME, 0)
    return 2 * float(min(smirnov(half, excess), (1 - gap) ** half))


def _doubts_of_untreated(rows: Rows) -> list[WarningRecord]:
    early = np.quantile(rows.total[rows.event_observed], 0.1)
    if not rows.treated.all() or np.sum(rows.precision.is_after(rows.s, early)) < 10:
        return []
    return [
        WarningRecord(
            Kind.WRONG_DESIGN,
            "No unit ended before its intervention, though many interventions came later "
            "than other units' events. design='scheduled' needs the units that ended first, "
            "with r empty.",
            "If they were not recorded, use design='conditional'.",
        )
    ]


# The process restarts after each event, and the intervention falls at a random moment.
STATIONARY = Design(
    name="stationary",
    normaliser=Term.MEAN_LIFETIME,
    at_random_moment=True,
    simulator=StationarySimulator(),
    estimators=StationaryEstimators(),
    residuals=StationaryResiduals(),
    doubts=_doubts_of_random_moment,
    wording=StationaryWording(),
)

# Every unit is followed from its start, and its intervention is planned or random.
SCHEDULED = Design(
    name="scheduled",
    normaliser=None,
    includes_untreated=True,
    simulator=PlanSimulator(),
    estimators=ScheduledEstimators(),
    residuals=ScheduledResiduals(),
    doubts=_doubts_of_untreated,
    wording=ScheduledWording(),
)

# Only the units that survived to their intervention are observed, and S is not modelled.
CONDITIONAL = Design(
    name="conditional",
    normaliser=Term.SURVIVAL_BEFORE,
    simulator=Simulator(),
    estimators=NoEstimators(),
    residuals=ResidualScheme(),
    wording=Wording(),
)


def design_named(name: str) -> Design:
    """Return one of the three designs of pairs."""
    designs = {design.name: design for design in (STATIONARY, SCHEDULED, CONDITIONAL)}
    check_choice("design", name, designs)
    return designs[name]


def first_design(name: str | None, table: pd.DataFrame) -> Design:
    """Return the design that was named, or else the table's own, or else the paper's."""
    if name is None:
        return design_named(table.attrs.get(DESIGN, STATIONARY.name))
    return design_named(name)


def design_that_suits(design: Design, rows: Rows) -> Design:
    """Check a design that the user did not name against the rows."""
    doubts = design.doubts(rows.typical)
    if not doubts:
        return design
    if design is SCHEDULED:  # this one holds whether or not the untreated were left out
        return CONDITIONAL
    raise InputError(f"{doubts[0]} If the moment was random, give design='stationary'.")
