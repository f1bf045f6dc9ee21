"""The design and the specification of units that are repaired and serviced.

Each segment is a row, and a history of one window. It enters late, at the virtual age that its
unit's past gives it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from .._data.rows import Rows
from .._designs.design import Design
from .._designs.residuals import Probabilities, Residual, ResidualScheme, residual_of_r
from .._designs.simulators import ScheduledSimulator
from .._display import Words
from .._errors import InputError, counted
from .._families.choice import Scales, check_arguments
from .._families.family import FamilyArguments
from .._families.lifetime_distributions import lifetime_family
from .._families.restored import Restored
from .._laws.clock import CovariateHistories
from .._laws.clock_law import FrailLaw, LawFromAge
from .._laws.law import JointLaw, Law
from .._laws.numerics import Array
from .._laws.virtual_age import Maintenance
from .._life_tests.specification import SegmentSpecification, SegmentWording
from .._nonparametric.results import NoEstimators
from .._specification.specification import AssumptionTest, Saved, SavedArrays, Specification
from .actions import frailty_variance, null_of_action, restorations_of, virtual_ages

_LEAST_SURVIVAL = 1e-16


class _NoEstimators(NoEstimators):
    reason = "no standard method tells wear that was removed from wear that came more slowly."

    def can_compare(self, rows: Rows) -> bool:
        return True


@dataclass(frozen=True, eq=False)
class MaintenanceResiduals(ResidualScheme):
    maintenance: Maintenance

    def of(self, rows: Rows, probabilities: Probabilities) -> dict[str, Residual]:
        return {"the segments": residual_of_r(rows, probabilities, column="segment")}

    def serial_correlation(
        self, found: dict[str, Residual], rows: Rows
    ) -> tuple[float, float] | None:
        """Correlate each segment's martingale residual with the sum of its unit's earlier ones.

        This is the score test for a frailty: that some units fail more often than others.
        """
        expected = -np.log(np.maximum(1 - found["the segments"].value[0], _LEAST_SURVIVAL))
        excess = rows.event_observed - expected
        earlier = self.maintenance.total_before(excess)
        score = rows.counts @ (excess * earlier)
        # The variance of a martingale residual is the expected number of failures.
        if not (variance := rows.counts @ (expected * earlier**2)) > 0:
            return None
        spreads = np.sqrt((rows.counts @ excess**2) * (rows.counts @ earlier**2))
        return score / spreads, score / np.sqrt(variance)


@dataclass(frozen=True, eq=False)
class MaintenanceWording(SegmentWording):
    maintenance: Maintenance

    words = Words(cause="the maintenance", units="segments")

    def describe(self, rows: Rows, design: str, process: list[str]) -> list[str]:
        return [f"{self.describe_size(rows)}, in {rows.units:,} segments", *process]

    def describe_size(self, rows: Rows) -> str:
        record = self.maintenance
        parts = [
            counted(int(rows.counts @ record.is_last[rows.history]), "unit"),
            counted(rows.events, "failure"),
        ]
        if record.services:
            count = int(rows.counts @ record.is_serviced[rows.history])
            parts.append(counted(count, "planned action"))
        return ", ".join(parts)

    def describe_row(self, rows: Rows, position: int) -> str:
        record = self.maintenance
        return f"a segment from {record.start[position]:g} to {record.stop[position]:g}"

    def describe_correlation(self, correlation: float) -> str:
        if correlation < 0:
            return "A unit's failures come more regularly than the model allows."
        return (
            "A unit that has failed more often than expected goes on doing so: the units differ "
            "in ways that the formula does not describe."
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class MaintenanceSpecification(SegmentSpecification):
    record: Maintenance

    @classmethod
    def of(cls, rows: Rows, record: Maintenance, given: FamilyArguments, scales: Scales) -> Self:
        check_arguments(given)
        if given.background:
            raise InputError(
                "background=True does not work with action=: a background is a kind of lifetime, "
                "and a repaired unit has no single lifetime. Leave it out."
            )
        design = Design(
            name="maintenance",
            normaliser=None,
            includes_untreated=True,
            simulator=ScheduledSimulator(),
            estimators=_NoEstimators(),
            residuals=MaintenanceResiduals(record),
            wording=MaintenanceWording(record),
        )
        family = Restored(
            main=lifetime_family(given.distribution, *scales),
            record=record,
            has_frailty=bool(given.frailty and record.is_last.sum() > 1),
            **scales._asdict(),
        )
        return cls(rows, design, family, record=record)

    @property
    def has_null(self) -> bool:
        return bool(self.record.actions or self.covariates)

    @cached_property
    def histories(self) -> CovariateHistories:
        count = len(self.record.start)
        return CovariateHistories(np.zeros(count), np.arange(count), self.rows.precision)

    def by_window(self, values: Array) -> Array:
        return values

    @property
    def traits(self) -> list[Array]:
        # The time until the next service may depend on whether a repair came first.
        follows_repair = np.roll(self.record.failed & ~self.record.is_last, 1)
        return [follows_repair[self.rows.history]]

    def clock_at(self, theta: Array) -> dict[str, Array]:
        clock = super().clock_at(theta) | {"ages": virtual_ages(self, theta)}
        if (variance := frailty_variance(self, theta)) is not None:
            clock["frailty"] = variance
        return clock

    def law_of_rows(self, law: Law, clock: Mapping[str, Array]) -> Law:
        """Return each segment's law, given the observed past.

        So a simulated study has n rows, and needs no rule for when the services would have come.
        """
        segment = self.rows.history
        assert isinstance(law, JointLaw)
        assert segment is not None
        speeds, ages = clock["speeds"], clock["ages"]
        own = self.histories.clock(speeds, segment)
        if "frailty" not in clock:
            return LawFromAge(law, own, ages[..., segment])
        return FrailLaw(law, own, self.record, segment, ages, speeds, clock["frailty"])

    @property
    def terms_can_mimic_ageing(self) -> bool:
        return True

    def restricted(
        self, null: str | None = None, term: str | None = None
    ) -> tuple[Specification, str]:
        known = restorations_of(self)
        if known and (null is not None or term in (None, *known, *known.values())):
            return null_of_action(self, null, term)
        return super().restricted(null, term)

    def _testable(self) -> dict[str, tuple[str, ...]]:
        return super()._testable() | {name: (name,) for name in restorations_of(self)}

    @property
    def remedies(self) -> dict[str, dict[str, object]]:
        return {}

    def assumption_tests(self) -> Sequence[AssumptionTest]:
        from .wear import CountsSinceNew  # which loads Numba

        return [CountsSinceNew()]

    def saved_arrays(self) -> SavedArrays:
        record = self.record
        saved: SavedArrays = {"start": (("row",), record.start), "stop": (("row",), record.stop)}
        if record.actions:
            saved["action_name"] = (("action_number",), np.array(record.actions, dtype=object))
            saved["action_count"] = (("row", "action_number"), record.done)
        return saved

    @classmethod
    def restored(cls, saved: Saved) -> Self:
        rows, arrays = saved.rows, saved.arrays
        actions = tuple(map(str, arrays.get("action_name", ())))
        done = arrays.get("action_count", np.zeros((rows.n, 0), dtype=np.int64))
        record = Maintenance(arrays["start"], arrays["stop"], rows.event_observed, actions, done)
        return cls.of(rows, record, saved.arguments, saved.scales)
