"""Where stresses repeat, test what a life test assumes of them: the formula, and equal shapes.

Each test gives every level of stress a free factor, on its speed or on its spread.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd
from scipy.linalg import null_space
from scipy.special import chdtrc

from .._data.rows import Rows
from .._display import number
from .._inference.density import Density
from .._inference.optimize.newton import newton_maximize
from .._intervals import SIGNIFICANCE_LEVEL
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._specification.specification import Specification
from .specification import EQUAL_SHAPES, FORMULA, LifeTestSpecification
from .stresses import label_of, numeric_stresses, tested_stresses

_MOST_LEVELS = 30
_FAILURES_PER_LEVEL = 2  # on average, for the stresses to count as repeated
_NEAR_TIE = 2.0  # in deviance, between two levels that could be blamed


@dataclass(frozen=True)
class LevelTest(ABC):
    level: Array  # of each segment
    contrasts: Array  # (levels, degrees of freedom): what the model cannot express

    name: ClassVar[str]
    block: ClassVar[str]  # that the factors join
    prior_sd: ClassVar[float]  # of a log factor, to keep it finite at a level with no failure

    @property
    def degrees_of_freedom(self) -> int:
        return self.contrasts.shape[1]

    def departures(self, spec: Specification, theta: Array, rows: Rows) -> Array:
        deviance, _ = self._gain_from(self.contrasts[self.level], spec, theta, rows)
        return np.sqrt(deviance / rows.units)[:, None]

    def worst_in_words(self, spec: Specification, theta: Array) -> str:
        """Name the level that gains most from a factor of its own."""
        _, first = np.unique(self.level, return_index=True)
        deviances = np.empty(len(first))
        log_factors = np.empty(len(first))
        for level in range(len(first)):
            column = 1.0 * (self.level == level)[:, None]
            (deviances[level],), (free,) = self._gain_from(column, spec, theta, spec.rows[None])
            log_factors[level] = free[-1]

        # If the data cannot choose, the harshest stress is the likeliest to bring a new mechanism.
        suspects = np.flatnonzero(deviances > deviances.max() - _NEAR_TIE)
        (speeds,) = spec.layout.speeds(theta, spec.covariates["drift"].matrix[first[suspects]])
        worst = suspects[np.argmax(speeds)]
        label = label_of(tested_stresses(spec).iloc[first[worst]])
        text = self._in_words(label, log_factors[worst])
        curved, deviance = self._best_curve(spec, theta)
        if deviance > deviances.max() + _NEAR_TIE:
            return f"The relationship is curved. Try drift={curved!r}."
        if deviance > deviances.max() - _NEAR_TIE:
            return f"{text} Or the relationship is curved: try drift={curved!r}."
        if len(suspects) > 1:
            text += " The fault could equally lie at another level."
        return text

    def _best_curve(self, spec: Specification, theta: Array) -> tuple[str, float]:
        """Return a formula with a squared term that mends the fault, and the deviance it gains."""
        return "", -np.inf

    @abstractmethod
    def _in_words(self, label: str, log_factor: float) -> str: ...

    def _gain_from(
        self, columns: Array, spec: Specification, theta: Array, rows: Rows
    ) -> tuple[Array, Array]:
        """Return the deviance that extra terms explain in each data set, and the fit with them."""
        names = tuple(f"contrast {i}" for i in range(columns.shape[1]))
        extra = replace(
            spec.covariates["drift"], names=names, matrix=columns, spreads=np.ones(len(names))
        )
        if (own := spec.covariates.get(self.block)) is not None:
            extra = replace(
                extra,
                names=own.names + names,
                matrix=np.hstack([own.matrix, columns]),
                spreads=np.append(own.spreads, extra.spreads),
            )
        longer = replace(
            spec,
            covariates={**spec.covariates, self.block: extra},
            widths={**spec.widths, **dict.fromkeys(names, self.prior_sd)},
        )
        density = Density(likelihood_of(longer, rows))
        start = np.pad(theta, [(0, 0), (0, len(names))])
        free = density.theta(newton_maximize(density, density.unconstrain(start)).point)
        each = np.arange(len(theta))
        gain = density.likelihood(free, each)[0] - density.likelihood(start, each)[0]
        return 2 * np.maximum(gain, 0), free


class _FormulaTest(LevelTest):
    name = FORMULA
    block = "drift"
    prior_sd = 5.0

    def _best_curve(self, spec: Specification, theta: Array) -> tuple[str, float]:
        drift = spec.covariates["drift"]
        rows = spec.rows[None]
        (whole,), _ = self._gain_from(self.contrasts[self.level], spec, theta, rows)
        best = super()._best_curve(spec, theta)
        for term, (name, *_) in drift.terms.items():
            column, *others = drift.columns_of(term)
            values = drift.matrix[:, [drift.names.index(name)]]
            if others or column not in numeric_stresses(spec) or len(np.unique(values)) < 3:
                continue
            (gain,), _ = self._gain_from(values**2, spec, theta, rows)
            left = self.degrees_of_freedom - 1
            is_mended = not left or chdtrc(left, max(whole - gain, 0)) > SIGNIFICANCE_LEVEL
            if is_mended and gain > best[1]:
                typed = f"`{term}`" if term == column and not term.isidentifier() else term
                best = f"{drift.formula} + I({typed}**2)", gain
        return best

    def _in_words(self, label: str, log_factor: float) -> str:
        return (
            f"The formula does not hold at every level: at {label} the time to the event is "
            f"{number(np.exp(-log_factor), 2)} times what the other levels predict."
        )


class _ShapeTest(LevelTest):
    name = EQUAL_SHAPES
    block = "noise"
    prior_sd = 2.0  # the factor is on the square of the spread

    def _in_words(self, label: str, log_factor: float) -> str:
        return (
            f"The shape is not the same at every level: at {label} the relative spread of the "
            f"lives is {number(np.exp(log_factor / 2), 2)} times that at the other levels."
        )


def level_tests(spec: LifeTestSpecification) -> list[LevelTest]:
    """Return those of the two tests that the data allow."""
    if not spec.covariates:
        return []
    codes = np.column_stack([pd.factorize(x)[0] for _, x in tested_stresses(spec).items()])
    _, first, level = np.unique(codes, axis=0, return_index=True, return_inverse=True)
    level = level.ravel()
    failures = spec.rows.counts * spec.rows.event_observed
    if len(first) > min(_MOST_LEVELS, failures.sum() / _FAILURES_PER_LEVEL):
        return []

    tests: list[LevelTest] = []
    intercept = np.ones((len(first), 1))
    terms = np.hstack([intercept, spec.covariates["drift"].matrix[first]])
    if (contrasts := null_space(terms.T)).size:
        tests.append(_FormulaTest(level, contrasts))

    # A shape belongs to a whole life, so each unit must have kept to one level.
    histories = spec.histories
    by_window = spec.by_window(level)
    of_history = by_window[histories.first_windows]
    is_constant = (by_window == of_history[histories.history]).all()
    by_level = np.bincount(of_history[spec.rows.history], failures)
    if is_constant and np.sum(by_level >= _FAILURES_PER_LEVEL) >= 2:
        tests.append(_ShapeTest(level, null_space(intercept.T)))
    return tests
