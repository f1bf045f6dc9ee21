"""The six designs, each put together from its parts."""

from collections.abc import Mapping

import pandas as pd

from .._data.rows import Rows
from .._data.tables import DESIGN
from .._errors import InputError, check_choice
from .._laws.numerics import Array
from .._laws.precision import Precision
from .._laws.terms import Term
from .._laws.virtual_age import Maintenance
from .._life_tests.cox import SegmentEstimators
from .._life_tests.segments import Segments
from .._nonparametric.results import NoEstimators, NoEstimatorsOfRestoration
from .._nonparametric.scheduled_pairs import ScheduledEstimators
from .._nonparametric.stationary_pairs import StationaryEstimators
from .._spike_trains.estimators import RateRatios, TrainEstimators
from .._spike_trains.trials import Trials
from . import restrictions
from .data_checks import (
    DataChecks,
    ScheduledChecks,
    SegmentChecks,
    StationaryChecks,
    TrainChecks,
)
from .design import Design
from .residuals import (
    MaintenanceResiduals,
    ResidualScheme,
    ScheduledResiduals,
    SegmentResiduals,
    StationaryResiduals,
    TrainResiduals,
)
from .simulators import (
    ConditionalSimulator,
    MaintenanceSimulator,
    PlanSimulator,
    SegmentSimulator,
    StationarySimulator,
    TrainSimulator,
)
from .structures import MaintenanceStructure, SegmentStructure, TrainStructure
from .wording import (
    MaintenanceWording,
    ScheduledWording,
    SegmentWording,
    StationaryWording,
    TrainWording,
    Wording,
)

# The process restarts after each event, and the intervention falls at a random moment.
STATIONARY = Design(
    name="stationary",
    normaliser=Term.MEAN_LIFETIME,
    at_random_moment=True,
    simulator=StationarySimulator(),
    estimators=StationaryEstimators(),
    residuals=StationaryResiduals(),
    checks=StationaryChecks(),
    wording=StationaryWording(),
    restrictions=restrictions.FOR_STATIONARY_PAIRS,
)

# Every unit is followed from its start, and its intervention is planned or random.
SCHEDULED = Design(
    name="scheduled",
    normaliser=None,
    includes_untreated=True,
    simulator=PlanSimulator(),
    estimators=ScheduledEstimators(),
    residuals=ScheduledResiduals(),
    checks=ScheduledChecks(),
    wording=ScheduledWording(),
    restrictions=restrictions.Restrictions(),
)

# Only the units that survived to their intervention are observed, and S is not modelled.
CONDITIONAL = Design(
    name="conditional",
    normaliser=Term.SURVIVAL_BEFORE,
    takes_s_as_given=True,
    simulator=ConditionalSimulator(),
    estimators=NoEstimators(),
    residuals=ResidualScheme(),
    checks=DataChecks(),
    wording=Wording(),
    restrictions=restrictions.Restrictions(),
)


def design_of_trains(trials: Trials, labels: Array | None) -> Design:
    """Return the design in which each interval is a unit, followed from the event before it."""
    return Design(
        name="trains",
        normaliser=None,
        includes_untreated=True,
        has_independent_rows=False,
        simulator=TrainSimulator(trials),
        estimators=TrainEstimators(trials, labels),
        rate_ratios=RateRatios(trials),
        residuals=TrainResiduals(trials),
        checks=TrainChecks(),
        wording=TrainWording(trials),
        restrictions=restrictions.FOR_TRAINS,
        structure=TrainStructure(trials, labels),
    )


def design_of_segments(segments: Segments) -> Design:
    """Return the design of units whose covariates may change from segment to segment.

    A unit's whole time is its r, so that all of it runs on the clock that its covariates set.
    """
    return Design(
        name="segments",
        normaliser=None,
        includes_untreated=True,
        has_intervention=False,
        simulator=SegmentSimulator(segments.histories),
        estimators=SegmentEstimators(segments),
        residuals=SegmentResiduals(),
        checks=SegmentChecks(),
        wording=SegmentWording(),
        restrictions=restrictions.FOR_SEGMENTS,
        structure=SegmentStructure(segments),
    )


def design_of_maintenance(maintenance: Maintenance, precision: Precision) -> Design:
    """Return the design of units that are repaired and serviced.

    Each segment is a row, which enters late, at the virtual age that its unit's past gives it.
    """
    structure = MaintenanceStructure(maintenance, precision)
    return Design(
        name="maintenance",
        normaliser=None,
        includes_untreated=True,
        has_intervention=False,
        simulator=MaintenanceSimulator(structure.histories, maintenance),
        estimators=NoEstimatorsOfRestoration(),
        residuals=MaintenanceResiduals(maintenance),
        checks=SegmentChecks(),
        wording=MaintenanceWording(maintenance),
        restrictions=restrictions.FOR_MAINTENANCE,
        structure=structure,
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
    doubts = design.checks.warnings_about_plan(rows.typical)
    if not doubts:
        return design
    if design is SCHEDULED:  # this one holds whether or not the untreated were left out
        return CONDITIONAL
    raise InputError(f"{doubts[0]} If the moment was random, give design='stationary'.")


def restored_design(name: str, rows: Rows, saved: Mapping[str, Array]) -> tuple[Design, Rows]:
    """Return the design of a saved fit, and its rows with all that the design adds to them."""
    if name == "trains":
        trains = TrainStructure.restored(saved, rows.precision)
        return design_of_trains(trains.trials, trains.labels), trains.trials.intervals()
    if name == "segments":
        return design_of_segments(SegmentStructure.restored(saved, rows.precision).segments), rows
    if name == "maintenance":
        record = MaintenanceStructure.restored(saved, rows).record
        return design_of_maintenance(record, rows.precision), rows
    return design_named(name), rows


def segments_of(design: Design) -> Segments:
    """Return a life test's segments, or raise the refusal of any other design."""
    design.restrictions.require("life()")
    assert isinstance(design.structure, SegmentStructure)
    return design.structure.segments
