"""Where stresses repeat, test the formula against a free factor for each level."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.linalg import null_space

from .._data.rows import Rows
from .._display import number
from .._inference.density import Density
from .._inference.optimize.newton import newton_maximize
from .._laws.numerics import Array
from .._likelihood.likelihood import likelihood_of
from .._prediction.stresses import label_of, tested_stresses
from .._specification.specification import Specification

_MOST_LEVELS = 30
_FAILURES_PER_LEVEL = 2  # on average, for the stresses to count as repeated
_PRIOR_SD = 5.0  # of a level's log factor, to keep it finite at a level with no failure
_NEAR_TIE = 2.0  # in deviance, between two levels that could be blamed


@dataclass(frozen=True)
class FormulaTest:
    level: Array  # of each segment
    contrasts: Array  # (levels, degrees of freedom): what the formula cannot express

    @classmethod
    def of(cls, spec: Specification) -> Self | None:
        """Return the test, or None unless stresses repeat at more levels than the formula fits."""
        if spec.design.structure.histories is None or not spec.covariates:
            return None
        codes = np.column_stack([pd.factorize(x)[0] for _, x in tested_stresses(spec).items()])
        _, first, level = np.unique(codes, axis=0, return_index=True, return_inverse=True)
        failures = spec.rows.counts @ spec.rows.event_observed
        if len(first) > min(_MOST_LEVELS, failures / _FAILURES_PER_LEVEL):
            return None
        terms = np.column_stack([np.ones(len(first)), spec.covariates["drift"].matrix[first]])
        contrasts = null_space(terms.T)
        if not contrasts.size:
            return None
        return cls(level.ravel(), contrasts)

    @property
    def degrees_of_freedom(self) -> int:
        return self.contrasts.shape[1]

    def departures(self, spec: Specification, theta: Array, rows: Rows) -> Array:
        """Return sqrt(deviance / units), which shrinks with n as a distance does.

        It takes a stack of data sets, each with its own fit, and has the shape (sets, 1).
        """
        deviance, _ = _gain_from(self.contrasts[self.level], spec, theta, rows)
        return np.sqrt(deviance / rows.units)[:, None]

    def worst_in_words(self, spec: Specification, theta: Array) -> str:
        """Name the level that gains most from a factor of its own."""
        _, first = np.unique(self.level, return_index=True)
        deviances = np.empty(len(first))
        factors = np.empty(len(first))
        for level in range(len(first)):
            column = 1.0 * (self.level == level)[:, None]
            (deviances[level],), (free,) = _gain_from(column, spec, theta, spec.rows[None])
            factors[level] = np.exp(-free[-1])

        # If the data cannot choose, the harshest stress is the likeliest to bring a new mechanism.
        suspects = np.flatnonzero(deviances > deviances.max() - _NEAR_TIE)
        (speeds,) = spec.layout.speeds(theta, spec.covariates["drift"].matrix[first[suspects]])
        worst = suspects[np.argmax(speeds)]
        text = (
            f"The formula does not hold at every level: at "
            f"{label_of(tested_stresses(spec).iloc[first[worst]])} the time to the event is "
            f"{number(factors[worst], 2)} times what the other levels predict."
        )
        if len(suspects) > 1:
            text += " The fault could equally lie at another level."
        return text


def _gain_from(
    columns: Array, spec: Specification, theta: Array, rows: Rows
) -> tuple[Array, Array]:
    """Return the deviance that extra terms explain in each data set, and the fit with them."""
    formula = spec.covariates["drift"]
    names = tuple(f"contrast {i}" for i in range(columns.shape[1]))
    longer = replace(
        formula,
        names=formula.names + names,
        matrix=np.hstack([formula.matrix, columns]),
        spreads=np.append(formula.spreads, np.ones(len(names))),
    )
    widths = {**spec.widths, **dict.fromkeys(names, _PRIOR_SD)}
    density = Density(
        likelihood_of(replace(spec, covariates={"drift": longer}, widths=widths), rows)
    )
    start = np.pad(theta, [(0, 0), (0, len(names))])
    free = density.theta(newton_maximize(density, density.unconstrain(start)).point)
    each = np.arange(len(theta))
    gain = density.likelihood(free, each)[0] - density.likelihood(start, each)[0]
    return 2 * np.maximum(gain, 0), free
