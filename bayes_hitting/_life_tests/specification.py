"""The design and the specification of units whose covariates change from segment to segment.

A unit's whole time is its r, so that all of it runs on the clock that its covariates set.
"""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from .._data.rows import Rows
from .._designs.design import Design
from .._designs.residuals import Probabilities, Residual, ResidualScheme, residual_of_r
from .._designs.simulators import ScheduledSimulator
from .._designs.wording import Wording, describe_rows
from .._display import Words
from .._errors import InputError, shown
from .._families.background import Background
from .._families.choice import Scales, check_arguments
from .._families.family import Family, FamilyArguments
from .._families.lifetime_distributions import lifetime_family
from .._families.parameters import Normal, Uniform
from .._laws.clock import CovariateHistories
from .._laws.clock_law import ClockLaw, LawOfSurvivors
from .._laws.law import JointLaw, Law
from .._laws.numerics import Array
from .._nonparametric.adjustment import Adjustment
from .._nonparametric.arms import Horizon
from .._nonparametric.cox import Cox, Episodes, cox_test, hazard_ratios, name_of_hazard_ratio
from .._nonparametric.results import (
    BlindSpot,
    Estimators,
    ModelFreeEffect,
    ModelFreeTest,
    NoTest,
    require_times_of_events,
)
from .._specification.covariates import Covariates
from .._specification.layout import Layout, LayoutBuilder
from .._specification.specification import AssumptionTest, Saved, SavedArrays, Specification
from .segments import Segments
from .stress_priors import NO_STRESSES, StressPriors, scaled, stress_priors

FORMULA = "the formula"
EQUAL_SHAPES = "equal shapes"
# Unequal shapes spoil an extrapolation, and hardly show in the other tests.
_LEVELS_WITH_SHAPES = {EQUAL_SHAPES: 0.03, FORMULA: 0.015}
_LEVEL_OF_OTHERS = 0.01


class SegmentEstimators(Estimators):
    """Cox's model of segments."""

    blind_spots = BlindSpot.COMMON_CHANGE
    is_adjusted = True

    def __init__(self, segments: Segments) -> None:
        self.segments = segments

    def can_compare(self, rows: Rows) -> bool:
        return True

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Return Cox's score test of the terms in `adjustment.tested`, or of all if it is empty."""
        if not adjustment.names:
            raise NoTest("give from_segments a formula, as drift=.")
        require_times_of_events(rows)
        tested = adjustment.tested or adjustment.names
        method = replace(adjustment, tested=tested).describe("score test of Cox's model")
        test = cox_test(self._cox(rows, adjustment), adjustment.names, tested, method)
        return replace(test, _hypothesis=f"the hazard does not depend on {', '.join(tested)}")

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        if not horizon.is_default:
            raise InputError(
                "horizon= counts from the intervention, and segments have no single intervention. "
                "Leave it out, or enter the data as scheduled pairs."
            )
        test = self.test(rows, adjustment, replicates=0, rng=rng)
        names = [name_of_hazard_ratio(name) for name in adjustment.names]
        table, pvalues = hazard_ratios(self._cox(rows, adjustment), names, level)
        return ModelFreeEffect(table, "Cox's model", None, test.warnings, pvalues)

    def _cox(self, rows: Rows, adjustment: Adjustment) -> Cox:
        """Return the model of an episode for each unit in each window that it was at risk in."""
        histories = self.segments.histories
        first, last = histories.passage(rows.history, rows.r_start, rows.r).windows
        sizes = last - first + 1
        unit = np.repeat(np.arange(rows.n), sizes)
        windows = first[unit] + np.arange(len(unit)) - (np.cumsum(sizes) - sizes)[unit]
        is_last = windows == last[unit]
        start = histories.starts[windows]
        if rows.entry_time is not None:
            start = np.maximum(start, rows.entry_time[unit])
        stop = np.where(is_last, rows.r[unit], np.append(histories.starts[1:], 0.0)[windows])
        ranks = np.unique(rows.precision.tied(np.append(start, stop)), return_inverse=True)[1]
        start_rank, stop_rank = np.split(ranks, 2)
        # An event that was rounded to its unit's start came just after that.
        start_rank = np.where(
            (start == 0) | (is_last & (start_rank == stop_rank)), start_rank - 1, start_rank
        )
        has_event = is_last & rows.event_observed[unit]
        strata = np.zeros_like(unit)
        episodes = Episodes(start_rank, stop_rank, has_event, rows.counts[unit], strata)
        return Cox(episodes, adjustment.matrix[self.segments.segment[windows]])


