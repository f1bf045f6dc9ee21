"""The test that needs no model, as its design gives it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from .._designs.design import LEVEL
from .._display import Block, Displayed, Heading, cautions, number, p_value
from .._errors import InputError, Remark, check_count
from .._specification.specification import Specification


@dataclass(frozen=True, repr=False, eq=False)
class ModelFreeTest(Displayed):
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
    replicates: int
    hazard_ratio: pd.Series | None
    warnings: list[str]
    _can_reject: bool
    _detail: str

    def _sentence(self) -> str:
        text = f"{p_value(self.pvalue)} by the {self.method}"
        if self.replicates:
            least = ", so p cannot be smaller" * (self.pvalue * (self.replicates + 1) < 1.5)
            text += f" ({self.replicates} replicates{least})"
        if self.hazard_ratio is not None:
            estimate, lower, upper = (number(value, 3) for value in self.hazard_ratio)
            text += f"; the hazard ratio is {estimate} (95% confidence interval {lower} to {upper})"
        return f"{text}; {self._detail}" if self._detail else text

    def _blocks(self) -> list[Block]:
        return [
            Heading("Model-free test"),
            "Null hypothesis: the intervention changes nothing.",
            f"Statistic {self.statistic:.4g}; {self._sentence()}.",
            *cautions(self.warnings),
        ]


def model_free_test(
    spec: Specification, replicates: int, rng: np.random.Generator
) -> ModelFreeTest:
    replicates = check_count("replicates", replicates, least=19)
    if not spec.design.can_compare(spec.rows):
        raise InputError("There is no test: s is 0 in every row, so there is nothing to compare.")
    found = spec.design.model_free_test(spec.rows, spec.strata, replicates, rng)
    doubts, ratio = spec.doubts_of_data() + list(found.doubts), None
    if found.hazard_ratio is not None:
        ratio = pd.Series(found.hazard_ratio, ["estimate", "lower", "upper"], name="hazard_ratio")
        if spec.covariates:
            doubts.append(
                Remark(
                    "The model-free test ignores the covariates. It holds only if they do not "
                    "influence when the intervention comes."
                )
            )
    if not (can_reject := found.least_pvalue <= LEVEL):
        doubts.append(
            "So few events can be compared that the model-free test could not have found an effect."
        )
    return ModelFreeTest(
        found.statistic,
        found.pvalue,
        found.method,
        found.replicates,
        ratio,
        doubts,
        can_reject,
        found.detail,
    )
