"""The results of the model-free methods: a test, and an estimate of the effect."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np
import pandas as pd

from .._display import Block, Heading, Result, number, p_value, percent
from .._errors import InputError
from .._intervals import DEFAULT_LEVEL, SIGNIFICANCE_LEVEL
from .._laws.numerics import Array
from .._warnings import WarningRecord
from .._words import note_on_unit
from .arms import Arms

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


@contextmanager
def without_estimate() -> Iterator[None]:
    """Turn a `NoTest` into a `NoEstimate` with the same reason."""
    try:
        yield
    except NoTest as refusal:
        raise NoEstimate(refusal.reason) from None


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