class SegmentResiduals(ResidualScheme):
    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        return {"the lifetimes": residual_of_r(rows, probabilities, column="lifetime")}


class SegmentWording(Wording):
    words = Words(cause="the covariates")
    constructor = "Model.from_segments"

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        followed = "followed in segments"
        if rows.entry_time is not None:
            followed += f", {rows.counts @ (rows.entry_time > 0)} with delayed entry"
        return [*describe_rows(rows, "units"), followed, *process]

    def describe_row(self, rows: Rows, position: int) -> str:
        return f"a time of {rows.bounds[1][position]:g}"

    def describe_coverage(self, rows: Rows) -> str:
        return "The intervals show which effects are compatible with the data."

    def advice_on_misfit(self, remedies: list[str]) -> str:
        listed = ", or ".join(["another distribution=", *remedies, "another formula"])
        return f"Its tests and estimates are unreliable. Try {listed}."


@dataclass(frozen=True, eq=False)
class SegmentSpecification(Specification, ABC):
    """What life tests and maintenance share: covariates on a clock, and no intervention."""

    nulls: ClassVar[Collection[str]] = ()
    covariate_dimension: ClassVar[str] = "segment"

    @property
    def has_baseline(self) -> bool:
        return True

    @property
    def drift_ratios(self) -> tuple[str, ...]:
        return ()

    @property
    def has_null(self) -> bool:
        return bool(self.covariates)

    @property
    def is_null(self) -> bool:
        return False

    @property
    def terms_can_mimic_ageing(self) -> bool:
        return self.histories.longest_history > 1

    @property
    @abstractmethod
    def histories(self) -> CovariateHistories: ...

    @abstractmethod
    def by_window(self, values: Array) -> Array:
        """Expand values for the table's rows to one for each window of the `histories`."""

    def covariates_of(self, matrix: Array, members: Array) -> Array:
        return matrix  # the rows find theirs through their histories

    @cached_property
    def layout(self) -> Layout:
        builder = LayoutBuilder(self.family, self.rows, by_drift_ratio=False)
        on_clock = []
        for block, name, spread, values in self._terms():
            by_row = None
            if block == "drift":
                on_clock.append(self.by_window(values))
            else:  # a term of the test of equal shapes, which holds for a unit's whole life
                by_row = self.by_window(values)[self.histories.first_windows][self.rows.history]
            builder.add_term(name, spread, self.family.noisier, by_row)
        return replace(
            builder.layout(),
            terms_on_clock=np.reshape(on_clock, (len(on_clock), len(self.histories.starts))),
            unlisted=tuple(x.name for x in self.family.parameters if x.replaces),
        )

    def restricted(
        self, null: str | None = None, term: str | None = None
    ) -> tuple[Specification, str]:
        if term is not None:
            return super().restricted(null, term)
        if null not in (None, "no_effect"):
            raise InputError(
                f"null={shown(null)} has no meaning for segments, which have covariates in place "
                "of one intervention. Use term=, or leave both out to test all the terms."
            )
        if not (names := self.layout.coefficients):
            raise InputError("There is nothing to test: give from_segments a formula, as drift=.")
        return replace(self, dropped=frozenset(names)), "no term of the formula has an effect"


