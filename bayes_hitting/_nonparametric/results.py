"""The model-free methods' results, and the interface by which a design supplies them."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from enum import Flag, auto

import numpy as np
import pandas as pd

from .._data.rows import Rows
from .._display import Block, Heading, Result, note_on_unit, number, p_value, percent
from .._errors import InputError
from .._intervals import DEFAULT_LEVEL, SIGNIFICANCE_LEVEL
from .._laws.numerics import Array
from .._warnings import WarningRecord
from .adjustment import Adjustment, distinct
from .arms import Arms, Horizon

FEWEST_REPLICATES = 19  # the fewest with which a test can reject at 5%
_SAME_STATISTIC = 1e-5  # statistics that are closer than this differ only by rounding


class BlindSpot(Flag):
    """The effects that a model-free test cannot detect but a model can."""

    NONE = 0
    CANCELLING_EFFECTS = auto()  # effects that differ in sign between units
    BRIEF_RESPONSE = auto()
    COMMON_CHANGE = auto()  # a covariate that changes in all the units at once


def monte_carlo_pvalue(statistics: Array, statistic: float) -> float:
    """Return the proportion of `statistics`, observed and replicated, that reach `statistic`."""
    return float(np.mean(statistics >= statistic - _SAME_STATISTIC))


def is_least_possible(pvalue: float, replicates: int) -> bool:
    """Return whether no replicate reached the observed statistic."""
    return round(pvalue * (replicates + 1)) <= 1


class NoTest(InputError):
    """These data have no model-free test."""

    def __init__(self, reason: str) -> None:
        super().__init__(reason)
        self.reason = reason
        self.fact = f"There is no model-free test for these data: {reason}"

    def __str__(self) -> str:
        return f"{self.fact} Use likelihood_ratio_test(), and check the fit."


class NoEstimate(InputError):
    """These data have no model-free estimate. The argument is the reason."""

    def __str__(self) -> str:
        return f"There is no model-free estimate of the effect: {self.args[0]}"


def require_times_of_events(rows: Rows) -> None:
    if rows.is_interval.any():
        raise NoTest(
            "it needs the times of the events, and some are known only to lie in an interval."
        )


@dataclass(frozen=True, repr=False, eq=False)
class ModelFreeTest(Result):
    """The result of `Model.model_free_test`.

    Attributes
    ----------
    statistic, pvalue : float
        The test statistic, and the p-value for no effect.
    method : str
        The test's name.
    replicates : int
        The number of simulated data sets behind the p-value; 0 if it is from chi-squared.
    hazard_ratio : Series or None
        In the scheduled design, Cox's `estimate` for after the intervention against before it, with
        its `lower` and `upper` 95% confidence limits. For segments, the hazard ratio of the tested
        coefficient, if there is only one.
    warnings : list of str
        Warnings about this result.
    """

    statistic: float
    pvalue: float
    method: str
    replicates: int = 0
    hazard_ratio: pd.Series | None = None
    warnings: list[WarningRecord] = field(default_factory=list)
    _least_pvalue: float = 0.0  # the smallest that any outcome could have given
    _detail: str = ""  # where the data depart most from the null
    _hypothesis: str = "the intervention changes nothing"

    def _body(self) -> list[Block]:
        return [
            Heading("Model-free test"),
            f"Null hypothesis: {self._hypothesis}.",
            f"Statistic {self.statistic:.4g}; {describe_test(self)}.",
        ]


def can_reject(test: ModelFreeTest) -> bool:
    """Return whether any outcome of the test could have been significant."""
    return test._least_pvalue <= SIGNIFICANCE_LEVEL


def describe_test(test: ModelFreeTest, with_hazard_ratio: bool = True) -> str:
    """Return the p-value and how it was found, as part of a sentence."""
    text = f"{p_value(test.pvalue)} by the {test.method}"
    if test.replicates:
        text += f" ({test.replicates} replicates"
        if is_least_possible(test.pvalue, test.replicates):
            text += ", so p cannot be smaller"
        text += ")"
    if with_hazard_ratio and test.hazard_ratio is not None:
        estimate, lower, upper = (number(value, 3) for value in test.hazard_ratio)
        text += f"; the hazard ratio is {estimate} (95% confidence interval {lower} to {upper})"
    if test._detail:
        return f"{text}; {test._detail}"
    return text


@dataclass(frozen=True, repr=False, eq=False)
class ModelFreeEffect(Result):
    """The result of `Model.model_free_effect`.

    Attributes
    ----------
    table : DataFrame
        Each quantity's `estimate`, with its `lower` and `upper` confidence limit, at 95% or at the
        verdict's `level`. Pairs have `restricted_mean_with`, `restricted_mean_without` and
        `restricted_time_gained`, as in `Posterior.effect`, and scheduled ones `hazard_ratio` too.
        Scheduled pairs and segments have a row such as `hazard_ratio[age]` for each coefficient
        of `drift=`, per unit of its column. Whole trains have
        `baseline_rate`, `latency`, `peak_time`, `peak` (a ratio to the baseline), `half_width` and
        `duration`; all but the first describe the response's first phase, and are NaN if the shift
        test finds no response, or if a drift of the baseline hides its start.
    method : str
        How they were estimated.
    horizon : float or None
        The time after the intervention up to which the restricted means count.
    proportional_hazards : Series or None
        For each hazard ratio, the p-value of Grambsch and Therneau's test that it is constant
        over time.
    phases : DataFrame or None
        For whole trains, a row for each period in which the rate lies above or below the baseline:
        its `sign` (1 or -1), and its `start`, `stop` and mean `rate`, each with a limit in columns
        such as `start_lower` and `start_upper`. `stop` is infinite if it outlasts the window.
    warnings : list of str
        Warnings about this result.
    """

    table: pd.DataFrame
    method: str
    horizon: float | None = None
    warnings: list[WarningRecord] = field(default_factory=list)
    proportional_hazards: pd.Series | None = None
    phases: pd.DataFrame | None = None
    _level: float = DEFAULT_LEVEL
    _time_unit: str | None = None
    _arms: Arms | None = None  # the curves whose areas are the restricted means

    def _body(self) -> list[Block]:
        notes = [f"By {self.method}, with {percent(self._level)} confidence intervals."]
        if self.horizon is not None:
            notes.append(f"Restricted means count up to {self.horizon:g} after the intervention.")
        notes += note_on_unit(self._time_unit)
        blocks: list[Block] = [Heading("The effect, with no model"), self.table, " ".join(notes)]
        if self.proportional_hazards is not None:
            blocks += ["P-values of the test of proportional hazards:", self.proportional_hazards]
        if self.phases is not None and len(self.phases):
            blocks += ["The phases of the response:", self.phases]
        return blocks


def arms_of(effect: ModelFreeEffect | None) -> Arms | None:
    """Return the survival curves behind the restricted means, if there are any."""
    return None if effect is None else effect._arms


class Estimators(ABC):
    """A test of no effect and an estimate of its size, neither of which needs the model."""

    blind_spots = BlindSpot.NONE  # of the test
    is_adjusted = False  # whether both allow for the terms of `drift=`

    @abstractmethod
    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        """Test for no effect, or raise an `InputError` that says why there is no such test."""

    @abstractmethod
    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        """Estimate the effect, or raise a `NoEstimate` or a `NoTest` that says why it cannot."""

    def can_compare(self, rows: Rows) -> bool:
        """Return whether anything was observed before the intervention."""
        return bool(rows.s.any())

    # What the data show of a response with no model, in the `chosen` rows.

    def observed_response(self, chosen: Array, windows: pd.DataFrame) -> pd.DataFrame:
        """Return the table of a response's windows, with whatever was observed in each."""
        return windows

    def phases(self, chosen: Array) -> pd.DataFrame:
        """Return the phases of the response, as in `ModelFreeEffect`, given that there is one."""
        return pd.DataFrame()

    def describe_observed_effect(self, chosen: Array) -> str:
        return ""


class NoEstimators(Estimators):
    """The refusals of the conditional design, which has no untreated units to compare with."""

    reason = "in the conditional design no unit is observed without its intervention."

    def test(
        self, rows: Rows, adjustment: Adjustment, replicates: int, rng: np.random.Generator
    ) -> ModelFreeTest:
        raise NoTest(self.reason)

    def effect(
        self,
        rows: Rows,
        adjustment: Adjustment,
        horizon: Horizon,
        level: float,
        rng: np.random.Generator,
    ) -> ModelFreeEffect:
        raise NoEstimate(self.reason)


def merged(rows: Rows, adjustment: Adjustment) -> tuple[Rows, Adjustment]:
    """Merge identical rows into counts, so that their order and repetition affect no resample."""
    require_times_of_events(rows)
    times = [rows.precision.tied(rows.s), rows.precision.tied(rows.r)]
    first, kinds = distinct([*times, rows.outcome, adjustment.strata, *adjustment.matrix.T])
    counts = np.bincount(kinds, rows.counts).astype(np.int64)
    rows = replace(rows, s=times[0], r=times[1])
    return replace(rows[first], weight=counts), adjustment[first]
