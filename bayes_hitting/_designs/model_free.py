"""What a test that needs no model found."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import Flag, auto

import numpy as np
import pandas as pd

from .._display import Block, Heading, Result, number, p_value
from .._doubts import Doubt, Results, about
from .._laws.numerics import Array

LEVEL = 0.05  # at which tests and checks decide
NO_TEST = "There is no model-free test for these data"
NO_TEST_ADVICE = " Use likelihood_ratio_test(), and check the fit."
_SAME_STATISTIC = 1e-5  # two that are closer differ only by rounding


class BlindSpot(Flag):
    """What a model-free test cannot see, and a model can."""

    NONE = 0
    CONFOUNDING = auto()  # covariates that influence when the intervention comes
    CANCELLING_EFFECTS = auto()  # that differ in sign between units
    BRIEF_RESPONSE = auto()


def share_reaching(statistics: Array, statistic: float) -> float:
    """The p-value of a statistic, among the observed one and its replicates."""
    return float(np.mean(statistics >= statistic - _SAME_STATISTIC))


def is_least_possible(pvalue: float, replicates: int) -> bool:
    """Whether no replicate reached the observed statistic."""
    return round(pvalue * (replicates + 1)) <= 1


def doubts_of_test(messages: Iterable[str]) -> list[Doubt]:
    return about(Results.MODEL_FREE_TEST, messages)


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
        The simulated data sets behind the p-value; 0 if it is from chi-squared.
    hazard_ratio : Series or None
        In the scheduled design, Cox's `estimate` for after the intervention against before it, with
        its `lower` and `upper` 95% limit.
    warnings : list of str
        Warnings about this result.
    """

    statistic: float
    pvalue: float
    method: str
    replicates: int = 0
    hazard_ratio: pd.Series | None = None
    warnings: list[Doubt] = field(default_factory=list)
    _least_pvalue: float = 0.0  # that any outcome could have given
    _detail: str = ""  # where the data depart most from the null

    @property
    def _can_reject(self) -> bool:
        return self._least_pvalue <= LEVEL

    def _sentence(self) -> str:
        text = f"{p_value(self.pvalue)} by the {self.method}"
        if self.replicates:
            text += f" ({self.replicates} replicates"
            if is_least_possible(self.pvalue, self.replicates):
                text += ", so p cannot be smaller"
            text += ")"
        if self.hazard_ratio is not None:
            estimate, lower, upper = (number(value, 3) for value in self.hazard_ratio)
            text += f"; the hazard ratio is {estimate} (95% confidence interval {lower} to {upper})"
        if self._detail:
            return f"{text}; {self._detail}"
        return text

    def _body(self) -> list[Block]:
        return [
            Heading("Model-free test"),
            "Null hypothesis: the intervention changes nothing.",
            f"Statistic {self.statistic:.4g}; {self._sentence()}.",
        ]