@dataclass(frozen=True, eq=False, kw_only=True)
class LifeTestSpecification(SegmentSpecification):
    segments: Segments
    stress_priors: StressPriors = NO_STRESSES
    has_chosen_distribution: bool = True  # and not the default

    @classmethod
    def of(cls, rows: Rows, segments: Segments, given: FamilyArguments, scales: Scales) -> Self:
        check_arguments(given)
        design = Design(
            name="segments",
            normaliser=None,
            includes_untreated=True,
            simulator=ScheduledSimulator(),
            estimators=SegmentEstimators(segments),
            residuals=SegmentResiduals(),
            wording=SegmentWording(),
        )
        family = lifetime_family(given.distribution, *scales)
        if given.background:
            family = Background.around(family)
        return cls(rows, design, family, segments=segments)

    @property
    def histories(self) -> CovariateHistories:
        return self.segments.histories

    def by_window(self, values: Array) -> Array:
        return values[self.segments.segment]

    @property
    def table_rows(self) -> Rows:
        return self.rows[self.segments.unit]

    @property
    def traits(self) -> list[Array]:
        assert self.rows.history is not None
        return [self.rows.history]

    def law_of_rows(self, law: Law, clock: Mapping[str, Array]) -> Law:
        """Return each unit's law, which keeps its covariate history and its entry time."""
        assert isinstance(law, JointLaw)
        own = self.histories.clock(clock["speeds"], self.rows.history)
        if self.rows.entry_time is None:
            return ClockLaw(law, own)
        return LawOfSurvivors(law, own, self.rows.entry_time)

    def default_prior(self, name: str) -> Normal | Uniform:
        return self.stress_priors.adapted(super().default_prior(name), name, self)

    def with_covariates(
        self, covariates: Mapping[str, Covariates], saved: Mapping[str, Any] | None = None
    ) -> Self:
        is_chosen = self.has_chosen_distribution
        if saved is None:
            priors = stress_priors(self.rows, self.segments, covariates.get("drift"))
        else:
            priors = StressPriors.restored(saved["stress_priors"])
            is_chosen = saved["has_chosen_distribution"]
        formulas = {block: scaled(x, priors.scalings) for block, x in covariates.items()}
        return replace(
            self, covariates=formulas, stress_priors=priors, has_chosen_distribution=is_chosen
        )

    def with_family(self, family: Family) -> Self:
        is_other = family.arguments.distribution != self.family.arguments.distribution
        is_chosen = self.has_chosen_distribution or is_other
        return replace(super().with_family(family), has_chosen_distribution=is_chosen)

    @property
    def remedies(self) -> dict[str, dict[str, object]]:
        return {name: x for name, x in super().remedies.items() if name == "background"}

    def assumption_tests(self) -> Sequence[AssumptionTest]:
        from .level_tests import level_tests  # which loads Numba

        return level_tests(self)

    def levels_of_check(self, names: Sequence[str]) -> Array:
        if EQUAL_SHAPES not in names:
            return super().levels_of_check(names)
        return np.array([_LEVELS_WITH_SHAPES.get(name, _LEVEL_OF_OTHERS) for name in names])

    def saved_arrays(self) -> SavedArrays:
        # The saved format calls a window a stretch.
        return {
            "stretch_start": (("stretch",), self.histories.starts),
            "stretch_path": (("stretch",), self.histories.history),
            "stretch_segment": (("stretch",), self.segments.segment),
            "segment_row": (("segment",), self.segments.unit),
        }

    def saved_record(self) -> dict[str, Any]:
        return {
            "stress_priors": self.stress_priors._asdict(),
            "has_chosen_distribution": self.has_chosen_distribution,
        }

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        arrays = saved.arrays
        precision = saved.rows.precision
        histories = CovariateHistories(arrays["stretch_start"], arrays["stretch_path"], precision)
        segments = Segments(histories, arrays["stretch_segment"], arrays["segment_row"])
        return cls.of(saved.rows, segments, saved.arguments, saved.scales)


def segments_of(spec: Specification) -> Segments:
    assert isinstance(spec, LifeTestSpecification)
    return spec.segments
